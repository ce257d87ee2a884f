"""Newton's direction for the interior-point method.

A node's z and u meet only p, pi and the harvest time, so they are eliminated node by node. What is left has
a row for p, one for each relay's pi, and a last one for the harvest time. Only its upper triangle is kept.
"""

from wpccn.solvers.dual.state import Dual, has_hops
from wpccn.support.arrays import Floats, Record, Records
from wpccn.support.jit import inner_kernel, kernel

# Near the end, elimination cancels all but the last digits of a pivot. This keeps it positive.
_PIVOT_MARGIN = 1 + 2e-15


@inner_kernel
def newton_step(dual: Dual, target: float, system: Floats, step: Floats) -> None:
    """Aim at products of `target`. `step` gets the changes of p and pi, and then the new harvest time."""
    multipliers = dual.multipliers
    harvest = dual.harvest[0]
    last = len(multipliers)
    side = step  # the right-hand side, until the system is solved in place
    for row in range(last + 1):
        for column in range(last + 1):
            system[row, column] = 0.0

    # Time and the relays' flows.
    for j in range(last):
        if multipliers[j]:
            system[j, j] = dual.spare[j] / multipliers[j]
            side[j] = target / multipliers[j]
        else:  # a relay with no source
            system[j, j] = 1.0
            side[j] = 0.0
    side[0] -= 1  # the horizon
    side[last] = 0.0

    # The nodes.
    excess = -multipliers[0] - harvest["cost"]  # of what the harvest earns, over what it costs
    for node in dual.nodes:
        if has_hops(node):
            excess += node["harvests"] * node["z"]
            _add_hops(node, dual.hops, target, system, side)
            _eliminate(node, dual.hops, system, side)

    # The harvest time.
    system[0, last] -= 1.0
    system[last, last] -= harvest["slack"] / harvest["time"]
    side[last] -= harvest["slack"] + excess + target / harvest["time"]
    _solve_symmetric(system, side)


@inner_kernel
def _add_hops(node: Record, hops: Records, target: float, system: Floats, side: Floats) -> None:
    """Eliminate each hop's energy and slack, into the system and into the node's own block."""
    has_demand = node["demand"] > 0
    zz = node["unspent"] / node["z"]
    zu = zp = up = 0.0
    z_side = target / node["z"] - node["battery"]
    uu = 1.0  # without a demand, u stays at the weight
    u_side = 0.0
    if has_demand:
        above_weight = node["u"] - node["weight"]
        uu = node["surplus"] / above_weight
        u_side = target / above_weight + node["demand"]

    for at in range(node["first"], node["end"]):
        hop = hops[at]
        j = hop["receiver"]
        sign = hop["sign"]
        bits = hop["bits"]
        time = hop["time"]
        energy = hop["energy"]
        stiffness = energy / hop["slack"]
        curvature = energy * hop["curvature"]
        # The hop's energy after a step in which no multiplier changes.
        aim = energy + (target + energy * (hop["profit"] - node["cost"] - node["z"])) / hop["slack"]
        # Second derivatives in the value v of a bit, and in v and p.
        vv = stiffness * bits * bits + curvature * hop["ratio"] * hop["ratio"]
        vp = -stiffness * bits * time - curvature * hop["ratio"]

        zz += stiffness
        zp += stiffness * time
        z_side += aim
        system[0, 0] += stiffness * time * time * _PIVOT_MARGIN + curvature
        side[0] += aim * time
        hop["z_pi"] = -stiffness * bits * sign
        hop["u_pi"] = vv * sign if has_demand else 0.0
        hop["d_energy"] = aim  # `node_step` completes it
        if j:
            system[j, j] += vv * _PIVOT_MARGIN
            system[0, j] += vp * sign
            side[j] -= aim * bits * sign
        if has_demand:
            zu -= stiffness * bits
            uu += vv * _PIVOT_MARGIN
            up += vp
            u_side -= aim * bits

    # The block is kept with z already eliminated from the row of u.
    factor = zu / zz
    node["zz"] = zz
    node["zu"] = zu
    node["zp"] = zp
    node["z_side"] = z_side
    node["uu"] = uu - factor * zu
    node["up"] = up - factor * zp
    node["u_side"] = u_side - factor * z_side


@inner_kernel
def _eliminate(node: Record, hops: Records, system: Floats, side: Floats) -> None:
    """Take the node's z and u out of the system."""
    last = len(side) - 1
    factor = node["zu"] / node["zz"]
    per_z = 1 / node["zz"]
    per_u = 1 / node["uu"]
    zp = node["zp"]
    up = node["up"]
    z_side = node["z_side"]
    u_side = node["u_side"]
    z_last = node["harvests"]
    u_last = -factor * z_last

    system[0, 0] -= zp * zp * per_z + up * up * per_u
    system[0, last] -= zp * z_last * per_z + up * u_last * per_u
    system[last, last] -= z_last * z_last * per_z + u_last * u_last * per_u
    side[0] -= zp * z_side * per_z + up * u_side * per_u
    side[last] -= z_last * z_side * per_z + u_last * u_side * per_u
    # Backwards, so that each later hop already has its own u_pi brought up to date.
    for at in range(node["end"] - 1, node["first"] - 1, -1):
        hop = hops[at]
        hop["u_pi"] -= factor * hop["z_pi"]
        j = hop["receiver"]
        if j:
            by_z = hop["z_pi"] * per_z
            by_u = hop["u_pi"] * per_u
            system[0, j] -= by_z * zp + by_u * up
            system[j, last] -= by_z * z_last + by_u * u_last
            side[j] -= by_z * z_side + by_u * u_side
            for later in range(at, node["end"]):
                other = hops[later]
                system[j, other["receiver"]] -= by_z * other["z_pi"] + by_u * other["u_pi"]


@inner_kernel
def _solve_symmetric(system: Floats, side: Floats) -> None:
    """Gaussian elimination on the upper triangle. The solution takes the place of the right-hand side."""
    size = len(side)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = system[pivot, row] / system[pivot, pivot]
            for column in range(row, size):
                system[row, column] -= factor * system[pivot, column]
            side[row] -= factor * side[pivot]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            side[row] -= system[row, column] * side[column]
        side[row] /= system[row, row]


@inner_kernel
def node_step(node: Record, hops: Records, target: float, step: Floats) -> float:
    """Work out the node's own part of the step. Returns the largest share by which that shrinks anything."""
    d_p = step[0]
    harvest_time = step[-1]
    z_side = node["z_side"] - node["zp"] * d_p - node["harvests"] * harvest_time
    u_side = node["u_side"] - node["up"] * d_p + node["zu"] / node["zz"] * node["harvests"] * harvest_time
    for at in range(node["first"], node["end"]):
        hop = hops[at]
        d_pi = step[hop["receiver"]]
        z_side -= hop["z_pi"] * d_pi
        u_side -= hop["u_pi"] * d_pi
    du = u_side / node["uu"]
    dz = (z_side - node["zu"] * du) / node["zz"]
    node["du"] = du
    node["dz"] = dz

    shrink = max(-dz / node["z"], -slack_step(node["unspent"], node["z"], dz, target) / node["unspent"])
    if node["demand"]:
        above_weight = node["u"] - node["weight"]
        d_surplus = slack_step(node["surplus"], above_weight, du, target)
        shrink = max(shrink, -du / above_weight, -d_surplus / node["surplus"])
    for at in range(node["first"], node["end"]):
        hop = hops[at]
        d_bit_value = du + hop["sign"] * step[hop["receiver"]]
        d_excess = hop["bits"] * d_bit_value - hop["time"] * d_p - dz  # of its profit over z
        hop["d_slack"] = node["cost"] + node["z"] - hop["profit"] - hop["slack"] - d_excess
        hop["d_energy"] += hop["energy"] * (d_excess / hop["slack"] - 1)
        shrink = max(shrink, -hop["d_slack"] / hop["slack"], -hop["d_energy"] / hop["energy"])
    return shrink


@kernel
def slack_step(slack: float, multiplier: float, d_multiplier: float, target: float) -> float:
    """The change of a slack that, to first order, makes its product with its multiplier `target`."""
    return (target - slack * (multiplier + d_multiplier)) / multiplier
