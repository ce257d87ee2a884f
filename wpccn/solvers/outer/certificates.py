"""Bounds from multipliers, computed on our own data, so that they hold whatever the LP solver did.

For any y >= 0, every x with A x <= b has c x >= (c + A'y) x - y b, and the least of that over the variables'
box is a bound (Neumaier and Shcherbina, 2004). With c = 0, a positive bound shows that there is no such x.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.conic.linear import EPSILON, Box, Inequalities
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import checkpoint

# A reduced cost below this share of the terms that it sums counts as 0: changing the column's coefficients
# by that share would make it so. No multipliers in double precision could bound a free variable otherwise.
NEGLIGIBLE = 1e-12
_MOST_REPAIRS = 10
# Each repair disturbs other columns, so only those with this share of the worst loss are repaired.
_HARMFUL_SHARE = 1e-3
_NEARLY_INFINITE = 1e300


class Certificate(NamedTuple):
    bound: float
    reduced: Floats  # by column, what a step away from its best bound adds at least
    loss: Floats  # by column, how much of the bound is lost because x is not at that best bound


def certify(cost: Floats, rows: Inequalities, y: Floats, box: Box, x: Floats, aim: float) -> Certificate:
    """The bound of y, or of multipliers near it if that is below `aim`. `x` is the LP's solution."""
    is_used = (y > 0) & np.isfinite(y)
    rows = rows.only(is_used)
    y = y[is_used]
    best = latest = _evaluated(cost, rows, y, box, x)
    for _ in range(_MOST_REPAIRS):
        if best.bound >= aim:
            break
        checkpoint()
        least_harm = min(_HARMFUL_SHARE * latest.loss.max(initial=0.0), _NEARLY_INFINITE)
        is_harmful = (latest.loss > 0) & (latest.loss >= least_harm)
        factor = _repair(cost, rows, y, np.where(is_harmful, latest.reduced, 0.0))
        if (factor == 1).all():
            break
        y = y * factor
        latest = _evaluated(cost, rows, y, box, x)
        if latest.bound > best.bound:
            best = latest
    return best


def _evaluated(cost: Floats, rows: Inequalities, y: Floats, box: Box, x: Floats) -> Certificate:
    # Each column's reduced cost, and the most that its rounding error can be.
    columns = len(cost)
    terms = rows.value * y[rows.row]
    reduced = cost + np.bincount(rows.column, terms, columns)
    size = np.abs(cost) + np.bincount(rows.column, np.abs(terms), columns)
    error = EPSILON * (np.bincount(rows.column, minlength=columns) + 1) * size

    # The least that each column can add, at either bound and with the error either way.
    with np.errstate(invalid="ignore"):
        corners = np.array([(reduced + side) * bound for side in (-error, error) for bound in box])
    least = np.where(np.isnan(corners), 0.0, corners).min(axis=0)  # 0 times infinity is 0 here

    # A negligible reduced cost counts only at the column's size in x, and fixes nothing.
    is_negligible = np.abs(reduced) <= NEGLIGIBLE * size
    if_excused = np.where(is_negligible, -(np.abs(reduced) + error) * np.abs(x), -np.inf)
    surely_reduced = np.sign(reduced) * np.maximum(np.abs(reduced) - error, 0.0)
    surely_reduced = np.where(if_excused > least, 0.0, surely_reduced)
    least = np.maximum(least, if_excused)

    parts = np.concatenate((least[least != 0], -y * rows.limit))
    bound = -math.inf
    if np.isfinite(parts).all() and np.isfinite(reduced).all():
        bound = math.fsum(parts.tolist()) - EPSILON * float(np.abs(parts).sum())
    return Certificate(bound, surely_reduced, np.where(surely_reduced == 0, 0.0, reduced * x - least))


def _repair(cost: Floats, rows: Inequalities, y: Floats, excess: Floats) -> Floats:
    """A factor for each multiplier that takes away these reduced costs.

    The rows that cause one are weighted down. If the cost causes it, those that oppose it are weighted up.
    """
    push = np.sign(excess)[rows.column] * rows.value * y[rows.row]  # by entry, towards the excess
    causing = np.bincount(rows.column, np.maximum(push, 0.0), len(cost))
    opposing = np.bincount(rows.column, np.maximum(-push, 0.0), len(cost))
    is_from_cost = np.sign(excess) * cost > causing
    with np.errstate(divide="ignore", invalid="ignore"):
        change = (np.abs(excess) / np.where(is_from_cost, opposing, causing))[rows.column]
    down = rows.largest(np.where((push > 0) & ~is_from_cost[rows.column], np.minimum(change, 1.0), 0.0))
    up = rows.largest(np.where((push < 0) & is_from_cost[rows.column], change, 0.0))
    return np.where(up > 0, 1 + up, 1 - down)
