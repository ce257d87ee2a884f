"""Newton's method on the constraints that bind, for the last digits of a solution and its multipliers.

Cuts find the objective to nine digits, but a smooth optimum's position only to half as many.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wpccn.conic.linear import Inequalities
from wpccn.conic.program import Program
from wpccn.solvers.outer.feasibility import feasible
from wpccn.solvers.outer.relaxation import Relaxation
from wpccn.support.arrays import Floats, Ints

_DAMPING = 1e-11


class Polished(NamedTuple):
    x: Floats
    multipliers: Floats  # of the program's rows


class _Binding(NamedTuple):
    rows: Inequalities
    cones: list[Ints]


def polished(relaxation: Relaxation, x: Floats) -> Polished:
    """Improve x, the solution of a relaxation with fixed integers. It stays if Newton's method fails."""
    program = relaxation.program
    if not relaxation.free.any():
        return Polished(x, np.zeros(len(program.rows.limit)))
    start = Polished(x, relaxation.on_rows(relaxation.highs.duals()))
    basic_rows, basic_columns = relaxation.highs.basic()
    tight = relaxation.on_rows(~basic_rows, scaled=False) > 0
    every, on_cuts = relaxation.on_cuts(~basic_rows, scaled=False)
    cones = [np.unique(cuts.cone[values > 0]) for cuts, values in zip(every, on_cuts, strict=True)]
    binding = _Binding(program.rows.only(tight), cones)
    moving = np.flatnonzero(relaxation.free)[basic_columns]
    if not len(moving):
        return start
    with np.errstate(all="ignore"):
        better, multipliers = _newton(program, binding, x, moving, relaxation)
    inside = np.clip(better, relaxation.box.lower, relaxation.box.upper)
    true = feasible(program, inside, 1e-10)
    if true is None or program.cost @ true > program.cost @ x + 1e-7 * relaxation.size:
        return start
    if multipliers.min(initial=0.0) < 0:
        return start._replace(x=true)
    start.multipliers[tight] = multipliers[: tight.sum()]
    return start._replace(x=true)


def _newton(
    program: Program, binding: _Binding, x: Floats, moving: Ints, relaxation: Relaxation
) -> tuple[Floats, Floats]:
    x = x.copy()
    unit = np.where(x != 0, np.abs(x), relaxation.unit)[moving]
    cost, columns = program.cost[moving] * unit / relaxation.size, sparse.diags(unit)
    rows, _ = _linearised(program, binding, x)
    size = rows.largest(np.abs(rows.value * np.where(x != 0, x, relaxation.unit)[rows.column]))
    multipliers = np.zeros(len(size))
    for step in range(8):
        rows, bends = _linearised(program, binding, x)
        if len(rows.limit) != len(size):  # a link has left the schedule
            break
        shape = (len(size), len(x))
        jacobian = sparse.csc_matrix((rows.value / size[rows.row], (rows.row, rows.column)), shape)[:, moving]
        jacobian = jacobian @ columns
        bend = sparse.csc_matrix((bends.value, (bends.row, bends.column)), shape)[:, moving] @ columns
        # The first step only finds multipliers, without which there is no curvature.
        hessian = bend.T @ sparse.diags(np.maximum(multipliers, 0.0) / size) @ bend
        hessian += sparse.identity(len(moving)) * (_DAMPING if step else 1.0)
        system = sparse.bmat(
            [[hessian, jacobian.T], [jacobian, -_DAMPING * sparse.identity(len(size))]], "csc"
        )
        excess = (rows.sums(rows.value * x[rows.column]) - rows.limit) / size
        try:
            change = splu(system).solve(-np.concatenate((cost + jacobian.T @ multipliers, excess)))
        except RuntimeError:  # singular
            break
        multipliers += change[len(moving) :]
        if step:
            x[moving] += change[: len(moving)] * unit
            if not np.abs(change[: len(moving)]).max() > 1e-10:
                break
    multipliers[np.abs(multipliers) < 1e-9] = 0.0
    return x, multipliers / size * relaxation.size


def _linearised(program: Program, binding: _Binding, x: Floats) -> tuple[Inequalities, Inequalities]:
    """Each binding constraint's tangent at x, and a vector v whose v v^T is its second derivative."""
    straight = Inequalities.of([{}] * len(binding.rows.limit), binding.rows.limit.tolist())
    parts = [cone.linearised(x, which) for cone, which in zip(program.cones, binding.cones, strict=True)]
    tangents, bends = zip((binding.rows, straight), *parts, strict=True)
    return Inequalities.stacked(tangents), Inequalities.stacked(bends)
