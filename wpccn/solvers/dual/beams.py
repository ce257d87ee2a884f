"""The matrix inequality sum(z a a*) <= (p + cost) I in the interior-point method.

Its multiplier is the covariance Q, and its slack is S. Newton's direction is that of Helmberg, Kojima and
Monteiro: after a change dS, the covariance is target * S^-1 - Q dS S^-1, made Hermitian.
"""

import math

import numpy as np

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
from wpccn.support.jit import kernel

# A change that would not reach the boundary within 1 / 0.9 of its length never limits a step.
_HARMLESS_SHRINK = 0.9
_FIRST_GROWTH = 0.09
_GROWTH_OF_GROWTH = 1.4
_MOST_TRIALS = 40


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


@kernel
def covariance_after(antennas: Antennas, inverse: Complexes, d_slack: Complexes, target: float) -> Complexes:
    """`inverse` is that of S."""
    product = times_adjoint(times_adjoint(antennas.covariance, d_slack), inverse)
    covariance = np.empty(inverse.shape, np.complex128)
    for row in range(len(inverse)):
        for column in range(len(inverse)):
            hermitian_part = 0.5 * (product[row, column] + product[column, row].conjugate())
            covariance[row, column] = target * inverse[row, column] - hermitian_part
    return covariance


@kernel
def add_beams(dual: Dual, target: float, system: Floats) -> None:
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
    with_no_step = covariance_after(antennas, inverse, _residual(dual), target)
    received = received_under(antennas, with_no_step)
    for row in range(p):
        for column in range(row, p):
            one = left[row, column]
            other = right[row, column]
            system[row, column] += one.real * other.real + one.imag * other.imag
        system[row, p] -= real_dot(by_covariance[row], by_inverse[row])
        system[row, -1] -= received[row]
    system[p, p] += trace_of_product(antennas.covariance, inverse)
    system[p, -1] += trace(with_no_step)


@kernel
def changes_of_beams(dual: Dual, d_p: float, target: float) -> tuple[Complexes, Complexes]:
    """The steps of Q and of S, once each node has its dz."""
    antennas = dual.antennas
    dz = np.empty(len(antennas.members))
    for at in range(len(dz)):
        dz[at] = dual.nodes[antennas.members[at]]["dz"]
    d_slack = from_identity(d_p, sum_of_projections(antennas, dz))
    add_multiple(d_slack, 1.0, _residual(dual))
    d_covariance = covariance_after(antennas, inverse_of(antennas.slack), d_slack, target)
    add_multiple(d_covariance, -1.0, antennas.covariance)
    return d_covariance, d_slack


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
