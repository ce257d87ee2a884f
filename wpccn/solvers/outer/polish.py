"""Newton's method on the conditions that bind, for the last digits of a point and of its multipliers.

Tangents find the objective to nine digits, but a smooth optimum's position only to half as many.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.outer import curves, tangents
from wpccn.solvers.outer.points import objective, true_point
from wpccn.solvers.outer.program import Curves, Links, Program, Rows
from wpccn.solvers.outer.relaxation import Relaxation

_DAMPING = 1e-11


class Polished(NamedTuple):
    x: Floats
    multipliers: Floats  # of the program's rows


class _Binding(NamedTuple):
    rows: Rows
    links: Links
    hops: Ints
    curves: Curves


def polished(program: Program, relaxation: Relaxation, x: Floats) -> Polished:
    """Improve x, the true point of a solved relaxation with fixed integers. It stays if Newton fails."""
    count = len(program.rows.limit)
    if not relaxation.free.any():
        return Polished(x, np.zeros(count))
    duals = relaxation.highs.duals()[0]
    start = Polished(x, relaxation.by_row(relaxation.linear, count, duals))
    basic_rows, basic_columns = relaxation.highs.basic()
    tight = relaxation.by_row(relaxation.linear, count, ~basic_rows, scaled=False) > 0
    every, on_links, on_curves = relaxation.on_cuts(~basic_rows, scaled=False)
    links = program.links
    hops = np.flatnonzero(np.isin(links.sender, every.prices.sender[on_links > 0]) & (x[links.load] > 0))
    binding = _Binding(
        program.rows.only(tight),
        links,
        hops,
        curves.some_of(program.curves, np.unique(every.curve[on_curves > 0])),
    )
    moving = np.flatnonzero(relaxation.free)[basic_columns]
    if not len(moving):
        return start
    with np.errstate(all="ignore"):
        better, multipliers = _newton(program, binding, x, moving, relaxation)
    inside = np.clip(better, relaxation.box.lower, relaxation.box.upper)
    true = true_point(program, inside, 1e-10)
    if true is None or objective(program, true) > objective(program, x) + 1e-7 * relaxation.size:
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
    rows, _ = _linearised(binding, x)
    size = rows.largest(np.abs(rows.value * np.where(x != 0, x, relaxation.unit)[rows.column]))
    multipliers = np.zeros(len(size))
    for step in range(8):
        rows, bends = _linearised(binding, x)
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


def _linearised(binding: _Binding, x: Floats) -> tuple[Rows, Rows]:
    """Each binding condition's tangent at x, and a vector v whose v v^T is its second derivative."""
    links, hops, bent = binding.links, binding.hops, binding.curves
    time, energy = links.time[links.sender[hops]], links.energy[links.sender[hops]]
    gain, power, each = links.gain[hops], x[energy] / x[time], np.arange(len(hops))
    grown = 1 + gain * power
    entries = [
        (each, links.load[hops], links.weight[hops]),
        (each, time, -tangents.psi(np.log1p(gain * power)) / grown),
        (each, energy, -gain / grown),
    ]
    at, lines = x[bent.argument], np.arange(len(bent.value))
    rows = Rows.stacked(
        [binding.rows, Rows.unsorted(entries, np.zeros(len(hops))), curves.lines(bent, lines, at)]
    )
    root, first = gain / (grown * np.sqrt(x[time])), len(binding.rows.limit)
    bends = [
        (first + each, time, root * power),
        (first + each, energy, -root),
        (first + len(hops) + lines, bent.argument, np.sqrt(np.abs(curves.evaluate(bent, at, 2)))),
    ]
    return rows, Rows.unsorted(bends, rows.limit)
