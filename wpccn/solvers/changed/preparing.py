"""A changed model as an outside solver's file: scaled, without disjunctions, and with no false bound."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import pyomo.environ as pyo

from wpccn.models.changes import Changes
from wpccn.models.loading import Values
from wpccn.models.writers import Nl, to_nl
from wpccn.solvers.changed.scaled_model import ScaledModel
from wpccn.solvers.changed.tangents import tangents
from wpccn.solvers.changed.widening import Widened


class Prepared(NamedTuple):
    holder: Any
    nl: Nl
    units: list[float]  # of the file's variables
    objective_unit: float  # with the sign that turns the file's objective into the user's
    rows: list[tuple[Any, float]]  # for each of the file's: the constraint that it stands for, and its unit


def prepare(
    changes: Changes,
    objective: Any,
    widened: Widened,
    scaled: ScaledModel,
    tangents_near: Values | None = None,
) -> Prepared:
    """A new model holds the constraints, over the user's own variables."""
    holder = pyo.ConcreteModel()
    holder.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    holder.rows = pyo.ConstraintList()
    origins: dict[int, tuple[Any, float]] = {}

    def add(row: Any, constraint: Any = None, unit: float = 1.0) -> None:
        origins[id(holder.rows.add(row))] = (constraint, unit)

    for part in changes.parts:
        for family in part.intact.values():
            for constraint in family.values():
                if (row := widened.rows.get(id(constraint), constraint.expr)) is not None:
                    add(row, constraint)
    for part in changes.parts:
        for row in () if tangents_near is None else tangents(part, holder, tangents_near):
            add(row)
    for disjunction, parent in changes.disjunctions:
        chosen = [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
        needed = 1 if parent is None else parent
        add((0, sum(chosen) - needed, 0 if disjunction.xor else None))
        for binary in () if parent is None else chosen:
            add(binary <= parent)
    for row, constraint, unit in scaled.rows:
        add(row, constraint, unit)
    for number, sos in enumerate(changes.sos):
        for row in _sos_on_copies(holder, f"sos{number}", sos, scaled):
            add(row)
    holder.objective = pyo.Objective(expr=scaled.objective)
    for variable, unit in scaled.sizes.units:
        if variable.is_continuous() and not 0.1 < unit < 10:
            holder.scaling_factor[variable] = 1 / unit
    with ExitStack() as stack:
        for variable, upper in widened.bounds:
            stack.enter_context(_bounded(variable, upper))
        nl = to_nl(holder, scaled=True)
    units = [1 / holder.scaling_factor.get(variable, 1.0) for variable in nl.variables]
    objective_unit = int(objective.sense) * scaled.objective_unit
    return Prepared(holder, nl, units, objective_unit, [origins[id(row)] for row in nl.rows])


def _sos_on_copies(holder: Any, name: str, sos: Any, scaled: ScaledModel) -> Iterator[Any]:
    """Put the set on copies of its members, and yield the equations that tie those to them.

    In an .nl file a variable is in at most one set, a weight of 0 means none, and nothing fixed has a place.
    """
    members = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]
    places = range(1, len(members) + 1)
    copies = pyo.Var(places)
    holder.add_component(f"{name}_members", copies)
    weights = {place: place for place in places}
    holder.add_component(name, pyo.SOSConstraint(var=copies, sos=sos.level, weights=weights))
    for copy, member in zip(copies.values(), members, strict=True):
        if member.fixed:
            yield copy == int(member.value != 0)
        else:
            yield copy == member / scaled.units.get(id(member), 1.0)


@contextmanager
def _bounded(variable: Any, upper: float) -> Iterator[None]:
    before = variable.ub
    variable.setub(upper if upper < math.inf else None)
    try:
        yield
    finally:
        variable.setub(before)
