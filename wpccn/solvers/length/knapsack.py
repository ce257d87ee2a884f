"""One receiver's choice of sources: a knapsack with real weights and a convex cost of its load."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.length.transport import LoadCosts
from wpccn.support.arrays import Floats, Ints, Records
from wpccn.support.jit import inner_kernel, kernel

_MOST_STATES = 1500
_MOST_FLIPS = 20_000

_STATE = np.dtype([("load", "f8"), ("gain", "f8"), ("flip", "i8")])
_FLIP = np.dtype([("item", "i4"), ("previous", "i4")])


class Items(NamedTuple):
    """Room for one knapsack's items, in falling order of gain per weight, and for its search."""

    gain: Floats
    weight: Floats
    ratio: Floats
    taken: Ints
    states: Records
    flips: Records


@kernel
def empty_items(count: int) -> Items:
    states, flips = (
        np.empty((2, 2 * _MOST_STATES + 1), _STATE),
        np.empty(_MOST_FLIPS + _MOST_STATES + 1, _FLIP),
    )
    return Items(np.empty(count), np.empty(count), np.empty(count), np.empty(count, np.int64), states, flips)


@inner_kernel
def conjugate(curves: LoadCosts, j: int, multiplier: float) -> float:
    """The least of cost(load) - multiplier * load, which is where the convex curve's slope passes that."""
    low, high = 0, curves.pieces[j]
    while low < high:
        middle = (low + high) // 2
        if curves.slope[j, middle] < multiplier:
            low = middle + 1
        else:
            high = middle
    return curves.value[j, low] - multiplier * curves.edge[j, low]


@inner_kernel
def cost_and_slope(curves: LoadCosts, j: int, load: float) -> tuple[float, float]:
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


@inner_kernel
def _greedy(items: Items, count: int, curves: LoadCosts, j: int) -> tuple[int, float, float, float]:
    """Take items while each pays for the load it adds: their number, load and gain, and load's multiplier."""
    load, gained, split = 0.0, 0.0, 0
    piece, end = 0, curves.pieces[j]
    while split < count:
        after = load + items.weight[split]
        while piece < end and after > curves.edge[j, piece + 1]:
            piece += 1
        if piece == end or curves.slope[j, piece] > items.ratio[split]:
            break
        load, gained, split = after, gained + items.gain[split], split + 1
    multiplier = cost_and_slope(curves, j, load)[1]
    if multiplier == math.inf:
        multiplier = curves.slope[j, end - 1] if end else 0.0
    multiplier = max(multiplier, items.ratio[split]) if split < count else multiplier
    return split, load, gained, (min(multiplier, items.ratio[split - 1]) if split else multiplier)


@inner_kernel
def knapsack(items: Items, count: int, curves: LoadCosts, j: int) -> tuple[float, float, float, int]:
    """The least of cost(load) - gains over subsets of the items.

    Returns a lower bound on it (exact unless the search outgrows its room), the linear relaxation's
    bound and multiplier of load, and the steps taken. `items.taken` marks the best subset found.

    From the greedy subset, items are flipped in or out, nearest to its end first, keeping the
    subsets that no lighter one beats. What is left to add has at most the next item's ratio, and
    what is left to drop at least its own next one's; pricing load at either bounds a subset's future.
    """
    gain, weight, ratio, taken, states, flips = items
    split, load, gained, multiplier = _greedy(items, count, curves, j)
    relaxed = conjugate(curves, j, multiplier) + multiplier * load - gained
    best = cost_and_slope(curves, j, load)[0] - gained
    side, size, best_flip, flip_count, steps = 0, 1, -1, 0, split
    states[0, 0]["load"], states[0, 0]["gain"], states[0, 0]["flip"] = load, gained, -1
    drop, add, open_bound = split - 1, split, relaxed
    while size and (drop >= 0 or add < count) and size <= _MOST_STATES and flip_count <= _MOST_FLIPS:
        if drop < 0 or (add < count and multiplier - ratio[add] <= ratio[drop] - multiplier):
            item, sign, add = add, 1, add + 1
        else:
            item, sign, drop = drop, -1, drop - 1
        steps += 1
        if relaxed + abs(gain[item] - multiplier * weight[item]) >= best:
            continue
        cheap = ratio[add] if add < count else 0.0
        dear = ratio[drop] if drop >= 0 else 4 * ratio[0]
        cheap_floor, dear_floor = conjugate(curves, j, cheap), conjugate(curves, j, dear)
        more_load, more_gain = sign * weight[item], sign * gain[item]
        kept = same = flipped = 0
        top_gain, open_bound = -math.inf, math.inf
        while same < size or flipped < size:  # merge by load
            is_new = same == size or (
                flipped < size and states[side, flipped]["load"] + more_load < states[side, same]["load"]
            )
            state = states[side, flipped if is_new else same]
            load, gained, flip = (
                state["load"] + is_new * more_load,
                state["gain"] + is_new * more_gain,
                state["flip"],
            )
            same, flipped = same + (not is_new), flipped + is_new
            if gained <= top_gain:
                continue
            top_gain = gained
            bound = max(cheap_floor + cheap * load, dear_floor + dear * load) - gained
            if bound >= best:
                continue
            if is_new:
                flips[flip_count]["item"], flips[flip_count]["previous"] = item, flip
                flip, flip_count = flip_count, flip_count + 1
                value = cost_and_slope(curves, j, max(load, 0.0))[0] - gained
                if value < best:
                    best, best_flip = value, flip
            kept -= kept > 0 and states[1 - side, kept - 1]["load"] == load
            state = states[1 - side, kept]
            state["load"], state["gain"], state["flip"] = load, gained, flip
            kept, open_bound = kept + 1, min(open_bound, bound)
        side, steps, size = 1 - side, steps + 2 * size + 4, kept
    for item in range(count):
        taken[item] = item < split
    while best_flip >= 0:
        taken[flips[best_flip]["item"]] ^= 1
        best_flip = flips[best_flip]["previous"]
    finished = drop < 0 and add >= count
    return (best if finished else min(best, max(open_bound, relaxed))), relaxed, multiplier, steps
