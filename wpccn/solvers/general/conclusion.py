"""From a finished run to its result. Only here is a schedule checked for release, and called optimal."""

import math
from dataclasses import replace
from typing import NamedTuple

from wpccn.network.beams import isotropic
from wpccn.network.order import names_in_order
from wpccn.network.schedule import Schedule
from wpccn.problem.checker import ledger_of, worst_violation
from wpccn.problem.checker.constraints import TOLERANCE, violations_in
from wpccn.problem.definition import Problem, gap_scale, goal_of
from wpccn.problem.features import RESTRICTIONS
from wpccn.results.result import Result
from wpccn.results.status import Status
from wpccn.solvers.run import Run

# Within the checker's tolerance, a schedule may beat a true bound by a little. More refutes the bound.
_BOUND_TOLERANCE = 1e-6


class _Conclusion(NamedTuple):
    status: Status
    schedule: Schedule | None
    bound: float  # on the cost
    message: str | None


def result_of(run: Run, asked: Problem, method: str) -> Result:
    """The result of a run for the problem as the user asked it, perhaps with isotropic charging."""
    schedule = run.schedule
    bound = run.bound
    if schedule is not None and asked.network.antennas > run.network.antennas:
        schedule = replace(schedule, beam_covariance_w=isotropic(asked.network))
    if schedule is not None and asked.duplex == "full":
        schedule = replace(schedule, order=names_in_order(schedule))

    # The searches for the length leave out the horizon, since it does not change the shortest schedule.
    if schedule is not None and misses_horizon(asked, schedule.length_s):
        schedule = None
    if schedule is None and misses_horizon(asked, bound):
        bound = math.inf

    if schedule is None:
        found = _without_schedule(run, bound, method)
    else:
        found = _with_schedule(run, asked, schedule, bound)
    is_length = asked.objective == "length"
    # Adding 0 turns a negative zero into the usual one.
    stated_bound = goal_of(asked).sense * found.bound + 0.0 if math.isfinite(found.bound) else None
    return Result(
        method=method,
        status=found.status,
        schedule=found.schedule,
        lower_bound_s=stated_bound if is_length else None,
        solve_time_s=run.clock.elapsed_s(),
        message=found.message,
        nodes=run.nodes,
        history=tuple(run.history),
        solver=run.report,
        network=asked.network,
        _problem=asked,
        _bound=None if is_length else stated_bound,
        _engine=run.proof,
    )


def misses_horizon(problem: Problem, cost: float) -> bool:
    """Whether the cost is a length, and beyond the horizon.

    Half of the checker's tolerance is allowed, and the other half is left for rounding errors.
    """
    if problem.objective != "length" or problem.horizon_s is None:
        return False
    return cost > problem.horizon_s * (1 + TOLERANCE / 2)


def _with_schedule(run: Run, asked: Problem, schedule: Schedule, bound: float) -> _Conclusion:
    ledger = ledger_of(asked, schedule)
    if fault := worst_violation(violations_in(ledger)):
        return _Conclusion("error", None, -math.inf, f"the schedule failed the checker: {fault}")
    goal = goal_of(asked)
    cost = goal.sense * goal.evaluate(asked, ledger)
    scale = gap_scale(asked, cost)
    if bound - cost > max(run.gap, _BOUND_TOLERANCE) * scale:
        message = "not proven: this schedule passes the checker, and yet beats the search's bound"
        return _Conclusion(run.verdict or run.clock.reason or "feasible", schedule, -math.inf, message)
    bound = min(bound, cost)
    if cost - bound <= run.gap * scale:
        return _Conclusion("optimal", schedule, bound, run.message)
    return _Conclusion(run.verdict or run.clock.reason or "feasible", schedule, bound, run.message)


def _without_schedule(run: Run, bound: float, method: str) -> _Conclusion:
    if bound == math.inf:
        return _Conclusion("infeasible", None, bound, f"there is no schedule {_that_serves(run)}")
    if status := run.verdict or run.clock.reason:
        return _Conclusion(status, None, bound, run.message)
    return _Conclusion(
        "no_schedule", None, bound, run.message or f"{method} finds no schedule {_that_serves(run)}"
    )


def _that_serves(run: Run) -> str:
    words = "that serves every source"
    if run.problem.horizon_s is not None:
        words += f" within horizon_s={run.problem.horizon_s:.6g}"
    for key in sorted(run.features & RESTRICTIONS):
        words += f" and meets {key}"
    return words
