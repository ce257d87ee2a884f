"""How a box of integers is split, or narrowed."""

import numpy as np

from wpccn.conic.linear import Box, Inequalities
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats


def split(program: Program, box: Box, x: Floats, unit: Floats, loss: Floats | None = None) -> list[Box]:
    """On the integer most to blame: it is fractional, turns on what x violates, or has spoilt the bound."""
    on_off, (conditional, indicator) = program.on_off, program.indicators
    rounded = np.clip(np.where(program.integer, np.round(x), x), box.lower, box.upper)
    distance = np.abs(x - rounded)
    blame = distance + 1e-12 * (rounded != 0) + (0.0 if loss is None else np.where(loss > 1e-3, 10.0, 0.0))
    rows = program.rows
    share = np.abs(rows.value) / rows.largest(np.abs(rows.value))[rows.row]
    np.add.at(blame, rows.column, 1e-3 * _violated(rows, rounded)[rows.row] * share)
    np.add.at(blame, indicator, _violated(conditional, rounded) * (rounded[indicator] > 0))
    is_off = np.bincount(on_off.owner, rounded[on_off.indicator], len(on_off.column)) == 0
    leak = np.minimum(is_off * np.maximum(x, 0.0)[on_off.column] / unit[on_off.column], 1.0)
    np.add.at(blame, on_off.indicator, 1e-3 * leak[on_off.owner])
    candidates = np.flatnonzero(program.integer & (box.lower < box.upper))
    if not len(candidates):
        return [box]
    column = candidates[blame[candidates].argmax()]
    at = np.floor(x[column]) if distance[column] > 1e-9 else rounded[column]
    below, above = box.copy(), box.copy()
    below.upper[column] = np.clip(at, box.lower[column], box.upper[column] - 1)
    above.lower[column] = below.upper[column] + 1
    return [below, above] if rounded[column] >= above.lower[column] else [above, below]


def _violated(rows: Inequalities, x: Floats) -> Floats:
    terms = rows.value * x[rows.column]
    return 1.0 * (rows.sums(terms) - rows.limit > 1e-7 * rows.largest(np.abs(terms)))


def fix_by_reduced_costs(program: Program, box: Box, reduced: Floats, room: float) -> None:
    """An integer cannot leave its bound if one step would cost more than the room below the cutoff."""
    dear = program.integer & (np.abs(reduced) > room * (1 + 1e-9))
    box.upper[dear & (reduced > 0)] = box.lower[dear & (reduced > 0)]
    box.lower[dear & (reduced < 0)] = box.upper[dear & (reduced < 0)]
