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
from wpccn.solvers.duplex.paths import ARC, GROUP, PathGraph, fill_ends, first_path, shortest_paths
from wpccn.solvers.duplex.table import DuplexTable, RouteTimes
from wpccn.support.arrays import Floats, Ints, Mask, Records

_NOT_FILLED = np.empty((0, 0), np.int32)
# A finer grid also tells more of a relay's loads apart.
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
        self._tracking_bit = np.zeros(len(table.second_hop), np.int64)
        self._tracking_bit[tracked] = 1 << np.arange(len(tracked))
        self._sets = 1 << len(tracked)
        self._at_once = np.where(self._tracking_bit, 0.0, times.forwarding)
        most_loads = min(max(cells // _CELLS_PER_LOAD, _FEWEST_LOADS), _MOST_LOADS)
        arcs, groups = _arcs_of(table, times.alone < deadline, self._tracking_bit, most_loads)
        start = float(times.release.min())
        step = (deadline - start) / cells
        self._cells = cells
        self._graph = PathGraph(start, step, deadline, arcs, groups, _NOT_FILLED, np.zeros(len(arcs), bool))

    @property
    def slot_count(self) -> int:
        return self._cells * len(self._graph.arcs)

    @property
    def work(self) -> int:
        """The steps of one shortest path."""
        return self.slot_count * self._sets

    def fill(self, clock: Clock) -> None:
        """Find the cell in which each arc ends, from each cell."""
        arcs = len(self._graph.arcs)
        self._graph = self._graph._replace(ends=np.empty((self._cells, arcs), np.int32))
        per_slice = max(_SLOTS_PER_SLICE // arcs, 1)
        for first in range(0, self._cells, per_slice):
            clock.require_time()
            fill_ends(self._table, self._graph, self._at_once, first, min(first + per_slice, self._cells))

    def bound_at(self, multipliers: Floats) -> tuple[RemainingBound, Floats]:
        """The bound under multipliers that are not negative, and a subgradient of its value at the start."""
        table = self._table
        graph = self._graph
        arcs = graph.arcs
        sources = len(table.demand)
        node_multiplier = np.append(multipliers[:sources], np.zeros(table.node_count - sources))
        bit_multiplier = np.where(self._tracking_bit, multipliers[sources:], 0.0)
        forwarded = np.where(arcs["node"] < sources, -arcs["load"], arcs["most_load"])
        earnings = node_multiplier[arcs["node"]] + bit_multiplier[arcs["receiver"]] * forwarded

        earliest_end = np.empty((self._cells + 1, self._sets))
        shortest_paths(graph, earnings, earliest_end)
        path = first_path(graph, earnings, earliest_end)

        # An arc that can end in its own cell is no step of a path. Each node gets its best such arc for free.
        free = _best_of_each_node(arcs, earnings, graph.is_short & (earnings > 0))
        size = node_multiplier.sum() + bit_multiplier.sum() * table.demand.sum()
        node_multiplier[arcs["node"][free]] -= earnings[free]
        bound = RemainingBound(
            graph.start,
            graph.step,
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
