"""Convex and concave functions of one argument: powers, logarithms and exponentials."""

from typing import NamedTuple

import numpy as np

from wpccn.conic.cones import Cuts
from wpccn.conic.linear import EPSILON, Box, Inequalities
from wpccn.support.arrays import Floats, Ints

POWER, LOG, EXP = range(3)

# The exponential of this, and its square, still fit a double.
LARGEST_EXPONENT = 300.0
_MARGIN = 1e-12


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
        p, at = self.exponent, at + 0.0  # -0.0 would make a reciprocal minus infinity
        with np.errstate(all="ignore"):
            power = (1.0, p, p * (p - 1))[order] * at ** (p - order)
            log = np.log(at) if order == 0 else (3 - 2 * order) / at**order
            return np.choose(self.kind, (power, log, np.exp(at)))

    def columns(self, box: Box) -> Ints:
        return np.append(self.value, self.argument)

    def first_cuts(self, box: Box, unit: Floats) -> Cuts:
        which = np.repeat(np.arange(len(self.value)), 4)
        argument = self.argument[which]
        multiple = np.tile([-1.0, 0.1, 1.0, 4.0], len(self.value))
        multiple = np.where(box.lower[argument] >= 0, np.where(multiple < 0, 0.01, multiple), multiple)
        size = np.where(self.kind[which] == EXP, np.minimum(unit[argument], 1.0), unit[argument])
        at = np.clip(multiple * size, box.lower[argument], box.upper[argument])
        return Cuts(which, at, at)

    def separate(self, x: Floats, unit: Floats) -> tuple[Cuts, Floats]:
        """The tangent cuts x off anywhere from x's argument to the one at which f has x's value.

        The first is best, unless it is so far from the second that the tangent would be upright.
        """
        at, claimed, p = x[self.argument], x[self.value], self.exponent
        with np.errstate(all="ignore"):
            level = np.exp(np.clip(claimed, -LARGEST_EXPONENT, LARGEST_EXPONENT))
            level = np.where(self.kind == LOG, level, claimed ** (1 / p))
            usable = (level > 0) & np.isfinite(level)
            least = np.where(usable, level / 30, np.where(at == 0, 1e-3 * unit[self.argument], 0.0))
            size = np.clip(np.abs(at), least, np.where(usable, 30 * level, np.inf))
            top = np.log(np.fmax(claimed, unit[self.value])) + 5
            point = np.where(
                self.kind == EXP, np.clip(at, -LARGEST_EXPONENT, top), np.where(at < 0, -size, size)
            )
            true = self.evaluate(at)
            scale = np.maximum(np.abs(true), np.abs(claimed))
            # A value that varies little around a large constant is measured by that variation.
            scale = np.clip(scale, 1e-4 * unit[self.value], 1e2 * unit[self.value])
            scale = np.where(self.kind == LOG, np.minimum(1e2 * unit[self.value], 1.0), scale)
            excess = self.sign * (true - claimed) - 16 * EPSILON * np.abs(true)
            violation = np.where(np.isfinite(true), excess / scale, 1.0)
        return Cuts(np.arange(len(at)), point, point), violation

    def rows(self, cuts: Cuts) -> Inequalities:
        """A tangent that is not finite becomes an empty row."""
        chosen, at = self.some(cuts.cone), cuts.first
        value, slope = chosen.evaluate(at), chosen.evaluate(at, 1)
        with np.errstate(all="ignore"):
            limit = chosen.sign * (slope * at - value) + 2 * EPSILON * (np.abs(slope * at) + np.abs(value))
        sound, each = np.isfinite(limit), np.arange(len(at))
        entries = [
            (each, chosen.argument, np.where(sound, chosen.sign * slope, 0.0)),
            (each, chosen.value, -chosen.sign * sound),
        ]
        return Inequalities.unsorted(entries, np.where(sound, limit, 0.0))

    def binding(self, cuts: Cuts, multipliers: Floats, violated: Cuts | None) -> Cuts:
        return cuts.only((multipliers > 0) & (violated is None))

    def distinct(self, cuts: Cuts, step: float) -> Cuts:
        return cuts

    def value_range(self, box: Box) -> Box:
        """The least and the greatest value of each function over its argument's bounds."""
        low, high = box.lower[self.argument], box.upper[self.argument]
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
        at, step = x[self.argument], size[self.argument]
        with np.errstate(all="ignore"):
            return self.value, np.abs(self.evaluate(at, 1) * step) + np.abs(self.evaluate(at, 2) * step**2)

    def linearised(self, x: Floats, which: Ints) -> tuple[Inequalities, Inequalities]:
        chosen, at = self.some(which), x[self.argument[which]]
        bends = [(np.arange(len(which)), chosen.argument, np.sqrt(np.abs(chosen.evaluate(at, 2))))]
        return self.rows(Cuts(which, at, at)), Inequalities.unsorted(bends, np.zeros(len(which)))
