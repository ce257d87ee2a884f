"""Newton's direction for the interior-point method.

A node's u meets only its own z and the shared unknowns, so it is eliminated node by node. With one antenna,
z is too. Beams join every z to every other, so those then stay in a dense system.

The shared unknowns are the changes of p and of each pi, and then the new least bits and the new harvest time.
Each row ends with its right-hand side, and of a system only the upper triangle is kept.
"""

from typing import NamedTuple

import numpy as np

from wpccn.solvers.dual.beams import add_beams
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
# Columns, counted from the end of a row.
_LEAST_BITS = -3
HARVEST_TIME = -2
_SIDE = -1


class System(NamedTuple):
    shared: Floats
    z_rows: Floats  # by node, the entries in the shared columns, with its u eliminated
    u_rows: Floats
    step: Floats  # the solution for the shared unknowns, as long as a row


class _Supply(NamedTuple):
    """After a step, a multiplier of a source's bits has changed by `stiffness * (aim - bits)`."""

    stiffness: float
    aim: float


@kernel
def system_for(dual: Dual) -> System:
    unknowns = len(dual.multipliers) + 2
    by_node = (len(dual.nodes), unknowns + 1)
    return System(np.empty((unknowns, unknowns + 1)), np.empty(by_node), np.empty(by_node), np.zeros(unknowns + 1))


@kernel
def newton_step(dual: Dual, target: float, system: System) -> None:
    """Aim at products of `target`. It leaves the shared part of the step in the system, and each node's dz."""
    _assemble(dual, target, system)
    if has_beams(dual):
        _solve_with_beams(dual, target, system)
    else:
        _solve_for_one_antenna(dual, target, system)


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
            shared[j, _SIDE] = target / multipliers[j]
        else:  # a relay with no source
            shared[j, j] = 1.0
    shared[0, _SIDE] -= 1  # the horizon

    # The weighted multipliers of the least bits sum to 1. Under another objective, that row is idle.
    least_bits = shared[len(multipliers)]
    least_bits[_SIDE if dual.kind == LEAST_BITS else _LEAST_BITS] = -1.0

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
            _add_supply(node, dual.kind, target, u_row, least_bits)
            _add_hops_to_u(dual, node, u_row)
            _eliminate(u_row, node["uu"], shared)
            factor = node["zu"] / node["uu"]
            node["zz"] = node["zz"] * _PIVOT_MARGIN - factor * node["zu"]
            for column in range(len(z_row)):
                z_row[column] -= factor * u_row[column]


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
        # The hop's energy after a step in which no multiplier changes. `node_step` makes a change of it.
        aim = energy + (target + energy * (hop["profit"] - node["cost"] - node["z"])) * per_slack
        hop["d_energy"] = aim

        zz += stiffness
        z_side += aim
        z_row[0] += stiffness * time
        shared[0, 0] += stiffness * time * time * _PIVOT_MARGIN + energy * hop["curvature"]
        shared[0, _SIDE] += aim * time
        if j:
            vv, vp = _second_derivatives(hop)
            z_row[j] = -stiffness * hop["bits"] * hop["sign"]
            shared[j, j] += vv * _PIVOT_MARGIN
            shared[0, j] += vp * hop["sign"]
            shared[j, _SIDE] -= aim * hop["bits"] * hop["sign"]
    node["zz"] = zz
    z_row[_SIDE] = z_side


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
        u_row[_SIDE] -= hop["d_energy"] * hop["bits"]


@inner_kernel
def _second_derivatives(hop: Record) -> tuple[float, float]:
    """The hop's entries for the value v of a bit: with v, and with p."""
    bend = hop["energy"] * hop["curvature"] * hop["ratio"]
    stiff_bits = hop["stiffness"] * hop["bits"]
    return stiff_bits * hop["bits"] + bend * hop["ratio"], -stiff_bits * hop["time"] - bend


@inner_kernel
def _add_supply(node: Record, kind: int, target: float, u_row: Floats, least_bits: Floats) -> None:
    """Start the row of u with the bits that the objective and the demand ask for."""
    objective, demand = _supplies(node, kind, target)
    per_stiffness = 1 / (objective.stiffness + demand.stiffness)
    node["uu"] = per_stiffness
    u_row[_SIDE] = (objective.stiffness * objective.aim + demand.stiffness * demand.aim) * per_stiffness
    if kind == LEAST_BITS:  # the objective's aim also has the source's part of the new least bits
        weight = node["weight"]
        in_series = objective.stiffness * demand.stiffness * per_stiffness
        u_row[_LEAST_BITS] = -weight * objective.stiffness * per_stiffness
        least_bits[_LEAST_BITS] -= weight * weight * in_series
        least_bits[_SIDE] += weight * (node["u_objective"] + in_series * (objective.aim - demand.aim))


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
def _eliminate(row: Floats, pivot: float, shared: Floats) -> None:
    """Take the unknown that has this row out of the shared rows."""
    per_pivot = 1 / pivot
    for at in range(len(shared)):
        if row[at]:
            factor = row[at] * per_pivot
            for column in range(at, len(row)):
                shared[at, column] -= factor * row[column]


@inner_kernel
def _solve_for_one_antenna(dual: Dual, target: float, system: System) -> None:
    harvest = dual.harvest[0]
    shared = system.shared
    excess = -dual.multipliers[0] - harvest["cost"]  # of what the harvest earns, over what it costs
    for at in range(len(dual.nodes)):
        node = dual.nodes[at]
        if has_hops(node):
            excess += node["harvests"] * node["z"]
            system.z_rows[at, HARVEST_TIME] = node["harvests"]
            _eliminate(system.z_rows[at], node["zz"], shared)
    shared[0, HARVEST_TIME] -= 1.0
    shared[-1, HARVEST_TIME] -= harvest["slack"] / harvest["time"]
    shared[-1, _SIDE] -= harvest["slack"] + excess + target / harvest["time"]

    if first_free(dual):
        _hold(shared, 0)
    _solve_symmetric(shared, system.step)
    for at in range(len(dual.nodes)):
        node = dual.nodes[at]
        if has_hops(node):
            node["dz"] = _left_over(system.z_rows[at], system.step) / node["zz"]


@kernel
def _solve_with_beams(dual: Dual, target: float, system: System) -> None:
    """The dense system has the members' z first, and then the shared unknowns."""
    members = dual.antennas.members
    count = len(members)
    width = len(system.step)
    dense = np.zeros((count + width - 1, count + width))
    for at in range(count):
        dense[at, at] = dual.nodes[members[at]]["zz"]
        for column in range(width):
            dense[at, count + column] = system.z_rows[members[at], column]
    for row in range(width - 1):
        for column in range(row, width):
            dense[count + row, count + column] = system.shared[row, column]
    add_beams(dual, target, dense)

    _hold(dense, len(dense) - 1)  # the harvest time follows from the covariance
    if first_free(dual):
        _hold(dense, count)
    solution = np.empty(len(dense))
    _solve_symmetric(dense, solution)
    for at in range(count):
        dual.nodes[members[at]]["dz"] = solution[at]
    for at in range(width - 1):
        system.step[at] = solution[count + at]


@inner_kernel
def _hold(rows: Floats, unknown: int) -> None:
    """Make this unknown 0."""
    for at in range(len(rows)):
        rows[at, unknown] = 0.0
        rows[unknown, at] = 0.0
    rows[unknown, unknown] = 1.0
    rows[unknown, _SIDE] = 0.0


@inner_kernel
def _solve_symmetric(rows: Floats, solution: Floats) -> None:
    """Gaussian elimination on the upper triangle."""
    size = len(rows)
    for pivot in range(size):
        per_pivot = 1 / rows[pivot, pivot]
        for row in range(pivot + 1, size):
            factor = rows[pivot, row] * per_pivot
            above = rows[pivot, row:]
            own = rows[row, row:]
            for column in range(len(own)):
                own[column] -= factor * above[column]
    for row in range(size - 1, -1, -1):
        rest = rows[row, _SIDE]
        for column in range(row + 1, size):
            rest -= rows[row, column] * solution[column]
        solution[row] = rest / rows[row, row]


@inner_kernel
def _left_over(row: Floats, step: Floats) -> float:
    """The row's right-hand side, less its shared unknowns."""
    rest = row[_SIDE]
    for column in range(len(row) - 1):
        rest -= row[column] * step[column]
    return rest


@inner_kernel
def node_step(dual: Dual, at: int, target: float, system: System) -> None:
    """Work out the rest of a node's step: that of its u, and those of its hops."""
    node = dual.nodes[at]
    step = system.step
    du = 0.0
    if _has_free_u(node, dual.kind):
        du = (_left_over(system.u_rows[at], step) - node["zu"] * node["dz"]) / node["uu"]
        objective, demand = _supplies(node, dual.kind, target)
        per_stiffness = 1 / (objective.stiffness + demand.stiffness)
        disagreement = objective.aim + node["weight"] * step[_LEAST_BITS] - demand.aim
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
