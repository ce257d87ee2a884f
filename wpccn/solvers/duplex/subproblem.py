"""The search on some of the sources, or on all. It keeps its multipliers from one round to the next."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.clock import Clock
from wpccn.solvers.duplex.dynamic_programming import SearchedStates, greatest_width, search_states
from wpccn.solvers.duplex.multipliers import ascend, first_multipliers, usual_sizes
from wpccn.solvers.duplex.relaxation import TimeGrid, no_bound
from wpccn.solvers.duplex.table import DuplexTable, RouteTimes, route_times
from wpccn.solvers.duplex.transitions import rules_for
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints

_MOST_TRACKED_RELAYS = 5  # each doubles the work of the relaxation
# With fewer cells for each source, rounding down takes most of a slot away.
_LEAST_CELLS_PER_SOURCE = 8
# A grid may take this much memory for its slots, and this much work for one path.
_MOST_SLOTS = 50_000_000
_MOST_WORK = 400_000_000
_FEWEST_STEPS = 100
_STEPS_PER_SOURCE = 4
# A width is meant for this many sources. With more, each state costs more, and there are more layers.
_USUAL_SOURCES = 60
_INTERPRETED_S_PER_STEP = 1e-6


class Effort(NamedTuple):
    cells: int  # of the relaxation's grid; 0 for none
    width: int  # the states that a layer keeps


class SourceSubset:
    """Leaving sources out is a relaxation, so the bound of a subset holds for the whole table."""

    def __init__(self, whole: DuplexTable, rows: Ints) -> None:
        self.rows = rows
        self.table = whole.only(rows)
        self.length = math.inf  # of the best schedule that it has found for its own sources
        self._remaining = no_bound(self.table)
        self._multipliers: Floats | None = None

    def search(self, cutoff: float, effort: Effort, choice: Ints, clock: Clock) -> SearchedStates:
        """Bound, and then search below the cutoff. `choice` has good relays for the whole table."""
        times = route_times(self.table, cutoff)
        bound = release_bound(times)
        if bound < cutoff < math.inf and effort.cells >= _LEAST_CELLS_PER_SOURCE * len(self.rows):
            self._relax(times, cutoff, effort.cells, choice[self.rows], clock)
        bound = max(bound, self._remaining.at_the_start)
        if bound >= cutoff:
            return SearchedStates(None, cutoff, 0)

        width = effort.width * min(_USUAL_SOURCES / len(self.rows), 1.0) ** 2
        width = min(math.ceil(width), greatest_width(self.table))
        if not width:
            return SearchedStates(None, bound, 0)
        found = search_states(rules_for(self.table, times, self._remaining), cutoff, width, clock)
        if found.best is not None:
            self.length = found.best.length
        return found._replace(bound=max(found.bound, bound))

    def _relax(self, times: RouteTimes, cutoff: float, cells: int, choice: Ints, clock: Clock) -> None:
        """Where the grid would be too large, the last bound stays. It holds for any lower cutoff."""
        grid = TimeGrid(self.table, times, self._busiest_relays(times, choice), cells, cutoff)
        if grid.slot_count > _MOST_SLOTS or grid.work > _MOST_WORK:
            return
        steps = max(_STEPS_PER_SOURCE * len(self.rows), _FEWEST_STEPS)
        jit.expect(_INTERPRETED_S_PER_STEP * grid.work * steps)
        grid.fill(clock)
        start = first_multipliers(times) if self._multipliers is None else self._multipliers
        sizes = usual_sizes(self.table, times, cutoff)
        self._remaining, self._multipliers = ascend(grid, start, sizes, cutoff, steps, clock)

    def _busiest_relays(self, times: RouteTimes, choice: Ints) -> Ints:
        loads = np.bincount(choice, self.table.demand, len(self.table.second_hop))
        relays = 1 + np.flatnonzero((times.alone[:, 1:] < math.inf).any(axis=0))
        return relays[np.argsort(-loads[relays], kind="stable")[:_MOST_TRACKED_RELAYS]]


def release_bound(times: RouteTimes) -> float:
    """Sources that cannot start before some time all send after it, and none ends sooner than if alone."""
    alone = float(times.alone.min(axis=1).max(initial=0.0))
    release = times.release.min(axis=1)
    latest_first = np.argsort(-release, kind="stable")
    ends = release[latest_first] + np.cumsum(times.least.min(axis=1)[latest_first])
    return max(alone, float(ends.max(initial=0.0)))
