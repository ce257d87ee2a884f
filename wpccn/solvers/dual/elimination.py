"""Gaussian elimination on a symmetric system's upper triangle. Each row ends with its right-hand side."""

from wpccn.support.arrays import Floats
from wpccn.support.jit import inner_kernel

SIDE = -1  # the column of the right-hand side


@inner_kernel
def subtract_multiple(row: Floats, factor: float, other: Floats) -> None:
    for column in range(len(row)):
        row[column] -= factor * other[column]


@inner_kernel
def eliminate(row: Floats, pivot: float, rows: Floats) -> None:
    """Take an unknown out of the rows. Its own row has an entry for each of theirs.

    The lower triangle is changed too, and never read: loops of one length are the faster.
    """
    per_pivot = 1 / pivot
    for at in range(len(rows)):
        if row[at]:
            factor = row[at] * per_pivot
            for column in range(len(row)):
                rows[at, column] -= factor * row[column]


@inner_kernel
def hold_at_zero(rows: Floats, unknown: int) -> None:
    for at in range(len(rows)):
        rows[at, unknown] = 0.0
        rows[unknown, at] = 0.0
    rows[unknown, unknown] = 1.0
    rows[unknown, SIDE] = 0.0


@inner_kernel
def solve_symmetric(rows: Floats, solution: Floats) -> None:
    size = len(rows)
    for pivot in range(size):
        per_pivot = 1 / rows[pivot, pivot]
        for at in range(pivot + 1, size):
            subtract_multiple(rows[at, at:], rows[pivot, at] * per_pivot, rows[pivot, at:])
    for at in range(size - 1, -1, -1):
        solution[at] = left_over(rows[at, at + 1 :], solution[at + 1 :]) / rows[at, at]


@inner_kernel
def left_over(row: Floats, solution: Floats) -> float:
    """The row's right-hand side, less its entries times the solution."""
    rest = row[SIDE]
    for column in range(len(solution)):
        rest -= row[column] * solution[column]
    return rest
