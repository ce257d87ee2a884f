"""The search for the length. It gives the kernels their work in slices, and reads the clock in between."""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

from wpccn.network.link import RouteTable
from wpccn.solvers.clock import Clock
from wpccn.solvers.length import diving, equal, unequal
from wpccn.solvers.length.frontier import Frontier, open_root, summary_of
from wpccn.solvers.length.rivals import Rivals
from wpccn.solvers.paper.powmu import shortest_schedule
from wpccn.solvers.run import Run, pruning_gap
from wpccn.support import jit
from wpccn.support.arrays import Ints
from wpccn.support.checkpoints import watched_by
from wpccn.support.halting import in_second_thread

# Work is counted in steps of roughly a nanosecond each, never read from a clock,
# so that a search that finishes takes the same path on every run.
_FIRST_SLICE = 4e6
_LONGEST_SLICE = 4e7
_SLICE_GROWTH = 1.5
_DIVING_SHARE = 0.5
# The work that the search does alone, before it sets up its rivals.
_WORK_PER_LINK_ALONE = 1e4
_LEAST_WORK_ALONE = 1e6
# A rival's bound has been lowered by its rounding errors, which must not keep the search from ending.
_RIVALS_ROUNDING = 2e-12
# Beyond these, a single node can outlast a time limit.
_MANY_SOURCES = 1_000
_MANY_RECEIVERS = 32
_INTERPRETED_S_PER_LINK = 8e-5

Step = Callable[..., None]


class Shortest(NamedTuple):
    """The best assignment that a search has found, with lengths in the unit of its table."""

    choice: Ints
    length: float
    bound: float
    nodes: int
    slices: int  # of work so far


# It is told what has been found after each slice of work. If it returns True, the search ends.
Callback = Callable[[Shortest], bool]


class _Outgrown(Exception):
    """The search has run as plain Python for long enough to pay for compiled code."""


def least_length(run: Run) -> None:
    """The engine of `exact` for the length."""
    unit_s = run.table.unit_s

    def record(found: Shortest) -> bool:
        if found.slices == 1:  # the search has started, perhaps afresh
            run.history.clear()
        run.bound = found.bound * unit_s
        run.nodes = found.nodes
        run.record(found.length * unit_s)
        return False

    found = shortest(run.table, run.strongest, run.gap, run.clock, record)
    run.keep(shortest_schedule(run.network, run.table, found.choice))


def shortest(table: RouteTable, start: Ints, gap: float, clock: Clock, callback: Callback) -> Shortest:
    """Search for the shortest schedule of the table's demands, from an assignment whose links all exist."""
    jit.expect(_INTERPRETED_S_PER_LINK * table.first_hop.size)
    if not jit.Mode.compiled:
        try:
            return _Search(table, start, gap, clock).run_interpreted(callback)
        except _Outgrown:  # it starts afresh, so that its path is that of a process which began compiled
            jit.use_compiled()
    return _Search(table, start, gap, clock).run(callback)


class _Search:
    """The kernels see only the sources that have something to send. The others keep their first choice."""

    def __init__(self, table: RouteTable, start: Ints, gap: float, clock: Clock) -> None:
        self._start = start
        self._gap = pruning_gap(gap)
        self._clock = clock
        self._active = table.demand.nonzero()[0]
        if len(self._active) < len(start):
            table = table._replace(demand=table.demand[self._active], first_hop=table.first_hop[self._active])
        self._table = table
        self._best = start[self._active]
        self._frontier = Frontier(len(self._active), len(table.second_hop))

    def run_interpreted(self, callback: Callback) -> Shortest:
        """Raises `_Outgrown` once compiled code would pay."""
        started = perf_counter()
        counted_before_s = jit.Mode.interpreted_s

        def look() -> None:
            is_stopped = self._clock.stopped()
            self._frontier.search[0]["halted"] = is_stopped
            # The time of a kernel is only counted once it has returned.
            uncounted_s = perf_counter() - started - (jit.Mode.interpreted_s - counted_before_s)
            if not is_stopped and jit.is_worth_compiling(uncounted_s):
                jit.Mode.preparing_s += perf_counter() - started
                raise _Outgrown

        with watched_by(look):
            return self.run(callback)

    def run(self, callback: Callback) -> Shortest:
        frontier = self._frontier
        has_equal_demands = open_root(*self._table.links, self._best, self._gap, frontier.state)
        advance = equal.advance if has_equal_demands else unequal.advance
        work_alone = max(_WORK_PER_LINK_ALONE * self._table.first_hop.size, _LEAST_WORK_ALONE)
        work = min(_FIRST_SLICE, work_alone)
        granted = 0.0
        slices = 0
        rivals = None
        rivals_bound = 0.0
        while True:
            # Bound and branch for one slice.
            self._spend(advance, work)
            granted += work
            slices += 1
            length, bound, still_open, nodes = summary_of(frontier.search, frontier.nodes)

            # A search that lasts lets its rivals have their turns.
            if still_open and granted >= work_alone and not self._clock.stopped():
                rivals = rivals or Rivals(self._table, frontier, self._best, has_equal_demands)
                reached = rivals.take_turns(frontier.search[0]["work"], self._clock.stopped)
                rivals_bound = max(rivals_bound, reached)
                length, bound, _, _ = summary_of(frontier.search, frontier.nodes)

            choice = self._start.copy()
            choice[self._active] = self._best
            found = Shortest(choice, length, max(bound, rivals_bound), nodes, slices)
            is_proven = not still_open or rivals_bound >= length * (1 - self._gap - _RIVALS_ROUNDING)
            if callback(found) or is_proven or self._clock.stopped():
                return found

            # Look for better assignments before the next slice.
            frontier.make_room()
            work = min(_SLICE_GROWTH * work, _LONGEST_SLICE)
            if not has_equal_demands:
                self._spend(diving.improve, work * _DIVING_SHARE)

    def _spend(self, step: Step, work: float) -> None:
        """Let a kernel do this much work."""
        links = self._table.links
        state = self._frontier.state
        sources, receivers = self._table.first_hop.shape
        is_large = sources > _MANY_SOURCES or receivers > _MANY_RECEIVERS
        if not (is_large and jit.Mode.compiled):
            step(*links, self._best, work, state)
            return
        jit.prepare(step, *links, self._best, work, state)
        in_second_thread(lambda: step(*links, self._best, work, state), self._clock.stopped, self._halt)

    def _halt(self) -> None:
        self._frontier.search[0]["halted"] = True
