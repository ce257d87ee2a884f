"""Bound propagation, and the smaller big-M coefficients that its bounds allow.

Every bound is loosened by more than its rounding error, so none cuts off a solution.
"""

from typing import NamedTuple

import numpy as np

from wpccn.conic.linear import EPSILON, Box, Inequalities
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats, Mask

_MOST_PASSES = 12
# Another pass is made if some bound has moved by this share of its range.
_WORTHWHILE_MOVE = 0.05
_MARGIN = 1e-9
# Rows on integers alone have no tolerance: a part in 10^9 of a big M is a whole unit.
INTEGER_MARGIN = 1e-14
# Up to this margin, a row's whole numbers are small enough for their sum to have no rounding error.
_EXACT_UP_TO = 10
_WORTH_SHRINKING = 1.001  # a coefficient that is this many times what it need be


class _Activity(NamedTuple):
    """The least or the greatest left side of each row, apart from its infinite terms."""

    terms: Floats  # by entry, with 0 for an infinite one
    is_infinite: Mask  # by entry
    total: Floats
    infinities: Floats  # how many of the row's terms are infinite
    margin: Floats  # by which the row is loosened

    @property
    def is_finite(self) -> Mask:
        return self.infinities == 0

    def without_own(self, rows: Inequalities, infinity: float) -> Floats:
        """By entry, the same for the rest of its row."""
        has_other_infinities = self.infinities[rows.row] > self.is_infinite
        return np.where(has_other_infinities, infinity, self.total[rows.row] - self.terms)


def _activity(rows: Inequalities, at: Floats, integer: Mask, loosening: float = _MARGIN) -> _Activity:
    """`at` has, by entry, the bound that its variable is at."""
    terms = rows.value * at
    is_infinite = ~np.isfinite(terms)
    terms[is_infinite] = 0.0
    share = np.where(rows.sums(~integer[rows.column]) > 0, loosening, INTEGER_MARGIN)
    margin = share * (rows.sums(np.abs(terms)) + np.abs(rows.limit))
    return _Activity(terms, is_infinite, rows.sums(terms), rows.sums(is_infinite), margin)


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
    rows = Inequalities.stacked(blocks)
    is_positive = rows.value > 0
    integer = program.integer
    box = box.copy()
    for _ in range(_MOST_PASSES):
        before = box.copy()

        # Each term can use only the room that the rest of its row leaves at the least.
        activity = _activity(rows, rows.at_least(box), integer, loosening)
        room = rows.limit + activity.margin
        if ((activity.total > room) & activity.is_finite).any():
            return None
        bound = (room[rows.row] - activity.without_own(rows, -np.inf)) / rows.value
        np.minimum.at(box.upper, rows.column[is_positive], bound[is_positive])
        np.maximum.at(box.lower, rows.column[~is_positive], bound[~is_positive])

        _follow_cones_and_conditions(program, box)
        box.lower[integer] = np.ceil(box.lower[integer] - _MARGIN)
        box.upper[integer] = np.floor(box.upper[integer] + _MARGIN)
        if (box.lower > box.upper).any():
            return None
        if not _has_moved(before, box):
            break
    return box


def _has_moved(before: Box, after: Box) -> bool:
    with np.errstate(invalid="ignore"):  # a bound that was infinite has always moved enough
        little = _WORTHWHILE_MOVE * (after.upper - after.lower)
        upper_moved = (after.upper < before.upper) & ~(before.upper - after.upper < little)
        lower_moved = (after.lower > before.lower) & ~(after.lower - before.lower < little)
    return bool((upper_moved | lower_moved).any())


def _follow_cones_and_conditions(program: Program, box: Box) -> None:
    turn_off(program, box)
    for cone in program.cones:
        cone.propagate(box)
    rows, indicator = program.indicators
    if len(indicator):
        activity = _activity(rows, rows.at_least(box), program.integer)
        cannot_hold = (activity.total > rows.limit + activity.margin) & activity.is_finite
        box.upper[indicator[cannot_hold]] = 0.0


def turn_off(program: Program, box: Box) -> None:
    """Bound by 0 each on-off variable whose binaries are all 0."""
    on_off = program.on_off
    most_on = np.bincount(on_off.owner, box.upper[on_off.indicator], len(on_off.column))
    off = on_off.column[most_on <= 0]
    box.upper[off] = np.minimum(box.upper[off], 0.0)


def enough_load(program: Program, box: Box) -> Box:
    """Lower the bound of each load to what meets every row that asks for it, whatever else happens.

    More than that only burdens the links, so an optimum remains. Under a common rate, this
    shrinks the M of `load <= M b` from what the link could carry to the rate itself.
    """
    is_load = np.zeros(len(program.cost), bool)
    is_load[program.links.load] = True
    is_load &= ~program.integer & (program.cost >= 0)
    rows = Inequalities.stacked([program.rows, program.indicators.rows])
    activity = _activity(rows, rows.at_greatest(box), program.integer)
    asks_for_load = (rows.value < 0) & is_load[rows.column]
    to_make_up = activity.without_own(rows, np.inf) + (activity.margin - rows.limit)[rows.row]
    enough = box.lower.copy()
    np.maximum.at(enough, rows.column[asks_for_load], (to_make_up / -rows.value)[asks_for_load])
    return Box(box.lower, np.where(is_load, np.minimum(box.upper, enough), box.upper))


def big_m_rows(program: Program, box: Box) -> Inequalities:
    """All constraints but the cones, as linear ones that hold within the box.

    An on-off or indicator constraint is left out where the box gives it no M.
    """
    blocks = [without_big_m(program.rows_within(box), box, program.integer), _on_off_rows(program, box)]
    if len(program.indicators.indicator):
        blocks.append(_indicator_rows(program, box))
    return Inequalities.stacked(blocks)


def _on_off_rows(program: Program, box: Box) -> Inequalities:
    """column <= M * (the sum of its binaries)."""
    on_off = program.on_off
    most = box.upper[on_off.column]
    is_stated = on_off.wanted & (most > 0) & (most < np.inf)
    big_m = np.where(is_stated, most, 0.0)
    entries = [
        (np.arange(len(big_m)), on_off.column, is_stated.astype(float)),
        (on_off.owner, on_off.indicator, -big_m[on_off.owner]),
    ]
    return Inequalities.unsorted(entries, np.zeros(len(big_m))).only(is_stated)


def _indicator_rows(program: Program, box: Box) -> Inequalities:
    """row <= limit + M * (1 - binary), where the binary is still free."""
    rows, indicator = program.indicators
    activity = _activity(rows, rows.at_greatest(box), program.integer)
    big_m = activity.total - rows.limit + activity.margin
    is_stated = (box.lower < box.upper)[indicator] & activity.is_finite & (big_m > 0)
    limit = rows.limit + big_m + 2 * EPSILON * np.abs(big_m)
    return Inequalities.unsorted([rows.entries, (np.arange(len(big_m)), indicator, big_m)], limit).only(
        is_stated
    )


def without_big_m(rows: Inequalities, box: Box, integer: Mask) -> Inequalities:
    """Shrink each binary's coefficient to what deactivates its constraint within the box, and no more."""
    # With a negative coefficient, any integer from 0 up turns the constraint off as a binary does.
    starts_at_zero = integer & (box.lower == 0) & (box.upper > 0)
    acts_as_binary = starts_at_zero[rows.column] & ((box.upper == 1)[rows.column] | (rows.value < 0))

    # By how much each row can be violated at the most.
    activity = _activity(rows, rows.at_greatest(box), integer)
    is_all_integer = rows.sums(~integer[rows.column]) == 0
    has_whole_terms = rows.sums(activity.terms != np.round(activity.terms)) == 0
    is_exact = is_all_integer & has_whole_terms & (activity.margin < _EXACT_UP_TO)
    excess = activity.total - rows.limit + np.where(is_exact, 0.0, activity.margin)
    excess = np.where(activity.is_finite & (excess > 0), excess, np.inf)[rows.row]

    is_shrunk = acts_as_binary & (np.abs(rows.value) > _WORTH_SHRINKING * excess)
    value = np.where(is_shrunk, np.copysign(excess, rows.value), rows.value)
    return rows._replace(value=value, limit=rows.limit - rows.sums(np.maximum(rows.value - value, 0.0)))
