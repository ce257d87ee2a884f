"""Bound propagation, and the smaller big-M coefficients that its bounds allow.

Every bound is loosened by more than its rounding error, so none cuts off a solution.
"""

from typing import NamedTuple

import numpy as np

from wpccn.conic.linear import EPSILON, Box, Inequalities
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats, Mask

_MOST_PASSES = 12
_MARGIN = 1e-9
# Rows on integers alone have no tolerance: a part in 10^9 of a big M is a whole unit.
INTEGER_MARGIN = 1e-14


class _Activity(NamedTuple):
    """The least or the greatest left side of each row, apart from its infinite terms."""

    terms: Floats
    infinite: Mask
    total: Floats
    infinities: Floats  # how many terms are infinite
    margin: Floats

    def without_own(self, rows: Inequalities, infinity: float) -> Floats:
        """By entry, the same for the rest of its row."""
        others_infinite = self.infinities[rows.row] > self.infinite
        return np.where(others_infinite, infinity, self.total[rows.row] - self.terms)


def _activity(
    rows: Inequalities, at_positive: Floats, at_negative: Floats, integer: Mask, loosening: float = _MARGIN
) -> _Activity:
    terms = rows.value * np.where(rows.value > 0, at_positive[rows.column], at_negative[rows.column])
    infinite = ~np.isfinite(terms)
    terms[infinite] = 0.0
    share = np.where(rows.sums(~integer[rows.column]) > 0, loosening, INTEGER_MARGIN)
    margin = share * (rows.sums(np.abs(terms)) + np.abs(rows.limit))
    return _Activity(terms, infinite, rows.sums(terms), rows.sums(infinite), margin)


def propagate(
    program: Program, box: Box, least: float = -np.inf, most: float = np.inf, loosening: float = _MARGIN
) -> Box | None:
    """Bounds on every solution whose objective is from `least` to `most`. None if there is no such.

    Each row is loosened by the share `loosening` of its terms.
    """
    blocks = [program.rows_within(box)]
    for sign, limit in ((1, most - program.offset), (-1, program.offset - least)):
        if np.isfinite(limit):
            blocks.append(Inequalities.single(sign * program.cost, limit))
    rows, box = Inequalities.stacked(blocks), box.copy()
    rising = rows.value > 0
    for _ in range(_MOST_PASSES):
        before = box.copy()
        activity = _activity(rows, box.lower, box.upper, program.integer, loosening)
        room = rows.limit + activity.margin
        if ((activity.total > room) & (activity.infinities == 0)).any():
            return None
        bound = (room[rows.row] - activity.without_own(rows, -np.inf)) / rows.value
        np.minimum.at(box.upper, rows.column[rising], bound[rising])
        np.maximum.at(box.lower, rows.column[~rising], bound[~rising])
        _follow_conditions(program, box)
        box.lower[program.integer] = np.ceil(box.lower[program.integer] - 1e-9)
        box.upper[program.integer] = np.floor(box.upper[program.integer] + 1e-9)
        if (box.lower > box.upper).any():
            return None
        with np.errstate(invalid="ignore"):
            moved = (box.upper < before.upper) & ~(before.upper - box.upper < 0.05 * (box.upper - box.lower))
            moved |= (box.lower > before.lower) & ~(box.lower - before.lower < 0.05 * (box.upper - box.lower))
        if not moved.any():
            break
    return box


def _follow_conditions(program: Program, box: Box) -> None:
    turn_off(program, box)
    for cone in program.cones:
        cone.propagate(box)
    rows, indicator = program.indicators
    if len(indicator):
        activity = _activity(rows, box.lower, box.upper, program.integer)
        box.upper[indicator[(activity.total > rows.limit + activity.margin) & (activity.infinities == 0)]] = (
            0.0
        )


def turn_off(program: Program, box: Box) -> None:
    """Bound by 0 each on-off variable whose binaries are all 0."""
    on_off = program.on_off
    off = on_off.column[np.bincount(on_off.owner, box.upper[on_off.indicator], len(on_off.column)) <= 0]
    box.upper[off] = np.minimum(box.upper[off], 0.0)


def enough_load(program: Program, box: Box) -> Box:
    """Lower the bound of each load to what meets every row that asks for it, whatever else happens.

    More than that only burdens the links, so an optimum remains. Under a common rate, this
    shrinks the M of `load <= M b` from what the link could carry to the rate itself.
    """
    rows, loads = (
        Inequalities.stacked([program.rows, program.indicators.rows]),
        np.zeros(len(program.cost), bool),
    )
    loads[program.links.load] = True
    loads &= ~program.integer & (program.cost >= 0)
    activity = _activity(rows, box.upper, box.lower, program.integer)
    asking = (rows.value < 0) & loads[rows.column]
    rest = activity.without_own(rows, np.inf) + (activity.margin - rows.limit)[rows.row]
    enough = box.lower.copy()
    np.maximum.at(enough, rows.column[asking], (rest / -rows.value)[asking])
    return Box(box.lower, np.where(loads, np.minimum(box.upper, enough), box.upper))


def big_m_rows(program: Program, box: Box) -> Inequalities:
    """All constraints but the cones, as linear ones that hold within the box.

    An on-off or indicator constraint is left out where the box gives it no M.
    """
    on_off, (rows, indicator) = program.on_off, program.indicators
    most = box.upper[on_off.column]
    stated = on_off.wanted & (most > 0) & (most < np.inf)
    most = np.where(stated, most, 0.0)
    entries = [
        (np.arange(len(most)), on_off.column, 1.0 * stated),
        (on_off.owner, on_off.indicator, -most[on_off.owner]),
    ]
    blocks = [
        without_big_m(program.rows_within(box), box, program.integer),
        Inequalities.unsorted(entries, np.zeros(len(most))).only(stated),
    ]
    if len(indicator):
        activity = _activity(rows, box.upper, box.lower, program.integer)
        big = activity.total - rows.limit + activity.margin
        undecided = (box.lower < box.upper)[indicator] & (activity.infinities == 0) & (big > 0)
        limit = rows.limit + big + 2 * EPSILON * np.abs(big)
        blocks.append(
            Inequalities.unsorted([rows[:3], (np.arange(len(big)), indicator, big)], limit).only(undecided)
        )
    return Inequalities.stacked(blocks)


def without_big_m(rows: Inequalities, box: Box, integer: Mask) -> Inequalities:
    """Shrink each binary's coefficient to what deactivates its constraint within the box, and no more."""
    # With a negative coefficient, any integer from 0 up turns the constraint off as a binary does.
    binary = (integer & (box.lower == 0))[rows.column] & ((box.upper == 1)[rows.column] | (rows.value < 0))
    binary &= (box.upper > 0)[rows.column]
    activity = _activity(rows, box.upper, box.lower, integer)
    all_integer = rows.sums(~integer[rows.column]) == 0
    exact = (
        all_integer & (rows.sums(activity.terms != np.round(activity.terms)) == 0) & (activity.margin < 10)
    )
    excess = activity.total - rows.limit + np.where(exact, 0.0, activity.margin)
    excess = np.where((activity.infinities == 0) & (excess > 0), excess, np.inf)[rows.row]
    shrunk = binary & (np.abs(rows.value) > 1.001 * excess)
    value = np.where(shrunk, np.copysign(excess, rows.value), rows.value)
    return rows._replace(value=value, limit=rows.limit - rows.sums(np.maximum(rows.value - value, 0.0)))
