"""Bounds that follow from the rows, and the smaller big-M coefficients that these allow.

Every bound is loosened by more than its rounding error, so none cuts off a feasible point.
"""

from typing import NamedTuple

import numpy as np

from wpccn.network.quantities import Floats
from wpccn.solvers.outer import curves, tangents
from wpccn.solvers.outer.program import Box, Mask, Program, Rows

_MOST_PASSES = 12
_MARGIN = 1e-9
# Rows on integers alone have no tolerance: a part in 10^9 of a big M is a whole unit.
WHOLE_MARGIN = 1e-14


class _Activity(NamedTuple):
    """The least or the greatest left side of each row, apart from its infinite terms."""

    terms: Floats
    infinite: Mask
    total: Floats
    infinities: Floats  # how many terms are infinite
    margin: Floats

    def without_own(self, rows: Rows, infinity: float) -> Floats:
        """By entry, the same for the rest of its row."""
        others_infinite = self.infinities[rows.row] > self.infinite
        return np.where(others_infinite, infinity, self.total[rows.row] - self.terms)


def _activity(rows: Rows, at_positive: Floats, at_negative: Floats, integer: Mask) -> _Activity:
    terms = rows.value * np.where(rows.value > 0, at_positive[rows.column], at_negative[rows.column])
    infinite = np.isinf(terms)
    terms[infinite] = 0.0
    share = np.where(rows.sums(~integer[rows.column]) > 0, _MARGIN, WHOLE_MARGIN)
    margin = share * (rows.sums(np.abs(terms)) + np.abs(rows.limit))
    return _Activity(terms, infinite, rows.sums(terms), rows.sums(infinite), margin)


def tighten(program: Program, box: Box, least: float = -np.inf, most: float = np.inf) -> Box | None:
    """Bounds on every feasible point whose objective is from `least` to `most`. None if there is no such."""
    used = np.flatnonzero(program.cost)
    blocks = [program.rows]
    for sign, limit in ((1, most - program.offset), (-1, program.offset - least)):
        if np.isfinite(limit):
            blocks.append(Rows(np.zeros_like(used), used, sign * program.cost[used], np.array([limit])))
    rows, box = Rows.stacked(blocks), box.copy()
    rising = rows.value > 0
    for _ in range(_MOST_PASSES):
        before = box.copy()
        activity = _activity(rows, box.lower, box.upper, program.integer)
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
    links = program.links
    apply_ties(program, box)
    time, energy = box.upper[links.time][links.sender], box.upper[links.energy][links.sender]
    most = tangents.most_load(links.gain, links.max_power[links.sender], time, np.maximum(energy, 0.0))
    np.minimum.at(box.upper, links.load, most / links.weight * (1 + _MARGIN))
    if len(program.curves.value):
        # A value beyond the curve's range is never needed, so both sides may be bounded.
        least, greatest = curves.value_range(program.curves, box)
        with np.errstate(invalid="ignore"):
            np.fmax.at(box.lower, program.curves.value, least - _MARGIN * np.abs(least))
            np.fmin.at(box.upper, program.curves.value, greatest + _MARGIN * np.abs(greatest))


def apply_ties(program: Program, box: Box) -> None:
    ties = program.ties
    off = ties.column[np.bincount(ties.owner, box.upper[ties.switch], len(ties.column)) <= 0]
    box.upper[off] = np.minimum(box.upper[off], 0.0)


def enough_load(program: Program, box: Box) -> Box:
    """Lower the bound of each load to what meets every row that asks for it, whatever else happens.

    More than that only burdens the links, so an optimum remains. Under a common rate, this
    shrinks the M of `load <= M b` from what the link could carry to the rate itself.
    """
    rows, loads = program.rows, np.zeros(len(program.cost), bool)
    loads[program.links.load] = True
    loads &= ~program.integer & (program.cost >= 0)
    activity = _activity(rows, box.upper, box.lower, program.integer)
    asking = (rows.value < 0) & loads[rows.column]
    rest = activity.without_own(rows, np.inf) + (activity.margin - rows.limit)[rows.row]
    enough = box.lower.copy()
    np.maximum.at(enough, rows.column[asking], (rest / -rows.value)[asking])
    return Box(box.lower, np.where(loads, np.minimum(box.upper, enough), box.upper))


def tie_rows(program: Program, box: Box) -> Rows:
    """`column <= M * sum(switches)`, where the box gives an M."""
    ties = program.ties
    most = box.upper[ties.column]
    stated = ties.wanted & (most > 0) & (most < np.inf)
    most = np.where(stated, most, 0.0)
    entries = [
        (np.arange(len(most)), ties.column, 1.0 * stated),
        (ties.owner, ties.switch, -most[ties.owner]),
    ]
    return Rows.unsorted(entries, np.zeros(len(most))).only(stated)


def without_big_m(rows: Rows, box: Box, integer: Mask) -> Rows:
    """Shrink each binary's coefficient to what switches its row off within the box, and no more."""
    binary = (integer & (box.lower == 0) & (box.upper == 1))[rows.column]
    activity = _activity(rows, box.upper, box.lower, integer)
    whole = rows.sums(~integer[rows.column]) == 0
    exact = whole & (rows.sums(activity.terms != np.round(activity.terms)) == 0) & (activity.margin < 10)
    excess = activity.total - rows.limit + np.where(exact, 0.0, activity.margin)
    excess = np.where((activity.infinities == 0) & (excess > 0), excess, np.inf)[rows.row]
    shrunk = binary & (np.abs(rows.value) > 1.001 * excess)
    value = np.where(shrunk, np.copysign(excess, rows.value), rows.value)
    return rows._replace(value=value, limit=rows.limit - rows.sums(np.maximum(rows.value - value, 0.0)))
