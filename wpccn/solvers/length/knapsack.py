"""One receiver's choice of sources: a knapsack with real weights and a convex cost of its load."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.length.load_costs import LoadCosts, conjugate, cost_and_slope
from wpccn.support.arrays import Floats, Ints, Records
from wpccn.support.jit import inner_kernel, kernel

# Beyond these the search stops, and returns the least bound of the subsets that are left.
_MOST_SUBSETS = 1500
_MOST_FLIPS = 20_000
# Once no item is left to drop, any multiplier above every ratio is valid. This is its multiple of the first.
_ABOVE_EVERY_RATIO = 4

# A subset is the greedy one with some items flipped. `flip` is the last of a linked list of those, or -1.
_SUBSET = np.dtype([("load", "f8"), ("gain", "f8"), ("flip", "i8")])
_FLIP = np.dtype([("item", "i4"), ("previous", "i4")])


class Items(NamedTuple):
    """Room for one knapsack's items, in falling order of gain per weight, and for its search."""

    gain: Floats
    weight: Floats
    ratio: Floats
    taken: Ints
    subsets: Records  # two rows: the search reads one and writes the other, by turns
    flips: Records


class Greedy(NamedTuple):
    """The subset of the first items."""

    size: int
    load: float
    gain: float
    multiplier: float  # of load, in the linear relaxation


class Packing(NamedTuple):
    """What is known of the least of cost(load) - gain."""

    bound: float  # exact, unless the search outgrew its room
    relaxed: float  # the bound of the linear relaxation
    multiplier: float  # of load, in the linear relaxation
    steps: int


@kernel
def empty_items(count: int) -> Items:
    return Items(
        gain=np.empty(count),
        weight=np.empty(count),
        ratio=np.empty(count),
        taken=np.empty(count, np.int64),
        subsets=np.empty((2, 2 * _MOST_SUBSETS + 1), _SUBSET),
        flips=np.empty(_MOST_FLIPS + _MOST_SUBSETS + 1, _FLIP),
    )


@inner_kernel
def _greedy(items: Items, count: int, curves: LoadCosts, j: int) -> Greedy:
    """Take items while each pays for the load that it adds."""
    pieces = curves.pieces[j]
    piece = 0
    size = 0
    load = 0.0
    gain = 0.0
    while size < count:
        load_after = load + items.weight[size]
        while piece < pieces and load_after > curves.edge[j, piece + 1]:
            piece += 1
        if piece == pieces or curves.slope[j, piece] > items.ratio[size]:
            break
        load = load_after
        gain += items.gain[size]
        size += 1

    # The multiplier is the curve's slope, kept between the ratios of the next item and of the last one.
    _, multiplier = cost_and_slope(curves, j, load)
    if multiplier == math.inf:
        multiplier = curves.slope[j, pieces - 1] if pieces else 0.0
    if size < count:
        multiplier = max(multiplier, items.ratio[size])
    if size > 0:
        multiplier = min(multiplier, items.ratio[size - 1])
    return Greedy(size, load, gain, multiplier)


@inner_kernel
def knapsack(items: Items, count: int, curves: LoadCosts, j: int) -> Packing:
    """The least of cost(load) - gain over subsets of the items. `items.taken` marks the best subset found.

    From the greedy subset, items are flipped in or out, nearest to its end first, keeping the
    subsets that no lighter one beats. What is left to add has at most the next item's ratio, and
    what is left to drop at least its own next one's; either, as a multiplier, bounds a subset's future.
    """
    ratio = items.ratio
    subsets = items.subsets
    greedy = _greedy(items, count, curves, j)
    multiplier = greedy.multiplier
    relaxed = conjugate(curves, j, multiplier) + multiplier * greedy.load - greedy.gain
    best = cost_and_slope(curves, j, greedy.load)[0] - greedy.gain
    best_flip = -1
    flip_count = 0
    open_bound = relaxed
    steps = greedy.size

    # The subsets are the first `size` entries of the row `side`, by rising load.
    side = 0
    size = 1
    subsets[side, 0]["load"] = greedy.load
    subsets[side, 0]["gain"] = greedy.gain
    subsets[side, 0]["flip"] = -1
    to_drop = greedy.size - 1
    to_add = greedy.size
    while (to_drop >= 0 or to_add < count) and 0 < size <= _MOST_SUBSETS and flip_count <= _MOST_FLIPS:
        # Take the item whose ratio is nearest to the multiplier, unless flipping it cannot pay.
        if to_drop < 0 or (to_add < count and multiplier - ratio[to_add] <= ratio[to_drop] - multiplier):
            item = to_add
            sign = 1
            to_add += 1
        else:
            item = to_drop
            sign = -1
            to_drop -= 1
        steps += 1
        if relaxed + abs(items.gain[item] - multiplier * items.weight[item]) >= best:
            continue
        more_load = sign * items.weight[item]
        more_gain = sign * items.gain[item]

        # The two multipliers that bound what the remaining items can still do.
        low = ratio[to_add] if to_add < count else 0.0
        high = ratio[to_drop] if to_drop >= 0 else _ABOVE_EVERY_RATIO * ratio[0]
        conjugate_low = conjugate(curves, j, low)
        conjugate_high = conjugate(curves, j, high)

        # Merge the subsets as they are with their flipped copies, by load, into the other row.
        unchanged = 0
        flipped = 0
        kept = 0
        top_gain = -math.inf
        open_bound = math.inf
        while unchanged < size or flipped < size:
            is_flipped = unchanged == size or (
                flipped < size
                and subsets[side, flipped]["load"] + more_load < subsets[side, unchanged]["load"]
            )
            subset = subsets[side, flipped if is_flipped else unchanged]
            load = subset["load"]
            gain = subset["gain"]
            flip = subset["flip"]
            if is_flipped:
                load += more_load
                gain += more_gain
                flipped += 1
            else:
                unchanged += 1

            # Drop it if a lighter subset gains as much, or if its bound cannot beat the best.
            if gain <= top_gain:
                continue
            top_gain = gain
            bound = max(conjugate_low + low * load, conjugate_high + high * load) - gain
            if bound >= best:
                continue

            if is_flipped:
                items.flips[flip_count]["item"] = item
                items.flips[flip_count]["previous"] = flip
                flip = flip_count
                flip_count += 1
                value = cost_and_slope(curves, j, max(load, 0.0))[0] - gain
                if value < best:
                    best = value
                    best_flip = flip
            if kept > 0 and subsets[1 - side, kept - 1]["load"] == load:
                kept -= 1  # it replaces the subset of the same load, which gains less
            subset = subsets[1 - side, kept]
            subset["load"] = load
            subset["gain"] = gain
            subset["flip"] = flip
            kept += 1
            open_bound = min(open_bound, bound)
        steps += 2 * size + 4
        side = 1 - side
        size = kept

    _mark_taken(items, count, greedy.size, best_flip)
    is_finished = to_drop < 0 and to_add >= count
    if not is_finished:
        best = min(best, max(open_bound, relaxed))
    return Packing(best, relaxed, multiplier, steps)


@inner_kernel
def _mark_taken(items: Items, count: int, greedy_size: int, flip: int) -> None:
    for item in range(count):
        items.taken[item] = item < greedy_size
    while flip >= 0:
        item = items.flips[flip]["item"]
        items.taken[item] = 1 - items.taken[item]
        flip = items.flips[flip]["previous"]
