"""A user's Pyomo model as a method of a study."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from wpccn.models.loading import load, within_bounds
from wpccn.models.objective import stated_problem
from wpccn.models.values import schedule_and_omission
from wpccn.models.variables import Model
from wpccn.models.writers import sole_objective
from wpccn.network.schedule import Schedule
from wpccn.problem.definition import Problem
from wpccn.results.result import Result
from wpccn.results.silence import without_bits
from wpccn.solvers.changed.dispatch import outcome_of
from wpccn.solvers.changed.settings import Settings
from wpccn.solvers.clock import Clock
from wpccn.studies.labels import Label
from wpccn.studies.own import Own
from wpccn.studies.table import TrialRow
from wpccn.support.alarms import TimeIsUp, ended_when
from wpccn.support.errors import InputError, brief

_SCORING_GAP = 1e-6


def row_of(own: Own, problem: Problem, with_label: bool, gap: float, time_limit: float | None) -> TrialRow:
    """Built by the function and solved by the solver `wpccn`. The time and its limit cover both."""
    clock = Clock(time_limit)
    try:
        with nullcontext() if time_limit is None else ended_when(clock.stopped):
            model = _built(own, problem)
    except TimeIsUp:
        message = f"{own.name} was still building its model at the time limit"
        result = Result(own.name, "time_limit", solve_time_s=clock.elapsed_s(), message=message)
        return TrialRow(result, problem.objective, None, None)
    measure, unit = _measure_of(model)
    with clock:
        outcome = outcome_of("wpccn", model, Settings(gap, clock))
    load(outcome.values or ())
    value = _in_unit(outcome.objective, unit)
    bound = _in_unit(outcome.bound, unit)
    status: Any = "error" if outcome.status == "unbounded" else outcome.status
    schedule, omission = (None, None) if outcome.values is None else _schedule_in(model)
    bound_s = max(bound, 0.0) if bound is not None and measure == "length" else None
    whole = None if omission else schedule  # with an omission, its length would be that of empty slots
    result = Result(own.name, status, whole, bound_s, clock.elapsed_s(), outcome.message)
    label = _label_of(model, value, schedule) if with_label and status == "optimal" else None
    return TrialRow(result, measure, value, bound, label)


def value_with(own: Own, problem: Problem, fixed: Mapping[str, int]) -> float:
    """The model's optimum with these integer variables fixed. NaN if it then has no solution."""
    model = _built(own, problem)
    variables = _integer_variables(model)
    for name, value in fixed.items():
        variable = variables.get(name)
        if variable is None:  # a dataset has 0 for what a trial's model lacks
            if value:
                return math.nan
        elif within_bounds(variable, value) != value or (variable.fixed and variable.value != value):
            return math.nan
        else:
            variable.fix(value)
    with Clock(None) as clock:
        outcome = outcome_of("wpccn", model, Settings(_SCORING_GAP, clock))
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
    if outcome.status == "infeasible":
        return math.nan
    if outcome.objective is None:
        raise InputError(f"{own.name} could not be solved with a prediction fixed: {outcome.message}")
    return _measure_of(model)[1] * outcome.objective


def _built(own: Own, problem: Problem) -> Model:
    model = own(problem)
    if not hasattr(model, "block_data_objects"):
        raise InputError(f"{own.name} returned {brief(model)}, and not a Pyomo model")
    return model


def _integer_variables(model: Model) -> dict[str, Any]:
    variables = model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
    return {variable.name: variable for variable in variables if variable.is_integer()}


def _label_of(model: Model, value: float | None, schedule: Schedule | None) -> Label:
    """A variable that no constraint has gets the value nearest to 0."""
    variables = {
        name: round(within_bounds(variable, variable.value or 0))
        for name, variable in _integer_variables(model).items()
    }
    if schedule is None:
        return Label([], value, None, variables)
    silent = np.flatnonzero(without_bits(model.layout.network, schedule)).tolist()
    return Label(silent, value, schedule.choice.tolist(), variables)


def _measure_of(model: Model) -> tuple[str, float]:
    """What the model's objective measures, and the size of its unit."""
    objective = sole_objective(model)
    if stated := stated_problem(model, objective):
        return stated.objective, getattr(model, "objective_unit", model.scale_s)
    return "own_min" if objective.sense == pyo.minimize else "own_max", 1.0


def _in_unit(figure: float | None, unit: float) -> float | None:
    return unit * figure if figure is not None and math.isfinite(figure) else None


def _schedule_in(model: Model) -> tuple[Schedule | None, str | None]:
    """The builder's part of the solution, and why that is not the whole of it."""
    if not hasattr(model, "layout"):
        return None, None
    try:
        return schedule_and_omission(model)
    except InputError:  # the solution passed the model's own constraints, but no Schedule can hold it
        return None, None
