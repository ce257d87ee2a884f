"""Each receiver's time as a convex, piecewise linear function of its load."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import inner_kernel, kernel

# Slopes that differ by less than this, relatively, differ by rounding alone.
SLOPE_ROUNDING = 1e-13


class LoadCosts(NamedTuple):
    """Receiver j has `pieces[j]` pieces, and takes no load beyond them."""

    edge: Floats  # [j, p]: the load at which piece p starts
    value: Floats  # [j, p]: the cost at that load
    slope: Floats
    pieces: Ints


@kernel
def empty_curves(receivers: int, most_pieces: int) -> LoadCosts:
    """Room for the pieces, for their end, and for the endless piece that the flow adds."""
    shape = (receivers, most_pieces + 2)
    return LoadCosts(np.empty(shape), np.empty(shape), np.empty(shape), np.zeros(receivers, np.int64))


@kernel
def lower_hulls(cost: Floats, most: Ints) -> LoadCosts:
    """For each receiver j, the convex hull from below of `cost[j, load]`, for the loads 0 to `most[j]`."""
    curves = empty_curves(len(most), cost.shape[1])
    edge, value, slope, pieces = curves
    for j in range(len(most)):
        p = 0
        edge[j, 0] = 0.0
        value[j, 0] = 0.0
        for load in range(1, most[j] + 1):
            # Drop the corners that lie on or above the line to this point.
            new_slope = (cost[j, load] - value[j, p]) / (load - edge[j, p])
            while p > 0 and new_slope <= slope[j, p - 1] * (1 + SLOPE_ROUNDING):
                p -= 1
                new_slope = (cost[j, load] - value[j, p]) / (load - edge[j, p])
            slope[j, p] = new_slope
            p += 1
            edge[j, p] = load
            value[j, p] = cost[j, load]
        pieces[j] = p
    return curves


@inner_kernel
def conjugate(curves: LoadCosts, j: int, multiplier: float) -> float:
    """The least of cost(load) - multiplier * load, which is where the convex curve's slope passes that."""
    low = 0
    high = curves.pieces[j]
    while low < high:
        middle = (low + high) // 2
        if curves.slope[j, middle] < multiplier:
            low = middle + 1
        else:
            high = middle
    return curves.value[j, low] - multiplier * curves.edge[j, low]


@inner_kernel
def cost_and_slope(curves: LoadCosts, j: int, load: float) -> tuple[float, float]:
    """The cost of this load, and that of a unit more. Both are infinite beyond the curve's end."""
    low = 0
    high = curves.pieces[j]
    if load > curves.edge[j, high]:
        return math.inf, math.inf
    if load == curves.edge[j, high]:
        return curves.value[j, high], math.inf
    while high - low > 1:
        middle = (low + high) // 2
        if curves.edge[j, middle] <= load:
            low = middle
        else:
            high = middle
    slope = curves.slope[j, low]
    return curves.value[j, low] + slope * (load - curves.edge[j, low]), slope
