"""Reduced costs: for each route, a bound on the schedules in which its source takes it."""

import math

import numpy as np

from wpccn.network.link import Links
from wpccn.solvers.dual.lagrangian import ROUNDING, Sums, bound_from, least_z_for, objective_term, sums_of
from wpccn.solvers.dual.response import cost_of_a_bit
from wpccn.solvers.dual.starts import has_free_bits
from wpccn.solvers.dual.state import (
    FASTEST_RATE,
    HOP,
    LOGARITHMS,
    NODE,
    Data,
    Dual,
    describe_hop,
    dual_of,
    has_beams,
    has_gain,
    has_hops,
    u_of,
)
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.jit import inner_kernel, kernel

# With free bits, routes are tested at this many values of p. Each step aims just below the cutoff, and beyond
# it where batteries bend the bound.
_VALUES_OF_P = 3
_BELOW_THE_CUTOFF = 1 - 1e-11
_OVERSTEP = 1.02
_MOST_BATTERY_TIME = 0.99  # with more, a lower p no longer lowers the bound


@kernel
def multipliers_of(dual: Dual) -> Floats:
    """In one array: p, each pi, and then each node's two multipliers of its bits."""
    shared = len(dual.multipliers)
    multipliers = np.empty(shared + 2 * len(dual.nodes))
    for j in range(shared):
        multipliers[j] = dual.multipliers[j]
    for at in range(len(dual.nodes)):
        multipliers[shared + 2 * at] = dual.nodes[at]["u_objective"]
        multipliers[shared + 2 * at + 1] = dual.nodes[at]["u_demand"]
    return multipliers


@kernel
def dual_at(data: Data, allowed: Mask, multipliers: Floats) -> Dual:
    """The state for these routes, at multipliers from `multipliers_of`."""
    dual = dual_of(data, allowed)
    shared = len(dual.multipliers)
    for j in range(shared):
        dual.multipliers[j] = multipliers[j]
    for at in range(len(dual.nodes)):
        dual.nodes[at]["u_objective"] = multipliers[shared + 2 * at]
        dual.nodes[at]["u_demand"] = multipliers[shared + 2 * at + 1]
    return dual


@kernel
def without_hopeless_routes(
    data: Data, allowed: Mask, choice: Ints, multipliers: Floats, cutoff: float
) -> tuple[Mask, float]:
    """Fix b to 0 where a route's bound is at most the cutoff, unless it is the route in `choice`.

    Returns the routes that are left, and the greatest bound of the others.
    """
    bounds = route_bounds(data, allowed, allowed, multipliers, cutoff)
    left = allowed.copy()
    best_lost = -math.inf
    for i in range(len(allowed)):
        for j in range(allowed.shape[1]):
            if allowed[i, j] and j != choice[i] and bounds[i, j] <= cutoff:
                left[i, j] = False
                best_lost = max(best_lost, bounds[i, j])
    return left, best_lost


@kernel
def route_bounds(data: Data, allowed: Mask, tested: Mask, multipliers: Floats, cutoff: float) -> Floats:
    """For each tested route, a bound if its source takes it and the others take allowed routes.

    A source that may stay silent only loses its profit. The bound shows that best where p is at the cutoff,
    so the routes are tested there too.
    """
    dual = dual_at(data, allowed, multipliers)
    first_hop, second_hop, _, _, _ = data
    bounds = np.full(allowed.shape, math.inf)
    # A record does not keep its array alive in compiled code, so each is taken only where it is used.
    hops = np.empty(1, HOP)
    trials = np.empty(1, NODE)
    for _ in range(_VALUES_OF_P):
        _value_idle_relays(dual, second_hop)
        sums = sums_of(dual)
        if not sums.harvested < math.inf:  # the multipliers are invalid
            break
        for i in range(len(tested)):
            for j in range(tested.shape[1]):
                if tested[i, j] and has_hops(dual.nodes[i]):
                    describe_hop(hops[0], first_hop[i, j], j, -1.0 if j else 0.0)
                    trials[0] = dual.nodes[i]
                    bound = _bound_on(hops[0], dual, sums, dual.nodes[i], trials[0])
                    bounds[i, j] = min(bounds[i, j], bound)
        if has_beams(dual) or not has_free_bits(dual) or not _lower_p(dual, sums, cutoff):
            break
    return bounds


@inner_kernel
def _value_idle_relays(dual: Dual, second_hop: Links) -> None:
    """A relay with no source is not part of the sums, so it must get a pi that leaves it no profit."""
    sources = len(dual.nodes) - len(second_hop) + 1
    for j in range(1, len(second_hop)):
        if not has_hops(dual.nodes[sources + j - 1]):
            fastest = min(second_hop[j]["max_rate"], FASTEST_RATE)
            dual.multipliers[j] = dual.multipliers[0] / fastest * (1 - ROUNDING) if fastest > 0 else 0.0


@inner_kernel
def _bound_on(hop: Record, dual: Dual, sums: Sums, node: Record, trial: Record) -> float:
    """The Lagrangian if the node has only this hop. Its bits then get the value at which z stays as it is.

    `trial` is a copy of the node, for its new multipliers.
    """
    kind = dual.kind
    if node["demand"] or has_gain(node, kind):
        cost, _ = cost_of_a_bit(hop, dual.multipliers[0], node["cost"] + node["least_z"])
        _revalue(trial, kind, cost - hop["sign"] * dual.multipliers[hop["receiver"]])
    dz = max(least_z_for(dual, trial, hop), 0.0) - node["least_z"]
    stored = sums.stored + node["battery"] * dz
    # A channel has a norm of 1, so the top eigenvalue rises by no more than z. It need not fall with z.
    harvested = sums.harvested + node["harvests"] * (max(dz, 0.0) if has_beams(dual) else dz)
    owed = sums.owed + node["demand"] * (trial["u_demand"] - node["u_demand"])
    objective = sums.objective
    if has_gain(node, kind):
        objective += objective_term(trial, kind) - objective_term(node, kind)
    return bound_from(dual, Sums(stored, harvested, owed, objective))


@inner_kernel
def _revalue(node: Record, kind: int, u: float) -> None:
    """Divide a new u between the objective and the demand."""
    if has_gain(node, kind) and kind == LOGARITHMS:  # at the demand, the logarithm's slope is at its greatest
        node["u_objective"] = min(u, node["weight"] / node["demand"])
    elif has_gain(node, kind):
        node["u_objective"] *= u / u_of(node)
    if node["demand"]:
        node["u_demand"] = max(u - node["u_objective"], 0.0)


@inner_kernel
def _lower_p(dual: Dual, sums: Sums, cutoff: float) -> bool:
    """Move p towards where it and the batteries are worth the cutoff. False if that cannot help."""
    battery_time = 0.0  # how fast the batteries' worth rises as p falls
    for node in dual.nodes:
        best_profit = 0.0
        its_time = 0.0
        for hop in dual.hops[node["first"] : node["end"]]:
            if hop["profit"] > best_profit:
                best_profit = hop["profit"]
                its_time = hop["time"]
        battery_time += node["battery"] * its_time
    excess = sums.stored + dual.multipliers[0] - cutoff * _BELOW_THE_CUTOFF
    if not (excess > 0 and battery_time < _MOST_BATTERY_TIME):
        return False
    dual.multipliers[0] -= excess / (1 - battery_time) * (_OVERSTEP if sums.stored else 1.0)
    return dual.multipliers[0] > 0
