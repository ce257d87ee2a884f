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
        ("open", "i8"),  # the number of open nodes, which fill the first rows
        ("visited", "i8"),
        ("gap", "f8"),
        ("closed_bound", "f8"),  # the least bound of anything discarded
        ("quantum", "f8"),  # divides every demand, or is 0
        ("work", "f8"),  # in this slice. Each kernel adds a measured estimate of its own nanoseconds.
        ("dp_credit", "f8"),  # the work that dynamic programming may still spend in vain
        ("dp_states", "i8"),  # how many partial assignments its next pass may follow
        ("random", "u8"),  # the state of the dives' random numbers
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
# The fields of a `State`. Numba tells the type of a plain tuple several times sooner than of a named one.
Arrays = tuple[Any, ...]

# A bound is lowered by this share before it is reported, to cover its rounding errors.
BOUND_ROUNDING = 1e-12
# Beyond this much memory the newest node goes first, which stops the frontier from widening.
_BEST_FIRST_BYTES = 400e6
# The first arrays hold about this many routes in all. They double when they are full.
_FIRST_ROUTES = 100_000
_FEWEST_FIRST_ROWS = 8
_MOST_FIRST_ROWS = 256
_WORK_BEFORE_DP = 1e6
_FIRST_DP_STATES = 256
_SEED = 88172645463325252
# The root's interval is widened by this share, so that rounding cannot leave out the best harvest time.
_ROOT_MARGIN = 1e-9


class State(NamedTuple):
    """Row r of each array but the first belongs to node r."""

    search: Records  # one of the dtype SEARCH
    nodes: Records
    multipliers: Floats  # by receiver
    allowed: Mask  # by source and receiver
    source_multipliers: Floats  # by source


class Frontier:
    """The owner of a search's arrays. Kernels get `state`."""

    def __init__(self, sources: int, receivers: int) -> None:
        rows = _FIRST_ROUTES // (1 + sources * receivers)
        rows = max(_FEWEST_FIRST_ROWS, min(rows, _MOST_FIRST_ROWS))
        self.search = np.zeros(1, SEARCH)
        self.nodes = np.empty(rows, NODE)
        multipliers = np.empty((rows, receivers))
        allowed = np.empty((rows, sources, receivers), np.bool_)
        source_multipliers = np.empty((rows, sources))
        self.state: Arrays = (self.search, self.nodes, multipliers, allowed, source_multipliers)

    def make_room(self) -> None:
        """Double the arrays if a node could not be split in them."""
        used = self.search[0]["open"]
        if used + 2 < len(self.nodes):
            return
        _, *by_node = self.state
        self.state = (self.search, *(_doubled(array, used) for array in by_node))
        self.nodes = State(*self.state).nodes


def _doubled(array: Records, used: int) -> Records:
    grown = np.empty((2 * len(array), *array.shape[1:]), array.dtype)
    grown[:used] = array[:used]
    return grown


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
    state = State(*arrays)
    search = state.search[0]
    search["gap"] = gap
    search["closed_bound"] = math.inf
    search["random"] = _SEED
    search["dp_credit"] = -_WORK_BEFORE_DP
    search["dp_states"] = _FIRST_DP_STATES
    if not len(demand):
        search["length"] = 0.0
        search["open"] = 0
        return True
    search["length"] = powmu(demand, first_hop, second_hop, best, math.inf)[0]
    search["open"] = 1

    # Every source needs some harvest time, and takes at least the time of its fastest route at full power.
    low = 0.0
    fastest = 0.0
    all_equal = True
    for i in range(len(demand)):
        least_needed = math.inf
        least_per_bit = math.inf
        for j in range(len(second_hop)):
            harvest = max(least_harvest(first_hop[i, j], demand[i]), least_harvest(second_hop[j], demand[i]))
            state.allowed[0, i, j] = harvest < math.inf
            if harvest < math.inf:
                per_bit = 1 / first_hop[i, j]["max_rate"] + 1 / second_hop[j]["max_rate"]
                least_needed = min(least_needed, harvest)
                least_per_bit = min(least_per_bit, per_bit)
        low = max(low, least_needed)
        fastest += demand[i] * least_per_bit
        all_equal &= demand[i] == demand[0]
    search["quantum"] = demand[0] if all_equal else _common_divisor(demand)

    root = state.nodes[0]
    root["low"] = low
    root["high"] = max(low, search["length"] - fastest) * (1 + _ROOT_MARGIN)
    root["bound"] = low + fastest
    root["multipliers_at"] = -1.0
    root["splits"] = 0
    for j in range(len(second_hop)):
        state.multipliers[0, j] = 1 / second_hop[j]["max_rate"] if second_hop[j]["gamma"] else 0.0
    return all_equal


@inner_kernel
def _common_divisor(demand: Floats) -> int:
    """The greatest common divisor, or 0 if a demand is no integer."""
    divisor = 0
    for bits in demand:
        if bits != int(bits):
            return 0
        divisor = math.gcd(divisor, int(bits))
    return divisor


@kernel
def summary_of(searches: Records, nodes: Records) -> tuple[float, float, int, int]:
    """The best length, the lowest bound, and the numbers of open and of visited nodes."""
    search = searches[0]
    bound = min(search["length"], search["closed_bound"])
    for row in range(search["open"]):
        bound = min(bound, nodes[row]["bound"])
    return search["length"], bound * (1 - BOUND_ROUNDING), search["open"], search["visited"]


@inner_kernel
def add_copy(row: int, state: State) -> int:
    """Open a new node that is a copy of the one in this row. Returns the row of the copy."""
    search = state.search[0]
    new_row = search["open"]
    _copy_node(row, new_row, state)
    search["open"] += 1
    return new_row


@inner_kernel
def _copy_node(row: int, new_row: int, state: State) -> None:
    _, sources, receivers = state.allowed.shape
    state.nodes[new_row] = state.nodes[row]
    for j in range(receivers):
        state.multipliers[new_row, j] = state.multipliers[row, j]
    for i in range(sources):
        state.source_multipliers[new_row, i] = state.source_multipliers[row, i]
        for j in range(receivers):
            state.allowed[new_row, i, j] = state.allowed[row, i, j]


@inner_kernel
def select(state: State) -> int:
    """The row of the node to work on, or -1 if none is left. Nodes that the best length rules out go."""
    search = state.search[0]
    nodes = state.nodes
    lowest = -1
    row = 0
    while row < search["open"]:
        if closes(search, nodes[row]["bound"]):
            # The last node takes its row.
            search["open"] -= 1
            _copy_node(search["open"], row, state)
            continue
        if lowest < 0 or nodes[row]["bound"] <= nodes[lowest]["bound"]:
            lowest = row
        row += 1
    search["work"] += 2 * search["open"]

    _, sources, receivers = state.allowed.shape
    bytes_per_node = sources * receivers + 8 * (sources + receivers) + 32
    is_short_of_memory = search["open"] * bytes_per_node > _BEST_FIRST_BYTES
    if is_short_of_memory:
        return search["open"] - 1
    return lowest


@kernel
def may_go_on(search: Record, work: float) -> bool:
    """Whether the slice has done less than this much work, and nobody has halted the search."""
    checkpoint()  # compiled code skips this
    return search["work"] < work and not search["halted"]


@kernel
def closes(search: Record, bound: float) -> bool:
    """Whether something with this bound can be discarded. If so, the bound is kept for the final proof."""
    if not bound >= search["length"] * (1 - search["gap"]):  # written so that NaN closes nothing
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
