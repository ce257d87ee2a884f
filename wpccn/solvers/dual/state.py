"""The variables of the interior-point method, in arrays of records that compiled code can use."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Link, Links, psi
from wpccn.support.arrays import Floats, Mask, Record, Records
from wpccn.support.jit import inner_kernel, kernel

# What the problem says of a node. Its store of energy is `harvests * harvest time + battery`.
TERMS = np.dtype(
    [
        ("harvests", "f8"),  # 1 or 0
        ("battery", "f8"),
        ("cost", "f8"),  # of spending a unit of the store
        ("weight", "f8"),  # of a bit
        ("demand", "f8"),
    ]
)
NODE = np.dtype(
    [
        *TERMS.descr,
        # Its multipliers, each with the slack of its constraint.
        ("z", "f8"),
        ("unspent", "f8"),
        ("u", "f8"),
        ("surplus", "f8"),
        ("least_z", "f8"),  # that gives a valid bound: the best profit of its hops, less the cost
        # Its block of Newton's system, the right-hand sides, and the step.
        ("zz", "f8"),
        ("zu", "f8"),
        ("uu", "f8"),
        ("zp", "f8"),
        ("up", "f8"),
        ("z_side", "f8"),
        ("u_side", "f8"),
        ("dz", "f8"),
        ("du", "f8"),
        # The range of its hops.
        ("first", "i8"),
        ("end", "i8"),
    ]
)
HOP = np.dtype(
    [
        # The link, as in `LINK`.
        ("gamma", "f8"),
        ("circuit", "f8"),
        ("max_rate", "f8"),
        ("limit_ratio", "f8"),  # from this ratio of p to a bit's value on, it sends at its power limit
        ("limit_time", "f8"),  # for which a unit of the store then lasts
        ("sign", "f8"),  # -1 if its bits pay the receiver's pi, 1 if they earn it, and 0 on a direct link
        # Its best response to the multipliers, for a unit of the store.
        ("rate", "f8"),
        ("profit", "f8"),
        ("bits", "f8"),
        ("time", "f8"),
        ("ratio", "f8"),  # of p to a bit's value; 0 at the power limit
        ("curvature", "f8"),  # of the profit in p
        # The units of the store that it spends, the slack of z >= profit - cost, and their steps.
        ("energy", "f8"),
        ("slack", "f8"),
        ("d_energy", "f8"),
        ("d_slack", "f8"),
        # Its entries of Newton's system.
        ("z_pi", "f8"),
        ("u_pi", "f8"),
        ("receiver", "i8"),  # for a relay's own hop, the relay
    ]
)
HARVEST = np.dtype(
    [
        ("time", "f8"),
        ("slack", "f8"),  # of the dual constraint that the harvest earns at most p and its cost
        ("cost", "f8"),  # of a unit of harvest time
    ]
)
# In nats/s/Hz. It stands for the power limit of a node that has none.
FASTEST_RATE = 200.0


class Dual(NamedTuple):
    nodes: Records  # of the dtype NODE: the sources, then the relays
    hops: Records  # of the dtype HOP
    multipliers: Floats  # p, and then each relay's pi
    spare: Floats  # the idle time, and then each relay's unused capacity
    harvest: Records  # one of the dtype HARVEST


@kernel
def dual_of(first_hop: Links, second_hop: Links, allowed: Mask, terms: Records, harvest_cost: float) -> Dual:
    """The state for these routes, with no start yet. `terms` has a record of `TERMS` for each node."""
    sources, receivers = allowed.shape
    is_used = np.zeros(receivers, np.bool_)
    routes = 0
    for i in range(sources):
        for j in range(receivers):
            routes += allowed[i, j]
            is_used[j] |= allowed[i, j]

    nodes = np.empty(sources + receivers - 1, NODE)
    hops = np.empty(routes + receivers, HOP)
    count = 0
    for at in range(len(nodes)):
        node = nodes[at]
        _describe_node(node, terms[at])
        node["first"] = count
        if at < sources:
            for j in range(receivers):
                if allowed[at, j]:
                    _describe_hop(hops[count], first_hop[at, j], j, -1.0 if j else 0.0)
                    count += 1
        else:
            j = at - sources + 1
            if is_used[j]:
                _describe_hop(hops[count], second_hop[j], j, 1.0)
                count += 1
        node["end"] = count

    harvest = np.empty(1, HARVEST)
    harvest[0]["time"] = 0.5
    harvest[0]["slack"] = 0.0
    harvest[0]["cost"] = harvest_cost
    return Dual(nodes, hops[:count], np.zeros(receivers), np.zeros(receivers), harvest)


@inner_kernel
def _describe_node(node: Record, terms: Record) -> None:
    node["harvests"] = terms["harvests"]
    node["battery"] = terms["battery"]
    node["cost"] = terms["cost"]
    node["weight"] = terms["weight"]
    node["demand"] = terms["demand"]
    node["u"] = terms["weight"]
    node["least_z"] = 0.0


@inner_kernel
def _describe_hop(hop: Record, link: Link, receiver: int, sign: float) -> None:
    max_rate = min(link["max_rate"], FASTEST_RATE)
    snr = math.expm1(max_rate)
    hop["gamma"] = link["gamma"]
    hop["circuit"] = link["circuit"]
    hop["max_rate"] = max_rate
    hop["limit_ratio"] = (psi(max_rate, snr) - link["circuit"]) / (snr + 1)
    hop["limit_time"] = link["gamma"] / (snr + link["circuit"])
    hop["rate"] = 0.0
    hop["receiver"] = receiver
    hop["sign"] = sign


@inner_kernel
def has_hops(node: Record) -> bool:
    return node["end"] > node["first"]


@inner_kernel
def store_of(node: Record, harvest_time: float) -> float:
    return node["harvests"] * harvest_time + node["battery"]
