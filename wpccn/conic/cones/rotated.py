"""Rotated second-order cones of three variables: argument^2 <= divisor * value.

A norm takes one for each of its terms: |x| <= t is x_i^2 <= t r_i with sum(r) <= t. In that form far fewer
cuts are needed than for one cone of many variables.
"""

from typing import NamedTuple

import numpy as np

from wpccn.conic.cones import Cuts
from wpccn.conic.linear import EPSILON, Box, Inequalities
from wpccn.support.arrays import Floats, Ints

_MARGIN = 1e-12  # by which a bound is loosened, beyond its rounding error
_FIRST_SLOPES = np.array([-1.0, -0.3, 0.3, 1.0])  # in the unit of argument / divisor
# A tangent is no steeper than this many times what the claimed value would give.
_STEEPEST = 30
_LEAST_SIZE = 1e-2  # that a violation is relative to, as a share of the value's unit


class RotatedCones(NamedTuple):
    """The divisor and the value are not negative. The cut for u is `2 u argument - u^2 divisor <= value`."""

    value: Ints
    argument: Ints
    divisor: Ints

    def evaluate(self, x: Floats) -> Floats:
        at = x[self.argument]
        with np.errstate(all="ignore"):
            return np.where(at == 0, 0.0, at * at / (x[self.divisor] + 0.0))

    def columns(self, box: Box) -> Ints:
        return np.concatenate(self)

    def first_cuts(self, box: Box, unit: Floats) -> Cuts:
        which = np.repeat(np.arange(len(self.value)), len(_FIRST_SLOPES))
        u = np.outer(unit[self.argument] / unit[self.divisor], _FIRST_SLOPES).ravel()
        return Cuts(which, u, u)

    def separate(self, x: Floats, unit: Floats) -> tuple[Cuts, Floats]:
        """The tangent is at u = argument / divisor. Where that is upright, a flatter one cuts x off too."""
        at = x[self.argument]
        claimed = x[self.value]
        true = self.evaluate(x)
        with np.errstate(all="ignore"):
            steepest = _STEEPEST * np.maximum(claimed, unit[self.value]) / np.abs(at)
            u = np.where(at == 0, 0.0, np.sign(at) * np.minimum(true / np.abs(at), steepest))
            scale = np.maximum(true, _LEAST_SIZE * unit[self.value])
            return Cuts(np.arange(len(u)), u, u), np.where(np.isfinite(true), (true - claimed) / scale, 1.0)

    def rows(self, cuts: Cuts) -> Inequalities:
        u = cuts.first
        each = np.arange(len(cuts.cone))
        entries = [
            (each, self.argument[cuts.cone], 2 * u),
            (each, self.divisor[cuts.cone], -u * u * (1 + 2 * EPSILON)),
            (each, self.value[cuts.cone], -np.ones(len(u))),
        ]
        return Inequalities.unsorted(entries, np.zeros(len(u)))

    def binding(self, cuts: Cuts, multipliers: Floats, violated: Cuts | None) -> Cuts:
        if violated is not None:  # no sum of these cuts is stronger than they are
            return cuts.only(np.zeros(0, np.int64))
        return cuts.only(multipliers > 0)

    def distinct(self, cuts: Cuts, step: float) -> Cuts:
        return cuts

    def propagate(self, box: Box) -> None:
        divisor = box.upper[self.divisor]
        value = box.upper[self.value]
        with np.errstate(invalid="ignore"):
            most = np.where(np.minimum(divisor, value) <= 0, 0.0, np.sqrt(divisor) * np.sqrt(value))
        np.minimum.at(box.upper, self.argument, most * (1 + _MARGIN))
        np.maximum.at(box.lower, self.argument, -most * (1 + _MARGIN))

    def repair(self, x: Floats, tolerance: float) -> bool:
        x[self.value] = self.evaluate(x)
        return bool(np.isfinite(x[self.value]).all())

    def sizes(self, x: Floats, size: Floats) -> tuple[Ints, Floats]:
        return np.zeros(0, np.int64), np.zeros(0)

    def linearised(self, x: Floats, which: Ints) -> tuple[Inequalities, Inequalities]:
        which = which[x[self.divisor[which]] > 0]
        divisor = x[self.divisor[which]]
        each = np.arange(len(which))
        u = x[self.argument[which]] / divisor
        root = np.sqrt(2 / divisor)
        bends = [(each, self.argument[which], root), (each, self.divisor[which], -u * root)]
        return self.rows(Cuts(which, u, u)), Inequalities.unsorted(bends, np.zeros(len(which)))
