"""Hermitian matrices in kernels.

LAPACK is of no use here. Its calls cost more than the work on a few antennas, it raises where a matrix is not
positive definite, and plain and compiled code would reach different builds of it, which round differently.
"""

import math

import numpy as np

from wpccn.support.arrays import Complexes
from wpccn.support.jit import kernel

# From this many multiplications on, a product goes to BLAS. A problem that large is always compiled.
LARGE_PRODUCT = 100_000
# Cholesky's method succeeds only on a matrix that is within (size + 1) * 1.2e-16 times its trace of a
# semidefinite one (Demmel, 1989). Complex products and the sums that made the matrix add a few times that.
_ROUNDING = 1e-15
_LEAST_EXCESS = 1e-13
_NEAR_ENOUGH = 1.5  # between an excess that was too small and one that was enough


@kernel
def times_adjoint(left: Complexes, right: Complexes) -> Complexes:
    """The product of `left` and the conjugate transpose of `right`."""
    if left.size * len(right) >= LARGE_PRODUCT:
        return left @ np.conj(right).T
    product = np.empty((len(left), len(right)), np.complex128)
    for row in range(len(left)):
        for column in range(len(right)):
            total = 0j
            for k in range(left.shape[1]):
                total += left[row, k] * right[column, k].conjugate()
            product[row, column] = total
    return product


@kernel
def real_dot(left: Complexes, right: Complexes) -> float:
    """The real part of the inner product of two vectors."""
    total = 0.0
    for k in range(len(left)):
        total += left[k].real * right[k].real + left[k].imag * right[k].imag
    return total


@kernel
def trace(matrix: Complexes) -> float:
    total = 0.0
    for k in range(len(matrix)):
        total += matrix[k, k].real
    return total


@kernel
def trace_of_product(left: Complexes, right: Complexes) -> float:
    total = 0.0
    for k in range(len(left)):
        total += real_dot(left[k], right[k])
    return total


@kernel
def add_multiple(matrix: Complexes, factor: float, other: Complexes) -> None:
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            matrix[row, column] += factor * other[row, column]


@kernel
def from_identity(multiple: float, matrix: Complexes) -> Complexes:
    """This multiple of the identity, less the matrix."""
    difference = np.zeros(matrix.shape, np.complex128)
    for k in range(len(matrix)):
        difference[k, k] = multiple
    add_multiple(difference, -1.0, matrix)
    return difference


@kernel
def factorise(matrix: Complexes) -> bool:
    """Put Cholesky's factor in the place of the lower triangle. False if it is not positive definite."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= matrix[row, k] * matrix[column, k].conjugate()
            if column < row:
                matrix[row, column] = rest * (1 / matrix[column, column].real)
            elif 0 < rest.real < math.inf:
                matrix[row, row] = math.sqrt(rest.real)
            else:
                return False
    return True


@kernel
def inverse_of(matrix: Complexes) -> Complexes:
    """The inverse of a positive definite matrix."""
    lower = matrix.copy()
    factorise(lower)
    upper = np.zeros(matrix.shape, np.complex128)  # the inverse of the factor's conjugate transpose
    for row in range(len(matrix)):
        for column in range(row, len(matrix)):
            rest = 1 + 0j if column == row else 0j
            for k in range(row, column):
                rest -= upper[row, k] * lower[column, k].conjugate()
            upper[row, column] = rest * (1 / lower[column, column].real)
    return times_adjoint(upper, upper)


@kernel
def above_top_eigenvalue(matrix: Complexes, terms: int, guess: float) -> float:
    """An upper bound on the top eigenvalue of a semidefinite matrix. It is below the guess if it can be.

    No eigenvalue is computed. A number is above them all if it is the trace, or if that multiple of the
    identity, less the matrix, has a Cholesky factor. The matrix is a sum of this many `terms`.
    """
    total = trace(matrix)
    size = len(matrix) + 1
    rounding = _ROUNDING * (size * size + terms) * total
    if total + 2 * rounding <= guess or factorise(from_identity(guess - 2 * rounding, matrix)):
        return min(guess - rounding, total + rounding)

    # Bisect the logarithm of the excess over the guess.
    too_small = _LEAST_EXCESS * total
    enough = total - guess
    while enough > _NEAR_ENOUGH * too_small:
        excess = math.sqrt(too_small) * math.sqrt(enough)
        if factorise(from_identity(guess + excess, matrix)):
            enough = excess
        else:
            too_small = excess
    return guess + enough + rounding
