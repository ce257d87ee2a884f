"""How a search stands, and how its caller watches it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from wpccn.solvers.clock import Clock
from wpccn.solvers.outer.fixed import Fixed
from wpccn.support.arrays import Floats


class SearchResult(NamedTuple):
    """No solution is below `bound`, which is infinite if there is none."""

    value: float = math.inf
    bound: float = -math.inf
    best: Fixed | None = None
    resolution: float = 0.0  # the least difference in the objective that means anything
    rounds: int = 0
    rests_on_highs: bool = False  # whether a part of the bound is HiGHS's word on a MILP
    unbounded: bool = False
    runs_away: bool = False  # it looks unbounded, but there is no proof

    @property
    def x(self) -> Floats | None:
        return None if self.best is None else self.best.x

    def proves(self, value: float, gap: float) -> bool:
        return math.isfinite(value) and value - self.bound <= max(gap * abs(value), self.resolution)


class Monitor(NamedTuple):
    stopped: Callable[[], bool] = lambda: False
    remaining_s: Callable[[], float] = lambda: math.inf
    changed: Callable[[SearchResult], object] = lambda result: None

    @staticmethod
    def of(clock: Clock, changed: Callable[[SearchResult], object] = lambda result: None) -> "Monitor":
        return Monitor(clock.stopped, clock.remaining_s, changed)

    def silent(self) -> "Monitor":
        """For a search within a search, whose results are not the caller's."""
        return Monitor(self.stopped, self.remaining_s)
