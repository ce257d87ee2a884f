"""The best solution of a search, and how far below it a bound may stay."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.conic.program import Program
from wpccn.solvers.outer.feasibility import Scale, resolution
from wpccn.solvers.outer.fixed import Fixed

# No bound can come nearer than this share of the value, which is a few hundred rounding errors.
_ROUNDING = 1e-13


class Incumbent(NamedTuple):
    """By default, there is none."""

    value: float = math.inf  # without the objective's constant
    found: Fixed | None = None
    size: float = 0.0  # what the gap is relative to
    resolution: float = 0.0  # the least difference in the objective that means anything
    tolerance: float = 0.0  # the gap as an absolute distance


def incumbent_of(
    program: Program, offset: float, found: Fixed, scale: Scale, gap: float
) -> tuple[Incumbent, Scale]:
    """The incumbent that a solution makes, and the search's scale fitted to that solution."""
    x = found.x
    relaxation = found.relaxation
    assert x is not None and relaxation is not None
    value = float(program.cost @ x)
    origin = relaxation.scale.origin
    scale = Scale(origin, np.where(origin == 0, scale.unit, relaxation.scale.unit)).fitted(program, x)

    # A constant in the objective does not widen the gap, though a variable may stand for it.
    varying = abs(value - program.cost @ origin) + np.abs(program.cost) @ (scale.unit * (origin != 0))
    size = min(abs(value + offset), abs(value), varying)
    least_difference = max(resolution(relaxation.program, x), gap * program.gap_floor)
    tolerance = max(gap * size, least_difference, _ROUNDING * abs(value))
    return Incumbent(value, found, size, least_difference, tolerance), scale
