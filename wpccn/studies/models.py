"""A user's Pyomo model as a method of a study."""

import math
import time
from typing import Any

import pyomo.environ as pyo

from wpccn.models.loading import load
from wpccn.models.objective import stated_problem
from wpccn.models.values import schedule_and_omission
from wpccn.models.writers import sole_objective
from wpccn.problem.definition import Problem
from wpccn.solvers.clock import Clock
from wpccn.solvers.plugins.factory import outcome_of
from wpccn.solvers.plugins.settings import Settings
from wpccn.solvers.result import Result
from wpccn.studies.own import Own
from wpccn.studies.table import TrialRow
from wpccn.support.errors import InputError, brief


def row_of(own: Own, problem: Problem, gap: float, time_limit: float | None) -> TrialRow:
    """Built by the function and solved by the solver `wpccn`. The time covers both."""
    started, model = time.perf_counter(), own(problem)
    if not hasattr(model, "block_data_objects"):
        raise InputError(f"{own.name} returned {brief(model)}, and not a Pyomo model")
    objective = sole_objective(model)
    stated = stated_problem(model, objective)
    measure = stated.objective if stated else "own_min" if objective.sense == pyo.minimize else "own_max"
    unit = getattr(model, "objective_unit", model.scale_s) if stated else 1.0
    with Clock(time_limit) as clock:
        outcome = outcome_of("wpccn", model, Settings(gap, clock))
    status: Any = "error" if outcome.status == "unbounded" else outcome.status
    load(outcome.values or ())
    value, bound = (
        unit * f if f is not None and math.isfinite(f) else None for f in (outcome.objective, outcome.bound)
    )
    schedule = None
    if outcome.values is not None and hasattr(model, "layout"):
        try:
            schedule, omission = schedule_and_omission(model)
            if omission:  # its length would be that of empty slots
                schedule = None
        except InputError:  # the solution passed the model's own constraints, but no Schedule can hold it
            schedule = None
    bound_s = bound and max(bound, 0.0) if measure == "length" else None
    result = Result(own.name, status, schedule, bound_s, time.perf_counter() - started, outcome.message)
    return TrialRow(result, measure, value, bound)
