"""The open nodes of the search, in arrays that compiled code can take up again after a pause.

A node stands for the assignments that use only its allowed routes and whose best harvest time lies
in its interval [low, high].
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.link import Links, RouteTable, least_harvest
from wpccn.solvers.paper.powmu import powmu
from wpccn.support.arrays import Floats, Ints, Mask, Record, Records
from wpccn.support.checkpoints import checkpoint
from wpccn.support.jit import inner_kernel, kernel

SEARCH = np.dtype(
    [
        ("length", "f8"),  # of the best assignment so far
        ("open", "i8"),
        ("visited", "i8"),
        ("gap", "f8"),
        ("closed_bound", "f8"),  # the least bound of anything discarded
        ("quantum", "f8"),  # divides every demand, or is 0
        ("work", "f8"),
        ("dp_credit", "f8"),  # the work that dynamic programming may still spend in vain
        ("dp_states", "i8"),  # how many partial assignments its next pass may follow
        ("random", "u8"),
        ("halted", "i8"),  # set from another thread: kernels then leave their work unfinished
    ]
)
NODE = np.dtype(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("bound", "f8"),
        ("multipliers_at", "f8"),  # the harvest time that the node's multipliers were made for, or -1
        ("splits", "i8"),  # of its interval, halved at each branch on a source
    ]
)
Arrays = tuple[Any, ...]  # the fields of a `State`

# Beyond this much memory the newest node goes first, which stops the frontier from widening.
_BEST_FIRST_BYTES = 400e6
BOUND_ROUNDING = 1e-12
_WORK_BEFORE_DP, _FIRST_DP_STATES = 1e6, 256


class State(NamedTuple):
    """Row r of each array but the first belongs to node r."""

    search: Records  # one of the dtype SEARCH
    nodes: Records
    multipliers: Floats  # by receiver
    allowed: Mask  # by source and receiver
    source_multipliers: Floats  # by source


class Frontier:
    def __init__(self, sources: int, receivers: int) -> None:
        self.sources, rows = sources, max(8, min(256, 100_000 // (1 + sources * receivers)))
        self.search, self.nodes = np.zeros(1, SEARCH), np.empty(rows, NODE)
        by_node = (
            np.empty((rows, receivers)),
            np.empty((rows, sources, receivers), np.bool_),
            np.empty((rows, sources)),
        )
        # Numba tells the type of a plain tuple several times sooner than that of a named one.
        self.state: Arrays = (self.search, self.nodes, *by_node)

    def make_room(self) -> None:
        used = self.search[0]["open"]
        if used + 2 >= len(self.nodes):
            grown = [np.empty((2 * len(old), *old.shape[1:]), old.dtype) for old in self.state[1:]]
            for new, old in zip(grown, self.state[1:], strict=True):
                new[:used] = old[:used]
            self.nodes, self.state = grown[0], (self.search, *grown)


@kernel
def open_root(
    demand: Floats,
    first_hop: Links,
    second_hop: Links,
    best: Ints,
    gap: float,
    arrays: Arrays,
) -> bool:
    """Start from the assignment `best`, with one node for all that could beat it. True for equal demands."""
    searches, nodes, multipliers, allowed, _ = arrays
    search, root = searches[0], nodes[0]
    search["length"] = powmu(demand, first_hop, second_hop, best, math.inf)[0] if len(demand) else 0.0
    search["gap"], search["closed_bound"], search["random"] = gap, math.inf, 88172645463325252
    search["dp_credit"], search["dp_states"] = -_WORK_BEFORE_DP, _FIRST_DP_STATES
    low = fastest = 0.0
    quantum, all_equal = 0, True
    for i in range(len(demand)):
        least_needed = least_time = math.inf
        for j in range(len(second_hop)):
            harvest = max(least_harvest(first_hop[i, j], demand[i]), least_harvest(second_hop[j], demand[i]))
            allowed[0, i, j] = harvest < math.inf
            if harvest < math.inf:
                least_needed = min(least_needed, harvest)
                least_time = min(least_time, 1 / first_hop[i, j]["max_rate"] + 1 / second_hop[j]["max_rate"])
        low, fastest = max(low, least_needed), fastest + demand[i] * least_time
        all_equal &= demand[i] == demand[0]
        is_integer = quantum >= 0 and demand[i] == int(demand[i])
        quantum = math.gcd(quantum, int(demand[i])) if is_integer else -1
    for j in range(len(second_hop)):
        multipliers[0, j] = 1 / second_hop[j]["max_rate"] if second_hop[j]["gamma"] else 0.0
    search["quantum"] = demand[0] if all_equal and len(demand) else max(quantum, 0)
    root["low"], root["high"] = low, max(low, search["length"] - fastest) * (1 + 1e-9)
    root["bound"], root["multipliers_at"], root["splits"] = low + fastest, -1.0, 0
    search["open"] = 1 if len(demand) else 0
    return all_equal


@kernel
def summary_of(searches: Records, nodes: Records) -> tuple[float, float, int, int]:
    """The best length, the lowest bound, and the numbers of open and of visited nodes."""
    search = searches[0]
    bound = min(search["length"], search["closed_bound"])
    for row in range(search["open"]):
        bound = min(bound, nodes[row]["bound"])
    return search["length"], bound * (1 - BOUND_ROUNDING), search["open"], search["visited"]


@inner_kernel
def copy_node(source: int, target: int, state: State) -> None:
    _, nodes, multipliers, allowed, source_multipliers = state
    nodes[target] = nodes[source]
    for j in range(multipliers.shape[1]):
        multipliers[target, j] = multipliers[source, j]
    for i in range(allowed.shape[1]):
        source_multipliers[target, i] = source_multipliers[source, i]
        for j in range(allowed.shape[2]):
            allowed[target, i, j] = allowed[source, i, j]


@inner_kernel
def select(state: State) -> int:
    """The row of the node to work on, or -1 if none is left. Nodes that the best length rules out go."""
    search, nodes, multipliers, allowed = state.search[0], state.nodes, state.multipliers, state.allowed
    chosen, row = -1, 0
    while row < search["open"]:
        if closes(search, nodes[row]["bound"]):
            search["open"] -= 1
            copy_node(search["open"], row, state)
            continue
        if chosen < 0 or nodes[row]["bound"] <= nodes[chosen]["bound"]:
            chosen = row
        row += 1
    search["work"] += 2 * row
    crowded = (
        row * (allowed.shape[1] * (allowed.shape[2] + 8) + 8 * multipliers.shape[1] + 32) > _BEST_FIRST_BYTES
    )
    return row - 1 if crowded else chosen


@kernel
def may_go_on(search: Record, work: float) -> bool:
    checkpoint()  # compiled code skips this
    return search["work"] < work and not search["halted"]


@kernel
def closes(search: Record, bound: float) -> bool:
    """Whether something with this bound can be discarded. If so, the bound is kept for the final proof."""
    if not bound >= search["length"] * (1 - search["gap"]):
        return False
    search["closed_bound"] = min(search["closed_bound"], bound)
    return True


@kernel
def offer(table: RouteTable, choice: Ints, best: Ints, search: Record) -> None:
    """Make `choice` the best assignment if it is shorter."""
    differs = False
    for i in range(len(choice)):
        differs |= choice[i] != best[i]
    if not differs:
        return
    length = powmu(table.demand, table.first_hop, table.second_hop, choice, search["length"])[0]
    search["work"] += 100 * len(choice)
    if length < search["length"]:
        search["length"] = length
        for i in range(len(choice)):
            best[i] = choice[i]


@inner_kernel
def sum_of(values: Floats) -> float:
    """From left to right. NumPy's own sum pairs its terms, and would round differently from Numba's."""
    total = 0.0
    for value in values:
        total += value
    return total
