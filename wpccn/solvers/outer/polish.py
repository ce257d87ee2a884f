"""Newton's method on the constraints that bind, for the last digits of a solution and its multipliers.

Cuts find the objective to nine digits, but a smooth optimum's position only to half as many.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wpccn.conic.linear import Inequalities
from wpccn.conic.program import Program
from wpccn.solvers.outer.feasibility import feasible
from wpccn.solvers.outer.relaxation import Relaxation
from wpccn.support.arrays import Floats, Ints

_MOST_STEPS = 8
_DAMPING = 1e-11  # keeps the system regular where constraints depend on each other
# Newton's method ends at a step of this share, and its solution must be feasible to as much.
_TOLERANCE = 1e-10
# That solution may be worse by this share of the objective, since the one before owed as much to tolerances.
_MOST_LOSS = 1e-7
_NO_MULTIPLIER = 1e-9


class Polished(NamedTuple):
    x: Floats
    multipliers: Floats  # of the program's rows


class _Binding(NamedTuple):
    rows: Inequalities
    cones: list[Ints]  # for each kind


def polished(relaxation: Relaxation, x: Floats) -> Polished:
    """Improve x, the solution of a relaxation with fixed integers. It stays if Newton's method fails."""
    program = relaxation.program
    if not relaxation.free.any():
        return Polished(x, np.zeros(len(program.rows.limit)))
    lp_multipliers = relaxation.on_rows(relaxation.highs.duals())

    # The LP's basis tells which constraints bind, and which variables are off their bounds.
    basic_rows, basic_columns = relaxation.highs.basic()
    is_tight = relaxation.on_rows(~basic_rows, scaled=False) > 0
    every, tight_cuts = relaxation.on_cuts(~basic_rows, scaled=False)
    cones = [np.unique(cuts.cone[tight > 0]) for cuts, tight in zip(every, tight_cuts, strict=True)]
    binding = _Binding(program.rows.only(is_tight), cones)
    moving = np.flatnonzero(relaxation.free)[basic_columns]
    if not len(moving):
        return Polished(x, lp_multipliers)

    with np.errstate(all="ignore"):
        stationary, multipliers = _newton(program, binding, x, moving, relaxation)
    better = feasible(program, np.clip(stationary, relaxation.box.lower, relaxation.box.upper), _TOLERANCE)
    if better is None or program.cost @ better > program.cost @ x + _MOST_LOSS * relaxation.size:
        return Polished(x, lp_multipliers)
    if not multipliers.min(initial=0.0) < 0:
        lp_multipliers[is_tight] = multipliers[: is_tight.sum()]
    return Polished(better, lp_multipliers)


def _newton(
    program: Program, binding: _Binding, x: Floats, moving: Ints, relaxation: Relaxation
) -> tuple[Floats, Floats]:
    """Solve the optimality conditions of the binding constraints, for x and their multipliers."""
    x = x.copy()
    usual = np.where(x != 0, np.abs(x), relaxation.unit)
    unit = usual[moving]
    cost = program.cost[moving] * unit / relaxation.size
    rows, _ = _linearised(program, binding, x)
    size = rows.largest(np.abs(rows.terms_at(usual)))
    multipliers = np.zeros(len(size))

    def as_matrix(entries: Inequalities) -> Any:
        """Over the moving variables, in their units."""
        whole = sparse.csc_matrix((entries.value, (entries.row, entries.column)), (len(size), len(x)))
        return whole[:, moving] @ sparse.diags(unit)

    for step in range(_MOST_STEPS):
        rows, roots = _linearised(program, binding, x)
        if len(rows.limit) != len(size):  # a link has left the schedule
            break
        # The first step only finds multipliers, without which there is no curvature.
        is_first = step == 0
        jacobian = as_matrix(rows._replace(value=rows.value / size[rows.row]))
        root = as_matrix(roots)
        hessian = root.T @ sparse.diags(np.maximum(multipliers, 0.0) / size) @ root
        hessian += sparse.identity(len(moving)) * (1.0 if is_first else _DAMPING)
        system = sparse.bmat(
            [[hessian, jacobian.T], [jacobian, -_DAMPING * sparse.identity(len(size))]], "csc"
        )
        excess = (rows.sums(rows.terms_at(x)) - rows.limit) / size
        try:
            change = splu(system).solve(-np.concatenate((cost + jacobian.T @ multipliers, excess)))
        except RuntimeError:  # singular
            break
        d_x, d_multipliers = np.split(change, [len(moving)])
        multipliers += d_multipliers
        if not is_first:
            x[moving] += d_x * unit
            if not np.abs(d_x).max() > _TOLERANCE:
                break
    multipliers[np.abs(multipliers) < _NO_MULTIPLIER] = 0.0
    return x, multipliers / size * relaxation.size


def _linearised(program: Program, binding: _Binding, x: Floats) -> tuple[Inequalities, Inequalities]:
    """Each binding constraint's tangent at x, and a vector v whose v v^T is its second derivative."""
    tangents = [binding.rows]
    roots = [Inequalities.empty(len(binding.rows.limit))]
    for cone, which in zip(program.cones, binding.cones, strict=True):
        tangent, root = cone.linearised(x, which)
        tangents.append(tangent)
        roots.append(root)
    return Inequalities.stacked(tangents), Inequalities.stacked(roots)
