"""Convex and concave functions of one argument: powers, logarithms and exponentials."""

from typing import NamedTuple

import numpy as np

from wpccn.conic.cones import Cuts
from wpccn.conic.linear import EPSILON, Box, Inequalities
from wpccn.support.arrays import Floats, Ints

POWER, LOG, EXP = range(3)

# The exponential of this, and its square, still fit a double.
LARGEST_EXPONENT = 300.0
_MARGIN = 1e-12  # by which a bound is loosened, beyond its rounding error
# The first tangents, in units of the argument: for one that may be negative, and for one that may not.
_FIRST_POINTS = np.array([-1.0, 0.1, 1.0, 4.0])
_FIRST_POINTS_FROM_ZERO = np.array([0.01, 0.1, 1.0, 4.0])
# A tangent is taken within this factor of the argument at which the function has the claimed value. For an
# exponential it is at most this much above it, and for an argument of 0 at this share of its unit.
_FARTHEST_FACTOR = 30
_FARTHEST_EXPONENT = 5
_NEAR_ZERO = 1e-3
# A violation is relative to the function's value, within these multiples of its unit.
_LEAST_SIZE = 1e-4
_MOST_SIZE = 1e2


class Curves(NamedTuple):
    """Constraints `sign * (f(x[argument]) - x[value]) <= 0`, where `sign * f` is convex.

    A cut is the tangent at its first parameter.
    """

    value: Ints
    argument: Ints
    kind: Ints
    exponent: Floats
    sign: Floats

    def some(self, which: Ints) -> "Curves":
        return Curves._make(field[which] for field in self)

    def evaluate(self, at: Floats, order: int = 0) -> Floats:
        """Each function at its own argument, or its first or second derivative."""
        p = self.exponent
        at = at + 0.0  # -0.0 would make a reciprocal minus infinity
        with np.errstate(all="ignore"):
            match order:
                case 0:
                    power = at**p
                    log = np.log(at)
                case 1:
                    power = p * at ** (p - 1)
                    log = 1 / at
                case _:
                    power = p * (p - 1) * at ** (p - 2)
                    log = -1 / at**2
            return np.choose(self.kind, (power, log, np.exp(at)))

    def columns(self, box: Box) -> Ints:
        return np.append(self.value, self.argument)

    def first_cuts(self, box: Box, unit: Floats) -> Cuts:
        which = np.repeat(np.arange(len(self.value)), len(_FIRST_POINTS))
        argument = self.argument[which]
        is_from_zero = box.lower[self.argument] >= 0
        multiple = np.where(is_from_zero[:, None], _FIRST_POINTS_FROM_ZERO, _FIRST_POINTS).ravel()
        size = np.where(self.kind[which] == EXP, np.minimum(unit[argument], 1.0), unit[argument])
        at = np.clip(multiple * size, box.lower[argument], box.upper[argument])
        return Cuts(which, at, at)

    def separate(self, x: Floats, unit: Floats) -> tuple[Cuts, Floats]:
        with np.errstate(all="ignore"):
            point = self._tangent_points(x, unit)
            violation = self._violations(x, unit)
        return Cuts(np.arange(len(point)), point, point), violation

    def _tangent_points(self, x: Floats, unit: Floats) -> Floats:
        """The tangent cuts x off anywhere from x's argument to the one at which f has x's value.

        The first is best, unless it is so far from the second that the tangent would be upright.
        """
        at = x[self.argument]
        claimed = x[self.value]
        inverse_of_log = np.exp(np.clip(claimed, -LARGEST_EXPONENT, LARGEST_EXPONENT))
        inverse = np.where(self.kind == LOG, inverse_of_log, claimed ** (1 / self.exponent))
        has_inverse = (inverse > 0) & np.isfinite(inverse)
        off_zero = np.where(at == 0, _NEAR_ZERO * unit[self.argument], 0.0)
        least = np.where(has_inverse, inverse / _FARTHEST_FACTOR, off_zero)
        most = np.where(has_inverse, _FARTHEST_FACTOR * inverse, np.inf)
        size = np.clip(np.abs(at), least, most)

        highest_exponent = np.log(np.fmax(claimed, unit[self.value])) + _FARTHEST_EXPONENT
        for_exponential = np.clip(at, -LARGEST_EXPONENT, highest_exponent)
        return np.where(self.kind == EXP, for_exponential, np.where(at < 0, -size, size))

    def _violations(self, x: Floats, unit: Floats) -> Floats:
        claimed = x[self.value]
        true = self.evaluate(x[self.argument])
        # A value that varies little around a large constant is measured by that variation, its unit.
        most_size = _MOST_SIZE * unit[self.value]
        size = np.clip(np.maximum(np.abs(true), np.abs(claimed)), _LEAST_SIZE * unit[self.value], most_size)
        # An error in a logarithm is already relative.
        size = np.where(self.kind == LOG, np.minimum(most_size, 1.0), size)
        excess = self.sign * (true - claimed) - 16 * EPSILON * np.abs(true)
        return np.where(np.isfinite(true), excess / size, 1.0)

    def rows(self, cuts: Cuts) -> Inequalities:
        """A tangent that is not finite becomes an empty row."""
        chosen = self.some(cuts.cone)
        at = cuts.first
        value = chosen.evaluate(at)
        slope = chosen.evaluate(at, 1)
        with np.errstate(all="ignore"):
            limit = chosen.sign * (slope * at - value) + 2 * EPSILON * (np.abs(slope * at) + np.abs(value))
        sound = np.isfinite(limit)
        each = np.arange(len(at))
        entries = [
            (each, chosen.argument, np.where(sound, chosen.sign * slope, 0.0)),
            (each, chosen.value, np.where(sound, -chosen.sign, 0.0)),
        ]
        return Inequalities.unsorted(entries, np.where(sound, limit, 0.0))

    def binding(self, cuts: Cuts, multipliers: Floats, violated: Cuts | None) -> Cuts:
        if violated is not None:  # no sum of these cuts is stronger than they are
            return cuts.only(np.zeros(0, np.int64))
        return cuts.only(multipliers > 0)

    def distinct(self, cuts: Cuts, step: float) -> Cuts:
        return cuts

    def value_range(self, box: Box) -> Box:
        """The least and the greatest value of each function over its argument's bounds."""
        low = box.lower[self.argument]
        high = box.upper[self.argument]
        values = np.array([self.evaluate(at) for at in (low, high, np.clip(0.0, low, high))])
        return Box(values.min(axis=0), values.max(axis=0))

    def propagate(self, box: Box) -> None:
        """A value beyond the function's range is never needed, so both of its sides may be bounded."""
        least, greatest = self.value_range(box)
        with np.errstate(invalid="ignore"):
            np.fmax.at(box.lower, self.value, least - _MARGIN * np.abs(least))
            np.fmin.at(box.upper, self.value, greatest + _MARGIN * np.abs(greatest))

    def repair(self, x: Floats, tolerance: float) -> bool:
        x[self.value] = self.evaluate(x[self.argument])
        return bool(np.isfinite(x[self.value]).all())

    def sizes(self, x: Floats, size: Floats) -> tuple[Ints, Floats]:
        at = x[self.argument]
        step = size[self.argument]
        with np.errstate(all="ignore"):
            return self.value, np.abs(self.evaluate(at, 1) * step) + np.abs(self.evaluate(at, 2) * step**2)

    def linearised(self, x: Floats, which: Ints) -> tuple[Inequalities, Inequalities]:
        chosen = self.some(which)
        at = x[self.argument[which]]
        bends = [(np.arange(len(which)), chosen.argument, np.sqrt(np.abs(chosen.evaluate(at, 2))))]
        return self.rows(Cuts(which, at, at)), Inequalities.unsorted(bends, np.zeros(len(which)))
