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
from wpccn.support.arrays import Complexes, Floats

_MOST_ROUNDS = 30
_LADDER = np.linspace(-1, 1, 9)
_FINEST, _FAR = 3e-4, 1e6


class Advice(NamedTuple):
    x: Floats
    scale: Scale
    cuts: CutPool  # of the other cones
    cut: Cuts  # one for each array
    factors: list[Complexes]


def aim(
    program: Program, x: Floats, scale: Scale, cuts: CutPool, stopped: Callable[[], bool], cutoff: float
) -> Advice:
    """It ends early once the objective is clearly above the cutoff."""
    plain, box = program._replace(beams=BeamCones()), program.box
    known = pooled([first_cuts(plain, box, scale.unit), cuts, violated(plain, x, scale.unit, -np.inf)])
    near, width, error = _ladder(plain, x, 2.0), 2.0, 1.0
    for _ in range(_MOST_ROUNDS):
        rows = Inequalities.stacked([plain.rows, rows_of(plain, pooled([known, near]))])
        tolerance = 1e-10 if error < 3e-7 else min(error / 100, 1e-4)
        x, multipliers, covariances, left = _solved(program, rows, scale, tolerance, stopped)
        size = float(np.abs(program.cost) @ np.abs(x - scale.origin)) or 1.0
        if left > 1e-2 or program.objective(x) > cutoff + 10 * left * size or stopped():
            break
        # A variable that is all but 0 keeps its unit, since an interior solution never has a 0.
        is_idle = np.abs(x - scale.origin) < 1e3 * max(left, tolerance) * scale.unit
        scale = scale.fitted(program, np.where(is_idle, scale.origin, x))
        found = [cone.separate(x, scale.unit) for cone in plain.cones]
        found[0] = found[0][0], found[0][1] * ~is_idle[plain.links.time[found[0][0].cone]]
        error = max(float(violation.max(initial=0.0)) for _, violation in found)
        if error < 1e-8 and tolerance <= 1e-10:
            break
        known = pooled([known, [own.only(violation > error / 100) for own, violation in found]])
        width = max(min(width / 2, 6 * error**0.5), width / 16, _FINEST)
        known = pooled([known, _ladder(plain, x, 4 * width, _LADDER[[0, -1]])])
        near = _ladder(plain, x, width)
    arrays = program.beams.arrays
    cut = program.beams.cuts([array.normalised(own) for array, own in zip(arrays, multipliers, strict=True)])
    factors = [
        array.fewest_beams(own, x[array.seconds]) for array, own in zip(arrays, covariances, strict=True)
    ]
    return Advice(x, scale, near, cut, factors)


def _ladder(program: Program, x: Floats, width: float, steps: Floats = _LADDER) -> CutPool:
    """Tangents of the links at powers around those of x, up to this logarithm of a factor."""
    cuts = program.links.separate(x, x)[0]
    cuts = cuts.only(
        (cuts.first * cuts.second > 0)
        & np.isin(program.links.time[cuts.cone], program.links.columns(program.box))
    )
    return for_links(
        program, joined(cuts._replace(first=cuts.first * factor) for factor in np.exp(width * steps))
    )


def _solved(
    program: Program, rows: Inequalities, scale: Scale, tolerance: float, stopped: Callable[[], bool]
) -> tuple[Floats, list[Floats], list[Complexes], float]:
    """The solution, each array's multipliers and covariance, and the error."""
    from scipy import sparse

    from wpccn.conic.semidefinite import BeamRows, minimise

    (lower, upper), arrays = program.box, program.beams.arrays
    free = lower < upper
    origin = np.where(free, scale.origin, lower)
    unit = np.maximum(
        np.minimum(scale.unit, program.box.reach(origin)), np.abs(np.clip(origin, lower, upper) - origin)
    )
    blocks = [rows]
    for sign, side in ((-1.0, lower), (1.0, upper)):
        # Every variable gets a far bound, so that the interior has a centre.
        columns, limit = np.flatnonzero(free), np.minimum(sign * side, sign * origin + _FAR * unit)
        columns = columns[(sign < 0) | (limit[columns] == side[columns]) | program.shiftable[columns]]
        blocks.append(
            Inequalities(np.arange(len(columns)), columns, np.full(len(columns), sign), limit[columns])
        )
    rows = Inequalities.stacked(blocks)
    rows = rows.only(rows.sums(free[rows.column]) > 0)
    starts, used = len(rows.limit), [np.flatnonzero(upper[array.seconds] > 0) for array in arrays]
    blocks = [rows]
    for array, own in zip(arrays, used, strict=True):
        columns = np.append(array.seconds[own], array.time)
        blocks.append(
            Inequalities(
                np.arange(len(columns)), columns, np.append(np.ones(len(own)), -1.0), np.zeros(len(columns))
            )
        )
    rows = Inequalities.stacked(blocks)
    limit = rows.limit - rows.sums(rows.value * origin[rows.column])
    live, value = free[rows.column], rows.value * unit[rows.column]
    size = np.maximum(rows.largest(np.abs(value) * live), np.abs(limit))
    size[size == 0] = 1.0
    beams = []
    for array, own in zip(arrays, used, strict=True):
        end = starts + len(own)
        size[starts:end] = np.maximum(size[starts:end], 1e-12 * size[end])
        beams.append(BeamRows(starts, array.directions[own] * np.sqrt(size[end] / size[starts:end])[:, None]))
        starts = end + 1
    entries = (value / size[rows.row])[live], (rows.row[live], (np.cumsum(free) - 1)[rows.column[live]])
    cost = (program.cost * unit)[free]
    point, error = minimise(
        cost / (np.abs(cost).sum() or 1.0),
        sparse.csr_matrix(entries, (len(limit), free.sum())),
        limit / size,
        beams,
        tolerance,
        stopped,
    )
    x = origin.copy()
    multipliers: list[Floats] = [np.zeros(len(array.seconds)) for array in arrays]
    x[free] += point.x * unit[free]
    for own, found, block in zip(used, multipliers, beams, strict=True):
        found[own] = (point.y / size)[block.rows][:-1]
    return np.clip(x, lower, upper), multipliers, point.covariances, error
