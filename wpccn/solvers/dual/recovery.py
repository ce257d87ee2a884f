"""From an iterate in which each source has one route, to slots that meet every constraint."""

import math

import numpy as np

from wpccn.solvers.dual.state import (
    LEAST_BITS,
    LOGARITHMS,
    MINUS_LENGTH,
    Dual,
    has_gain,
    has_hops,
    store_of,
)
from wpccn.support.arrays import Floats, Record, Records
from wpccn.support.jit import inner_kernel, kernel

# What a node sends, in the units of the dual.
SLOT = np.dtype([("bits", "f8"), ("rate", "f8"), ("energy", "f8")])

# A source that earns less than this share of the value is silent.
_TRACE = 1e-10
# Bits are cut by this share, so that rounding errors leave them feasible.
_ROUNDING = 1e-13
# The share by which a demand may be missed. It is well within the checker's tolerance.
_MOST_SHORTFALL = 2e-10


@kernel
def recover(dual: Dual, slots: Records) -> tuple[float, float]:
    """Fill in the slots. Returns their value, or minus infinity if they miss a demand; and the harvest time.

    Each hop keeps its rate. Bits are cut to the stores, to the relays' capacities and to the horizon.
    """
    loads = np.zeros(len(dual.multipliers))
    _cut_to_the_stores(dual, slots, loads)
    _cut_to_the_relays(dual, slots, loads)
    harvest_time = _least_harvest_time(dual, slots)
    length = harvest_time
    for slot in slots:
        length += slot["bits"] / slot["rate"]

    if dual.kind != MINUS_LENGTH:
        shrink = min(1 / length, 1.0) * (1 - _ROUNDING)
        harvest_time *= shrink
        for slot in slots:
            slot["bits"] *= shrink
            slot["energy"] *= shrink
    return _value_of(dual, slots, harvest_time, length) - _penalty(dual, slots), harvest_time


@inner_kernel
def _penalty(dual: Dual, slots: Records) -> float:
    """More than what the slots gain by missing their demands. Near the least length, that is much."""
    penalty = 0.0
    for at in range(len(slots)):
        node = dual.nodes[at]
        shortfall = node["demand"] - slots[at]["bits"]
        if not shortfall <= _MOST_SHORTFALL * node["demand"]:
            return math.inf
        penalty += 2 * node["u_demand"] * max(shortfall, 0.0)
    return penalty


@inner_kernel
def _cut_to_the_stores(dual: Dual, slots: Records, loads: Floats) -> None:
    """An interior point has a trace of energy on every hop. A source with no more than that is silent."""
    earned = 0.0
    for node in dual.nodes:
        if has_hops(node):
            hop = dual.hops[node["first"]]
            earned += node["weight"] * hop["energy"] * hop["bits"]

    for at in range(len(slots)):
        node = dual.nodes[at]
        slot = slots[at]
        slot["bits"] = 0.0
        slot["rate"] = 1.0
        slot["energy"] = 0.0
        if not has_hops(node):
            continue
        hop = dual.hops[node["first"]]
        bits = min(hop["energy"], store_of(node, dual.harvest[0]["time"])) * hop["bits"]
        if hop["sign"] <= 0:  # a source's
            is_trace = node["weight"] * bits < _TRACE * earned and hop["profit"] < node["cost"]
            if not node["weight"] or (is_trace and not has_gain(node, dual.kind)):
                bits = min(bits, node["demand"])
            loads[hop["receiver"]] += bits
        slot["bits"] = bits
        slot["rate"] = hop["rate"]


@inner_kernel
def _cut_to_the_relays(dual: Dual, slots: Records, loads: Floats) -> None:
    """A relay forwards just what its sources send. `loads` ends as the share of their bits that they keep."""
    loads[0] = 1.0
    for at in range(len(slots) - 1, -1, -1):  # the relays first
        node = dual.nodes[at]
        if not has_hops(node):
            continue
        slot = slots[at]
        hop = dual.hops[node["first"]]
        j = hop["receiver"]
        if hop["sign"] > 0:
            slot["bits"] = min(slot["bits"], loads[j])
            loads[j] = slot["bits"] / (loads[j] or 1.0)
        else:
            slot["bits"] *= loads[j]
        slot["energy"] = slot["bits"] / hop["bits"]


@inner_kernel
def _least_harvest_time(dual: Dual, slots: Records) -> float:
    """It is exactly 0 if the batteries suffice, which matters where the AP's energy counts."""
    needed = 0.0
    for at in range(len(slots)):
        node = dual.nodes[at]
        lack = slots[at]["energy"] - node["battery"]
        if lack > 0 and node["share"]:
            needed = max(needed, lack / node["share"])
    return min(needed, dual.harvest[0]["time"])


@inner_kernel
def _value_of(dual: Dual, slots: Records, harvest_time: float, length: float) -> float:
    if dual.kind == MINUS_LENGTH:
        return -length
    value = no_value(dual, harvest_time)
    for at in range(len(slots)):
        value = with_node(value, dual.nodes[at], dual.kind, slots[at]["bits"], slots[at]["energy"])
    return value


@inner_kernel
def no_value(dual: Dual, harvest_time: float) -> float:
    """The value before any node is counted."""
    return math.inf if dual.kind == LEAST_BITS else -dual.harvest[0]["cost"] * harvest_time


@inner_kernel
def with_node(value: float, node: Record, kind: int, bits: float, energy: float) -> float:
    """The value with one more node, which sends these bits for this energy."""
    weight = node["weight"]
    if not has_gain(node, kind):
        return value + weight * bits - node["cost"] * energy
    if kind == LOGARITHMS:
        return value + weight * math.log(bits)
    return min(value, bits / weight)
