"""The search for the best order and relays, in rounds of growing effort."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from wpccn.network.link import RouteTable
from wpccn.problem.definition import Problem
from wpccn.solvers.clock import Clock
from wpccn.solvers.duplex.orders import Ordering, in_greedy_order, in_listed_order
from wpccn.solvers.duplex.schedules import cost_at, scheduled
from wpccn.solvers.duplex.subproblem import Effort, SourceSubset, release_bound
from wpccn.solvers.duplex.table import DuplexTable, route_times, table_of, with_useful_routes
from wpccn.solvers.length.search import shortest
from wpccn.solvers.paper import powmu
from wpccn.solvers.run import Run, pruning_gap
from wpccn.support import jit, limits
from wpccn.support.arrays import Ints
from wpccn.support.checkpoints import OutOfTime, watched_by

# The first round needs no grid, and so proves a small network without compiled code.
_ROUNDS = (
    Effort(cells=0, width=200),
    Effort(cells=512, width=1_000),
    Effort(cells=2_048, width=20_000),
    Effort(cells=8_192, width=150_000),
    Effort(cells=16_384, width=600_000),
    Effort(cells=65_536, width=3_000_000),
)
_SMALLEST_SUBSET = 2
_SUBSET_GROWTH = 1.4
# A move must gain more than rounding errors do, or equally good assignments could alternate.
_LEAST_GAIN = 1e-12
# The search for the half-duplex relays gets at most this many slices of work.
_HALF_DUPLEX_SLICES = 4
_INTERPRETED_S_PER_STEP = 1e-5


def best_order(run: Run) -> None:
    """The engine of `exact` for a free order."""
    problem = run.problem
    table = with_useful_routes(ordered_table(problem))
    gap = run.gap if problem.objective == "length" else run.gap / (1 + run.gap)  # a rate is 1 over a length

    def record(search: OrderSearch) -> None:
        run.bound = cost_at(problem, search.bound)
        run.nodes = search.states
        run.record(cost_at(problem, search.best.length))

    search = OrderSearch(table, gap, run.clock, record)
    search.run([run.strongest[table.sources], *_half_duplex_relays(run, table, gap)])
    run.keep(scheduled(problem, table, search.best, run.strongest))
    if not search.is_proven and not run.clock.reason:
        run.message = "not proven: the states of the search outgrew the memory that it allows itself"


def ordered_table(problem: Problem) -> DuplexTable:
    """The table of a problem whose order is to be chosen."""
    table = table_of(problem)
    what = 'nodes to put in order (order="given" has no such limit)'
    limits.require(table.node_count, limits.ORDERED_NODES, what)
    return table


def _half_duplex_relays(run: Run, table: DuplexTable, gap: float) -> Iterator[Ints]:
    """With these relays, full duplex is no longer than half duplex in any order."""
    half = RouteTable(
        table.demand, run.table.first_hop[table.sources], run.table.second_hop, run.table.unit_s
    )
    start = run.strongest[table.sources]
    if len(start) and powmu.suits(run.problem) and powmu.has_links(*half.links, start):
        yield shortest(half, start, gap, run.clock, lambda found: found.slices >= _HALF_DUPLEX_SLICES).choice


class OrderSearch:
    """It holds the best ordering so far, and a bound on the length of any."""

    def __init__(
        self, table: DuplexTable, gap: float, clock: Clock, callback: Callable[["OrderSearch"], None]
    ) -> None:
        self._table = table
        self._gap = pruning_gap(gap)
        self._clock = clock
        self._callback = callback
        self.best = Ordering(math.inf, np.zeros(len(table.demand), np.int64), np.arange(table.node_count))
        self.bound = 0.0
        self.states = 0

    @property
    def _cutoff(self) -> float:
        return self.best.length * (1 - self._gap)

    @property
    def is_proven(self) -> bool:
        return self.bound >= self._cutoff

    def run(self, starts: list[Ints]) -> None:
        """Search until the gap is closed, the clock stops, or the rounds are over."""
        table = self._table
        jit.expect(_INTERPRETED_S_PER_STEP * table.allowed.size * table.node_count**2)
        times = route_times(table, math.inf)
        self.bound = release_bound(times)
        if self.bound < math.inf:  # or else some source has no route that it can pay for
            self._start_from([*starts, times.alone.argmin(axis=1), times.least.argmin(axis=1)])
        self._callback(self)

        latest_first = np.argsort(-times.alone.min(axis=1), kind="stable")
        try:
            self._move_sources(latest_first)
            subsets = [SourceSubset(table, np.sort(latest_first[:size])) for size in self._subset_sizes()]
            whole = SourceSubset(table, np.arange(len(table.demand)))
            for effort in _ROUNDS:
                self._search_subsets(subsets, effort)
                if found := self._search(whole, effort):
                    self._keep(found)
                    self._move_sources(latest_first)
        except OutOfTime:
            pass
        self._callback(self)

    def _start_from(self, choices: list[Ints]) -> None:
        """Each gets the listed order. The greedy one costs more, and only the first is sure to get it."""
        distinct = {choice.tobytes(): choice for choice in choices}
        for number, choice in enumerate(distinct.values()):
            self._keep(in_listed_order(self._table, choice))
            if number == 0 or not self._clock.stopped():
                self._keep(in_greedy_order(self._table, choice))

    def _keep(self, ordering: Ordering) -> None:
        if ordering.length < self.best.length * (1 - _LEAST_GAIN):
            self.best = ordering

    def _move_sources(self, sources: Ints) -> None:
        """Try each source with each other receiver, in the greedy order, while that helps."""
        length_before = math.inf
        while self.best.length < length_before:
            length_before = self.best.length
            for i in sources:
                if self.is_proven:
                    return
                for j in np.flatnonzero(self._table.allowed[i]):
                    if j != self.best.choice[i]:
                        self._clock.require_time()
                        choice = self.best.choice.copy()
                        choice[i] = j
                        self._keep(in_greedy_order(self._table, choice))
                self._callback(self)

    def _subset_sizes(self) -> Iterator[int]:
        size = _SMALLEST_SUBSET
        while size * _SUBSET_GROWTH <= len(self._table.demand):
            yield size
            size = math.ceil(size * _SUBSET_GROWTH)

    def _search_subsets(self, subsets: list[SourceSubset], effort: Effort) -> None:
        """A few weak sources often decide the length, and the others fit into the time that those wait.

        So search the smallest subset that may still need as long as the cutoff.
        """
        for subset in subsets:
            greedy = in_greedy_order(subset.table, self.best.choice[subset.rows])
            if min(subset.length, greedy.length) < self._cutoff:
                continue
            found = self._search(subset, effort)
            if found is None:
                return
            choice = self.best.choice.copy()
            choice[subset.rows] = found.choice
            self._keep(in_greedy_order(self._table, choice))

    def _search(self, subset: SourceSubset, effort: Effort) -> Ordering | None:
        """Raise the bound. Returns any schedule for the subset's sources that is below the cutoff."""
        if self.is_proven:
            return None
        self._clock.require_time()
        with watched_by(lambda: self._callback(self)):  # a round may take minutes
            found = subset.search(self._cutoff, effort, self.best.choice, self._clock)
        self.bound = max(self.bound, found.bound)
        self.states += found.states
        self._callback(self)
        return found.best
