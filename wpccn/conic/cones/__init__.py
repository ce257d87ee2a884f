"""Convex constraints, a file for each kind. The search reaches them only through `Cone`."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from wpccn.conic.linear import Box, Inequalities
from wpccn.support.arrays import Floats, Ints, Mask


class Cuts(NamedTuple):
    """Valid inequalities for cones of one kind. The kind says what the two parameters mean."""

    cone: Ints
    first: Floats
    second: Floats

    def only(self, kept: Mask | Ints) -> "Cuts":
        return Cuts(self.cone[kept], self.first[kept], self.second[kept])


def joined(groups: Iterable[Cuts]) -> Cuts:
    return Cuts(*(np.concatenate(field) for field in zip(*groups, strict=True)))


class Cone(Protocol):
    """All of a program's constraints of one kind."""

    def columns(self, box: Box) -> Ints:
        """Those that the constraints may need above their lower bounds."""

    def first_cuts(self, box: Box, unit: Floats) -> Cuts:
        """Enough to start a relaxation."""

    def separate(self, x: Floats, unit: Floats) -> tuple[Cuts, Floats]:
        """For each constraint the cut that x violates most, and the relative violation."""

    def rows(self, cuts: Cuts) -> Inequalities:
        """A row for each cut, loosened by its rounding error."""

    def binding(self, cuts: Cuts, multipliers: Floats, violated: Cuts | None) -> Cuts:
        """Few cuts that bound as well as these do; or with `violated`, any that should join those."""

    def distinct(self, cuts: Cuts, step: float) -> Cuts:
        """Without cuts that differ from a later one by less than about this share."""

    def propagate(self, box: Box) -> None:
        """Narrow the box to what the constraints imply, or to where an optimum remains."""

    def repair(self, x: Floats, tolerance: float) -> bool:
        """Give each column that stands for a function its true value. True if x then meets them all."""

    def sizes(self, x: Floats, size: Floats) -> tuple[Ints, Floats]:
        """The columns that stand for functions, and how far they move as the arguments move by `size`."""

    def linearised(self, x: Floats, which: Ints) -> tuple[Inequalities, Inequalities]:
        """For some of the constraints, the tangent at x, and a v whose v v^T is the second derivative."""
