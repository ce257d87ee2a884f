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
from wpccn.solvers.changed.feasibility_check import split
from wpccn.solvers.changed.preparing import prepare
from wpccn.solvers.changed.rescaling import first_scale
from wpccn.solvers.changed.scaled_model import ScaledModel, Sizes, size_at, unit_by_bounds, usual_value
from wpccn.solvers.changed.settings import Settings
from wpccn.solvers.changed.solver_calls import ask_solver, require_takes
from wpccn.solvers.changed.widening import unbounded
from wpccn.solvers.outcome import Outcome
from wpccn.support.errors import InputError


def solve(solver: str, known: Values | None, changes: Changes, objective: Any, settings: Settings) -> Outcome:
    """Without `known`, no tangents are added. It may be empty."""
    require_takes(solver, changes, objective)
    for part in changes.parts:
        if part.layout.kind == "mccormick":
            raise InputError(
                f"there is no independent run: the envelopes of {part.block.name} rest on derived bounds"
            )
    if cause := copied_bounds(changes, changes.parts):
        raise InputError(f"there is no independent run: {cause}")
    scaled = ScaledModel(changes, objective, sizes_at(changes, objective, known or ()))
    scaled = scaled if known else first_scale(scaled)
    write = partial(prepare, changes, objective, unbounded(changes.parts), tangents_near=known)
    return ask_solver(solver, changes, objective, scaled, write, settings)


def sizes_at(changes: Changes, objective: Any, known: Values) -> Sizes:
    """A user's variable is measured by its known value, or else by the other terms of its constraints."""
    rows = changes.constraints
    variables = {id(v): v for component in (objective, *rows, *changes.sos) for v in variables_of(component)}
    size = {id(variable): abs(value) for variable, value in known if abs(value) > 1e-50}
    own = set()
    for part in changes.parts:
        for _, link, variable, _ in quantities(part.block):
            hop = part.layout.source_hops.get(link) or part.layout.relay_hops.get(link)
            is_time = hop and variable.parent_component().local_name.endswith("time")
            size[id(variable)] = min(1.0, part.layout.scale_s / hop.time_s) if hop and is_time else 1.0
            own.add(id(variable))
    size |= {key: 0.5 for key, variable in variables.items() if not variable.is_continuous()}
    unknown = variables.keys() - size.keys()
    total = 0.0
    if known:
        total = size_at(objective.expr, known)
        # Otherwise the tolerance on a slack would outweigh the objective.
        _limit(objective.expr, total, unknown, size)
    with trying([(v, size.get(key, 0.0)) for key, v in variables.items()]):
        for row in rows:
            if unknown.intersection(map(id, variables_of(row))):
                _measure(row, unknown, size)
    negative = {id(variable) for variable, value in known if value < 0}
    usual, units = [], []
    for key, variable in variables.items():
        unit = size.get(key) or unit_by_bounds(variable)
        if key in own:
            usual.append((variable, unit))
        else:
            usual.append((variable, usual_value(variable, -unit if key in negative else unit)))
            units.append((variable, unit))
    return Sizes(usual, units, total)


def _measure(row: Any, unknown: set[int], size: dict[int, float]) -> None:
    try:
        largest = max(map(abs, split(row.body).loose), default=0.0)
    except (TypeError, ArithmeticError, ValueError):
        return
    largest = largest or max(abs(pyo.value(side) or 0.0) for side in (row.lb or 0.0, row.ub or 0.0))
    _limit(row.body, largest, unknown, size)


def _limit(expression: Any, largest: float, unknown: set[int], size: dict[int, float]) -> None:
    form = linear_part(expression)
    for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
        if id(variable) in unknown and largest:
            size[id(variable)] = min(size.get(id(variable), math.inf), largest / abs(coefficient))
