"""The variables of the interior-point method, in arrays of records that compiled code can use."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Link, Links, psi
from wpccn.support.arrays import Complexes, Floats, Ints, Mask, Record, Records
from wpccn.support.jit import inner_kernel, kernel

# The kinds of objective. Each is maximised.
WEIGHTED_BITS = 0  # less the costs of energy and of harvest time
LOGARITHMS = 1  # of the sources' bits, weighted
LEAST_BITS = 2  # of any source, over its weight
MINUS_LENGTH = 3  # with no horizon

SETTINGS = np.dtype(
    [
        ("kind", "i8"),
        ("harvest_cost", "f8"),  # of a unit of harvest time
        ("halted", "?"),  # another thread sets it to end a solve early
    ],
    align=True,
)
# What the problem says of a node.
TERMS = np.dtype(
    [
        ("harvests", "f8"),  # 1 or 0
        ("battery", "f8"),
        ("cost", "f8"),  # of spending a unit of its store
        ("weight", "f8"),  # of its bits
        ("demand", "f8"),
    ]
)
NODE = np.dtype(
    [
        *TERMS.descr,
        ("share", "f8"),  # of the harvest time that the beams are worth to it: see `store_of`
        # Its multipliers, each with the slack of its constraint. Its bits have two, whose sum is u.
        ("z", "f8"),
        ("unspent", "f8"),
        ("u_objective", "f8"),
        ("gain", "f8"),  # its bits under LOGARITHMS, and those above its part under LEAST_BITS
        ("u_demand", "f8"),
        ("surplus", "f8"),
        ("least_z", "f8"),  # that gives a valid bound: the best profit of its hops, less the cost
        # The pivots of its rows in Newton's system, the entry that joins them, and the step.
        ("zz", "f8"),
        ("uu", "f8"),
        ("zu", "f8"),
        ("dz", "f8"),
        ("du_objective", "f8"),
        ("du_demand", "f8"),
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
        ("stiffness", "f8"),  # how fast its energy rises with its profit, in Newton's system
        ("receiver", "i8"),  # for a relay's own hop, the relay
    ]
)
HARVEST = np.dtype(
    [
        ("time", "f8"),
        ("slack", "f8"),  # with one antenna, of the constraint that the harvest earns at most p and its cost
        ("cost", "f8"),
    ]
)
# In nats/s/Hz. It stands for the power limit of a node that has none.
FASTEST_RATE = 200.0

# A problem as the kernels get it: the first hops, the second hops, a record of TERMS for each node, each
# node's channel with a norm of 1, and one record of SETTINGS. With one antenna, a channel has no entries.
# Numba takes a plain tuple far sooner than a named one.
Data = tuple[Links, Links, Records, Complexes, Records]


class Antennas(NamedTuple):
    """What takes the place of the harvest time and its slack. With one antenna, every array is empty."""

    members: Ints  # the nodes that have hops
    rows: Complexes  # for each of those, a* for its channel a
    columns: Complexes  # the same channels as columns, and not conjugated
    covariance: Complexes  # Q, whose trace is the harvest time
    slack: Complexes  # (p + cost) I - sum(z a a*), at a solution


class Dual(NamedTuple):
    kind: int
    nodes: Records  # of the dtype NODE: the sources, then the relays
    hops: Records  # of the dtype HOP
    multipliers: Floats  # p, and then each relay's pi
    spare: Floats  # the idle time, and then each relay's unused capacity
    harvest: Records  # one of the dtype HARVEST
    antennas: Antennas


@kernel
def dual_of(data: Data, allowed: Mask) -> Dual:
    """The state for these routes, with no start yet."""
    first_hop, second_hop, terms, directions, settings = data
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
        _describe_node(node, terms[at], max(directions.shape[1], 1))
        node["first"] = count
        if at < sources:
            for j in range(receivers):
                if allowed[at, j]:
                    describe_hop(hops[count], first_hop[at, j], j, -1.0 if j else 0.0)
                    count += 1
        else:
            j = at - sources + 1
            if is_used[j]:
                describe_hop(hops[count], second_hop[j], j, 1.0)
                count += 1
        node["end"] = count

    harvest = np.empty(1, HARVEST)
    harvest[0]["time"] = 0.5
    harvest[0]["slack"] = 0.0
    harvest[0]["cost"] = settings[0]["harvest_cost"]
    antennas = _antennas_of(nodes, directions)
    kind = settings[0]["kind"]
    return Dual(kind, nodes, hops[:count], np.zeros(receivers), np.zeros(receivers), harvest, antennas)


@kernel
def _antennas_of(nodes: Records, directions: Complexes) -> Antennas:
    size = directions.shape[1]
    members = np.empty(len(nodes) if size else 0, np.int64)
    count = 0
    for at in range(len(members)):
        if has_hops(nodes[at]):
            members[count] = at
            count += 1
    rows = np.empty((count, size), np.complex128)
    columns = np.empty((size, count), np.complex128)
    for at in range(count):
        for k in range(size):
            columns[k, at] = directions[members[at], k]
            rows[at, k] = columns[k, at].conjugate()
    covariance = np.zeros((size, size), np.complex128)
    return Antennas(members[:count], rows, columns, covariance, covariance.copy())


@inner_kernel
def _describe_node(node: Record, terms: Record, antennas: int) -> None:
    node["harvests"] = terms["harvests"]
    node["battery"] = terms["battery"]
    node["cost"] = terms["cost"]
    node["weight"] = terms["weight"]
    node["demand"] = terms["demand"]
    node["share"] = terms["harvests"] / antennas  # isotropic charging
    node["u_objective"] = terms["weight"]
    node["u_demand"] = 0.0
    node["least_z"] = 0.0


@inner_kernel
def describe_hop(hop: Record, link: Link, receiver: int, sign: float) -> None:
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
def has_beams(dual: Dual) -> bool:
    return len(dual.antennas.covariance) > 0


@inner_kernel
def has_gain(node: Record, kind: int) -> bool:
    """Whether the objective's value of its bits is a variable. Otherwise that is its weight."""
    return kind != WEIGHTED_BITS and node["weight"] > 0


@inner_kernel
def u_of(node: Record) -> float:
    return node["u_objective"] + node["u_demand"]


@inner_kernel
def store_of(node: Record, harvest_time: float) -> float:
    """The energy that it can spend."""
    return node["share"] * harvest_time + node["battery"]


@inner_kernel
def first_free(dual: Dual) -> int:
    """The first of `multipliers` that is a variable. Under MINUS_LENGTH, p is the cost of time, and fixed."""
    return 1 if dual.kind == MINUS_LENGTH else 0
