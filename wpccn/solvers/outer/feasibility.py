"""Whether a solution meets a program, where a large constant must not excuse an error in a small term."""

from typing import NamedTuple

import numpy as np

from wpccn.conic.linear import EPSILON, Box, Inequalities
from wpccn.conic.program import Program
from wpccn.conic.propagation import INTEGER_MARGIN
from wpccn.support.arrays import Floats, Mask

# A solution counts if no constraint is violated by more than this share of its largest term.
TOLERANCE = 2e-7
# A variable that its constraints move by less than this share of its value is measured from that value.
_NEARLY_CONSTANT = 1e-2
# It is measured by the least of those moves, but by no less than these shares of the greatest and of itself.
_LEAST_OF_THE_GREATEST_MOVE = 1e-5
_LEAST_OF_THE_VALUE = 1e-13
# As shares of a constraint's largest term: the slack within which it binds, and a violation that is gross.
_BINDING = 1e-6
_GROSS = 1e-3
# One term may hide the others of its sum if it is this many times larger than the smallest.
_WIDEST_RANGE = 1e3
_RESOLUTION = 1e-9
_NOISE = 1e-7  # a value below this share of its usual size counts as 0
_RESOLUTION_PASSES = 3


class Scale(NamedTuple):
    """HiGHS's variables are `(x - origin) / unit`."""

    origin: Floats
    unit: Floats

    @classmethod
    def of(cls, program: Program) -> "Scale":
        return cls(np.zeros(len(program.unit)), program.unit)

    def within(self, box: Box) -> "Scale":
        """The scale with no unit larger than the box lets its variable become."""
        reach = box.reach(self.origin)
        return self._replace(unit=np.where(reach > 0, np.minimum(self.unit, reach), self.unit))

    def unit_around(self, origin: Floats, box: Box) -> Floats:
        """The units, kept between the least and the greatest distance of the box from this origin."""
        nearest = np.abs(np.clip(origin, box.lower, box.upper) - origin)
        return np.maximum(np.minimum(self.unit, box.reach(origin)), nearest)

    def fitted(self, program: Program, x: Floats) -> "Scale":
        """The scale with each continuous variable that is not at its origin measured by its value in x."""
        distance = np.abs(x - self.origin)
        origin = np.where(distance > _NEARLY_CONSTANT * np.abs(self.origin), 0.0, self.origin)
        size = np.where(origin == 0, np.abs(x), np.maximum(distance, self.unit))
        return Scale(origin, np.where((size > 0) & ~program.integer, size, self.unit))

    def sharpened(self, program: Program, rows: Inequalities, x: Floats) -> "Scale":
        """Shrink the unit of each variable at 0 that could make up for a row which x violates.

        In too large a unit, the little that the row needs of it was lost in HiGHS's tolerance.
        """
        terms = rows.terms_at(x)
        excess = rows.sums(terms) - rows.limit
        is_violated = excess > _GROSS * rows.largest(np.abs(terms))
        is_at_zero = (x == 0) & ~program.integer
        helps = is_violated[rows.row] & (rows.value < 0) & is_at_zero[rows.column]
        unit = self.unit.copy()
        np.minimum.at(unit, rows.column[helps], _WIDEST_RANGE * excess[rows.row[helps]] / -rows.value[helps])
        return self._replace(unit=unit)

    def centred(self, program: Program, x: Floats) -> "Scale":
        """The fitted scale, with the origin at x for each variable that is nearly constant."""
        size = _sizes(program, x)
        is_shifted = size < np.abs(x) * ~program.integer
        from_zero = Scale(np.zeros(len(x)), self.unit).fitted(program, x)
        return Scale(np.where(is_shifted, x, 0.0), np.where(is_shifted, size, from_zero.unit))


def _binding(rows: Inequalities, x: Floats) -> Mask:
    terms = rows.terms_at(x)
    return rows.sums(terms) - rows.limit >= -_BINDING * rows.largest(np.abs(terms))


def _sizes(program: Program, x: Floats) -> Floats:
    """Each continuous variable's value; or if that is nearly constant, how far its constraints move it."""
    value = np.abs(x) * ~program.integer
    is_waiting = program.shiftable & (x != 0)
    if not is_waiting.any():
        return value
    rows = program.rows.only(_binding(program.rows, x))
    size = np.where(is_waiting, 0.0, value)
    while is_waiting.any():  # sizes spread from the variables that have one
        move = _moves(program, rows, x, size)
        is_found = is_waiting & (move > 0)
        if not is_found.any():
            break
        is_nearly_constant = move < _NEARLY_CONSTANT * value
        size[is_found] = np.where(is_nearly_constant, np.maximum(move, _LEAST_OF_THE_VALUE * value), value)[
            is_found
        ]
        is_waiting &= ~is_found
    return np.where(is_waiting, value, size)


def _moves(program: Program, rows: Inequalities, x: Floats, size: Floats) -> Floats:
    """How far these rows or its cone move each variable, if the others move by their sizes; or 0."""
    by_entry = rows.largest(np.abs(rows.value) * size[rows.column])[rows.row] / np.abs(rows.value)
    least = rows.least_by_column(by_entry, len(x))
    greatest = np.zeros(len(x))
    np.maximum.at(greatest, rows.column, by_entry)
    move = np.where(greatest > 0, np.maximum(least, _LEAST_OF_THE_GREATEST_MOVE * greatest), 0.0)
    _take_from_cones(program, x, size, move)
    return move


def _take_from_cones(program: Program, x: Floats, size: Floats, move: Floats) -> None:
    """A column that stands for a function moves as that function does."""
    for cone in program.cones:
        columns, own = cone.sizes(x, size)
        move[columns] = np.where(own > 0, own, move[columns])


def feasible(program: Program, x: Floats, tolerance: float = TOLERANCE) -> Floats | None:
    """x with each function at its true value, if that meets every cone and linear constraint."""
    x = x.copy()
    if not np.isfinite(x).all():
        return None
    if not all(cone.repair(x, tolerance) for cone in reversed(program.cones)):
        return None

    # Integers and nearly constant variables count as a part of the limit.
    rows = program.rows
    size = _sizes(program, x)
    terms = rows.terms_at(x)
    is_varying = ((size == np.abs(x)) & ~program.integer)[rows.column]
    limit = rows.limit - rows.sums(terms * ~is_varying)

    is_continuous = rows.sums(~program.integer[rows.column]) > 0
    row_size = np.maximum(rows.largest(np.abs(rows.value) * size[rows.column]), np.abs(limit) * is_continuous)
    rounding = np.where(is_continuous, 4 * EPSILON, INTEGER_MARGIN) * rows.sums(np.abs(terms))
    excess = rows.sums(terms * is_varying) - limit
    return x if (excess <= tolerance * row_size + rounding).all() else None


def resolution(program: Program, x: Floats) -> float:
    """The least change in the objective that means anything at x, for an objective that is about 0 there.

    It is a small share of the objective's terms, and of its smallest term at that, so that a large
    penalty cannot hide the others. A variable at 0 counts with the terms that hold it there.
    """
    rows = program.rows.only(_binding(program.rows, x))
    size = _sizes(program, x)
    counts = size > _NOISE * np.minimum(program.unit, np.abs(x).max(initial=0.0))
    for _ in range(_RESOLUTION_PASSES):
        row_size = _modest_sums(rows, np.abs(rows.value) * (size * counts)[rows.column])
        move = rows.least_by_column(row_size[rows.row] / np.abs(rows.value), len(x))
        _take_from_cones(program, x, size * counts, move)
        is_raised = program.shiftable & (move < np.inf) & (move > size)
        size = np.where(is_raised, move, size)
        counts |= is_raised
    objective = Inequalities.single(program.cost, 0.0)
    size = np.where(program.integer, np.abs(x), size)
    [objective_size] = _modest_sums(objective, np.abs(objective.value) * size[objective.column])
    return _RESOLUTION * float(objective_size)


def _modest_sums(rows: Inequalities, terms: Floats) -> Floats:
    """Each row's sum, but no more than would hide its smallest term."""
    return np.minimum(rows.sums(terms), _WIDEST_RANGE * rows.smallest(terms))
