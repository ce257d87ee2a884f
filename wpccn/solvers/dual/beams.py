"""The matrix inequality sum(z a a*) <= (p + cost) I in the interior-point method.

Its multiplier is the covariance Q, and its slack is S. A step aims at Q S = target I, by the linearisation of
Helmberg, Kojima and Monteiro. That gives either matrix in terms of the other: see `_partner`.

With few antennas, S is eliminated, and the entries of the new Q are unknowns of Newton's system. A Hermitian
matrix has the real coordinates Re + Im, in which inner products stay as they are. With many antennas, Q is
eliminated, which joins every node's z to every other's.
"""

import math

import numpy as np

from wpccn.solvers.dual.elimination import SIDE
from wpccn.solvers.dual.hermitian import (
    add_multiple,
    factorise,
    from_identity,
    inverse_of,
    real_dot,
    times_adjoint,
    trace,
    trace_of_product,
)
from wpccn.solvers.dual.state import Antennas, Dual
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.jit import inner_kernel, kernel

# A change that would not reach the boundary within 1 / 0.9 of its length never limits a step.
_HARMLESS_SHRINK = 0.9
_FIRST_GROWTH = 0.09
_GROWTH_OF_GROWTH = 1.4
_MOST_TRIALS = 40
_ENTRIES_PER_MEMBER = 0.7  # of the covariance, at which both eliminations cost about the same


@kernel
def sum_of_projections(antennas: Antennas, weights: Floats) -> Complexes:
    """The sum of weight * a a* over the members."""
    weighted = antennas.columns.copy()
    for k in range(len(weighted)):
        for at in range(len(weights)):
            weighted[k, at] *= weights[at]
    return times_adjoint(weighted, antennas.columns)


@kernel
def received_under(antennas: Antennas, covariance: Complexes) -> Floats:
    """By member, a* Q a."""
    products = times_adjoint(antennas.rows, covariance)
    received = np.empty(len(products))
    for at in range(len(products)):
        received[at] = real_dot(products[at], antennas.rows[at])
    return received


@kernel
def true_slack(dual: Dual) -> Complexes:
    """What S should be at the present multipliers."""
    antennas = dual.antennas
    z = np.empty(len(antennas.members))
    for at in range(len(z)):
        z[at] = dual.nodes[antennas.members[at]]["z"]
    return from_identity(dual.multipliers[0] + dual.harvest[0]["cost"], sum_of_projections(antennas, z))


@kernel
def _residual(dual: Dual) -> Complexes:
    residual = true_slack(dual)
    add_multiple(residual, -1.0, dual.antennas.slack)
    return residual


@inner_kernel
def keeps_z(antennas: Antennas) -> bool:
    """Whether it is cheaper to eliminate the covariance than the nodes' z."""
    size = len(antennas.covariance)
    return size * size > _ENTRIES_PER_MEMBER * len(antennas.members)


@kernel
def _partner(own: Complexes, other: Complexes, inverse: Complexes, target: float) -> Complexes:
    """The Hermitian part of (target I - own * other) * inverse, where `inverse` is that of `other`.

    If `other` is the change of that matrix, this is the new value of `own`; and the other way round.
    """
    product = times_adjoint(times_adjoint(own, other), inverse)
    partner = np.empty(inverse.shape, np.complex128)
    for row in range(len(inverse)):
        for column in range(len(inverse)):
            hermitian_part = 0.5 * (product[row, column] + product[column, row].conjugate())
            partner[row, column] = target * inverse[row, column] - hermitian_part
    return partner


@kernel
def add_covariance(dual: Dual, target: float, shared: Floats, z_rows: Floats) -> None:
    """Add the coordinates of the new Q, which are the last of the shared unknowns."""
    antennas = dual.antennas
    size = len(antennas.slack)
    first = len(shared) - size * size
    inverse = inverse_of(antennas.covariance)
    side = _residual(dual)
    add_multiple(side, -target, inverse)
    for i in range(size):
        shared[0, first + i * size + i] = -1.0  # the harvest time is the trace
        for k in range(size):
            unknown = first + i * size + k
            shared[unknown, SIDE] = side[i, k].real + side[i, k].imag
            _write_linearisation(antennas.slack, inverse, i, k, shared[unknown, first:])
            for at in range(len(antennas.members)):
                projection = antennas.columns[i, at] * antennas.rows[at, k]
                z_rows[antennas.members[at], unknown] = projection.real + projection.imag


@inner_kernel
def _write_linearisation(slack: Complexes, inverse: Complexes, i: int, k: int, row: Floats) -> None:
    """How the coordinate (i, k) of S changes with each coordinate (m, n) of the new Q."""
    size = len(slack)
    for m in range(size):
        for n in range(size):
            real = slack[k, n] * inverse[m, i] + slack[i, m] * inverse[n, k]
            imaginary = slack[i, n] * inverse[m, k] - slack[k, m] * inverse[n, i]
            row[m * size + n] = -0.5 * (real.real + imaginary.imag)


@kernel
def add_without_covariance(dual: Dual, target: float, system: Floats) -> None:
    """Add how each member's harvest, and the harvest time, follow from the changes of z and p.

    The system has a row for each member's z, and then that of p. Its last column is the right-hand side.
    """
    antennas = dual.antennas
    rows = antennas.rows
    p = len(rows)
    inverse = inverse_of(antennas.slack)
    by_covariance = times_adjoint(rows, antennas.covariance)
    by_inverse = times_adjoint(rows, inverse)
    left = times_adjoint(by_covariance, rows)
    right = times_adjoint(by_inverse, rows)
    with_no_step = _partner(antennas.covariance, _residual(dual), inverse, target)
    received = received_under(antennas, with_no_step)
    for row in range(p):
        for column in range(row, p):
            one = left[row, column]
            other = right[row, column]
            system[row, column] += one.real * other.real + one.imag * other.imag
        system[row, p] -= real_dot(by_covariance[row], by_inverse[row])
        system[row, SIDE] -= received[row]
    system[p, p] += trace_of_product(antennas.covariance, inverse)
    system[p, SIDE] += trace(with_no_step)


@kernel
def changes_of_beams(dual: Dual, step: Floats, target: float) -> tuple[Complexes, Complexes]:
    """The steps of Q and of S, from the shared unknowns and each node's dz."""
    antennas = dual.antennas
    size = len(antennas.slack)
    if keeps_z(antennas):
        dz = np.empty(len(antennas.members))
        for at in range(len(dz)):
            dz[at] = dual.nodes[antennas.members[at]]["dz"]
        d_slack = from_identity(step[0], sum_of_projections(antennas, dz))
        add_multiple(d_slack, 1.0, _residual(dual))
        covariance = _partner(antennas.covariance, d_slack, inverse_of(antennas.slack), target)
    else:
        coordinates = step[len(step) - size * size :]
        covariance = np.empty((size, size), np.complex128)
        for i in range(size):
            for k in range(size):
                own = coordinates[i * size + k]
                mirrored = coordinates[k * size + i]
                covariance[i, k] = complex(0.5 * (own + mirrored), 0.5 * (own - mirrored))
        d_slack = _partner(antennas.slack, covariance, inverse_of(antennas.covariance), target)
    add_multiple(covariance, -1.0, antennas.covariance)
    return covariance, d_slack


@kernel
def shrink_of(matrix: Complexes, change: Complexes) -> float:
    """A little more than the largest share by which the change shrinks the matrix in any direction."""
    shrink = _HARMLESS_SHRINK
    growth = _FIRST_GROWTH
    for _ in range(_MOST_TRIALS):
        moved = matrix.copy()
        add_multiple(moved, 1 / shrink, change)
        if factorise(moved):
            return shrink
        shrink *= 1 + growth
        growth *= _GROWTH_OF_GROWTH
    return math.inf


@kernel
def follow_the_covariance(dual: Dual) -> None:
    """Set the harvest time, and each member's share of it."""
    antennas = dual.antennas
    harvest_time = trace(antennas.covariance)
    dual.harvest[0]["time"] = harvest_time
    received = received_under(antennas, antennas.covariance)
    for at in range(len(received)):
        dual.nodes[antennas.members[at]]["share"] = max(received[at], 0.0) / harvest_time
