"""One receiver's choice of sources: a knapsack with real weights and a convex cost of its load."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.jit import kernel
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.exact.transport import Curves

_MOST_STEPS = 3000


class Items(NamedTuple):
    """Room for one knapsack's items, in falling order of gain per weight, and for the search's path."""

    gain: Floats
    weight: Floats
    ratio: Floats
    floor: Floats  # the least of cost(load) - ratio * load
    taken: Ints
    path: Ints


@kernel
def empty_items(count: int) -> Items:
    return Items(
        np.empty(count), np.empty(count), np.empty(count), np.empty(count),
        np.empty(count, np.int64), np.empty((count + 1, 3), np.int64),
    )


@kernel
def conjugate(curves: Curves, j: int, price: float) -> float:
    """The least of cost(load) - price * load, which a convex curve takes where its slope passes the price."""
    low, high = 0, curves.pieces[j]
    while low < high:
        middle = (low + high) // 2
        if curves.slope[j, middle] < price:
            low = middle + 1
        else:
            high = middle
    return curves.value[j, low] - price * curves.edge[j, low]


@kernel
def cost_and_slope(curves: Curves, j: int, load: float) -> tuple[float, float]:
    low, high = 0, curves.pieces[j]
    if load >= curves.edge[j, high]:
        return (curves.value[j, high] if load == curves.edge[j, high] else math.inf), math.inf
    while high - low > 1:
        middle = (low + high) // 2
        if curves.edge[j, middle] <= load:
            low = middle
        else:
            high = middle
    return curves.value[j, low] + curves.slope[j, low] * (load - curves.edge[j, low]), curves.slope[j, low]


@kernel
def knapsack(
    items: Items, count: int, curves: Curves, j: int, skip: int, load: float, best: float
) -> tuple[float, float, float, int]:
    """The least of cost(load) - gains over subsets of the items, without item `skip`, on top of `load`.

    Returns a lower bound on it (exact unless the search is cut off, and at most `best`), the bound
    of the linear relaxation, that relaxation's price per weight, and the steps taken. With no
    `skip`, `items.taken` marks the best subset found.

    The search starts from the greedy subset and flips items outwards from its end. All items left
    to add have at most the next one's ratio and all left to drop at least that, so valuing any
    further change of load at that ratio gives a bound.
    """
    gain, weight, ratio, floor, taken, path = items
    gained, split = 0.0, 0
    while split < count:
        if split != skip:
            if cost_and_slope(curves, j, load + weight[split])[1] > ratio[split]:
                break
            load, gained = load + weight[split], gained + gain[split]
        split += 1
    price = cost_and_slope(curves, j, load)[1]
    if split < count:
        price = max(price, ratio[split]) if price < math.inf else ratio[split]
        price = min(price, ratio[split - 1]) if split else price
    elif count:
        price = min(price, ratio[count - 1])
    relaxed = conjugate(curves, j, price) + price * load - gained if price < math.inf else -math.inf

    depth, drop, add, arrived = 0, split - 1, split, True
    for step in range(_MOST_STEPS):
        cost, slope = cost_and_slope(curves, j, load)
        if arrived and cost - gained < best:
            best = cost - gained
            if skip < 0:
                for item in range(count):
                    taken[item] = item < split
                for level in range(depth):
                    taken[path[level, 0]] ^= 1
        drop, add = drop - (drop == skip), add + (add == skip)
        if add < count and slope < ratio[add]:
            item = add
        else:
            item = drop if drop >= 0 and slope > ratio[drop] else -1
        arrived = item >= 0 and floor[item] + ratio[item] * load - gained < best
        if arrived:
            sign = 1 if item >= split else -1
            drop, add = (drop, add + 1) if sign > 0 else (drop - 1, add)
            path[depth, 0], path[depth, 1], path[depth, 2] = item, drop, add
            depth += 1
        elif depth:  # undo the last flip, and go on without that item
            depth -= 1
            item, drop, add = path[depth, 0], path[depth, 1], path[depth, 2]
            sign = -1 if item >= split else 1
        else:
            return best, relaxed, price, step + split
        load, gained = load + sign * weight[item], gained + sign * gain[item]
    return min(best, relaxed), relaxed, price, _MOST_STEPS + split
