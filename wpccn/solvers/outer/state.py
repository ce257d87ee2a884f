"""What a search has found, and how its caller follows it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from wpccn.solvers.clock import Clock
from wpccn.solvers.outer.fixed import Fixed
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import OutOfTime

# A box is closed a little inside the gap, so that the last digits of the solution cannot undo the proof.
GAP_SHARE = 0.8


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
    """The caller's clock, and its callback for each new incumbent or bound."""

    stopped: Callable[[], bool] = lambda: False
    remaining_s: Callable[[], float] = lambda: math.inf
    changed: Callable[[SearchResult], object] = lambda result: None

    @staticmethod
    def of(clock: Clock, changed: Callable[[SearchResult], object] = lambda result: None) -> "Monitor":
        return Monitor(clock.stopped, clock.remaining_s, changed)

    def silent(self) -> "Monitor":
        """For a search within a search, whose results are not the caller's."""
        return Monitor(self.stopped, self.remaining_s)

    def require_time(self) -> None:
        if self.stopped():
            raise OutOfTime
