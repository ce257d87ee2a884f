"""Linear constraints and beams, scaled for the interior-point method of `conic/semidefinite.py`."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wpccn.conic.cones.beam import AntennaArray
from wpccn.conic.linear import Inequalities
from wpccn.conic.program import Program
from wpccn.conic.semidefinite import BeamRows, minimise
from wpccn.solvers.outer.feasibility import Scale
from wpccn.support.arrays import Complexes, Floats, Ints

# A variable with no bound gets one at this multiple of its unit, so that the interior has a centre.
_FAR = 1e6
# A node's need below this share of the harvest time is beyond the precision of the covariance.
_LEAST_NEED = 1e-12


class BeamSolution(NamedTuple):
    x: Floats
    multipliers: list[Floats]  # of each array, by node
    covariances: list[Complexes]
    error: float


def solve_with_beams(program: Program, rows: Inequalities, scale: Scale, tolerance: float) -> BeamSolution:
    """Minimise the program's cost under its beams, and under these rows in the place of all else."""
    lower, upper = program.box
    arrays = program.beams.arrays
    free = lower < upper
    origin = np.where(free, scale.origin, lower)
    unit = scale.unit_around(origin, program.box)

    # Stack the rows: those given, the bounds, and for each array its nodes and its trace.
    rows = Inequalities.stacked([rows, *_bounds_as_rows(program, origin, unit)])
    rows = rows.only(rows.sums(free[rows.column]) > 0)
    start = len(rows.limit)
    served = [np.flatnonzero(upper[array.seconds] > 0) for array in arrays]
    rows = Inequalities.stacked([rows, *map(_rows_of_array, arrays, served)])

    # Scale each row to a largest entry of 1.
    limit = rows.limit - rows.sums(rows.value * origin[rows.column])
    is_live = free[rows.column]
    value = rows.value * unit[rows.column]
    size = np.maximum(rows.largest(np.abs(value) * is_live), np.abs(limit))
    size[size == 0] = 1.0
    beams = []
    for array, nodes in zip(arrays, served, strict=True):
        trace = start + len(nodes)
        size[start:trace] = np.maximum(size[start:trace], _LEAST_NEED * size[trace])
        vectors = array.directions[nodes] * np.sqrt(size[trace] / size[start:trace])[:, None]
        beams.append(BeamRows(start, vectors))
        start = trace + 1
    place = np.cumsum(free) - 1
    entries = (value / size[rows.row])[is_live], (rows.row[is_live], place[rows.column[is_live]])
    matrix = sparse.csr_matrix(entries, (len(limit), free.sum()))
    cost = (program.cost * unit)[free]

    # Solve, and undo the scaling.
    point, error = minimise(cost / (np.abs(cost).sum() or 1.0), matrix, limit / size, beams, tolerance)
    x = origin.copy()
    x[free] += point.x * unit[free]
    multipliers: list[Floats] = []
    for array, nodes, block in zip(arrays, served, beams, strict=True):
        own = np.zeros(len(array.seconds))
        own[nodes] = (point.y / size)[block.node_rows]
        multipliers.append(own)
    return BeamSolution(np.clip(x, lower, upper), multipliers, point.covariances, error)


def _bounds_as_rows(program: Program, origin: Floats, unit: Floats) -> list[Inequalities]:
    """The lower bounds, and the upper ones. Other rows hold a time or an energy, which needs no far one."""
    lower, upper = program.box
    free = lower < upper
    least = np.maximum(lower, origin - _FAR * unit)
    most = np.minimum(upper, origin + _FAR * unit)
    from_below = np.flatnonzero(free)
    from_above = np.flatnonzero(free & ((most == upper) | program.shiftable))
    return [
        _one_term_each(from_below, -np.ones(len(from_below)), -least[from_below]),
        _one_term_each(from_above, np.ones(len(from_above)), most[from_above]),
    ]


def _rows_of_array(array: AntennaArray, nodes: Ints) -> Inequalities:
    """The linear parts of `seconds - u* Q u <= 0` for each node, and of `trace Q - time <= 0`."""
    columns = np.append(array.seconds[nodes], array.time)
    return _one_term_each(columns, np.append(np.ones(len(nodes)), -1.0), np.zeros(len(columns)))


def _one_term_each(columns: Ints, values: Floats, limits: Floats) -> Inequalities:
    return Inequalities(np.arange(len(columns)), columns, values, limits)
