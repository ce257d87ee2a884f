"""A global solver's run that owes nothing to our reading of the model, nor to a bound that we derived.

The solver gets the constraints as they were written, scaled, with tangents from Pyomo's own derivatives.
A known solution tells only the scale and where to put tangents: neither can cut off a better one.
"""

import math
from functools import partial
from typing import Any

import pyomo.environ as pyo

from wpccn.models.changes import Changes, copied_bounds, quantities, variables_of
from wpccn.models.extremes import linear_part
from wpccn.models.loading import Values, trying
from wpccn.solvers.changed.preparing import prepare
from wpccn.solvers.changed.rescaling import first_scale
from wpccn.solvers.changed.scaled_model import (
    HALF_ON,
    ScaledModel,
    Sizes,
    size_at,
    unit_by_bounds,
    usual_value,
)
from wpccn.solvers.changed.settings import Settings
from wpccn.solvers.changed.solver_calls import ask_solver, require_takes
from wpccn.solvers.changed.terms import UNDEFINED, split
from wpccn.solvers.changed.widening import unbounded
from wpccn.solvers.outcome import Outcome
from wpccn.support.errors import InputError

# A known value below this only keeps an idle link's quotient defined, and tells no size.
_LEAST_SIZE = 1e-50


def solve(solver: str, known: Values | None, changes: Changes, objective: Any, settings: Settings) -> Outcome:
    """The solver's tested answer. Without `known`, no tangents are added. `known` may be empty."""
    require_takes(solver, changes, objective)
    for part in changes.parts:
        if part.layout.kind == "mccormick":
            cause = f"the envelopes of {part.block.name} rest on derived bounds"
            raise InputError(f"there is no independent run: {cause}")
    if copied := copied_bounds(changes, changes.parts):
        raise InputError(f"there is no independent run: {copied}")
    scaled = ScaledModel(changes, objective, sizes_at(changes, objective, known or ()))
    if not known:
        scaled = first_scale(scaled)
    write = partial(prepare, changes, objective, unbounded(changes.parts), tangents_near=known)
    return ask_solver(solver, changes, objective, scaled, write, settings)


def sizes_at(changes: Changes, objective: Any, known: Values) -> Sizes:
    """A user's variable is measured by its known value, or else by the other terms of its constraints."""
    variables = {}
    for component in (objective, *changes.constraints, *changes.sos):
        variables.update({id(variable): variable for variable in variables_of(component)})

    # These sizes need no constraint. All are by the id of the variable.
    built_size = _sizes_of_built_variables(changes)
    size = {id(variable): abs(value) for variable, value in known if abs(value) > _LEAST_SIZE}
    size.update(built_size)
    size.update({key: HALF_ON for key, variable in variables.items() if not variable.is_continuous()})

    # Any other variable is taken to be no larger than the rest of a sum that holds it.
    unknown = variables.keys() - size.keys()
    objective_size = 0.0
    if known:
        objective_size = size_at(objective.expr, known)
        # Otherwise the tolerance on a slack would outweigh the objective.
        _limit_sizes(objective.expr, objective_size, unknown, size)
    with trying([(variable, size.get(key, 0.0)) for key, variable in variables.items()]):
        for constraint in changes.constraints:
            if unknown.intersection(map(id, variables_of(constraint))):
                _limit_sizes(constraint.body, _largest_term(constraint), unknown, size)

    negative = {id(variable) for variable, value in known if value < 0}
    usual = []
    units = []
    for key, variable in variables.items():
        unit = size.get(key) or unit_by_bounds(variable)
        if key in built_size:
            usual.append((variable, unit))
        else:
            usual.append((variable, usual_value(variable, -unit if key in negative else unit)))
            units.append((variable, unit))
    return Sizes(usual, units, objective_size)


def _sizes_of_built_variables(changes: Changes) -> dict[int, float]:
    """They are scaled to about 1. But a slow link's time is no larger than the whole schedule."""
    size = {}
    for part in changes.parts:
        layout = part.layout
        for name, link, variable, _ in quantities(part.block):
            hop = layout.source_hops.get(link) or layout.relay_hops.get(link)
            if hop and name.endswith("time"):
                size[id(variable)] = min(1.0, layout.scale_s / hop.time_s)
            else:
                size[id(variable)] = 1.0
    return size


def _largest_term(constraint: Any) -> float:
    """Among those that vary, or else among its limits. It is 0 where the constraint is undefined."""
    try:
        largest = max(map(abs, split(constraint.body).loose), default=0.0)
    except UNDEFINED:
        return 0.0
    return largest or max(abs(pyo.value(side or 0.0)) for side in (constraint.lb, constraint.ub))


def _limit_sizes(expression: Any, largest: float, unknown: set[int], size: dict[int, float]) -> None:
    """Lower the size of each unknown variable until its linear term is at most `largest`."""
    if not largest:
        return
    form = linear_part(expression)
    for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
        if id(variable) in unknown:
            size[id(variable)] = min(size.get(id(variable), math.inf), largest / abs(coefficient))
