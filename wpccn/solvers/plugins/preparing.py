"""A changed model for an outside solver: scaled, without disjunctions, and with no false bound."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from wpccn.models.changes import Changes
from wpccn.models.extremes import without_extremes
from wpccn.models.writers import Nl, to_nl
from wpccn.solvers.plugins.feasibility_check import Values, split, trying
from wpccn.solvers.plugins.tangents import tangents
from wpccn.solvers.plugins.widening import Widened


class Sizes(NamedTuple):
    usual: Values  # each variable at its usual size, and each binary half on
    units: Values  # of the user's variables
    objective: float = 0.0  # if its size is known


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
    sizes: Sizes,
    tighter: Mapping[int, list[Any]] | None = None,
    tangents_near: Values | None = None,
) -> Prepared:
    """A new model holds the constraints, over the user's own variables.

    `tighter` has, by the id of a constraint, those that replace it.
    """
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
    for part in changes.parts:
        for row in () if tangents_near is None else tangents(part, holder, tangents_near):
            add(row, None)
    for disjunction, parent in changes.disjunctions:
        chosen = [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
        needed = 1 if parent is None else parent
        add((0, sum(chosen) - needed, 0 if disjunction.xor else None), None)
        for binary in () if parent is None else chosen:
            add(binary <= parent, None)
    with trying(sizes.usual):
        for constraint in changes.rows:
            own = [constraint.to_bounded_expression(True)]
            for lower, body, upper in (tighter or {}).get(id(constraint), own):
                add(
                    (lower, without_extremes(body), upper),
                    constraint,
                    _row_unit(body, upper if lower is None else lower),
                )
        for constraint, binary in changes.conditional:  # a product needs no M
            lower, body, upper = constraint.to_bounded_expression(True)
            for sign, side in ((-1, lower), (1, upper)):
                if side is not None:
                    add(
                        (None, sign * binary * (without_extremes(body) - side), 0),
                        None,
                        _row_unit(body, side),
                    )
        unit = (
            1.0
            if any(
                objective is part.block.component("objective") and _is_length(objective)
                for part in changes.parts
            )
            else sizes.objective or _objective_unit(objective.expr)
        )
    holder.objective = pyo.Objective(expr=int(objective.sense) * without_extremes(objective.expr) / unit)
    for variable, size in sizes.units:
        if variable.is_continuous() and not 0.1 < size < 10:
            holder.scaling_factor[variable] = 1 / size
    for at, sos in enumerate(changes.sos):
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


def _terms(expression: Any) -> tuple[list[float], list[float]]:
    try:
        return split(expression)
    except (TypeError, ArithmeticError, ValueError):
        return [], []


def _row_unit(body: Any, limit: float | None) -> float:
    """The smaller of the constraint's two sides, each measured by its largest term.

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
