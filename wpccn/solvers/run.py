"""One solve in progress: its clock, its best schedule and its bound. Every method reports through it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wpccn.network.checker import TOLERANCE, check
from wpccn.network.link import NO_LINK, problem_of
from wpccn.network.network import Network
from wpccn.network.schedule import Schedule
from wpccn.solvers.clock import WARN_AFTER_S, Clock
from wpccn.solvers.paper.powmu import powmu, schedule_of, strongest_routes
from wpccn.solvers.result import Progress, Result, SolverReport, Status, relative_gap
from wpccn.support.arrays import Ints
from wpccn.support.checkpoints import OutOfTime
from wpccn.support.errors import SolverError

SMALLEST_GAP = 1e-9

_HISTORY_POINTS = 2_000


class Run:
    """Lengths here are in the time unit of `problem`; only `result` and `history` are in seconds."""

    def __init__(
        self,
        network: Network,
        gap: float = 1e-6,
        clock: Clock | None = None,
        progress: Callable[[Progress], object] | None = None,
        allowed: NDArray[np.bool_] | None = None,
    ) -> None:
        """Routes that are not `allowed` count as missing."""
        self.clock = clock or Clock(None)
        self.elapsed_s, self.remaining_s = self.clock.elapsed_s, self.clock.remaining_s
        self._progress = progress
        self._history: list[Progress] = []
        self.network = network
        self.problem = problem_of(network)
        if allowed is not None:
            self.problem.first_hop[~allowed] = NO_LINK
        self.gap = max(gap, SMALLEST_GAP)
        self.strongest = strongest_routes(*self.problem[:3])
        if allowed is not None:
            self.strongest = np.where(self.problem.demand > 0, self.strongest, allowed.argmax(axis=1))
        self.best: tuple[float, Ints | None] = (math.inf, None)
        self.bound: float | None = None
        self.nodes = 0
        self.stop: Status | None = None
        self.message: str | None = None
        self.schedule: Schedule | None = None  # set only by a method that does not use POWMU's
        self.report: SolverReport | None = None

    @property
    def length(self) -> float:
        return self.best[0]

    @property
    def search_gap(self) -> float:
        """The gap at which to prune: a little less than was asked, so that rounding cannot undo the proof."""
        return self.gap - 1e-11 - 1e-6 * self.gap

    def offer(self, choice: Ints) -> float:
        """Keep the assignment if it beats the best so far. Returns its POWMU length."""
        length = powmu(*self.problem[:3], choice, math.inf)[0]
        if length < self.length:
            self.best = (length, choice.copy())
        return length

    def forget(self) -> None:
        """Before a search starts afresh."""
        self.best, self.bound, self.nodes = (math.inf, None), None, 0
        self._history.clear()

    def record(self) -> None:
        """Tell the caller how the search stands, and add to the history if that has changed."""
        unit, best = self.problem.unit_s, self.best[0]
        least = math.inf if self.bound is None else min(self.bound, best)
        length, bound = (
            (best * unit if best < math.inf else None),
            (least * unit if least < math.inf else None),
        )
        point = Progress(self.elapsed_s(), self.nodes, length, bound)
        if not self._history or self._history[-1][2:] != point[2:]:
            if len(self._history) == _HISTORY_POINTS:
                del self._history[1::2]
            self._history.append(point)
        if self._progress:
            self._progress(point)
        elif point.time_s > WARN_AFTER_S:
            self.clock.warn_of_long_run(relative_gap(length, bound))

    def stopped(self) -> bool:
        """Whether to give up."""
        if self.stop is None and self.clock.stopped():
            self.stop = self.clock.reason
        return self.stop is not None

    def execute(self, name: str, method: Callable[..., None], **options: Any) -> Result:
        try:
            if self.strongest[self.strongest.argmin()] < 0:  # min() is slow on a short array
                self.stop, self.message = "infeasible", _unserved(self.network, self.strongest)
            else:
                method(self, **options)
        except OutOfTime:
            self.stop = self.clock.reason or "time_limit"
        except SolverError as error:
            self.stop, self.message = "error", str(error)
        return self._result(name)

    def _result(self, method: str) -> Result:
        schedule, status, message = self.schedule, self.stop or "feasible", self.message
        if schedule is None and self.best[1] is not None:
            schedule = schedule_of(self.network, self.problem, self.best[1])
        bound = None if self.bound in (None, math.inf) else (self.bound or 0.0) * self.problem.unit_s
        if schedule is not None:
            violations = check(self.network, schedule)
            if max(violations.values()) > TOLERANCE:
                worst = max(violations, key=violations.__getitem__)
                schedule, bound, status = None, None, "error"
                message = f"the schedule failed the checker: ({worst}) is violated by {violations[worst]:.3g}"
            elif self.bound is not None:
                bound = schedule.length_s if bound is None else min(bound, schedule.length_s)
                if schedule.length_s - bound <= self.gap * schedule.length_s:
                    status = "optimal"
        return Result(
            method,
            status,
            schedule,
            bound,
            self.elapsed_s(),
            message,
            self.nodes,
            tuple(self._history),
            self.report,
            self.network,
        )


def _unserved(network: Network, strongest: Ints) -> str:
    stranded = (strongest < 0).nonzero()[0]
    reasons = [
        f"source {network.sources.names[i]!r} "
        + (
            "has no link to the AP or to a working relay"
            if network.source_harvest_w[i]
            else "harvests no energy"
        )
        for i in stranded[:10]
    ]
    return "; ".join(reasons) + (f"; and {len(stranded) - 10} more sources" if len(stranded) > 10 else "")
