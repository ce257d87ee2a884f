"""Whether a solution meets a program, where a large constant must not excuse an error in a small term."""

from typing import NamedTuple

import numpy as np

from wpccn.conic.linear import EPSILON, Inequalities
from wpccn.conic.program import Program
from wpccn.conic.propagation import INTEGER_MARGIN
from wpccn.support.arrays import Floats, Mask

# A solution counts if no constraint is violated by more than this share of its largest term.
TOLERANCE = 2e-7
# A variable that its constraints move by less than this share of its value is measured from that value.
_NEARLY_CONSTANT = 1e-2
_BINDING = 1e-6
_RESOLUTION = 1e-9


class Scale(NamedTuple):
    """HiGHS's variables are `(x - origin) / unit`."""

    origin: Floats
    unit: Floats

    @classmethod
    def of(cls, program: Program) -> "Scale":
        return cls(np.zeros(len(program.unit)), program.unit)

    def fitted(self, program: Program, x: Floats) -> "Scale":
        """With each continuous variable that is not at its origin measured by its value in x."""
        far = np.abs(x - self.origin)
        origin = np.where(far > _NEARLY_CONSTANT * np.abs(self.origin), 0.0, self.origin)
        size = np.where(origin == 0, np.abs(x), np.maximum(far, self.unit))
        return Scale(origin, np.where((size > 0) & ~program.integer, size, self.unit))

    def sharpened(self, program: Program, rows: Inequalities, x: Floats) -> "Scale":
        """Where x violates a row, its variables at 0 may have had too large a unit to make up for that."""
        terms = rows.value * x[rows.column]
        excess = rows.sums(terms) - rows.limit
        is_violated = excess > 1e-3 * rows.largest(np.abs(terms))
        helps = is_violated[rows.row] & (rows.value < 0) & ((x == 0) & ~program.integer)[rows.column]
        unit = self.unit.copy()
        np.minimum.at(unit, rows.column[helps], 1e3 * excess[rows.row[helps]] / -rows.value[helps])
        return self._replace(unit=unit)

    def centred(self, program: Program, x: Floats) -> "Scale":
        """Fitted, and with the origin at x for each variable that is nearly constant."""
        size = _sizes(program, x)
        shifted, plain = size < np.abs(x) * ~program.integer, Scale(0 * x, self.unit).fitted(program, x)
        return Scale(np.where(shifted, x, 0.0), np.where(shifted, size, plain.unit))


def _binding(rows: Inequalities, x: Floats) -> Mask:
    terms = rows.value * x[rows.column]
    return rows.sums(terms) - rows.limit >= -_BINDING * rows.largest(np.abs(terms))


def _sizes(program: Program, x: Floats) -> Floats:
    """Each continuous variable's value; or if that is nearly constant, how far its constraints move it."""
    plain = np.abs(x) * ~program.integer
    waiting = program.shiftable & (x != 0)
    if not waiting.any():
        return plain
    rows, size = program.rows.only(_binding(program.rows, x)), np.where(waiting, 0.0, plain)
    while waiting.any():
        moved = rows.largest(np.abs(rows.value) * size[rows.column])[rows.row] / np.abs(rows.value)
        least, most = np.full(len(x), np.inf), np.zeros(len(x))
        np.minimum.at(least, rows.column, np.where(moved > 0, moved, np.inf))
        np.maximum.at(most, rows.column, moved)
        told = np.where(most > 0, np.maximum(least, 1e-5 * most), 0.0)
        for cone in program.cones:
            columns, sizes = cone.sizes(x, size)
            told[columns] = np.where(sizes > 0, sizes, told[columns])
        found = waiting & (told > 0)
        if not found.any():
            break
        size[found] = np.where(told < _NEARLY_CONSTANT * plain, np.maximum(told, 1e-13 * plain), plain)[found]
        waiting &= ~found
    return np.where(waiting, plain, size)


def feasible(program: Program, x: Floats, tolerance: float = TOLERANCE) -> Floats | None:
    """x with each function at its true value, if that meets every cone and linear constraint."""
    x = x.copy()
    if not (np.isfinite(x).all() and all(cone.repair(x, tolerance) for cone in program.cones[::-1])):
        return None
    rows, size = program.rows, _sizes(program, x)
    terms = rows.value * x[rows.column]
    varying = (size == np.abs(x))[rows.column] & ~program.integer[rows.column]
    limit = rows.limit - rows.sums(terms * ~varying)
    is_continuous = rows.sums(~program.integer[rows.column]) > 0
    allowed = tolerance * np.maximum(
        rows.largest(np.abs(rows.value) * size[rows.column]), np.abs(limit) * is_continuous
    )
    rounding = np.where(is_continuous, 4 * EPSILON, INTEGER_MARGIN) * rows.sums(np.abs(terms))
    return x if (rows.sums(terms * varying) - limit <= allowed + rounding).all() else None


def resolution(program: Program, x: Floats) -> float:
    """The least change in the objective that means anything at x, for an objective that is about 0 there.

    It is a small share of the objective's terms, and of its smallest term at that, so that a large
    penalty cannot hide the others. A variable at 0 counts with the terms that hold it there.
    """
    rows, size = program.rows.only(_binding(program.rows, x)), _sizes(program, x)
    real = size > 1e-7 * np.minimum(program.unit, np.abs(x).max(initial=0.0))
    for _ in range(3):
        held = _modest(rows, np.abs(rows.value) * (size * real)[rows.column])[rows.row] / np.abs(rows.value)
        by_rows = np.full(len(x), np.inf)
        np.minimum.at(by_rows, rows.column, np.where(held > 0, held, np.inf))
        for cone in program.cones:
            columns, sizes = cone.sizes(x, size * real)
            by_rows[columns] = np.where(sizes > 0, sizes, by_rows[columns])
        raised = program.shiftable & (by_rows < np.inf) & (by_rows > size)
        size, real = np.where(raised, by_rows, size), real | raised
    objective = Inequalities.single(program.cost, 0.0)
    size = np.where(program.integer, np.abs(x), size)
    return _RESOLUTION * float(_modest(objective, np.abs(objective.value) * size[objective.column])[0])


def _modest(rows: Inequalities, terms: Floats) -> Floats:
    return np.minimum(rows.sums(terms), 1e3 * rows.smallest(terms))
