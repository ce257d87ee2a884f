"""Newton's direction for the interior-point method.

A node's u and z meet only each other and the shared unknowns, so they are eliminated node by node. The shared
unknowns are the changes of p and of each pi, the new least bits, and then the new harvest time or the entries
of the new covariance. Where those entries would be too many, they are eliminated instead of the z.

Each row ends with its right-hand side, and of a system only the upper triangle is kept.
"""

from typing import NamedTuple

import numpy as np

from wpccn.solvers.dual.beams import add_covariance, add_without_covariance, keeps_z
from wpccn.solvers.dual.elimination import (
    SIDE,
    eliminate,
    hold_at_zero,
    left_over,
    solve_symmetric,
    subtract_multiple,
)
from wpccn.solvers.dual.state import (
    LEAST_BITS,
    LOGARITHMS,
    Dual,
    first_free,
    has_beams,
    has_gain,
    has_hops,
)
from wpccn.support.arrays import Floats, Record
from wpccn.support.jit import inner_kernel, kernel

# Near the end, a hop's stiffness would grow until elimination cancels every digit of a pivot. So its slack
# counts as at least this share of its terms, as in the proximal method of multipliers.
_REGULARISATION = 1e-9
# A pivot can still be all but 0, as at the power limit. This keeps it positive.
_PIVOT_MARGIN = 1 + 2e-15


class System(NamedTuple):
    shared: Floats
    z_rows: Floats  # by node, the entries in the shared columns, with its u eliminated
    u_rows: Floats
    step: Floats  # the solution for the shared unknowns


class _Supply(NamedTuple):
    """After a step, a multiplier of a source's bits has changed by `stiffness * (aim - bits)`."""

    stiffness: float
    aim: float


@kernel
def system_for(dual: Dual) -> System:
    size = len(dual.antennas.covariance)
    of_the_harvest = 0 if keeps_z(dual.antennas) else max(size * size, 1)
    unknowns = len(dual.multipliers) + 1 + of_the_harvest
    by_node = (len(dual.nodes), unknowns + 1)
    return System(
        np.empty((unknowns, unknowns + 1)), np.empty(by_node), np.empty(by_node), np.zeros(unknowns)
    )


@inner_kernel
def newton_step(dual: Dual, target: float, system: System) -> None:
    """Aim at products of `target`. The step's shared part is left in the system, the rest in the state."""
    _assemble(dual, target, system)
    if keeps_z(dual.antennas):
        _solve_with_z(dual, target, system)
    else:
        if has_beams(dual):
            add_covariance(dual, target, system.shared, system.z_rows)
        else:
            _add_harvest_time(dual, target, system)
        _solve_without_z(dual, system)
    _complete_the_nodes(dual, target, system)


@inner_kernel
def _assemble(dual: Dual, target: float, system: System) -> None:
    """Everything but the harvest, with each u eliminated."""
    shared = system.shared
    multipliers = dual.multipliers
    for row in range(len(shared)):
        for column in range(len(shared) + 1):
            shared[row, column] = 0.0

    # Time and the relays' flows.
    for j in range(len(multipliers)):
        if multipliers[j]:
            shared[j, j] = dual.spare[j] / multipliers[j]
            shared[j, SIDE] = target / multipliers[j]
        else:  # a relay with no source
            shared[j, j] = 1.0
    shared[0, SIDE] -= 1  # the horizon

    # The weighted multipliers of the least bits sum to 1. Under another objective, that row is idle.
    least_bits = len(multipliers)
    shared[least_bits, SIDE if dual.kind == LEAST_BITS else least_bits] = -1.0

    for at in range(len(dual.nodes)):
        node = dual.nodes[at]
        if not has_hops(node):
            continue
        z_row = system.z_rows[at]
        u_row = system.u_rows[at]
        for column in range(len(z_row)):
            z_row[column] = 0.0
        _add_hops(dual, node, target, shared, z_row)
        if _has_free_u(node, dual.kind):
            for column in range(len(u_row)):
                u_row[column] = 0.0
            _add_supply(dual, node, target, shared, u_row)
            _add_hops_to_u(dual, node, u_row)
            eliminate(u_row, node["uu"], shared)
            factor = node["zu"] / node["uu"]
            node["zz"] = node["zz"] * _PIVOT_MARGIN - factor * node["zu"]
            subtract_multiple(z_row, factor, u_row)


@inner_kernel
def _has_free_u(node: Record, kind: int) -> bool:
    return node["demand"] > 0 or has_gain(node, kind)


@inner_kernel
def _add_hops(dual: Dual, node: Record, target: float, shared: Floats, z_row: Floats) -> None:
    """Eliminate each hop's energy and slack, into the shared rows and into that of the node's z."""
    zz = node["unspent"] / node["z"]
    z_side = target / node["z"] - node["battery"]
    for at in range(node["first"], node["end"]):
        hop = dual.hops[at]
        j = hop["receiver"]
        time = hop["time"]
        energy = hop["energy"]
        terms = node["cost"] + node["z"] + dual.multipliers[0] * time
        per_slack = 1 / (hop["slack"] + _REGULARISATION * terms)
        stiffness = energy * per_slack
        hop["stiffness"] = stiffness
        # The hop's energy after a step in which no multiplier changes. `_complete` makes a change of it.
        aim = energy + (target + energy * (hop["profit"] - node["cost"] - node["z"])) * per_slack
        hop["d_energy"] = aim

        zz += stiffness
        z_side += aim
        z_row[0] += stiffness * time
        shared[0, 0] += stiffness * time * time * _PIVOT_MARGIN + energy * hop["curvature"]
        shared[0, SIDE] += aim * time
        if j:
            vv, vp = _second_derivatives(hop)
            z_row[j] = -stiffness * hop["bits"] * hop["sign"]
            shared[j, j] += vv * _PIVOT_MARGIN
            shared[0, j] += vp * hop["sign"]
            shared[j, SIDE] -= aim * hop["bits"] * hop["sign"]
    node["zz"] = zz
    z_row[SIDE] = z_side


@inner_kernel
def _add_hops_to_u(dual: Dual, node: Record, u_row: Floats) -> None:
    node["zu"] = 0.0
    for at in range(node["first"], node["end"]):
        hop = dual.hops[at]
        vv, vp = _second_derivatives(hop)
        node["zu"] -= hop["stiffness"] * hop["bits"]
        node["uu"] += vv * _PIVOT_MARGIN
        u_row[0] += vp
        u_row[hop["receiver"]] += vv * hop["sign"]
        u_row[SIDE] -= hop["d_energy"] * hop["bits"]


@inner_kernel
def _second_derivatives(hop: Record) -> tuple[float, float]:
    """The hop's entries for the value v of a bit: with v, and with p."""
    bend = hop["energy"] * hop["curvature"] * hop["ratio"]
    stiff_bits = hop["stiffness"] * hop["bits"]
    return stiff_bits * hop["bits"] + bend * hop["ratio"], -stiff_bits * hop["time"] - bend


@inner_kernel
def _add_supply(dual: Dual, node: Record, target: float, shared: Floats, u_row: Floats) -> None:
    """Start the row of u with the bits that the objective and the demand ask for."""
    objective, demand = _supplies(node, dual.kind, target)
    per_stiffness = 1 / (objective.stiffness + demand.stiffness)
    node["uu"] = per_stiffness
    u_row[SIDE] = (objective.stiffness * objective.aim + demand.stiffness * demand.aim) * per_stiffness
    if dual.kind == LEAST_BITS:  # the objective's aim also has the source's part of the new least bits
        least_bits = len(dual.multipliers)
        weight = node["weight"]
        in_series = objective.stiffness * demand.stiffness * per_stiffness
        u_row[least_bits] = -weight * objective.stiffness * per_stiffness
        shared[least_bits, least_bits] -= weight * weight * in_series
        shared[least_bits, SIDE] += weight * (node["u_objective"] + in_series * (objective.aim - demand.aim))


@inner_kernel
def _supplies(node: Record, kind: int, target: float) -> tuple[_Supply, _Supply]:
    """For the objective, and for the demand. A multiplier that is fixed has no stiffness."""
    objective = _Supply(0.0, 0.0)
    demand = _Supply(0.0, 0.0)
    if has_gain(node, kind):
        u = node["u_objective"]
        objective = _Supply(u / node["gain"], gain_target(node, kind, target) / u)
    if node["demand"]:
        u = node["u_demand"]
        demand = _Supply(u / node["surplus"], node["demand"] + target / u)
    return objective, demand


@inner_kernel
def gain_target(node: Record, kind: int, target: float) -> float:
    """The slope of a logarithm is weight / bits, so its product aims at the weight instead of at 0."""
    return max(node["weight"], target) if kind == LOGARITHMS else target


@inner_kernel
def _add_harvest_time(dual: Dual, target: float, system: System) -> None:
    """With one antenna, it is the last unknown."""
    harvest = dual.harvest[0]
    shared = system.shared
    last = len(shared) - 1
    excess = -dual.multipliers[0] - harvest["cost"]  # of what the harvest earns, over what it costs
    for at in range(len(dual.nodes)):
        node = dual.nodes[at]
        if has_hops(node):
            excess += node["harvests"] * node["z"]
            system.z_rows[at, last] = node["harvests"]
    shared[0, last] = -1.0
    shared[last, last] = -harvest["slack"] / harvest["time"]
    shared[last, SIDE] = -(harvest["slack"] + excess + target / harvest["time"])


@inner_kernel
def _solve_without_z(dual: Dual, system: System) -> None:
    for at in range(len(dual.nodes)):
        if has_hops(dual.nodes[at]):
            eliminate(system.z_rows[at], dual.nodes[at]["zz"], system.shared)
    if first_free(dual):
        hold_at_zero(system.shared, 0)
    solve_symmetric(system.shared, system.step)
    for at in range(len(dual.nodes)):
        node = dual.nodes[at]
        if has_hops(node):
            node["dz"] = left_over(system.z_rows[at], system.step) / node["zz"]


@kernel
def _solve_with_z(dual: Dual, target: float, system: System) -> None:
    """The dense system has the members' z first, and then the shared unknowns."""
    members = dual.antennas.members
    count = len(members)
    unknowns = len(system.step)
    dense = np.zeros((count + unknowns, count + unknowns + 1))
    for at in range(count):
        dense[at, at] = dual.nodes[members[at]]["zz"]
        subtract_multiple(dense[at, count:], -1.0, system.z_rows[members[at]])
    for row in range(unknowns):
        subtract_multiple(dense[count + row, count:], -1.0, system.shared[row])
    add_without_covariance(dual, target, dense)

    if first_free(dual):
        hold_at_zero(dense, count)
    solution = np.empty(len(dense))
    solve_symmetric(dense, solution)
    for at in range(count):
        dual.nodes[members[at]]["dz"] = solution[at]
    for at in range(unknowns):
        system.step[at] = solution[count + at]


@inner_kernel
def _complete_the_nodes(dual: Dual, target: float, system: System) -> None:
    for at in range(len(dual.nodes)):
        if has_hops(dual.nodes[at]):
            _complete(dual, dual.nodes[at], target, system.u_rows[at], system.step)


@inner_kernel
def _complete(dual: Dual, node: Record, target: float, u_row: Floats, step: Floats) -> None:
    """Work out the rest of a node's step: that of its u, and those of its hops."""
    du = 0.0
    if _has_free_u(node, dual.kind):
        du = (left_over(u_row, step) - node["zu"] * node["dz"]) / node["uu"]
        objective, demand = _supplies(node, dual.kind, target)
        per_stiffness = 1 / (objective.stiffness + demand.stiffness)
        disagreement = objective.aim + node["weight"] * step[len(dual.multipliers)] - demand.aim
        node["du_objective"] = objective.stiffness * per_stiffness * (du + demand.stiffness * disagreement)
        node["du_demand"] = demand.stiffness * per_stiffness * (du - objective.stiffness * disagreement)
    for index in range(node["first"], node["end"]):
        hop = dual.hops[index]
        d_bit_value = du + hop["sign"] * step[hop["receiver"]]
        d_excess = hop["bits"] * d_bit_value - hop["time"] * step[0] - node["dz"]  # of its profit over z
        hop["d_energy"] += hop["stiffness"] * d_excess - hop["energy"]
        hop["d_slack"] = slack_step(hop["slack"], hop["energy"], hop["d_energy"], target)


@kernel
def slack_step(slack: float, multiplier: float, d_multiplier: float, target: float) -> float:
    """The change of a slack that, to first order, makes its product with its multiplier `target`."""
    return (target - slack * (multiplier + d_multiplier)) / multiplier
