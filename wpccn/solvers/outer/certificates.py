"""Bounds from multipliers, computed on our own data, so that they hold whatever the LP solver did.

For any y >= 0, every x with A x <= b has c x >= (c + A'y) x - y b, and the least of that over the variables'
box is a bound (Neumaier and Shcherbina, 2004). With c = 0, a positive bound shows that there is no such x.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.conic.linear import EPSILON, Box, Inequalities
from wpccn.support.arrays import Floats

# A reduced cost below this share of the terms that it sums counts as 0: changing the column's coefficients
# by that share would make it so. No multipliers in double precision could bound a free variable otherwise.
NEGLIGIBLE = 1e-12
_MOST_REPAIRS = 10


class Certificate(NamedTuple):
    bound: float
    reduced: Floats  # by column, what a step away from its best bound adds at least
    loss: Floats  # by column, how much of the bound is lost because x is not at that best bound


def certify(cost: Floats, rows: Inequalities, y: Floats, box: Box, x: Floats, aim: float) -> Certificate:
    """The bound of y, or of multipliers near it if that is below `aim`. `x` is the LP's solution."""
    used = (y > 0) & np.isfinite(y)
    rows, y = rows.only(used), y[used]
    best = latest = _evaluated(cost, rows, y, box, x)
    for _ in range(_MOST_REPAIRS):
        if best.bound >= aim:
            break
        # Only the columns that matter are repaired, since each repair disturbs other columns.
        worst = latest.loss.max(initial=0.0)
        harmful = (latest.loss > 0) & (latest.loss >= min(1e-3 * worst, 1e300))
        factor = _repair(cost, rows, y, np.where(harmful, latest.reduced, 0.0))
        if (factor == 1).all():
            break
        y = y * factor
        latest = _evaluated(cost, rows, y, box, x)
        best = latest if latest.bound > best.bound else best
    return best


def _evaluated(cost: Floats, rows: Inequalities, y: Floats, box: Box, x: Floats) -> Certificate:
    terms, count = rows.value * y[rows.row], len(cost)
    reduced = cost + np.bincount(rows.column, terms, count)
    size = np.abs(cost) + np.bincount(rows.column, np.abs(terms), count)
    error = EPSILON * (np.bincount(rows.column, minlength=count) + 1) * size
    with np.errstate(invalid="ignore"):
        corners = np.array([(reduced + side) * bound for side in (-error, error) for bound in box])
    least = np.where(np.isnan(corners), 0.0, corners).min(axis=0)
    excused = np.where(np.abs(reduced) <= NEGLIGIBLE * size, -(np.abs(reduced) + error) * np.abs(x), -np.inf)
    sure = np.where(excused > least, 0.0, np.sign(reduced) * np.maximum(np.abs(reduced) - error, 0.0))
    least = np.maximum(least, excused)
    parts = np.concatenate((least[least != 0], -y * rows.limit))
    is_finite = np.isfinite(parts).all() and np.isfinite(reduced).all()
    bound = math.fsum(parts.tolist()) - EPSILON * float(np.abs(parts).sum()) if is_finite else -math.inf
    return Certificate(bound, sure, np.where(sure == 0, 0.0, reduced * x - least))


def _repair(cost: Floats, rows: Inequalities, y: Floats, excess: Floats) -> Floats:
    """A factor for each multiplier that takes away these reduced costs.

    The rows that cause one are weighted down. If the cost causes it, those that oppose it are weighted up.
    """
    push, count = np.sign(excess)[rows.column] * rows.value * y[rows.row], len(cost)
    causing, opposing = (np.bincount(rows.column, np.maximum(side, 0.0), count) for side in (push, -push))
    is_cost = np.sign(excess) * cost > causing
    with np.errstate(divide="ignore", invalid="ignore"):
        change = (np.abs(excess) / np.where(is_cost, opposing, causing))[rows.column]
    down = rows.largest(np.where((push > 0) & ~is_cost[rows.column], np.minimum(change, 1.0), 0.0))
    up = rows.largest(np.where((push < 0) & is_cost[rows.column], change, 0.0))
    return np.where(up > 0, 1 + up, 1 - down)
