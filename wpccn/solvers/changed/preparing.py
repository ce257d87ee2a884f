"""A changed model as an outside solver's file: scaled, without disjunctions, and with no false bound."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import pyomo.environ as pyo

from wpccn.models.changes import Changes
from wpccn.models.loading import Values
from wpccn.models.writers import Nl, to_nl
from wpccn.solvers.changed.argument_scaling import is_near_one
from wpccn.solvers.changed.feasibility_check import members_of
from wpccn.solvers.changed.scaled_model import ScaledModel
from wpccn.solvers.changed.tangents import tangents
from wpccn.solvers.changed.widening import Widened


class Prepared(NamedTuple):
    holder: Any  # the model that the file was written from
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
    """Write the file. A new model holds its constraints, over the user's own variables."""
    holder = pyo.ConcreteModel()
    holder.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    holder.rows = pyo.ConstraintList()
    origins: dict[int, tuple[Any, float]] = {}

    def add(expression: Any, constraint: Any = None, unit: float = 1.0) -> None:
        added = holder.rows.add(expression)
        origins[id(added)] = (constraint, unit)

    # The builders' constraints, and their tangents.
    for part in changes.parts:
        for constraint in part.intact_constraints:
            expression = widened.rows.get(id(constraint), constraint.expr)
            if expression is not None:
                add(expression, constraint)
    if tangents_near is not None:
        for part in changes.parts:
            for expression in tangents(part, holder, tangents_near):
                add(expression)

    # The user's constraints, and the objective.
    for disjunction, parent in changes.disjunctions:
        for expression in _choice_among_disjuncts(disjunction, parent):
            add(expression)
    for row in scaled.rows:
        add(row.row, row.constraint, row.unit)
    for number, sos in enumerate(changes.sos):
        for expression in _sos_on_copies(holder, f"sos{number}", sos, scaled):
            add(expression)
    holder.objective = pyo.Objective(expr=scaled.objective)

    for variable, unit in scaled.sizes.units:
        if variable.is_continuous() and not is_near_one(unit):
            holder.scaling_factor[variable] = 1 / unit
    with ExitStack() as stack:
        for variable, upper in widened.bounds:
            stack.enter_context(_bounded(variable, upper))
        nl = to_nl(holder, scaled=True)
    return Prepared(
        holder=holder,
        nl=nl,
        units=[1 / holder.scaling_factor.get(variable, 1.0) for variable in nl.variables],
        objective_unit=int(objective.sense) * scaled.objective_unit,
        rows=[origins[id(row)] for row in nl.rows],
    )


def _choice_among_disjuncts(disjunction: Any, parent: Any) -> Iterator[Any]:
    """One disjunct is chosen, or at least one. Within another disjunct, that holds only if `parent` is 1."""
    binaries = [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
    needed = 1 if parent is None else parent
    most_extra = 0 if disjunction.xor else None
    yield 0, sum(binaries) - needed, most_extra
    if parent is not None:
        for binary in binaries:
            yield binary <= parent


def _sos_on_copies(holder: Any, name: str, sos: Any, scaled: ScaledModel) -> Iterator[Any]:
    """Put the set on copies of its members, and yield the equations that link the copies to the members.

    In an .nl file a variable is in at most one set, a weight of 0 means none, and nothing fixed has a place.
    """
    members = members_of(sos)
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
    """Within the block, the variable has this upper bound."""
    before = variable.ub
    variable.setub(upper if upper < math.inf else None)
    try:
        yield
    finally:
        variable.setub(before)
