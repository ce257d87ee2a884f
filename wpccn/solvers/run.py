"""One solve in progress: its clock, its best schedule and its bound. Every method reports through it."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wpccn.network.beams import isotropic
from wpccn.network.link import NO_LINK, route_table
from wpccn.network.network import Network
from wpccn.network.schedule import Schedule
from wpccn.problem.checker import TOLERANCE, check, value_of, worst_violation
from wpccn.problem.definition import (
    Problem,
    as_problem,
    as_solved,
    goal_of,
    hardware_of,
    has_free_beams,
    has_plain_links,
)
from wpccn.problem.options.beamforming import require_few_nodes
from wpccn.solvers.clock import WARN_AFTER_S, Clock
from wpccn.solvers.outcome import Status
from wpccn.solvers.paper.powmu import powmu, schedule_of, strongest_routes
from wpccn.solvers.result import Progress, Result, SolverReport, ValueProgress, relative_gap
from wpccn.solvers.scheduling import Scheduled, powered_table, scheduled, suits_powmu
from wpccn.support.arrays import Floats, Ints
from wpccn.support.checkpoints import OutOfTime
from wpccn.support.errors import SolverError

SMALLEST_GAP = 1e-9

_HISTORY_POINTS = 2_000


class Run:
    """Methods minimise a cost. Times `unit`, that is the objective's value, whose sense may be the other."""

    def __init__(
        self,
        problem: Problem | Network,
        gap: float = 1e-6,
        clock: Clock | None = None,
        progress: Callable[[Any], object] | None = None,
        allowed: NDArray[np.bool_] | None = None,
    ) -> None:
        """Routes that are not `allowed` count as missing."""
        self.clock = clock or Clock(None)
        self.elapsed_s, self.remaining_s = self.clock.elapsed_s, self.clock.remaining_s
        self._progress = progress
        self._history: list[Any] = []
        self.asked = as_problem(problem)
        self.problem = problem = as_solved(self.asked)
        self.network, is_plain = problem.network, has_plain_links(problem)
        self.has_beams = not is_plain and has_free_beams(problem)
        if self.has_beams:
            require_few_nodes(self.network)
        self.by_powmu = is_plain or (
            problem.objective == "length" and suits_powmu(problem) and not self.has_beams
        )
        self.table = route_table(self.network) if is_plain else powered_table(problem)
        self.unit = self.table.unit_s if self.by_powmu else goal_of(problem).sense
        self.engine: str | None = None  # what the bound comes from, if that is not the method's own
        if allowed is not None:
            self.table.first_hop[~allowed] = NO_LINK
        self.gap = max(gap, SMALLEST_GAP)
        self.strongest = strongest_routes(*self.table[:3])
        if allowed is not None:
            self.strongest = np.where(self.table.demand > 0, self.strongest, allowed.argmax(axis=1))
        self.best: tuple[float, Ints | None] = (math.inf, None)
        self.bound: float | None = None
        self.nodes = 0
        self.stop: Status | None = None
        self.message: str | None = None
        self.schedule: Schedule | None = None  # unless it is POWMU's for the best assignment
        self.report: SolverReport | None = None

    @property
    def cost(self) -> float:
        return self.best[0]

    @property
    def search_gap(self) -> float:
        """The gap at which to prune: a little less than was asked, so that rounding cannot undo the proof."""
        return self.gap - 1e-11 - 1e-6 * self.gap

    def offer(self, choice: Ints) -> float:
        """Keep the assignment if its best schedule beats the best so far. Returns its cost."""
        if not self.by_powmu:
            return self.keep(self.scheduled(choice)).cost
        length = powmu(*self.table[:3], choice, math.inf)[0]
        if length < self.cost:
            self.best = (length, choice.copy())
        return length

    def scheduled(self, choice: Ints, with_bound: bool = False) -> Scheduled:
        """A first schedule is finished whatever the clock says, as POWMU's is."""
        stopped = (lambda: False) if self.schedule is None else self.stopped
        return scheduled(self.problem, self.table, choice, stopped, with_bound)

    def keep(self, found: Scheduled) -> Scheduled:
        if found.schedule is not None and found.cost < self.cost:
            self.best, self.schedule = (found.cost, found.schedule.choice), found.schedule
        return found

    def for_length(self, demand: Floats, gap: float) -> "Run":
        """A fresh search for the shortest schedule of these demands, on the same links and clock."""
        lengths = copy.copy(self)
        lengths.table, lengths.by_powmu, lengths.gap = self.table._replace(demand=demand), True, gap
        lengths.forget()
        return lengths

    def forget(self) -> None:
        """Before a search starts afresh."""
        self.best, self.bound, self.nodes = (math.inf, None), None, 0
        self._history = []

    def record(self, cost: float = math.inf) -> None:
        """Tell the caller how the search stands, and add to the history if that has changed.

        `cost` is that of a solution which is not a schedule yet.
        """
        unit, best = self.unit, min(self.best[0], cost)
        least = math.inf if self.bound is None else min(self.bound, best)
        value, bound = (
            best * unit if best < math.inf else None,
            least * unit if abs(least) < math.inf else None,
        )
        kind = Progress if self.problem.objective == "length" else ValueProgress
        point = kind(self.elapsed_s(), self.nodes, value, bound)
        if not self._history or self._history[-1][2:] != point[2:]:
            if len(self._history) == _HISTORY_POINTS:
                del self._history[1::2]
            self._history.append(point)
        if self._progress:
            self._progress(point)
        elif point.time_s > WARN_AFTER_S:
            self.clock.warn_of_long_run(relative_gap(value, bound))

    def stopped(self) -> bool:
        """Whether to give up."""
        if self.stop is None and self.clock.stopped():
            self.stop = self.clock.reason
        return self.stop is not None

    def execute(self, name: str, method: Callable[..., None], **options: Any) -> Result:
        try:
            if self.strongest[self.strongest.argmin()] < 0:  # min() is slow on a short array
                self.stop, self.message = "infeasible", _unserved(self.problem, self.strongest)
            else:
                method(self, **options)
        except OutOfTime:
            self.stop = self.clock.reason or "time_limit"
        except SolverError as error:
            self.stop, self.message = "error", str(error)
        return self._result(name)

    def final_schedule(self) -> Schedule | None:
        if self.schedule is None and self.best[1] is not None:
            return schedule_of(self.network, self.table, self.best[1])
        return self.schedule

    def _result(self, method: str) -> Result:
        problem, schedule, status, message = (
            self.asked,
            self.final_schedule(),
            self.stop or "feasible",
            self.message,
        )
        if schedule and problem is not self.problem:
            schedule = replace(schedule, beam_covariance_w=isotropic(problem.network))
        sense = 1 if self.unit > 0 else -1
        bound = None if self.bound is None else self.bound * self.unit * sense  # now in the objective's unit
        if problem.horizon_s is not None and problem.objective == "length":
            longest_s = problem.horizon_s * (1 + TOLERANCE / 2)
            schedule = schedule if schedule and schedule.length_s <= longest_s else None
            bound = math.inf if schedule is None and (bound or 0.0) > longest_s else bound
        if schedule is None:
            if bound == math.inf:
                status, message = "infeasible", _no_schedule(problem, "there is no schedule")
            elif status == "feasible":
                status, message = (
                    "no_schedule",
                    message or _no_schedule(problem, f"{method} finds no schedule"),
                )
        elif fault := worst_violation(check(problem, schedule)):
            schedule, bound, status, message = (
                None,
                None,
                "error",
                f"the schedule failed the checker: {fault}",
            )
        elif bound is not None:
            cost = sense * value_of(problem, schedule)
            bound = min(bound, cost)
            if cost - bound <= self.gap * abs(cost):
                status = "optimal"
        bound = None if bound is None or math.isinf(bound) else sense * bound + 0.0
        is_length = problem.objective == "length"
        return Result(
            method,
            status,
            schedule,
            bound if is_length else None,
            self.elapsed_s(),
            message,
            self.nodes,
            tuple(self._history),
            self.report,
            problem.network,
            problem,
            None if is_length else bound,
            self.engine,
        )


def _no_schedule(problem: Problem, start: str) -> str:
    within = "" if problem.horizon_s is None else f" within horizon_s={problem.horizon_s:.6g}"
    return f"{start} that serves every source{within}"


def _unserved(problem: Problem, strongest: Ints) -> str:
    network, stranded, hardware = problem.network, (strongest < 0).nonzero()[0], hardware_of(problem)
    reasons = [
        f"source {network.sources.names[i]!r} "
        + (
            "has no link to the AP or to a working relay"
            if hardware.harvest_w[i] or hardware.battery_j[i]
            else "harvests no energy"
        )
        for i in stranded[:10]
    ]
    return "; ".join(reasons) + (f"; and {len(stranded) - 10} more sources" if len(stranded) > 10 else "")
