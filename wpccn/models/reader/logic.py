"""Disjunctions and SOS sets as constraints on binaries."""

import math
from typing import Any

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


def add_sos(reader: Reader, sos: Any) -> tuple[list[int], list[int]]:
    """A binary for each run of neighbours that may be nonzero. Returns those, and the members' columns."""
    draft, members = reader.draft, []
    for variable, _ in sorted(sos.get_items(), key=lambda item: item[1]):
        members.append(reader.column_of(variable))
        if not isinstance(members[-1], int):
            raise Unreadable(f"it has the power {variable.name}, which is no variable of the convex model")
    windows = [draft.column(0, 1, integer=True) for _ in range(max(len(members) - sos.level + 1, 1))]
    draft.equation(dict.fromkeys(windows, 1.0), 1.0)
    for at, member in enumerate(members):
        indicator_columns = windows[max(at - sos.level + 1, 0) : at + 1]
        for sign, bound in ((1.0, draft.upper[member]), (-1.0, -draft.lower[member])):
            if bound > 0:
                part = draft.column(0, bound, draft.unit[member])
                draft.on_off[part] = indicator_columns
                draft.rows.append(Inequality({member: sign, part: -1.0}, 0.0))
    return windows, members


def choose_sos_window(x: Floats, windows: list[int], members: list[int]) -> None:
    level = len(members) - len(windows) + 1
    held = np.convolve(np.abs(x[members]), np.ones(level), "valid") if members else np.zeros(1)
    x[windows[held.argmax()]] = 1.0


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
