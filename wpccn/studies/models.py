"""A user's Pyomo model as a method of a study."""

import math
from contextlib import nullcontext
from typing import Any

import pyomo.environ as pyo

from wpccn.models.loading import load
from wpccn.models.objective import stated_problem
from wpccn.models.values import schedule_and_omission
from wpccn.models.variables import Model
from wpccn.models.writers import sole_objective
from wpccn.network.schedule import Schedule
from wpccn.problem.definition import Problem
from wpccn.results.result import Result
from wpccn.solvers.changed.dispatch import outcome_of
from wpccn.solvers.changed.settings import Settings
from wpccn.solvers.clock import Clock
from wpccn.studies.own import Own
from wpccn.studies.table import TrialRow
from wpccn.support.alarms import TimeIsUp, ended_when
from wpccn.support.errors import InputError, brief


def row_of(own: Own, problem: Problem, gap: float, time_limit: float | None) -> TrialRow:
    """Built by the function and solved by the solver `wpccn`. The time and its limit cover both."""
    clock = Clock(time_limit)
    try:
        with nullcontext() if time_limit is None else ended_when(clock.stopped):
            model = own(problem)
    except TimeIsUp:
        message = f"{own.name} was still building its model at the time limit"
        result = Result(own.name, "time_limit", solve_time_s=clock.elapsed_s(), message=message)
        return TrialRow(result, problem.objective, None, None)
    if not hasattr(model, "block_data_objects"):
        raise InputError(f"{own.name} returned {brief(model)}, and not a Pyomo model")

    measure, unit = _measure_of(model)
    with clock:
        outcome = outcome_of("wpccn", model, Settings(gap, clock))
    load(outcome.values or ())
    value = _in_unit(outcome.objective, unit)
    bound = _in_unit(outcome.bound, unit)
    status: Any = "error" if outcome.status == "unbounded" else outcome.status
    schedule = None if outcome.values is None else _schedule_in(model)
    bound_s = max(bound, 0.0) if bound is not None and measure == "length" else None
    result = Result(own.name, status, schedule, bound_s, clock.elapsed_s(), outcome.message)
    return TrialRow(result, measure, value, bound)


def _measure_of(model: Model) -> tuple[str, float]:
    """What the model's objective measures, and the size of its unit."""
    objective = sole_objective(model)
    if stated := stated_problem(model, objective):
        return stated.objective, getattr(model, "objective_unit", model.scale_s)
    return "own_min" if objective.sense == pyo.minimize else "own_max", 1.0


def _in_unit(figure: float | None, unit: float) -> float | None:
    return unit * figure if figure is not None and math.isfinite(figure) else None


def _schedule_in(model: Model) -> Schedule | None:
    if not hasattr(model, "layout"):
        return None
    try:
        schedule, omission = schedule_and_omission(model)
    except InputError:  # the solution passed the model's own constraints, but no Schedule can hold it
        return None
    return None if omission else schedule  # with an omission, its length would be that of empty slots
