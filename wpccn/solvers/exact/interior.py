"""The best schedule if each source may split its energy among its routes, by an interior-point method.

It maximises the weighted bits, less a cost of energy and of harvest time, with at least the demands, in a
horizon of 1. The method works on the Lagrangian dual, which `docs/bounds.md` derives. Its variables are the
multipliers: p of time, pi of each relay's flow, z of each node's energy and u of each source's bits. The
bound is computed from those at every step, so it holds whether or not the method converges.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Link, Links, best_rate, psi
from wpccn.solvers.exact.frontier import Flags, Record, Records
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import checkpoint
from wpccn.support.jit import inner_kernel, kernel

# A node, with what it pays for a unit of its store. The store is `harvests * harvest time + battery`.
NODE = np.dtype(
    [(name, "f8") for name in ("harvests", "battery", "cost", "weight", "demand")]
    + [
        (name, "f8") for name in ("z", "unspent", "u", "surplus", "dz", "du", "best")
    ]  # `best` is its least valid z
    + [
        (name, "f8") for name in ("zz", "zu", "uu", "zp", "up", "z_side", "u_side")
    ]  # its block of Newton's system
    + [("first", "i8"), ("end", "i8")]  # of its hops
)
# A hop. `profit` is for a unit of the store, and `bits` and `time` are what that unit gives and takes.
HOP = np.dtype(
    [(name, "f8") for name in ("gamma", "circuit", "cap", "cap_ratio", "cap_time", "sign")]
    + [(name, "f8") for name in ("rate", "profit", "bits", "time", "ratio", "bend")]
    + [(name, "f8") for name in ("energy", "slack", "d_energy", "d_slack", "z_pi", "u_pi")]
    + [("receiver", "i8")]  # whose pi its bits pay (`sign` -1) or earn (1); 0 for none
)
FASTEST_RATE = 200.0
_ROUNDING = 1e-12
_PIVOT_MARGIN = 1 + 2e-15  # near the end, elimination cancels all but the last digits of a pivot
_MOST_STEPS = 200
# How bold a step may be, for how many steps, and the least centring for each unit of violation. With many
# demands the start is far from feasible, and the steps jam if the products fall before the violation does.
_USUAL_STEPS, _STEPS_FOR_MANY, _MANY_DEMANDS = (4.0, 70, 0.0), (32.0, 150, 0.8), 50


class Dual(NamedTuple):
    nodes: Records  # the sources, then the relays
    hops: Records
    multipliers: Floats  # p, and then each relay's pi
    spare: Floats  # the idle time, and then each relay's unused capacity
    harvest: Floats  # the harvest time, the slack of its constraint, and its cost


class Solved(NamedTuple):
    bound: float
    converged: bool


@kernel
def dual_of(first_hop: Links, second_hop: Links, allowed: Flags, terms: Floats, harvest_cost: float) -> Dual:
    """`terms` has a row for each node, with the first five fields of `NODE`."""
    n, k = allowed.shape
    count, used = k, np.zeros(k, np.bool_)
    for i in range(n):
        for j in range(k):
            count, used[j] = count + allowed[i, j], used[j] | allowed[i, j]
    nodes, hops, count = np.empty(n + k - 1, NODE), np.empty(count, HOP), 0
    for at in range(len(nodes)):
        node = nodes[at]
        node["harvests"], node["battery"], node["cost"] = terms[at, 0], terms[at, 1], terms[at, 2]
        node["weight"], node["demand"], node["u"], node["first"] = (
            terms[at, 3],
            terms[at, 4],
            terms[at, 3],
            count,
        )
        for j in range(k if at < n else 0):
            if allowed[at, j]:
                _describe(hops[count], first_hop[at, j], j, -1.0 if j else 0.0)
                count += 1
        if at >= n and used[at - n + 1]:
            _describe(hops[count], second_hop[at - n + 1], at - n + 1, 1.0)
            count += 1
        node["end"], node["best"] = count, 0.0
    return Dual(nodes, hops[:count], np.zeros(k), np.zeros(k), np.array([0.5, 0.0, harvest_cost]))


@inner_kernel
def _describe(hop: Record, link: Link, receiver: int, sign: float) -> None:
    cap, circuit = min(link["max_rate"], FASTEST_RATE), link["circuit"]
    grown = math.expm1(cap)
    hop["gamma"], hop["circuit"], hop["cap"], hop["rate"] = link["gamma"], circuit, cap, 0.0
    hop["cap_ratio"], hop["cap_time"] = (
        (psi(cap, grown) - circuit) / (grown + 1),
        link["gamma"] / (grown + circuit),
    )
    hop["receiver"], hop["sign"] = receiver, sign


@inner_kernel
def respond(hop: Record, bit_value: float, p: float) -> None:
    """The most of (bit_value * x - p) * time over rates x. There, psi(x) - circuit = e^x p / bit_value."""
    if bit_value <= 0 or p >= bit_value * hop["cap_ratio"]:
        x, time, hop["ratio"], hop["bend"] = hop["cap"], hop["cap_time"], 0.0, 0.0
    else:
        ratio, circuit, x, grown = p / bit_value, hop["circuit"], hop["rate"], 0.0
        if not x or abs(ratio - hop["ratio"]) > ratio / 2:
            x = min(ratio + best_rate(ratio + circuit), hop["cap"])
        for _ in range(60):
            grown = math.expm1(x)
            step = min((psi(x, grown) - circuit - ratio * (grown + 1)) / (grown + circuit), 0.75 * x)
            x = min(x - step, FASTEST_RATE)
            if abs(step) <= 1e-5 * min(x, 1.0):
                grown -= step * (grown + 1) * (1 - step / 2 * (1 - step / 3))
                break
        time, steep = hop["gamma"] / (grown + circuit), (grown + 1) / (grown + circuit)
        hop["rate"], hop["ratio"], hop["bend"] = x, ratio, time * steep * steep / bit_value
    hop["profit"], hop["bits"], hop["time"] = (bit_value * x - p) * time, x * time, time


@inner_kernel
def lagrangian_terms(dual: Dual) -> tuple[float, float]:
    """Let each hop respond to the multipliers. Returns the bound's two parts: see `bound_of`."""
    nodes, hops, multipliers, _, harvest = dual
    fixed, per_harvest, size = 0.0, 0.0, 0.0
    for node in nodes:
        best = 0.0
        for at in range(node["first"], node["end"]):
            hop = hops[at]
            respond(hop, node["u"] + hop["sign"] * multipliers[hop["receiver"]], multipliers[0])
            best = max(best, hop["profit"] * (1 + _ROUNDING) - node["cost"])
        node["best"], owed = best, node["demand"] * (node["u"] - node["weight"])
        fixed, per_harvest = fixed + node["battery"] * best - owed, per_harvest + node["harvests"] * best
        size += node["battery"] * best + owed
    return fixed + _ROUNDING * size, per_harvest * (1 + _ROUNDING) - harvest[2]


@kernel
def bound_of(fixed: float, per_harvest: float, p: float) -> float:
    """The Lagrangian is linear in the harvest time, and so is greatest where that is 0 or 1."""
    return fixed + max(p, per_harvest)


@kernel
def solve(dual: Dual, tolerance: float, cutoff: float) -> Solved:
    """From a start, until the bound is within the tolerance of a solution, or is below the cutoff."""
    size, bound, centring = len(dual.multipliers) + 1, math.inf, 0.3
    system, step = np.empty((size, size)), np.empty(size)
    demands = 0
    for node in dual.nodes:
        demands += int(node["demand"] > 0)
    boldness, bold_steps, caution = _STEPS_FOR_MANY if demands > _MANY_DEMANDS else _USUAL_STEPS
    for turn in range(_MOST_STEPS):
        checkpoint()
        fixed, per_harvest = lagrangian_terms(dual)
        latest = bound_of(fixed, per_harvest, dual.multipliers[0])
        if not abs(latest) < math.inf:
            break
        bound = min(bound, latest)
        value, scale, violation, mean = _standing(dual, step)
        if bound <= cutoff or (bound - value <= tolerance * scale and violation <= tolerance / 10):
            return Solved(bound, True)
        centring = max(centring, caution * min(violation, 1.0))
        _newton(dual, centring * mean, system, step)
        share, was_bold = _advance(dual, centring * mean, step, boldness if turn < bold_steps else 1.0)
        centring = min(max((1 - share) * (1 - share), 0.15 if was_bold else 0.03), 0.6)
    return Solved(bound, False)


@inner_kernel
def _standing(dual: Dual, flow: Floats) -> tuple[float, float, float, float]:
    """The solution's value, the size of its terms, its worst violation, and the mean complementarity."""
    nodes, hops, multipliers, spare, harvest = dual
    value, time, violation = -harvest[2] * harvest[0], harvest[0], 0.0
    scale, total, count = -value, harvest[0] * harvest[1] + multipliers[0] * spare[0], 2
    has_demands = False
    for j in range(len(flow)):
        flow[j] = 0.0
    for node in nodes:
        bits = energy = 0.0
        for at in range(node["first"], node["end"]):
            hop = hops[at]
            sent, j = hop["energy"] * hop["bits"], hop["receiver"]
            bits, energy, time = bits + sent, energy + hop["energy"], time + hop["energy"] * hop["time"]
            total, count = total + hop["energy"] * hop["slack"], count + 1
            if hop["sign"] > 0:  # relays come last
                # Free bits that a relay cannot forward are dropped, and count as a share of the value.
                violation = max(violation, (flow[j] - sent) / ((flow[j] if has_demands else scale) or 1.0))
                total, count = total + multipliers[j] * spare[j], count + 1
            flow[j] += sent
        if node["end"] > node["first"]:
            violation = max(violation, energy / (node["harvests"] * harvest[0] + node["battery"]) - 1)
            value, scale = (
                value + node["weight"] * bits - node["cost"] * energy,
                scale + node["weight"] * bits + node["cost"] * energy,
            )
            total, count = total + node["z"] * node["unspent"], count + 1
            if node["demand"]:
                violation, has_demands = max(violation, 1 - bits / node["demand"]), True
                total, count = total + (node["u"] - node["weight"]) * node["surplus"], count + 1
    return value, scale, max(violation, time - 1), total / count


@inner_kernel
def _newton(dual: Dual, target: float, system: Floats, step: Floats) -> None:
    """Newton's step towards products of `target`: of p, pi and the new harvest time in `step`.

    Each node's z and u meet only p, pi and the harvest time, so they are eliminated node by node.
    """
    nodes, hops, multipliers, spare, harvest = dual
    last = len(multipliers)
    for a in range(last + 1):
        for b in range(last + 1):
            system[a, b] = 0.0
    for j in range(last):
        system[j, j], step[j] = (
            (spare[j] / multipliers[j], target / multipliers[j]) if multipliers[j] else (1.0, 0.0)
        )
    step[0], excess = step[0] - 1, -multipliers[0] - harvest[2]
    for node in nodes:
        if node["end"] > node["first"]:
            excess += node["harvests"] * node["z"]
            _add_node(node, hops, target, system, step)
    system[0, last] -= 1.0
    system[last, last] -= harvest[1] / harvest[0]
    step[last] -= harvest[1] + excess + target / harvest[0]
    for a in range(last + 1):  # only the upper triangle is kept
        for b in range(a + 1, last + 1):
            factor = system[a, b] / system[a, a]
            for c in range(b, last + 1):
                system[b, c] -= factor * system[a, c]
            step[b] -= factor * step[a]
    for a in range(last, -1, -1):
        for b in range(a + 1, last + 1):
            step[a] -= system[a, b] * step[b]
        step[a] /= system[a, a]


@inner_kernel
def _add_node(node: Record, hops: Records, target: float, system: Floats, side: Floats) -> None:
    last, has_u, above = len(side) - 1, node["demand"] > 0, node["u"] - node["weight"]
    zz, zu, zp, up, z_side = node["unspent"] / node["z"], 0.0, 0.0, 0.0, target / node["z"] - node["battery"]
    uu, u_side = (node["surplus"] / above, target / above + node["demand"]) if has_u else (1.0, 0.0)
    for at in range(node["first"], node["end"]):
        hop = hops[at]
        j, sign, bits, time, energy = hop["receiver"], hop["sign"], hop["bits"], hop["time"], hop["energy"]
        stiff, bend = energy / hop["slack"], energy * hop["bend"]
        pull = energy + (target + energy * (hop["profit"] - node["cost"] - node["z"])) / hop["slack"]
        vv, vp = (
            stiff * bits * bits + bend * hop["ratio"] * hop["ratio"],
            -stiff * bits * time - bend * hop["ratio"],
        )
        zz, zp, z_side = zz + stiff, zp + stiff * time, z_side + pull
        system[0, 0] += stiff * time * time * _PIVOT_MARGIN + bend
        side[0] += pull * time
        hop["z_pi"], hop["u_pi"], hop["d_energy"] = -stiff * bits * sign, vv * sign * has_u, pull
        if j:
            system[j, j] += vv * _PIVOT_MARGIN
            system[0, j] += vp * sign
            side[j] -= pull * bits * sign
        if has_u:
            zu, uu, up, u_side = zu - stiff * bits, uu + vv * _PIVOT_MARGIN, up + vp, u_side - pull * bits
    # Eliminate z, and then u, whose entries z has changed.
    mix, harvests = zu / zz, node["harvests"]
    uu, up, u_side, u_last = uu - mix * zu, up - mix * zp, u_side - mix * z_side, -mix * harvests
    per_z, per_u = 1 / zz, 1 / uu
    system[0, 0] -= zp * zp * per_z + up * up * per_u
    system[0, last] -= zp * harvests * per_z + up * u_last * per_u
    system[last, last] -= harvests * harvests * per_z + u_last * u_last * per_u
    side[0] -= zp * z_side * per_z + up * u_side * per_u
    side[last] -= harvests * z_side * per_z + u_last * u_side * per_u
    for at in range(node["end"] - 1, node["first"] - 1, -1):
        hop = hops[at]
        hop["u_pi"] -= mix * hop["z_pi"]
        j, by_z, by_u = hop["receiver"], hop["z_pi"] * per_z, hop["u_pi"] * per_u
        if j:
            system[0, j] -= by_z * zp + by_u * up
            system[j, last] -= by_z * harvests + by_u * u_last
            side[j] -= by_z * z_side + by_u * u_side
            for later in range(at, node["end"]):
                system[j, hops[later]["receiver"]] -= by_z * hops[later]["z_pi"] + by_u * hops[later]["u_pi"]
    node["zz"], node["zu"], node["uu"], node["zp"], node["up"] = zz, zu, uu, zp, up
    node["z_side"], node["u_side"] = z_side, u_side


@inner_kernel
def _advance(dual: Dual, target: float, step: Floats, boldness: float) -> tuple[float, bool]:
    """Go along the step. Returns the share of it, and whether that passed some node's bounds.

    Among thousands of nodes, one always blocks the way. So a step may be `boldness` times as long as the
    nodes allow, and what would then fall too far is held at a tenth of its value.
    """
    nodes, hops, multipliers, spare, harvest = dual
    d_harvest, d_slack = step[-1] - harvest[0], (target - harvest[1] * step[-1]) / harvest[0]
    shrink, own = max(-d_harvest / harvest[0], -d_slack / harvest[1]), 0.0
    for j in range(len(multipliers)):
        if multipliers[j]:
            shrink = max(
                shrink,
                -1.1 * step[j] / multipliers[j],
                -_partner(spare[j], multipliers[j], step[j], target) / spare[j],
            )
    for node in nodes:
        if node["end"] > node["first"]:
            own = max(own, _node_step(node, hops, target, step))
    share = 0.99 / max(shrink, own, 0.99)
    bold = 0.9 / max(shrink, own / boldness, 0.9)
    share, floor = (bold, 0.1) if share < min(bold, 0.6) else (share, 0.0)
    harvest[0], harvest[1] = harvest[0] + share * d_harvest, harvest[1] + share * d_slack
    for j in range(len(multipliers)):
        if multipliers[j]:
            spare[j] += share * _partner(spare[j], multipliers[j], step[j], target)
            multipliers[j] += share * step[j]
    for node in nodes:
        if node["end"] > node["first"]:
            z, above = node["z"], node["u"] - node["weight"]
            node["unspent"] += max(
                share * _partner(node["unspent"], z, node["dz"], target), (floor - 1) * node["unspent"]
            )
            node["z"] += max(share * node["dz"], (floor - 1) * z)
            if node["demand"]:
                node["surplus"] += max(
                    share * _partner(node["surplus"], above, node["du"], target),
                    (floor - 1) * node["surplus"],
                )
                node["u"] += max(share * node["du"], (floor - 1) * above)
    for hop in hops:
        hop["energy"] += max(share * hop["d_energy"], (floor - 1) * hop["energy"])
        hop["slack"] += max(share * hop["d_slack"], (floor - 1) * hop["slack"])
    return share, floor > 0


@kernel
def _partner(partner: float, value: float, change: float, target: float) -> float:
    """The change that, to first order, makes the product of a pair `target`."""
    return (target - partner * (value + change)) / value


@inner_kernel
def _node_step(node: Record, hops: Records, target: float, step: Floats) -> float:
    """Its own part of the step. Returns the largest share by which that shrinks anything."""
    z_side = node["z_side"] - node["zp"] * step[0] - node["harvests"] * step[-1]
    u_side = node["u_side"] - node["up"] * step[0] + node["zu"] / node["zz"] * node["harvests"] * step[-1]
    for at in range(node["first"], node["end"]):
        change = step[hops[at]["receiver"]]
        z_side, u_side = z_side - hops[at]["z_pi"] * change, u_side - hops[at]["u_pi"] * change
    du = node["du"] = u_side / node["uu"]
    dz = node["dz"] = (z_side - node["zu"] * du) / node["zz"]
    shrink = max(-dz / node["z"], -_partner(node["unspent"], node["z"], dz, target) / node["unspent"])
    if node["demand"]:
        above = node["u"] - node["weight"]
        shrink = max(shrink, -du / above, -_partner(node["surplus"], above, du, target) / node["surplus"])
    for at in range(node["first"], node["end"]):
        hop = hops[at]
        d_bit_value = du + hop["sign"] * step[hop["receiver"]]
        change = hop["bits"] * d_bit_value - hop["time"] * step[0] - dz
        hop["d_slack"] = node["cost"] + node["z"] - hop["profit"] - hop["slack"] - change
        hop["d_energy"] += hop["energy"] * (change / hop["slack"] - 1)
        shrink = max(shrink, -hop["d_slack"] / hop["slack"], -hop["d_energy"] / hop["energy"])
    return shrink
