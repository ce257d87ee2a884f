"""Where the interior-point method starts. No bound depends on it, so its numbers are rules of thumb."""

import math

from wpccn.network.link import best_rate
from wpccn.solvers.dual.lagrangian import sums_for_one_antenna
from wpccn.solvers.dual.newton import gain_target
from wpccn.solvers.dual.response import cost_of_a_bit
from wpccn.solvers.dual.state import (
    LEAST_BITS,
    LOGARITHMS,
    WEIGHTED_BITS,
    Dual,
    has_gain,
    has_hops,
    store_of,
    u_of,
)
from wpccn.support.arrays import Record
from wpccn.support.jit import exp, inner_kernel, kernel

_MOST_STEPS = 30
_NEAR_ENOUGH = 0.15  # in the logarithm of p
_TIE = 1e-9  # between the profits of a node's hops
# With demands, p is found by bisection of its logarithm.
_LEAST_LOG_P = -150.0
_MOST_LOG_P = 50.0
_BISECTIONS = 9
# The share of the demands' cost that p is given, if they take over half of the horizon, and if they do not.
_SHARE_IF_BUSY = 0.9
_SHARE_IF_IDLE = 0.05
_LEAST_U_OVER_WEIGHT = 0.1
_MOST_SHRINKINGS = 3
_LONGEST_START = 1.5  # in horizons


@kernel
def start(dual: Dual) -> None:
    if has_free_bits(dual):
        scale = _start_with_free_bits(dual)
    elif dual.kind == WEIGHTED_BITS:
        scale = _start_with_demands(dual)
    else:
        scale = _start_from_p(dual)
    _centre(dual, scale)


@inner_kernel
def has_free_bits(dual: Dual) -> bool:
    """Whether any source may stay silent."""
    is_free = dual.kind == WEIGHTED_BITS
    for node in dual.nodes:
        is_free &= node["demand"] == 0
    return is_free


@kernel
def _start_from_p(dual: Dual) -> float:
    """Each bit's multiplier is its cost, at the p that the objective suggests."""
    multipliers = dual.multipliers
    multipliers[0] = 1.0
    if dual.kind == LOGARITHMS:  # at the optimum, the bits are worth the sum of the weights
        multipliers[0] = 0.0
        for node in dual.nodes:
            multipliers[0] += node["weight"]
    _cost_the_demands(dual)
    if dual.kind == LEAST_BITS:  # the weighted multipliers sum to 1, and all costs are in proportion to p
        multipliers[0] = 1 / sums_for_one_antenna(dual).objective
        _cost_the_demands(dual)
    sums = sums_for_one_antenna(dual)
    return multipliers[0] + sums.owed


@kernel
def _start_with_free_bits(dual: Dual) -> float:
    """With no demands: relays get half of a bit's weight, and p is about what the stores then earn."""
    multipliers = dual.multipliers
    strength = 0.0
    fastest = 0.0
    for node in dual.nodes:
        for hop in dual.hops[node["first"] : node["end"]]:
            if hop["sign"] <= 0:  # a source's
                strength += node["weight"] * hop["gamma"] * store_of(node, 1.0)
                fastest = max(fastest, node["weight"] * hop["max_rate"])
                multipliers[hop["receiver"]] = max(multipliers[hop["receiver"]], node["weight"] / 2)
    strength /= len(multipliers)
    multipliers[0] = min(strength / (math.expm1(best_rate(strength)) + 1), fastest / 2)

    # Newton's method on the logarithm of p, until the stores earn about p.
    for _ in range(_MOST_STEPS):
        earned, time = _earnings(dual)
        change = -0.5
        if earned:
            change = math.log(earned / multipliers[0]) / (1 + multipliers[0] * time / earned)
        if abs(change) < _NEAR_ENOUGH:
            break
        multipliers[0] *= math.expm1(change) + 1
    return multipliers[0]


@kernel
def _earnings(dual: Dual) -> tuple[float, float]:
    """The profit and the time, if each node spends a full store on its best hop."""
    sums_for_one_antenna(dual)
    earned = 0.0
    time = 0.0
    for node in dual.nodes:
        store = store_of(node, 1.0)
        for hop in dual.hops[node["first"] : node["end"]]:
            if hop["profit"] > 0 and hop["profit"] >= node["least_z"] * (1 - _TIE):
                earned += store * hop["profit"]
                time += store * hop["time"]
    return earned, time


@kernel
def _start_with_demands(dual: Dual) -> float:
    """Each bit's multiplier is its cost, at a p for which the demands take about half of the horizon."""
    multipliers = dual.multipliers
    low = _LEAST_LOG_P
    high = _MOST_LOG_P
    scale = 0.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        multipliers[0] = exp(middle)
        time, scale = _cost_the_demands(dual)
        if multipliers[0] < (_SHARE_IF_BUSY if time > 0.5 else _SHARE_IF_IDLE) * scale:
            low = middle
        else:
            high = middle

    sums_for_one_antenna(dual)
    for node in dual.nodes:  # more bits than the demands may pay
        scale += store_of(node, 1.0) * node["least_z"]
    harvest_cost = dual.harvest[0]["cost"]
    multipliers[0] = max(multipliers[0], _SHARE_IF_IDLE * (scale + harvest_cost))
    sums_for_one_antenna(dual)
    return scale + multipliers[0] + harvest_cost


@kernel
def _cost_the_demands(dual: Dual) -> tuple[float, float]:
    """Set each pi and u to the cost of a bit at the present p. Returns the demands' time and cost."""
    multipliers = dual.multipliers
    p = multipliers[0]
    relay_time = dual.spare  # for a bit; `_centre` gives that array its true values
    time = 0.0
    total = 0.0
    for at in range(len(dual.nodes) - 1, -1, -1):  # the relays first
        node = dual.nodes[at]
        energy_cost = node["cost"] + (p + dual.harvest[0]["cost"]) / (2 * len(dual.nodes))
        least_cost = math.inf
        its_time = 0.0
        for hop in dual.hops[node["first"] : node["end"]]:
            cost, bit_time = cost_of_a_bit(hop, p, energy_cost)
            j = hop["receiver"]
            if hop["sign"] > 0:
                multipliers[j] = cost
                relay_time[j] = bit_time
                continue
            if j:
                cost += multipliers[j]
                bit_time += relay_time[j]
            if cost < least_cost:
                least_cost = cost
                its_time = bit_time
        _value_bits_at(node, dual.kind, least_cost)
        time += node["demand"] * its_time
        total += node["demand"] * u_of(node)
    return time, total


@inner_kernel
def _value_bits_at(node: Record, kind: int, cost: float) -> None:
    if has_gain(node, kind):
        node["u_objective"] = cost / 2 if node["demand"] else cost
    if node["demand"]:
        node["u_demand"] = max(cost - node["u_objective"], _LEAST_U_OVER_WEIGHT * node["u_objective"])


@inner_kernel
def _centre(dual: Dual, scale: float) -> None:
    """Give each pair of a slack and its multiplier the same product."""
    harvest = dual.harvest[0]
    product = scale / (len(dual.hops) + len(dual.nodes))
    for j in range(len(dual.multipliers)):
        dual.spare[j] = product / dual.multipliers[j] if dual.multipliers[j] else 0.0
    length = _centre_nodes(dual, product)
    for _ in range(_MOST_SHRINKINGS):  # the harvest time shrinks until the slots fit beside it
        if length <= _LONGEST_START:
            break
        harvest["time"] /= length
        length = _centre_nodes(dual, product)
    harvest["slack"] = product / harvest["time"]
    antennas = dual.antennas
    for k in range(len(antennas.covariance)):
        antennas.covariance[k, k] = harvest["time"] / len(antennas.covariance)
        antennas.slack[k, k] = harvest["slack"] * len(antennas.covariance)


@inner_kernel
def _centre_nodes(dual: Dual, product: float) -> float:
    """Returns the length of the schedule that results."""
    harvest_time = dual.harvest[0]["time"]
    length = harvest_time
    for node in dual.nodes:
        if has_hops(node):
            node["z"] = node["least_z"] + 2 * product / store_of(node, harvest_time)
            node["unspent"] = product / node["z"]
            if has_gain(node, dual.kind):
                node["gain"] = gain_target(node, dual.kind, product) / node["u_objective"]
            if node["demand"]:
                node["surplus"] = product / node["u_demand"]
            for at in range(node["first"], node["end"]):
                hop = dual.hops[at]
                hop["slack"] = node["cost"] + node["z"] - hop["profit"]
                hop["energy"] = product / hop["slack"]
                length += hop["energy"] * hop["time"]
    return length
