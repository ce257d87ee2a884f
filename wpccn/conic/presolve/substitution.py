"""Remove variables that an equation defines, where keeping them would only hide small terms.

Beside 2400 in `left == 2400 - energy`, a solver's tolerance swallows every microjoule.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from wpccn.conic.draft import Draft, Linear, Row
from wpccn.conic.linear import EPSILON
from wpccn.support.arrays import Floats

# A definition's constant dominates if it is this many times the usual size of its other terms.
_DOMINANT = 1e3
_MOST_NEW_ENTRIES = 100_000


class Definition(NamedTuple):
    """`x[column] = constant + sum(a * x[other])`."""

    column: int
    constant: float
    terms: Linear

    def value(self, x: Floats) -> float:
        return math.fsum([self.constant, *(a * x[other] for other, a in self.terms.items())])


def substituted(draft: Draft) -> tuple[Draft, list[Definition]]:
    """A draft in which those variables are fixed at 0 and unused, and their definitions in order of use."""
    kept = draft.in_homogeneous_constraints() | {column for curve in draft.curves for column in curve[:2]}
    places: dict[int, set[int]] = {
        column: set() for column, unit in enumerate(draft.unit) if math.isnan(unit) and column not in kept
    }
    if not places:
        return draft, []
    # The objective is row -1, and `pairs` has the first row of each equation.
    rows = dict(enumerate([Row(draft.cost, -draft.offset), *draft.rows, *draft.indicators], -1))
    for at, row in rows.items():
        for column in row.terms.keys() & places.keys():
            places[column].add(at)
    pairs = {at for at in set().union(*places.values()) if at >= 0 and _is_equation(rows, at)}
    lower, upper, found = list(draft.lower), list(draft.upper), []
    waiting, last = list(places), len(rows)
    while waiting:
        column = waiting.pop()
        at = min(places.get(column, set()) & pairs, default=None)
        if at is None:
            continue
        definition, others = _solved_for(column, rows[at]), places[column] - {at, at + 1}
        if others and not _is_dominated(definition, draft, len(others)):
            continue
        for gone in (at, at + 1):
            pairs.discard(gone)
            for other in rows.pop(gone).terms.keys() & places.keys():
                places[other].discard(gone)
        pairs.discard(at - 1)
        for sign, bound in ((1.0, upper[column]), (-1.0, -lower[column])):
            if bound < math.inf:
                rows[last := last + 1] = Row({column: sign}, bound)
                others.add(last)
        del places[column]
        for at in others:
            rows[at] = _with(definition, rows[at])
            for other in definition.terms.keys() & places.keys():
                (places[other].add if other in rows[at].terms else places[other].discard)(at)
            waiting += rows[at].terms.keys() & places.keys()
        waiting += definition.terms.keys() & places.keys()
        lower[column] = upper[column] = 0.0
        found.append(definition)
    objective = rows.pop(-1)
    by_kind = defaultdict(list)
    for row in rows.values():
        by_kind[row.switch is None].append(row)
    changes = {"rows": by_kind[True], "indicators": by_kind[False], "lower": lower, "upper": upper}
    return replace(draft, cost=objective.terms, offset=-objective.limit, **changes), found[::-1]  # type: ignore[arg-type]


def _is_equation(rows: dict[int, Row], at: int) -> bool:
    first, second = rows[at], rows.get(at + 1)
    return (
        second is not None
        and first.switch is second.switch is None
        and first.limit == -second.limit
        and first.terms == {column: -a for column, a in second.terms.items()}
    )


def _solved_for(column: int, row: Row) -> Definition:
    own = row.terms[column]
    return Definition(column, row.limit / own, {c: -a / own for c, a in row.terms.items() if c != column})


def _is_dominated(definition: Definition, draft: Draft, uses: int) -> bool:
    """Otherwise the terms may cancel, as those of a slack do, and are better left in their own constraint."""
    size = sum(abs(a) * draft.unit[column] for column, a in definition.terms.items())
    return abs(definition.constant) > _DOMINANT * size and uses * len(definition.terms) <= _MOST_NEW_ENTRIES


def _with(definition: Definition, row: Row) -> Row:
    terms = dict(row.terms)
    factor = terms.pop(definition.column)
    for column, a in definition.terms.items():
        terms[column] = _sum(terms.get(column, 0.0), factor * a)
    limit = _sum(row.limit, -factor * definition.constant)
    return row._replace(terms={column: a for column, a in terms.items() if a}, limit=limit)


def _sum(a: float, b: float) -> float:
    """0 where all that is left is a rounding error."""
    return 0.0 if abs(a + b) <= 2 * EPSILON * abs(a) else a + b
