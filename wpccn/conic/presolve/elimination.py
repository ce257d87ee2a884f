"""Remove the user's variables that only report or define, since keeping them would hide small terms.

Beside 2400 in `left == 2400 - energy`, a solver's tolerance swallows every microjoule.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from wpccn.conic.cones.curve import EXP, POWER, Curves
from wpccn.conic.draft import Curve, Draft, Inequality, Linear
from wpccn.conic.linear import EPSILON, arrays_of
from wpccn.support.arrays import Floats


class PostsolveStep(NamedTuple):
    column: int
    value: Callable[[Floats], float]  # in terms of the columns that remained


# A definition's constant dominates if it is this many times the usual size of its other terms.
_DOMINANT = 1e3
_MOST_NEW_ENTRIES = 100_000
# Otherwise a variable is substituted only if its definition, or the list of its other rows, is this short.
_FEW = 4
_OBJECTIVE = -1  # the objective's number among the rows


class Definition(NamedTuple):
    """`x[column] = constant + sum(a * x[other])`."""

    column: int
    constant: float
    terms: Linear

    def value(self, x: Floats) -> float:
        return math.fsum([self.constant, *(a * x[other] for other, a in self.terms.items())])


def eliminated(draft: Draft) -> tuple[Draft, list[PostsolveStep]]:
    """A draft in which those variables are fixed at 0 and unused, and the steps that bring them back.

    For a ratio, the new draft has one more column, at its end.
    """
    kept = draft.in_homogeneous_constraints()
    columns = [column for column, unit in enumerate(draft.unit) if math.isnan(unit) and column not in kept]
    return _Elimination(draft, columns).run() if columns else (draft, [])


class _Elimination:
    def __init__(self, draft: Draft, columns: list[int]) -> None:
        self.draft = replace(
            draft,
            lower=list(draft.lower),
            upper=list(draft.upper),
            unit=list(draft.unit),
            integer=list(draft.integer),
        )
        self.rows = dict(enumerate([_objective_row(draft), *draft.rows, *draft.indicators], _OBJECTIVE))
        self.last = len(self.rows)
        self.places: dict[int, set[int]] = {column: set() for column in columns}
        for at, row in self.rows.items():
            for column in row.terms.keys() & self.places.keys():
                self.places[column].add(at)
        self.curves = {curve.value: curve for curve in draft.curves}
        self.arguments = {curve.argument for curve in draft.curves}
        self.waiting = columns
        self.steps: list[PostsolveStep] = []

    def run(self) -> tuple[Draft, list[PostsolveStep]]:
        while self.waiting:
            column = self.waiting.pop()
            if column in self.curves:
                self._drop_if_unused(self.curves[column])
            elif column in self.places and column not in self.arguments and not self._drop_if_loose(column):
                self._substitute_if_defined(column)
        _set_objective(self.draft, self.rows.pop(_OBJECTIVE))
        rows = self.rows.values()
        smaller = replace(
            self.draft,
            rows=[row for row in rows if row.indicator is None],
            indicators=[row for row in rows if row.indicator is not None],
            curves=list(self.curves.values()),
        )
        return smaller, self.steps[::-1]

    def _put(self, at: int, row: Inequality | None) -> None:
        """Add, replace or remove a constraint. Its variables get another look."""
        before = self.rows[at].terms if at in self.rows else {}
        if row is None:
            del self.rows[at]
        else:
            self.rows[at] = row
        after = row.terms if row else {}
        for column in (before.keys() | after.keys()) & self.places.keys():
            if column in after:
                self.places[column].add(at)
            else:
                self.places[column].discard(at)
            self.waiting.append(column)

    def _remove(self, column: int, value: Callable[[Floats], float]) -> None:
        del self.places[column]
        self.draft.lower[column] = self.draft.upper[column] = 0.0
        self.steps.append(PostsolveStep(column, value))

    def _drop_if_unused(self, curve: Curve) -> None:
        """Drop a function that no row uses. Only one that is finite everywhere restricts nothing."""
        is_unused = curve.value in self.places and not self.places[curve.value]
        is_finite = curve.kind == EXP or (curve.kind == POWER and curve.exponent > 0)
        if not (is_unused and is_finite):
            return
        function = Curves(*arrays_of([curve], "iiiff"))
        self._remove(curve.value, lambda x: function.evaluate(x[function.argument]).item())
        del self.curves[curve.value]
        self.arguments = {other.argument for other in self.curves.values()}
        self.waiting.append(curve.argument)

    def _drop_if_loose(self, column: int) -> bool:
        """Drop a variable with no cost, and its constraints, if it can run off until all of those hold."""
        places = list(self.places[column])
        lower = self.draft.lower[column]
        upper = self.draft.upper[column]
        coefficients = [self.rows[at].terms[column] for at in places]
        can_grow = upper == math.inf and all(a < 0 for a in coefficients)
        can_fall = lower == -math.inf and not any(a < 0 for a in coefficients)
        if _OBJECTIVE in places or not (can_grow or can_fall):
            return False
        needs = [_solved_for(column, self.rows[at]) for at in places]

        def just_enough(x: Floats) -> float:
            values = [need.value(x) for need in needs] or [0.0]
            value = max(values) if can_grow else min(values)
            return min(max(value, lower), upper)

        self._remove(column, just_enough)
        for at in places:
            self._put(at, None)
        return True

    def _defining_rows(self, column: int) -> list[int]:
        """The two rows of an equation; or the one row against which the objective pushes a free variable."""
        rows = self.rows
        places = self.places[column] - {_OBJECTIVE}
        for at in sorted(places):
            if at + 1 in places and _is_equation(rows[at], rows[at + 1]):
                return [at, at + 1]
        cost = rows[_OBJECTIVE].terms.get(column, 0.0)
        bound_ahead = self.draft.lower[column] if cost > 0 else self.draft.upper[column]
        if len(places) == 1 and math.isinf(bound_ahead):
            [at] = places
            if cost * rows[at].terms[column] < 0 and rows[at].indicator is None:
                return [at]
        return []

    def _substitute_if_defined(self, column: int) -> None:
        defining = self._defining_rows(column)
        if not defining:
            return
        definition = _solved_for(column, self.rows[defining[0]])
        others = self.places[column].difference(defining)
        if not self._is_worth_substituting(definition, len(others)):
            return
        # Its bounds become constraints on the definition.
        for sign, bound in ((1.0, self.draft.upper[column]), (-1.0, -self.draft.lower[column])):
            if bound < math.inf:
                self.last += 1
                self._put(self.last, Inequality({column: sign}, bound))
                others.add(self.last)
        self._remove(column, definition.value)
        for at in defining:
            self._put(at, None)
        for at in others:
            self._put(at, _with(definition, self.rows[at]))

    def _is_worth_substituting(self, definition: Definition, other_rows: int) -> bool:
        draft = self.draft
        size = sum(abs(a) * draft.unit[other] for other, a in definition.terms.items())
        if abs(definition.constant) > _DOMINANT * size:
            return other_rows * len(definition.terms) <= _MOST_NEW_ENTRIES
        if not other_rows:
            return True
        # The terms of a slack cancel, and are better left in their own constraint.
        is_slack = 0 in (draft.lower[definition.column], draft.upper[definition.column])
        return not is_slack and min(other_rows, len(definition.terms)) <= _FEW


def _objective_row(draft: Draft) -> Inequality:
    """The objective, or a ratio's numerator, as the row's terms minus its limit."""
    if draft.denominator is None:
        return Inequality(draft.cost, -draft.offset)
    fixed = {column for column in draft.cost if draft.lower[column] == draft.upper[column]}
    constant = math.fsum(draft.cost[column] * draft.lower[column] for column in fixed)
    return Inequality({column: a for column, a in draft.cost.items() if column not in fixed}, -constant)


def _set_objective(draft: Draft, row: Inequality) -> None:
    draft.cost = dict(row.terms)
    if draft.denominator is None:
        draft.offset = -row.limit
    else:
        draft.add_to_numerator(-row.limit)


def _is_equation(first: Inequality, second: Inequality) -> bool:
    return (
        first.indicator is second.indicator is None
        and first.limit == -second.limit
        and first.terms == {column: -a for column, a in second.terms.items()}
    )


def _solved_for(column: int, row: Inequality) -> Definition:
    own = row.terms[column]
    return Definition(column, row.limit / own, {c: -a / own for c, a in row.terms.items() if c != column})


def _with(definition: Definition, row: Inequality) -> Inequality:
    terms = dict(row.terms)
    factor = terms.pop(definition.column)
    for column, a in definition.terms.items():
        terms[column] = _sum(terms.get(column, 0.0), factor * a)
    limit = _sum(row.limit, -factor * definition.constant)
    return row._replace(terms={column: a for column, a in terms.items() if a}, limit=limit)


def _sum(a: float, b: float) -> float:
    """0 where all that is left is a rounding error."""
    return 0.0 if abs(a + b) <= 2 * EPSILON * abs(a) else a + b
