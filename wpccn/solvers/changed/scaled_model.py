"""The user's constraints and objective, made dimensionless for an outside solver."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException

from wpccn.models.changes import Changes
from wpccn.models.loading import Values, trying, within_bounds
from wpccn.solvers.changed.argument_scaling import ArgumentScaler, Sum
from wpccn.solvers.changed.terms import UNDEFINED, Split, split
from wpccn.support.errors import InputError

Bounded = tuple[float | None, Any, float | None]  # a constraint, as its lower limit, body and upper limit

# The tolerance of a scaled constraint in which no variable is left.
_SLACK = 1e-8
# A bound far beyond this is more likely to be careless than to tell a size.
_LARGEST_GUESS = 1e4
# Beside terms this many times the objective, which cancel, a solver sees nothing else. They are cut down.
_HUGE_PENALTY = 1e9
_MILD_PENALTY = 1e3
# A constraint on integers alone is left as it is if its coefficients lie between these.
_SMALL_COEFFICIENT = 1e-3
_LARGE_COEFFICIENT = 1e4
# Otherwise it is scaled so that its smallest is at least the inverse of this.
_MOST_SHRINKAGE = 1e3
# No constraint's scale factor is below this share of its largest term.
_LEAST_ROW_UNIT = 1e-6
# The usual value of a binary, at which neither b nor 1 - b hides the size of its term.
HALF_ON = 0.5


class Sizes(NamedTuple):
    usual: Values  # each variable at its usual value, and each binary half on
    units: Values  # the scale factors of the user's variables
    objective: float = 0.0  # if its size is known


class ScaledRow(NamedTuple):
    row: Bounded
    constraint: Any  # the one that gets its dual, if any
    unit: float


def unit_by_bounds(variable: Any) -> float:
    """A scale factor for a variable of which nothing else is known."""
    size = 1.0 if None in variable.bounds else _LARGEST_GUESS
    return max(abs(within_bounds(variable, size)), abs(within_bounds(variable, -size))) or 1.0


def usual_value(variable: Any, value: float) -> float:
    """As near to the value as the bounds allow; if that is 0, as near to its opposite."""
    return within_bounds(variable, value) or within_bounds(variable, -value)


class ScaledModel:
    """The scaled constraints and objective for given sizes.

    `tighter` has, by the id of a constraint, those that replace it.
    """

    def __init__(
        self,
        changes: Changes,
        objective: Any,
        sizes: Sizes,
        tighter: Mapping[int, list[Bounded]] | None = None,
    ) -> None:
        self._changes = changes
        self._objective = objective
        self._tighter = tighter
        self.sizes = sizes
        self.units = {id(variable): unit for variable, unit in sizes.units if variable.is_continuous()}
        self.rows: list[ScaledRow] = []
        self.sums: list[tuple[Any, Sum]] = []  # each with the constraint or objective that holds it
        self.has_milder_penalty = False  # its solution is then only a good one, and its bound is none
        self._kept = _built_rates(changes)
        with trying(sizes.usual):
            for constraint in changes.rows:
                stated = constraint.to_bounded_expression(evaluate_bounds=True)
                for row in (tighter or {}).get(id(constraint), [stated]):
                    self._add_row(constraint, row)
            for constraint, binary in changes.choosable:
                self._add_conditional_row(constraint, binary)
            if _is_built_length(changes, objective):
                self.objective_unit = 1.0
                scaled = objective.expr
            else:
                self.objective_unit = sizes.objective or _objective_unit(objective.expr)
                scaled = self._scaled(objective, objective.expr, self.objective_unit)
        self.objective = int(objective.sense) * scaled  # to be minimised

    def with_sizes(self, sizes: Sizes) -> "ScaledModel":
        return ScaledModel(self._changes, self._objective, sizes, self._tighter)

    def _add_row(self, constraint: Any, row: Bounded) -> None:
        lower, body, upper = row
        if lower is None and upper is None:
            return
        unit = _row_unit(body, upper if lower is None else lower)
        lower, upper = (None if side is None else side / unit for side in (lower, upper))
        body = self._scaled(constraint, body, unit)
        if not pyo.is_constant(body):
            self.rows.append(ScaledRow((lower, body, upper), constraint, unit))
            return
        is_too_low = lower is not None and body < lower - _SLACK
        is_too_high = upper is not None and body > upper + _SLACK
        if is_too_low or is_too_high:
            raise InfeasibleConstraintException(f"{constraint.name} is violated, whatever the variables are")

    def _add_conditional_row(self, constraint: Any, binary: Any) -> None:
        """A product with the binary needs no big M."""
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        for sign, side in ((-1, lower), (1, upper)):
            if side is not None:
                unit = _row_unit(body, side)
                excess = sign * (self._scaled(constraint, body, unit, binary) - side / unit)
                if not (pyo.is_constant(excess) and excess <= _SLACK):
                    self.rows.append(ScaledRow((None, binary * excess, 0), None, unit))

    def _scaled(self, component: Any, expression: Any, unit: float, indicator: Any = None) -> Any:
        scaler = ArgumentScaler(self.units, self._kept, indicator)
        role: Any = "objective" if component is self._objective else "constraint"
        try:
            whole = Sum(scaler.terms(expression), unit, role)
        except UNDEFINED:  # as for 1 / (0 * x)
            raise InputError(f"{component.name} is undefined, whatever its variables are") from None
        except RecursionError:
            raise InputError(f"{component.name} is nested too deeply") from None
        if role == "objective" and (milder := _with_milder_penalty(whole)):
            whole = milder
            self.has_milder_penalty = True
        self.sums += [(component, own) for own in (*scaler.arguments, whole)]
        return whole.expression


def _with_milder_penalty(objective: Sum) -> Sum | None:
    """For a penalty such as 1e7 * (1 - b), which is multiplied out. None if the objective has no such."""
    huge = [term for term in objective.terms if abs(term.factor) > _HUGE_PENALTY * objective.unit]
    if len(huge) < 2 or all(term.expression is not None for term in huge):
        return None
    share = _MILD_PENALTY * objective.unit / min(abs(term.factor) for term in huge)
    others = [term for term in objective.terms if abs(term.factor) <= _HUGE_PENALTY * objective.unit]
    return objective._replace(terms=[*others, *(term._replace(factor=share * term.factor) for term in huge)])


def _built_rates(changes: Changes) -> set[int]:
    """The ids of the builders' expressions for what a link carries, which a user's constraint may reuse."""
    ids = set()
    for part in changes.parts:
        for side in ("source", "relay"):
            for built in part.block.built_rows[f"{side}_demand"].values():
                if built is not None:
                    _, carried = built.args
                    ids.add(id(carried))
    return ids


def _is_built_length(changes: Changes, objective: Any) -> bool:
    """Whether the objective is a builder's length, which is dimensionless already."""
    for part in changes.parts:
        if objective is part.block.component("objective"):
            return any(factor is objective.expr for factor in getattr(part.block.length_s.expr, "args", ()))
    return False


def _terms(expression: Any) -> Split:
    """At the variables' present values. There are none where the expression is undefined."""
    try:
        with np.errstate(all="ignore"):
            found = split(expression)
    except (*UNDEFINED, RecursionError):
        return Split([], [])
    if not all(map(math.isfinite, found.exact + found.loose)):
        return Split([], [])
    return found


def _row_unit(body: Any, limit: float | None) -> float:
    """The smaller of the constraint's two sides, each measured by its largest term.

    A solver's tolerance then errs on the safe side.
    """
    exact, loose = _terms(body)
    if not any(loose):
        sizes = [abs(term) for term in exact if term] or [1.0]
        if _SMALL_COEFFICIENT < min(sizes) <= max(sizes) < _LARGE_COEFFICIENT:
            return 1.0
        return min(max(sizes), _MOST_SHRINKAGE * min(sizes))
    largest = max(map(abs, loose))
    if min(loose) < 0 < max(loose):
        smaller_side = min(max(loose), -min(loose))
    else:  # the other side is the constant
        constant = abs(math.fsum(exact) - (limit or 0.0))
        smaller_side = min(largest, constant or largest)
    return max(smaller_side, _LEAST_ROW_UNIT * largest)


def _objective_unit(expression: Any) -> float:
    """The median size of its terms, which one huge penalty does not move."""
    exact, loose = _terms(expression)
    sizes = [abs(term) for term in (loose if any(loose) else exact) if term]
    return float(np.median(sizes)) if sizes else 1.0


def size_at(expression: Any, values: Values) -> float:
    """The size of an expression's varying terms, or of its value if none varies; 0 where it is undefined."""
    with trying(values):
        exact, loose = _terms(expression)
    return sum(map(abs, loose)) or abs(math.fsum(exact))
