"""The record of one solve in progress. Every engine reports to it, and it is never copied."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from wpccn.network.link import RouteTable
from wpccn.network.network import Network
from wpccn.network.schedule import Schedule
from wpccn.problem.definition import Problem, gap_scale, goal_of
from wpccn.problem.features import Features
from wpccn.results.progress import Progress, progress_type, relative_gap
from wpccn.results.result import SolverReport
from wpccn.results.status import Status
from wpccn.solvers.clock import WARN_AFTER_S, Clock
from wpccn.support.arrays import Complexes, Ints

SMALLEST_GAP = 1e-9
# A search closes its nodes this far inside the gap, so that rounding errors cannot undo the proof.
_ABSOLUTE_MARGIN = 1e-11
_RELATIVE_MARGIN = 1e-6
_MOST_HISTORY_POINTS = 2_000


# Two methods whose bounds come from the same code are one proof. `Run.proof` has these to tell `verify` so.
OUTER_APPROXIMATION = "outer approximation"
SCHEDULERS_OF_OTHERS = "shared"


class Scheduled(NamedTuple):
    """What is known of one assignment. By default, nothing."""

    cost: float = math.inf
    schedule: Schedule | None = None
    bound: float = -math.inf  # on the cost of every schedule for these relays; infinite if there is none
    covariance_w: Complexes | None = None  # the best beams, where the times and powers are still to be found
    proof: str | None = None  # as in `Run`


NO_SCHEDULE_EXISTS = Scheduled(bound=math.inf)

# From an assignment, and whether its bound must prove it, to its best schedule.
Scheduler = Callable[[Ints, bool], Scheduled]


def pruning_gap(gap: float) -> float:
    """The gap at which a search closes a node, if it is to prove this one."""
    return gap - _ABSOLUTE_MARGIN - _RELATIVE_MARGIN * gap


@dataclass(slots=True)
class Run:
    """An engine reads the problem, the gap and the clock here, and leaves its schedules and bounds.

    A cost is the objective's value in SI units, times its sense, so that less is better.
    """

    problem: Problem  # as `problem.equivalents.as_solved` gives it
    features: Features
    table: RouteTable
    strongest: Ints  # the assignment of criterion (20), with -1 for a source that has no route
    scheduler: Scheduler
    gap: float
    clock: Clock
    progress: Callable[[Progress], object] | None = None

    schedule: Schedule | None = None  # the best so far
    cost: float = math.inf
    bound: float = -math.inf  # no schedule costs less
    nodes: int = 0
    history: list[Progress] = field(default_factory=list)
    verdict: Status | None = None  # "infeasible" or "error", which ends the solve
    message: str | None = None
    proof: str | None = None  # what the bound comes from, if that is not the method's own code
    report: SolverReport | None = None

    @property
    def network(self) -> Network:
        return self.problem.network

    @property
    def is_proven(self) -> bool:
        """Whether the bound shows that the schedule is optimal, or that there is none."""
        if self.schedule is None:
            return self.bound == math.inf
        return self.cost - self.bound <= self.gap * gap_scale(self.problem, self.cost)

    def stopped(self) -> bool:
        """Whether to give up, at the time limit or on Ctrl-C."""
        return self.clock.stopped()

    def offer(self, choice: Ints) -> float:
        """Schedule an assignment, and keep that if it is the best so far. Returns its cost."""
        return self.keep(self.scheduler(choice, False)).cost

    def keep(self, found: Scheduled) -> Scheduled:
        if found.schedule is not None and found.cost < self.cost:
            self.schedule = found.schedule
            self.cost = found.cost
        return found

    def record(self, cost: float = math.inf) -> None:
        """Tell the caller how the search stands. `cost` is that of a solution which is no schedule yet."""
        goal = goal_of(self.problem)
        cost = min(cost, self.cost)
        bound = min(self.bound, cost)
        point = progress_type(self.problem.objective)(
            self.clock.elapsed_s(),
            self.nodes,
            goal.sense * cost if math.isfinite(cost) else None,
            goal.sense * bound if math.isfinite(bound) else None,
        )
        self._add_to_history(point)
        if self.progress:
            self.progress(point)
        elif point.time_s > WARN_AFTER_S:
            self.clock.warn_of_long_run(relative_gap(point.value, point.bound, goal.gap_floor(self.problem)))

    def _add_to_history(self, point: Progress) -> None:
        """Only a change is kept, and a long history loses every other point."""
        if self.history:
            last = self.history[-1]
            if last.value == point.value and last.bound == point.bound:
                return
        if len(self.history) == _MOST_HISTORY_POINTS:
            del self.history[1::2]
        self.history.append(point)
