"""The bound. It is the Lagrangian at the present multipliers, so it holds whatever found those."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.dual.beams import sum_of_projections
from wpccn.solvers.dual.hermitian import above_top_eigenvalue
from wpccn.solvers.dual.response import respond
from wpccn.solvers.dual.state import (
    LEAST_BITS,
    LOGARITHMS,
    MINUS_LENGTH,
    Dual,
    has_beams,
    has_gain,
    u_of,
)
from wpccn.support.arrays import Record
from wpccn.support.jit import inner_kernel, kernel

# Each term of the bound is moved to its safe side by this share, which is far more than its rounding errors.
ROUNDING = 1e-12
# At the power limit a profit can be the small difference of what the bits earn and what their time costs.
_CANCELLING = 1e-15
# Demands are out of reach only if they miss by more than the checker would let pass.
_CLEARLY_SHORT = 1 - 2e-9


class Sums(NamedTuple):
    """The parts of the Lagrangian. Each is a sum over the nodes."""

    stored: float  # z times the battery
    harvested: float  # z of the nodes that harvest; with beams, at least the top eigenvalue of sum(z a a*)
    owed: float  # u_demand times the demand
    objective: float  # see `objective_term`


@inner_kernel
def bound_of(dual: Dual) -> float:
    """No schedule on the dual's routes has a greater value. It is minus infinity if there is no schedule."""
    sums = sums_of(dual)
    if _misses_the_demands(dual, sums):
        return -math.inf
    return bound_from(dual, sums)


@inner_kernel
def bound_from(dual: Dual, sums: Sums) -> float:
    """Each objective turns the same inequality into its bound. `docs/bounds.md` derives them."""
    per_second = _per_second(dual, sums)
    supply = sums.stored + per_second - sums.owed
    if dual.kind == MINUS_LENGTH:
        bound = (sums.stored - sums.owed) / per_second
    elif dual.kind == LEAST_BITS:
        bound = supply / sums.objective
    else:
        bound = supply + sums.objective
    return bound if abs(bound) < math.inf else math.inf


@inner_kernel
def _per_second(dual: Dual, sums: Sums) -> float:
    """A unit of time is either idle, and worth p, or harvests."""
    p = dual.multipliers[0] * (1 + ROUNDING)
    earned = sums.harvested - dual.harvest[0]["cost"]
    return p if earned < p else earned


@inner_kernel
def _misses_the_demands(dual: Dual, sums: Sums) -> bool:
    """Farkas's lemma: the demands are worth more than all the time and energy that there is."""
    if dual.kind == MINUS_LENGTH or not sums.owed:
        return False
    demanded = 0.0
    available = sums.stored + _per_second(dual, sums) + dual.harvest[0]["cost"]
    for node in dual.nodes:
        demanded += u_of(node) * node["demand"]
        available += node["cost"] * (node["harvests"] + node["battery"])
    return available < demanded * _CLEARLY_SHORT < math.inf


@inner_kernel
def sums_of(dual: Dual) -> Sums:
    """Let each hop respond to the multipliers, and add up. Invalid multipliers give sums without bound."""
    sums = sums_for_one_antenna(dual)
    if not has_beams(dual) or sums.harvested == math.inf:
        return sums
    return Sums(sums.stored, _harvested_by_the_best_beam(dual), sums.owed, sums.objective)


@kernel
def _harvested_by_the_best_beam(dual: Dual) -> float:
    members = dual.antennas.members
    least_z = np.empty(len(members))
    for at in range(len(members)):
        least_z[at] = dual.nodes[members[at]]["least_z"]
    matrix = sum_of_projections(dual.antennas, least_z)
    return above_top_eigenvalue(matrix, len(members), dual.multipliers[0] + dual.harvest[0]["cost"])


@inner_kernel
def sums_for_one_antenna(dual: Dual) -> Sums:
    is_valid = True
    for multiplier in dual.multipliers:
        is_valid &= 0 <= multiplier < math.inf
    stored = 0.0
    harvested = 0.0
    owed = 0.0
    objective = 0.0
    objective_size = 0.0
    for node in dual.nodes:
        is_valid &= node["u_objective"] >= 0 and node["u_demand"] >= 0
        least_z = 0.0
        for at in range(node["first"], node["end"]):
            least_z = max(least_z, least_z_for(dual, node, dual.hops[at]))
        node["least_z"] = least_z
        stored += node["battery"] * least_z
        harvested += node["harvests"] * least_z
        owed += node["demand"] * node["u_demand"]
        if has_gain(node, dual.kind):
            term = objective_term(node, dual.kind)
            objective += term
            objective_size += abs(term) + node["weight"] * (dual.kind == LOGARITHMS)
    if not (is_valid and harvested < math.inf):
        return Sums(math.inf, math.inf, 0.0, 1.0)
    # Under LEAST_BITS, the objective's sum is a divisor.
    objective += objective_size * (-ROUNDING if dual.kind == LEAST_BITS else ROUNDING)
    return Sums(stored * (1 + ROUNDING), harvested * (1 + ROUNDING), owed * (1 - ROUNDING), objective)


@inner_kernel
def least_z_for(dual: Dual, node: Record, hop: Record) -> float:
    """Let one of the node's hops respond. Returns its profit less its cost, or infinity if that is lost."""
    p = dual.multipliers[0]
    respond(hop, u_of(node) + hop["sign"] * dual.multipliers[hop["receiver"]], p)
    excess = hop["profit"] * (1 + ROUNDING) + _CANCELLING * p * hop["time"] - node["cost"]
    return excess if excess < math.inf else math.inf


@inner_kernel
def objective_term(node: Record, kind: int) -> float:
    """A source's part of the objective's term, where `has_gain`."""
    weight = node["weight"]
    if kind == LOGARITHMS:  # the most of weight * ln(bits) - u * bits
        return weight * (math.log(weight / node["u_objective"]) - 1)
    return weight * node["u_objective"]
