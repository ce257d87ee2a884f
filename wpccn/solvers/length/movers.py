"""The bookkeeping of the flow: who sends to each receiver, and who would move elsewhere most cheaply."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import inner_kernel, kernel


class Movers(NamedTuple):
    """For each pair of receivers, the cheapest way to shift a unit of load from the first to the second.

    The next mover is found by a pass over the receiver's sources. Where they are many and that is needed
    again and again, they go into a heap. A source that has left is dropped once it comes to the top.
    """

    cost: Floats
    weight: Floats
    share: Floats  # by source and receiver
    members: Ints  # [j]: the sources that have a share of j
    size: Ints
    place: Ints  # by source and receiver: where in `members`
    shift: Floats
    mover: Ints
    heaps: Ints  # [j, other]: a heap's start in `pool`, its length, its room (0 for none), and the passes
    pool: Ints  # its last entry counts those in use


_FEW_MEMBERS, _PASSES_BEFORE_HEAP = 200, 12
_START, _LENGTH, _ROOM, _PASSES = range(4)


@kernel
def no_movers(cost: Floats, weight: Floats) -> Movers:
    n, k = cost.shape
    pool = np.empty(3 * n * k + 1 if n > _FEW_MEMBERS else 1, np.int64)
    pool[-1] = 0
    members, size, place = np.empty((k, n), np.int64), np.zeros(k, np.int64), np.empty((n, k), np.int64)
    shift, mover, heaps = np.full((k, k), math.inf), np.zeros((k, k), np.int64), np.zeros((k, k, 4), np.int64)
    return Movers(cost, weight, np.zeros((n, k)), members, size, place, shift, mover, heaps, pool)


@inner_kernel
def _change(cost: Floats, weight: Floats, i: int, j: int, other: int) -> float:
    return (cost[i, other] - cost[i, j]) * (1 / weight[i])


@inner_kernel
def seat_all(movers: Movers, multipliers: Floats, load: Floats) -> None:
    """Give each source to its cheapest receiver at these multipliers."""
    cost, weight, share, members, size, place, shift, mover, _, _ = movers
    for i in range(len(weight)):
        j = 0
        least = cost[i, 0] + multipliers[0] * weight[i]
        for other in range(1, len(multipliers)):
            paid = cost[i, other] + multipliers[other] * weight[i]
            if paid < least:
                j = other
                least = paid
        share[i, j], members[j, size[j]], place[i, j] = weight[i], i, size[j]
        load[j], size[j] = load[j] + weight[i], size[j] + 1
        _note_mover(cost, weight, shift, mover, i, j)


@inner_kernel
def _note_mover(cost: Floats, weight: Floats, shift: Floats, mover: Ints, i: int, j: int) -> None:
    per_unit, here = 1 / weight[i], cost[i, j]
    for other in range(len(shift)):
        change = (cost[i, other] - here) * per_unit
        if change <= shift[j, other]:
            shift[j, other], mover[j, other] = change, i


@inner_kernel
def join(movers: Movers, i: int, j: int) -> None:
    cost, weight, _, members, size, place, shift, mover, heaps, pool = movers
    members[j, size[j]], place[i, j] = i, size[j]
    size[j] += 1
    _note_mover(cost, weight, shift, mover, i, j)
    for other in range(len(size) if pool[-1] else 0):
        start, at = heaps[j, other, _START], heaps[j, other, _LENGTH]
        if at >= heaps[j, other, _ROOM]:
            heaps[j, other, _ROOM] = 0  # it is built again when it is next needed
            continue
        heaps[j, other, _LENGTH], change = at + 1, _change(cost, weight, i, j, other)
        while at and change < _change(cost, weight, pool[start + (at - 1) // 2], j, other):
            pool[start + at], at = pool[start + (at - 1) // 2], (at - 1) // 2
        pool[start + at] = i


@inner_kernel
def leave(movers: Movers, i: int, j: int) -> float:
    """Source i has no share of j any more. Returns the work."""
    cost, weight, _, members, size, place, shift, mover, heaps, _ = movers
    size[j] -= 1
    last = members[j, size[j]]
    members[j, place[i, j]], place[last, j] = last, place[i, j]
    work = 0.0
    for other in range(len(size)):
        if other == j or mover[j, other] != i or shift[j, other] == math.inf:
            continue
        if size[j] > _FEW_MEMBERS and heaps[j, other, _PASSES] >= _PASSES_BEFORE_HEAP:
            work += _next_from_heap(movers, j, other)
            continue
        heaps[j, other, _PASSES] += 1
        previous, shift[j, other] = shift[j, other], math.inf
        for at in range(size[j] - 1, -1, -1):
            change = _change(cost, weight, members[j, at], j, other)
            if change < shift[j, other]:
                shift[j, other], mover[j, other] = change, members[j, at]
                if change <= previous:  # a tie: nobody is cheaper than the one who left
                    break
        work += 3 * size[j]
    return work


@inner_kernel
def _next_from_heap(movers: Movers, j: int, other: int) -> float:
    cost, weight, share, members, size, _, shift, mover, heaps, pool = movers
    work = 0.0
    if not heaps[j, other, _ROOM]:
        room = 2 * size[j]
        if pool[-1] + room >= len(pool):
            pool[-1] = 0
            for pair in range(len(size) ** 2):
                heaps[pair // len(size), pair % len(size), _ROOM] = 0
        heaps[j, other, _START], heaps[j, other, _LENGTH], heaps[j, other, _ROOM] = pool[-1], size[j], room
        for at in range(size[j]):
            pool[pool[-1] + at] = members[j, at]
        pool[-1] += room
        for at in range(size[j] // 2, -1, -1):
            _sift_down(movers, j, other, at)
        work += 20 * size[j]
    start = heaps[j, other, _START]
    while share[pool[start], j] == 0:
        heaps[j, other, _LENGTH] -= 1
        pool[start] = pool[start + heaps[j, other, _LENGTH]]
        _sift_down(movers, j, other, 0)
        work += 200
    shift[j, other], mover[j, other] = _change(cost, weight, pool[start], j, other), pool[start]
    return work


@inner_kernel
def _sift_down(movers: Movers, j: int, other: int, at: int) -> None:
    cost, weight, pool = movers.cost, movers.weight, movers.pool
    start, length = movers.heaps[j, other, _START], movers.heaps[j, other, _LENGTH]
    i = pool[start + at]
    change = _change(cost, weight, i, j, other)
    while 2 * at + 1 < length:
        child = 2 * at + 1
        least = _change(cost, weight, pool[start + child], j, other)
        right = _change(cost, weight, pool[start + min(child + 1, length - 1)], j, other)
        if right < least:
            child, least = child + 1, right
        if not least < change:
            break
        pool[start + at], at = pool[start + child], child
    pool[start + at] = i
