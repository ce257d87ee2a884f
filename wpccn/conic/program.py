"""A mixed-integer convex program: linear constraints, cones, and constraints that binaries turn on.

Variables are in SI units, or in the user's own. Only what goes to HiGHS is scaled.
"""

from typing import NamedTuple

import numpy as np

from wpccn.conic.cones import Cone
from wpccn.conic.cones.beam import BeamCones
from wpccn.conic.cones.curve import Curves
from wpccn.conic.cones.link import LinkCones
from wpccn.conic.cones.rotated import RotatedCones
from wpccn.conic.linear import Box, Inequalities, arrays_of
from wpccn.support.arrays import Floats, Ints, Mask


class OnOff(NamedTuple):
    """`column[t]` is 0 unless one of the binary columns `indicator[owner == t]` is 1."""

    column: Ints
    wanted: Mask  # whether the relaxation gains from a big-M constraint for it
    owner: Ints
    indicator: Ints


class Indicators(NamedTuple):
    """Each row holds if its binary column is 1."""

    rows: Inequalities
    indicator: Ints


class Choices(NamedTuple):
    """The routes of each source, sorted by source: a guide to rounding, and no part of any proof."""

    source: Ints
    selection: Ints  # the column of b
    load: Ints  # the column that tells how much of the source goes this way
    weight: Floats


NO_INDICATORS = Indicators(Inequalities.of([], []), np.zeros(0, np.int64))
NO_ON_OFF = OnOff(*arrays_of([], "ibii"))


class Program(NamedTuple):
    """Minimise `cost @ x + offset`; or with a denominator, `cost @ x / x[denominator] + offset`."""

    box: Box
    integer: Mask
    unit: Floats  # each column's usual size
    shiftable: Mask  # continuous columns with no physical zero, which may vary little around a large value
    cost: Floats
    offset: float
    rows: Inequalities
    links: LinkCones
    choices: Choices
    curves: Curves = Curves(*arrays_of([], "iiiff"))
    rotated: RotatedCones = RotatedCones(*arrays_of([], "iii"))
    on_off: OnOff = NO_ON_OFF
    indicators: Indicators = NO_INDICATORS
    denominator: int | None = None
    beams: BeamCones = BeamCones()
    gap_floor: float = 0.0  # the gap is relative to the larger of this and the objective's size

    @property
    def cones(self) -> tuple[Cone, ...]:
        """The kinds that occur, the links first and the beams last."""
        cones: list[Cone] = [self.links]
        cones += [cone for cone in (self.curves, self.rotated) if len(cone.value)]
        if self.beams.arrays:
            cones.append(self.beams)
        return tuple(cones)

    def objective(self, x: Floats) -> float:
        denominator = 1.0 if self.denominator is None else x[self.denominator]
        return float(self.cost @ x / denominator + self.offset)

    def without_objective(self) -> "Program":
        """The program that only asks for a solution."""
        return self._replace(cost=np.zeros(len(self.cost)), gap_floor=0.0)

    def rows_within(self, box: Box) -> Inequalities:
        """The linear constraints, and after them the indicator constraints that the box turns on."""
        rows, indicator = self.indicators
        if not len(indicator):
            return self.rows
        return Inequalities.stacked([self.rows, rows.only(box.lower[indicator] > 0)])
