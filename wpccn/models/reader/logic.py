"""Disjunctions and SOS sets as constraints on binaries."""

import math
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from wpccn.conic.draft import Draft, Inequality
from wpccn.models.reader.expressions import Reader
from wpccn.models.reader.forms import ONE, Form, Unreadable, plus, times, varying
from wpccn.support.arrays import Floats


def add_disjunction(reader: Reader, disjunction: Any, parent: Any) -> None:
    """One disjunct is chosen, or at least one. Within another disjunct, that holds if the other is chosen."""
    chosen = plus(*({reader.column_of(d.binary_indicator_var): 1.0} for d in disjunction.disjuncts))
    indicator = None if parent is None else reader.column_of(parent)
    reader.cones.require(plus(times(chosen, -1.0), {indicator: 1.0}), 0.0)
    if disjunction.xor:
        reader.cones.require(plus(chosen, {indicator: -1.0}), 0.0)
    elif indicator is not None:
        reader.draft.rows += [Inequality({column: 1.0, indicator: -1.0}, 0.0) for column in chosen]


class SosColumns(NamedTuple):
    windows: list[int]  # a binary for each run of neighbours that may be nonzero together
    members: list[int]


def add_sos(reader: Reader, sos: Any) -> SosColumns:
    """One window is chosen, and each member is 0 unless a window that covers it is."""
    draft = reader.draft
    members = []
    for variable, _ in sorted(sos.get_items(), key=itemgetter(1)):  # by weight
        column = reader.column_of(variable)
        if not isinstance(column, int):
            raise Unreadable(f"it has the power {variable.name}, which is no variable of the convex model")
        members.append(column)
    windows = [draft.column(0, 1, integer=True) for _ in range(max(len(members) - sos.level + 1, 1))]
    draft.equation(dict.fromkeys(windows, 1.0), 1.0)
    for at, member in enumerate(members):
        covering = windows[max(at - sos.level + 1, 0) : at + 1]
        for sign, bound in ((1.0, draft.upper[member]), (-1.0, -draft.lower[member])):
            if bound > 0:
                part = draft.column(0, bound, draft.unit[member])
                draft.on_off[part] = covering
                draft.rows.append(Inequality({member: sign, part: -1.0}, 0.0))
    return SosColumns(windows, members)


def choose_sos_window(x: Floats, sos: SosColumns) -> None:
    """Set to 1 the window that covers most of the members' values in x."""
    chosen = 0
    if sos.members:
        level = len(sos.members) - len(sos.windows) + 1
        chosen = int(np.convolve(np.abs(x[sos.members]), np.ones(level), "valid").argmax())
    x[sos.windows[chosen]] = 1.0


def note_single_routes(draft: Draft) -> None:
    """A constraint such as sum(b) <= 1, in the place of (5b), also leaves a source at most one route."""
    by_first_route = {source.routes[0]: source for source in draft.sources if not source.has_one_route}
    if not by_first_route:
        return
    for row in draft.rows:
        source = by_first_route.get(next(iter(row.terms), -1))
        if source is None or list(row.terms) != source.routes:
            continue
        if all(0 < row.limit < 2 * a for a in row.terms.values()):  # no two of them fit
            source.has_one_route = all(map(draft.is_binary, source.routes))


def bound_integer_sums(draft: Draft, sums: dict[int, Form]) -> None:
    """A source takes at most one route, so 1 - sum(b) is not negative, which the bounds of b do not show."""
    owners = {b: at for at, source in enumerate(draft.sources) if source.has_one_route for b in source.routes}
    for column, form in sums.items():
        by_source: dict[int, float] = {}
        least = [form.get(ONE, 0.0)]
        for key, a in varying(form).items():
            if key in owners and draft.is_binary(key):
                by_source[owners[key]] = min(by_source.get(owners[key], 0.0), a)
            else:
                least.append(a * (draft.lower if a > 0 else draft.upper)[key])
        draft.lower[column] = max(draft.lower[column], math.fsum([*least, *by_source.values()]))
