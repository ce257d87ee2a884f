"""A changed model as an outside solver should see it: scaled, with small big Ms, and with no false bound."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from wpccn.models.changes import Changes
from wpccn.models.writers import Nl, to_nl
from wpccn.solvers.outer.program import Box, Program
from wpccn.solvers.outer.reading import Reading
from wpccn.solvers.outer.tightening import without_big_m
from wpccn.solvers.plugins.supports import supports
from wpccn.solvers.plugins.truth import Values, split, trying
from wpccn.solvers.plugins.widening import Widened


class Prepared(NamedTuple):
    holder: Any
    nl: Nl
    units: list[float]  # of the file's variables
    objective_unit: float  # with the sign that turns the file's objective into the user's
    rows: list[tuple[Any, float]]  # for each of the file's: the constraint that it stands for, and its unit


def prepare(
    changes: Changes,
    objective: Any,
    reading: Reading,
    program: Program,
    box: Box,
    widened: Widened,
    hint: Values | None,
) -> Prepared:
    """A new model holds the rows, over the user's own variables. `box` bounds every point that matters."""
    holder = pyo.ConcreteModel()
    holder.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    holder.rows = pyo.ConstraintList()
    origins: dict[int, tuple[Any, float]] = {}

    def add(row: Any, constraint: Any, unit: float = 1.0) -> None:
        added = holder.rows.add(row)
        origins[id(added)] = (constraint, unit)
        if unit != 1:
            holder.scaling_factor[added] = 1 / unit

    for part in changes.parts:
        for family in part.intact.values():
            for constraint in family.values():
                if (row := widened.rows.get(id(constraint), constraint.expr)) is not None:
                    add(row, constraint)
    for row in widened.added:
        add(row, None)
    for part in changes.parts:
        for row in supports(part, holder, hint) if hint is not None else ():
            add(row, None)
    tighter = _with_small_big_ms(changes, reading, program, box)
    usual = _usual_values(changes, objective, reading, program)
    with trying(usual):
        for constraint in changes.rows:
            for lower, body, upper in tighter.get(id(constraint), [constraint.to_bounded_expression(True)]):
                add((lower, body, upper), constraint, _row_unit(body, upper if lower is None else lower))
        unit = (
            1.0
            if any(
                objective is part.block.component("objective") and _is_length(objective)
                for part in changes.parts
            )
            else _objective_unit(objective.expr)
        )
    holder.objective = pyo.Objective(expr=int(objective.sense) * objective.expr / unit)
    for variable, column in reading.reader.variables:
        if variable.is_continuous() and not 0.1 < program.unit[column] < 10:
            holder.scaling_factor[variable] = 1 / float(program.unit[column])
    for at, sos in enumerate(
        item for component in changes.foreign for item in component.values() if item.active
    ):
        members = tuple(map(list, zip(*sos.get_items(), strict=True)))
        holder.add_component(
            f"sos{at}", pyo.SOSConstraint(rule=lambda _, members=members: members, sos=sos.level)
        )
    with ExitStack() as stack:
        for variable, upper in widened.bounds:
            stack.enter_context(_bounded(variable, upper))
        nl = to_nl(holder, scaled=True)
    units = [1 / holder.scaling_factor.get(variable, 1.0) for variable in nl.variables]
    return Prepared(holder, nl, units, int(objective.sense) * unit, [origins[id(row)] for row in nl.rows])


def _is_length(objective: Any) -> bool:
    return any(part is objective.expr for part in getattr(objective.parent_block().length_s.expr, "args", ()))


@contextmanager
def _bounded(variable: Any, upper: float) -> Iterator[None]:
    before = variable.ub
    variable.setub(upper if upper < math.inf else None)
    try:
        yield
    finally:
        variable.setub(before)


def _usual_values(
    changes: Changes, objective: Any, reading: Reading, program: Program
) -> list[tuple[Any, float]]:
    """Each variable at its unit, and each binary half on."""
    point = np.where(program.integer, 0.5, program.unit)
    usual = {id(variable): (variable, value) for variable, value in reading.values(point)}
    for component in reading.unread:  # these may hold variables that the reading never reached
        for variable in (
            identify_variables(component.expr, include_fixed=False) if component.ctype is not pyo.Var else ()
        ):
            sizes = [abs(side) for side in variable.bounds if side]
            usual.setdefault(id(variable), (variable, min([1.0, *sizes])))
    return list(usual.values())


def _terms(expression: Any) -> tuple[list[float], list[float]]:
    try:
        return split(expression)
    except (TypeError, ArithmeticError, ValueError):
        return [], []


def _row_unit(body: Any, limit: float | None) -> float:
    """The smaller of the row's two sides, each measured by its largest term.

    A solver's tolerance then errs on the safe side.
    """
    exact, loose = _terms(body)
    if not any(loose):
        sizes = [abs(term) for term in exact if term] or [1.0]
        return 1.0 if 1e-3 < min(sizes) <= max(sizes) < 1e4 else min(max(sizes), 1e3 * min(sizes))
    largest, constant = max(map(abs, loose)), abs(math.fsum(exact) - (limit or 0.0))
    sides = [side for side in (max(loose), -min(loose)) if side > 0]
    return max(min(sides if len(sides) == 2 else [largest, constant or largest]), 1e-6 * largest)


def _objective_unit(expression: Any) -> float:
    exact, loose = _terms(expression)
    sizes = [abs(term) for term in (loose if any(loose) else exact) if term]
    return float(np.median(sizes)) if sizes else 1.0


def _with_small_big_ms(
    changes: Changes, reading: Reading, program: Program, box: Box
) -> dict[int, list[Any]]:
    """By the id of a constraint, the rows that replace it where a binary's coefficient is far too large."""
    rows, tight = program.rows, without_big_m(program.rows, box, program.integer)
    shrunk = rows.sums(np.abs(tight.value) < 0.01 * np.abs(rows.value)) > 0
    users = {id(constraint) for constraint in changes.rows}
    origins = [id(row.origin.constraint) if row.origin else 0 for row in reading.draft.rows]
    replaced: dict[int, list[Any]] = {
        origins[at]: [] for at in np.flatnonzero(shrunk) if origins[at] in users
    }
    expressions = reading.expressions() if replaced else {}
    starts = np.searchsorted(tight.row, np.arange(len(origins) + 1))
    for at, origin in enumerate(origins):
        if origin in replaced:
            entries = slice(starts[at], starts[at + 1])
            columns, values = tight.column[entries].tolist(), tight.value[entries].tolist()
            source = reading.draft.rows[at].origin
            if all(column in expressions for column in columns) and source and source.column is None:
                body = sum(value * expressions[column] for column, value in zip(columns, values, strict=True))
                replaced[origin].append((None, body, float(tight.limit[at])))
            else:
                del replaced[origin]
    return replaced
