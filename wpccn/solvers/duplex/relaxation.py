"""A lower bound on the time at which any remaining slots can end: a shortest path through a grid of times.

On a path a source may send any number of times, and a relay any load. Multipliers make up for that: a slot
earns its source's multiplier, a bit for relay j costs j's multiplier, and a bit that j forwards earns it.
Each slot's end is rounded down to the grid, so no schedule does better than its own path.

For a few *tracked* relays, the path knows whether they have sent. Each sends once at most, and takes no bits
afterwards. Any other relay forwards each source's bits at once, in its least time. That only delays the
sources in between, which gives them more energy.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.clock import Clock
from wpccn.solvers.duplex.slots import finish
from wpccn.solvers.duplex.table import DuplexTable, RouteTimes
from wpccn.support.arrays import Floats, Indices, Ints, Mask, Records
from wpccn.support.jit import kernel

# A slot that a path may have: for a source's demand, or for a relay's load from `load` to `most_load`.
ARC = np.dtype(
    [
        ("node", "i8"),
        ("receiver", "i8"),  # for a relay's slot, the relay itself
        ("load", "f8"),
        ("most_load", "f8"),
    ]
)
# Arcs in a row that are open under the same sets of tracked relays. A set is a number with a bit for each.
GROUP = np.dtype([("first", "i8"), ("last", "i8"), ("needs_unsent", "i8"), ("sends", "i8")])

_FEWEST_LOADS = 32
_MOST_LOADS = 256
_CELLS_PER_LOAD = 32
_SLOTS_PER_SLICE = 1_000_000
# The share of the multipliers' sum that a bound gives up, against the rounding errors of adding them.
_ROUNDING = 1e-12


class RemainingBound(NamedTuple):
    """A state ends no sooner than `earliest_end` at its cell, plus what it owes.

    It owes the multipliers of the nodes that have not sent, and those of the bits that relays hold.
    """

    start: float  # of the first cell
    step: float
    earliest_end: Floats  # by cell and set of tracked relays that have sent; less the path's earnings
    node_multiplier: Floats
    bit_multiplier: Floats  # by receiver
    tracking_bit: Ints  # by receiver; 0 if it is not tracked
    margin: float

    @property
    def at_the_start(self) -> float:
        return float(self.earliest_end[0, 0] + self.node_multiplier.sum() - self.margin)


def no_bound(table: DuplexTable) -> RemainingBound:
    receivers = len(table.second_hop)
    return RemainingBound(
        start=0.0,
        step=math.inf,
        earliest_end=np.full((1, 1), -math.inf),
        node_multiplier=np.zeros(table.node_count),
        bit_multiplier=np.zeros(receivers),
        tracking_bit=np.zeros(receivers, np.int64),
        margin=0.0,
    )


class TimeGrid:
    """The paths that end before a deadline. Its multipliers are those of the sources, then the receivers."""

    def __init__(self, table: DuplexTable, times: RouteTimes, tracked: Ints, cells: int, deadline: float):
        self._table = table
        self._forwarding = times.forwarding
        self._deadline = deadline
        self._cells = cells
        self._start = float(times.release.min())
        self._step = (deadline - self._start) / cells
        self._tracking_bit = np.zeros(len(table.second_hop), np.int64)
        self._tracking_bit[tracked] = 1 << np.arange(len(tracked))
        self._sets = 1 << len(tracked)
        most_loads = min(max(cells // _CELLS_PER_LOAD, _FEWEST_LOADS), _MOST_LOADS)
        self._arcs, self._groups = _arcs_of(table, times.alone < deadline, self._tracking_bit, most_loads)
        self._ends = np.empty((0, 0), np.int32)
        self._is_short = np.zeros(len(self._arcs), bool)

    @property
    def slot_count(self) -> int:
        return self._cells * len(self._arcs)

    @property
    def work(self) -> int:
        """The steps of one shortest path."""
        return self.slot_count * self._sets

    def fill(self, clock: Clock) -> None:
        """Find the cell in which each arc ends, from each cell."""
        self._ends = np.empty((self._cells, len(self._arcs)), np.int32)
        at_once = np.where(self._tracking_bit, 0.0, self._forwarding)
        grid = (self._start, self._step, self._deadline)
        per_slice = max(_SLOTS_PER_SLICE // len(self._arcs), 1)
        for first in range(0, self._cells, per_slice):
            clock.require_time()
            last = min(first + per_slice, self._cells)
            _fill_ends(self._table, self._arcs, at_once, grid, first, last, self._ends, self._is_short)

    def bound_at(self, multipliers: Floats) -> tuple[RemainingBound, Floats]:
        """The bound under multipliers that are not negative, and a subgradient of its value at the start."""
        table = self._table
        arcs = self._arcs
        sources = len(table.demand)
        node_multiplier = np.append(multipliers[:sources], np.zeros(table.node_count - sources))
        bit_multiplier = np.where(self._tracking_bit, multipliers[sources:], 0.0)
        forwarded = np.where(arcs["node"] < sources, -arcs["load"], arcs["most_load"])
        earnings = node_multiplier[arcs["node"]] + bit_multiplier[arcs["receiver"]] * forwarded

        earliest_end = np.empty((self._cells + 1, self._sets))
        _shortest_paths(self._ends, self._groups, earnings, self._start, self._step, earliest_end)
        path = _first_path(self._ends, self._groups, earnings, earliest_end)

        # An arc that can end in its own cell is no step of a path. Each node gets its best such arc for free.
        free = _best_of_each_node(arcs, earnings, self._is_short & (earnings > 0))
        size = node_multiplier.sum() + bit_multiplier.sum() * table.demand.sum()
        node_multiplier[arcs["node"][free]] -= earnings[free]
        bound = RemainingBound(
            self._start,
            self._step,
            earliest_end,
            node_multiplier,
            bit_multiplier,
            self._tracking_bit,
            float(_ROUNDING * size),
        )

        taken = np.append(path, free)
        times_sent = np.bincount(arcs["node"][taken], minlength=sources)[:sources]
        surplus = np.bincount(arcs["receiver"][taken], -forwarded[taken], len(bit_multiplier))
        return bound, np.append(1.0 - times_sent, np.where(self._tracking_bit, surplus, 0.0))


def _best_of_each_node(arcs: Records, earnings: Floats, among: Mask) -> Ints:
    ranked = np.flatnonzero(among)
    ranked = ranked[np.argsort(-earnings[ranked], kind="stable")]
    _, first = np.unique(arcs["node"][ranked], return_index=True)
    return ranked[first]


def _arcs_of(
    table: DuplexTable, usable: Mask, tracking_bit: Ints, most_loads: int
) -> tuple[Records, Records]:
    arcs: list[tuple[int, int, float, float]] = []
    groups = []

    def add_group(new: list[tuple[int, int, float, float]], needs_unsent: int, sends: int) -> None:
        groups.append((len(arcs), len(arcs) + len(new), needs_unsent, sends))
        arcs.extend(new)

    def routes_to(receivers: Mask) -> list[tuple[int, int, float, float]]:
        return [(i, j, table.demand[i], table.demand[i]) for i, j in np.argwhere(usable & receivers).tolist()]

    add_group(routes_to(tracking_bit == 0), 0, 0)
    has_one_route = usable.sum(axis=1) == 1
    for j in np.flatnonzero(tracking_bit).tolist():
        bit = tracking_bit[j]
        add_group(routes_to(tracking_bit == bit), bit, 0)
        certain = table.demand[usable[:, j] & has_one_route].sum()
        loads = _load_ranges(certain, table.demand[usable[:, j] & ~has_one_route], most_loads)
        add_group([(len(table.demand) + j - 1, j, least, most) for least, most in loads], bit, bit)
    return np.array(arcs, ARC), np.array(groups, GROUP)


def _load_ranges(certain: float, optional: Floats, most_loads: int) -> list[tuple[float, float]]:
    """Ranges that cover every load above 0 that a relay may get. If the loads are few, each is a range."""
    loads = np.array([certain])
    for demand in optional:
        loads = np.union1d(loads, loads + demand)
        if len(loads) > max(most_loads, len(optional) + 1):
            edges = np.linspace(certain or optional.min(), certain + optional.sum(), most_loads + 1)
            return list(itertools.pairwise(edges))
    return [(load, load) for load in loads if load > 0]


@kernel
def _fill_ends(
    table: DuplexTable,
    arcs: Records,
    at_once: Floats,
    grid: tuple[float, float, float],
    first_cell: int,
    last_cell: int,
    ends: Indices,
    is_short: Mask,
) -> None:
    """An arc that is too late ends one past the last cell. `at_once` has the untracked relays' times."""
    start, step, deadline = grid
    cells = len(ends)
    for cell in range(first_cell, last_cell):
        time = start + cell * step
        for at in range(len(arcs)):
            arc = arcs[at]
            j = arc["receiver"]
            if arc["node"] < len(table.demand):
                end = finish(table.first_hop[arc["node"], j], arc["load"], time)
                delivered = finish(table.second_hop[j], arc["load"], end) if j > 0 else end
                end += at_once[j] * arc["load"]
            else:
                end = finish(table.second_hop[j], arc["load"], time)
                delivered = end
            if delivered < deadline:
                ends[cell, at] = min(max(int((end - start) / step), cell), cells - 1)
                is_short[at] |= ends[cell, at] == cell
            else:
                ends[cell, at] = cells


@kernel
def _shortest_paths(
    ends: Indices, groups: Records, earnings: Floats, start: float, step: float, earliest_end: Floats
) -> None:
    """From the last cell back: the least of a path's end less its earnings. A path may stop at once."""
    cells = len(ends)
    sets = earliest_end.shape[1]
    best = np.empty(sets)  # over the arcs of one group, by the set after the arc
    earliest_end[cells] = math.inf
    for cell in range(cells - 1, -1, -1):
        for sent in range(sets):
            earliest_end[cell, sent] = start + cell * step
        for group in groups:
            for sent in range(sets):
                best[sent] = math.inf
            for at in range(group["first"], group["last"]):
                end = ends[cell, at]
                earned = earnings[at]
                if cell < end < cells and earned > 0:
                    for sent in range(sets):
                        value = earliest_end[end, sent] - earned
                        best[sent] = value if value < best[sent] else best[sent]
            for sent in range(sets):
                if not sent & group["needs_unsent"]:
                    earliest_end[cell, sent] = min(earliest_end[cell, sent], best[sent | group["sends"]])


@kernel
def _first_path(ends: Indices, groups: Records, earnings: Floats, earliest_end: Floats) -> Ints:
    """The arcs of the best path from the start."""
    path = np.empty(len(ends), np.int64)
    length = 0
    cell = 0
    sent = 0
    while True:
        taken = -1
        sent_after = sent
        for group in groups:
            if sent & group["needs_unsent"]:
                continue
            after = sent | group["sends"]
            for at in range(group["first"], group["last"]):
                end = ends[cell, at]
                if end > cell and earliest_end[end, after] - earnings[at] == earliest_end[cell, sent]:
                    taken = at
                    sent_after = after
        if taken < 0:
            return path[:length]
        path[length] = taken
        length += 1
        cell = ends[cell, taken]
        sent = sent_after
