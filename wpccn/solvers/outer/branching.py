"""How a box of integers is split, or narrowed."""

import numpy as np

from wpccn.conic.linear import Box, Inequalities
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats

# An integer's score is its distance from the nearest whole number, which is at most 0.5, plus these.
_FOR_SPOILING_THE_BOUND = 10.0
_FOR_A_VIOLATION = 1e-3  # of a constraint that it is in, once it is rounded
_FOR_BEING_ON = 1e-12
_SPOILING_LOSS = 1e-3  # as a share of the objective
_INTEGRAL = 1e-9
_VIOLATION = 1e-7  # as a share of a constraint's largest term
_ROUNDING = 1e-9


def split(program: Program, box: Box, x: Floats, unit: Floats, loss: Floats | None = None) -> list[Box]:
    """Split a box on the integer with the highest score. The half that holds the rounded x comes last.

    `loss` has, by column, the share of the bound that its certificate has lost.
    """
    candidates = np.flatnonzero(program.integer & (box.lower < box.upper))
    if not len(candidates):
        return [box]
    rounded = np.clip(np.where(program.integer, np.round(x), x), box.lower, box.upper)
    column = candidates[_scores(program, x, rounded, unit, loss)[candidates].argmax()]
    is_fractional = abs(x[column] - rounded[column]) > _INTEGRAL
    last_below = np.floor(x[column]) if is_fractional else rounded[column]
    below = box.copy()
    below.upper[column] = np.clip(last_below, box.lower[column], box.upper[column] - 1)
    above = box.copy()
    above.lower[column] = below.upper[column] + 1
    if rounded[column] >= above.lower[column]:
        return [below, above]
    return [above, below]


def _scores(program: Program, x: Floats, rounded: Floats, unit: Floats, loss: Floats | None) -> Floats:
    """By column, how much it is to blame: it is fractional, turns on what x violates, or spoils the bound."""
    score = np.abs(x - rounded) + _FOR_BEING_ON * (rounded != 0)
    if loss is not None:
        score += np.where(loss > _SPOILING_LOSS, _FOR_SPOILING_THE_BOUND, 0.0)

    rows = program.rows
    share_of_row = np.abs(rows.value) / rows.largest(np.abs(rows.value))[rows.row]
    np.add.at(score, rows.column, _FOR_A_VIOLATION * _violated(rows, rounded)[rows.row] * share_of_row)

    conditional, indicator = program.indicators
    np.add.at(score, indicator, _violated(conditional, rounded) * (rounded[indicator] > 0))

    on_off = program.on_off
    is_off = np.bincount(on_off.owner, rounded[on_off.indicator], len(on_off.column)) == 0
    leak = np.minimum(is_off * np.maximum(x, 0.0)[on_off.column] / unit[on_off.column], 1.0)
    np.add.at(score, on_off.indicator, _FOR_A_VIOLATION * leak[on_off.owner])
    return score


def _violated(rows: Inequalities, x: Floats) -> Floats:
    """1 for each row that x violates, and 0 for the others."""
    terms = rows.terms_at(x)
    return (rows.sums(terms) - rows.limit > _VIOLATION * rows.largest(np.abs(terms))).astype(float)


def fix_by_reduced_costs(program: Program, box: Box, reduced: Floats, room: float) -> None:
    """An integer cannot leave its bound if one step would cost more than the room below the cutoff."""
    is_too_dear = program.integer & (np.abs(reduced) > room * (1 + _ROUNDING))
    stays_low = is_too_dear & (reduced > 0)
    stays_high = is_too_dear & (reduced < 0)
    box.upper[stays_low] = box.lower[stays_low]
    box.lower[stays_high] = box.upper[stays_high]
