"""The best beams for fixed integers, and the one cut that proves them best.

Cuts alone close in on a semidefinite cone far too slowly. So an interior-point method takes that cone as it
is, and the others by their cuts, which get finer around each of its solutions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpccn.conic.cones import Cuts, joined
from wpccn.conic.cones.beam import BeamCones
from wpccn.conic.linear import Inequalities
from wpccn.conic.program import Program
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.pool import CutPool, first_cuts, for_links, pooled, rows_of, violated
from wpccn.support.arrays import Complexes, Floats, Mask

_MOST_ROUNDS = 30
# Tangents lie at these multiples of a width, in the logarithm of the power. The width follows the error.
_STEPS = np.linspace(-1, 1, 9)
_OUTER_STEPS = np.array([-4.0, 4.0])
_FIRST_WIDTH = 2.0
_LEAST_WIDTH = 3e-4
# The interior-point method needs only a hundredth of the cuts' error, until that is this small.
_LOOSEST_TOLERANCE = 1e-4
_FINAL_TOLERANCE = 1e-10
_NEARLY_DONE = 3e-7
_DONE = 1e-8
_FAILED = 1e-2  # an error of the method beyond this means that it found no solution
# A variable within this multiple of the method's error is all but 0.
_IDLE = 1e3


class Proposal(NamedTuple):
    x: Floats
    scale: Scale
    other_cuts: CutPool  # of the other cones
    beam_cuts: Cuts  # one for each array
    factors: list[Complexes]  # of each array's covariance


def propose_beams(
    program: Program, x: Floats, scale: Scale, cuts: CutPool, stopped: Callable[[], bool], cutoff: float
) -> Proposal:
    """Nearly solve the convex problem from x. It ends once the objective is clearly above the cutoff."""
    from wpccn.solvers.outer.semidefinite_relaxation import solve_with_beams  # it loads SciPy

    plain = program._replace(beams=BeamCones())
    known = pooled(
        [first_cuts(plain, program.box, scale.unit), cuts, violated(plain, x, scale.unit, -np.inf)]
    )
    width = _FIRST_WIDTH
    near = _tangents_around(plain, x, width * _STEPS)
    error = 1.0
    for _ in range(_MOST_ROUNDS):
        rows = Inequalities.stacked([plain.rows, rows_of(plain, pooled([known, near]))])
        tolerance = _FINAL_TOLERANCE if error < _NEARLY_DONE else min(error / 100, _LOOSEST_TOLERANCE)
        solution = solve_with_beams(program, rows, scale, tolerance)
        x = solution.x
        size = float(np.abs(program.cost) @ np.abs(x - scale.origin)) or 1.0
        is_above_cutoff = program.objective(x) > cutoff + 10 * solution.error * size
        if solution.error > _FAILED or is_above_cutoff or stopped():
            break

        # A variable that is all but 0 keeps its unit, since an interior solution never has a 0.
        is_idle = np.abs(x - scale.origin) < _IDLE * max(solution.error, tolerance) * scale.unit
        scale = scale.fitted(program, np.where(is_idle, scale.origin, x))
        separated = _separated(plain, x, scale, is_idle)
        error = max(float(violation.max(initial=0.0)) for _, violation in separated)
        if error < _DONE and tolerance <= _FINAL_TOLERANCE:
            break

        # A tangent's error grows as the square of its distance, so the width follows the root of the error.
        width = max(min(width / 2, 6 * error**0.5), width / 16, _LEAST_WIDTH)
        most_violated = [own.only(violation > error / 100) for own, violation in separated]
        known = pooled([known, most_violated, _tangents_around(plain, x, width * _OUTER_STEPS)])
        near = _tangents_around(plain, x, width * _STEPS)

    multipliers = []
    factors = []
    for array, own, covariance in zip(
        program.beams.arrays, solution.multipliers, solution.covariances, strict=True
    ):
        multipliers.append(array.normalised(own))
        factors.append(array.fewest_beams(covariance, x[array.seconds]))
    return Proposal(x, scale, near, program.beams.cuts(multipliers), factors)


def _separated(program: Program, x: Floats, scale: Scale, is_idle: Mask) -> list[tuple[Cuts, Floats]]:
    """Each kind's most violated cuts, with their violations. An idle link violates nothing."""
    (cuts, violation), *others = (cone.separate(x, scale.unit) for cone in program.cones)
    is_busy = ~is_idle[program.links.time[cuts.cone]]
    return [(cuts, violation * is_busy), *others]


def _tangents_around(program: Program, x: Floats, logarithms: Floats) -> CutPool:
    """Tangents of the links at the powers of x, times factors that have these logarithms."""
    links = program.links
    cuts, _ = links.separate(x, x)
    is_in_use = np.isin(links.time[cuts.cone], links.columns(program.box))
    cuts = cuts.only((cuts.first * cuts.second > 0) & is_in_use)
    return for_links(
        program, joined(cuts._replace(first=cuts.first * factor) for factor in np.exp(logarithms))
    )
