"""Where the interior-point method starts. No bound depends on it."""

import math

from wpccn.network.link import best_rate
from wpccn.solvers.exact.frontier import Record
from wpccn.solvers.exact.interior import Dual, lagrangian_terms
from wpccn.support.jit import inner_kernel, kernel


@kernel
def start_free(dual: Dual) -> None:
    """With no demands: relays get half of a bit's weight, and p is about what the stores then earn."""
    nodes, hops, multipliers, _, _ = dual
    strength = fastest = 0.0
    for node in nodes:
        for hop in hops[node["first"] : node["end"]]:
            if hop["sign"] <= 0:
                strength += node["weight"] * hop["gamma"] * (node["harvests"] + node["battery"])
                fastest = max(fastest, node["weight"] * hop["cap"])
                multipliers[hop["receiver"]] = max(multipliers[hop["receiver"]], node["weight"] / 2)
    rate = best_rate(strength / len(multipliers))
    multipliers[0] = min(strength / len(multipliers) / (math.expm1(rate) + 1), fastest / 2)
    for _ in range(30):
        lagrangian_terms(dual)
        earned = time = 0.0
        for node in nodes:
            store = node["harvests"] + node["battery"]
            for hop in hops[node["first"] : node["end"]]:
                if hop["profit"] > 0 and hop["profit"] >= node["best"] * (1 - 1e-9):
                    earned, time = earned + store * hop["profit"], time + store * hop["time"]
        change = math.log(earned / multipliers[0]) / (1 + multipliers[0] * time / earned) if earned else -0.5
        if abs(change) < 0.15:
            break
        multipliers[0] *= math.expm1(change) + 1
    _centre(dual, multipliers[0])


@kernel
def start_with_demands(dual: Dual) -> None:
    """Each bit's multiplier is its cost, at a p for which the demands take about half of the horizon."""
    nodes, hops, multipliers, spare, harvest = dual
    low, high, scale = -150.0, 50.0, 0.0
    for _ in range(9):
        middle = (low + high) / 2
        p, time, scale = math.expm1(middle) + 1 if middle > 0 else 1 / (math.expm1(-middle) + 1), 0.0, 0.0
        for at in range(len(nodes) - 1, -1, -1):  # the relays first
            node, least, slot = nodes[at], math.inf, 0.0
            multiplier = node["cost"] + (p + harvest[2]) / (2 * len(nodes))
            for hop in hops[node["first"] : node["end"]]:
                cost, rate = _cost_of_a_bit(hop, p, multiplier)
                j = hop["receiver"]
                if hop["sign"] > 0:
                    multipliers[j], spare[j] = cost, 1 / rate
                elif cost + (multipliers[j] if j else 0.0) < least:
                    least, slot = cost + (multipliers[j] if j else 0.0), 1 / rate + (spare[j] if j else 0.0)
            if node["demand"]:
                node["u"] = max(least, 1.1 * node["weight"])
                time, scale = time + node["demand"] * slot, scale + node["demand"] * node["u"]
        multipliers[0] = p
        low, high = (middle, high) if p < (0.9 if time > 0.5 else 0.05) * scale else (low, middle)
    lagrangian_terms(dual)
    for node in nodes:  # more than the demands may pay
        scale += (node["harvests"] + node["battery"]) * node["best"]
    multipliers[0] = max(multipliers[0], 0.05 * (scale + harvest[2]))
    lagrangian_terms(dual)
    _centre(dual, scale + multipliers[0] + harvest[2])


@inner_kernel
def _cost_of_a_bit(hop: Record, p: float, multiplier: float) -> tuple[float, float]:
    rate = min(best_rate(hop["gamma"] * p / multiplier + hop["circuit"]), hop["cap"])
    return (p + multiplier * (math.expm1(rate) + hop["circuit"]) / hop["gamma"]) / rate, rate


@inner_kernel
def _centre(dual: Dual, scale: float) -> None:
    """Give each pair of a variable and its multiplier the same product."""
    nodes, hops, multipliers, spare, harvest = dual
    product = scale / (len(hops) + len(nodes))
    for j in range(len(multipliers)):
        spare[j] = product / multipliers[j] if multipliers[j] else 0.0
    for turn in range(4):  # the harvest time shrinks until the slots fit beside it
        length = harvest[0]
        for node in nodes:
            if node["end"] > node["first"]:
                node["z"] = node["best"] + 2 * product / (node["harvests"] * harvest[0] + node["battery"])
                node["unspent"] = product / node["z"]
                node["surplus"] = product / (node["u"] - node["weight"]) if node["demand"] else 0.0
                for at in range(node["first"], node["end"]):
                    hops[at]["slack"] = node["cost"] + node["z"] - hops[at]["profit"]
                    hops[at]["energy"] = product / hops[at]["slack"]
                    length += hops[at]["energy"] * hops[at]["time"]
        if length <= 1.5 or turn == 3:
            break
        harvest[0] /= length
    harvest[1] = product / harvest[0]
