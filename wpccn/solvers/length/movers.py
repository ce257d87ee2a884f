"""The bookkeeping of the flow: who sends to each receiver, and who would move elsewhere most cheaply."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.support.arrays import Floats, Ints, Records
from wpccn.support.jit import inner_kernel, kernel

# Up to this many sources of a receiver, a pass over them all is as fast as a heap.
_FEW_MEMBERS = 200
_PASSES_BEFORE_HEAP = 12

_HEAP = np.dtype(
    [
        ("start", "i8"),  # in the pool
        ("length", "i8"),
        ("room", "i8"),  # 0 if the heap has yet to be built
        ("passes", "i8"),  # over the receiver's sources, that were made for want of this heap
    ]
)


class Movers(NamedTuple):
    """For each pair of receivers, the cheapest way to shift a unit of load from the first to the second.

    The next mover is found by a pass over the receiver's sources. Where they are many and that is needed
    again and again, they go into a heap. A source that has left is dropped once it comes to the top.
    """

    cost: Floats  # by source and receiver
    weight: Floats  # by source
    share: Floats  # by source and receiver: the part of the weight that goes there
    members: Ints  # [j]: the sources that have a share of j
    size: Ints  # [j]: how many those are
    place: Ints  # by source and receiver: where in `members`
    shift: Floats  # [j, other]: the least cost of moving a unit from j to the other receiver
    mover: Ints  # [j, other]: the source that has this cost
    heaps: Records  # [j, other]
    pool: Ints  # the sources of all heaps; its last entry counts those in use


@kernel
def no_movers(cost: Floats, weight: Floats) -> Movers:
    """The state before any source has a receiver."""
    n, k = cost.shape
    pool = np.empty(3 * n * k + 1 if n > _FEW_MEMBERS else 1, np.int64)
    pool[-1] = 0
    return Movers(
        cost=cost,
        weight=weight,
        share=np.zeros((n, k)),
        members=np.empty((k, n), np.int64),
        size=np.zeros(k, np.int64),
        place=np.empty((n, k), np.int64),
        shift=np.full((k, k), math.inf),
        mover=np.zeros((k, k), np.int64),
        heaps=np.zeros((k, k), _HEAP),
        pool=pool,
    )


@inner_kernel
def _shift_cost(cost: Floats, weight: Floats, i: int, j: int, other: int) -> float:
    """The cost of moving a unit of source i from j to the other receiver."""
    return (cost[i, other] - cost[i, j]) * (1 / weight[i])


@inner_kernel
def seat_all(movers: Movers, multipliers: Floats, load: Floats) -> None:
    """Give each source to its cheapest receiver at these multipliers."""
    cost = movers.cost
    weight = movers.weight
    for i in range(len(weight)):
        j = 0
        least = cost[i, 0] + multipliers[0] * weight[i]
        for other in range(1, len(multipliers)):
            paid = cost[i, other] + multipliers[other] * weight[i]
            if paid < least:
                j = other
                least = paid
        movers.share[i, j] = weight[i]
        load[j] += weight[i]
        _add_member(movers, i, j)


@inner_kernel
def _add_member(movers: Movers, i: int, j: int) -> None:
    movers.members[j, movers.size[j]] = i
    movers.place[i, j] = movers.size[j]
    movers.size[j] += 1
    per_unit = 1 / movers.weight[i]
    cost_here = movers.cost[i, j]
    for other in range(len(movers.size)):
        change = (movers.cost[i, other] - cost_here) * per_unit
        if change <= movers.shift[j, other]:
            movers.shift[j, other] = change
            movers.mover[j, other] = i


@inner_kernel
def join(movers: Movers, i: int, j: int) -> None:
    """Source i now has a share of j."""
    _add_member(movers, i, j)
    pool = movers.pool
    has_heaps = pool[-1] > 0
    if not has_heaps:
        return
    for other in range(len(movers.size)):
        heap = movers.heaps[j, other]
        if heap["length"] >= heap["room"]:
            heap["room"] = 0  # it is built again when it is next needed
            continue
        # Sift the source up from the heap's end.
        start = heap["start"]
        at = heap["length"]
        heap["length"] += 1
        change = _shift_cost(movers.cost, movers.weight, i, j, other)
        while at > 0:
            parent = (at - 1) // 2
            if not change < _shift_cost(movers.cost, movers.weight, pool[start + parent], j, other):
                break
            pool[start + at] = pool[start + parent]
            at = parent
        pool[start + at] = i


@inner_kernel
def leave(movers: Movers, i: int, j: int) -> float:
    """Source i has no share of j any more. Returns the work."""
    # The last member takes its place.
    movers.size[j] -= 1
    size = movers.size[j]
    last = movers.members[j, size]
    movers.members[j, movers.place[i, j]] = last
    movers.place[last, j] = movers.place[i, j]

    # Wherever it was the cheapest mover, find the next.
    work = 0.0
    for other in range(len(movers.size)):
        if other == j or movers.mover[j, other] != i or movers.shift[j, other] == math.inf:
            continue
        heap = movers.heaps[j, other]
        if size > _FEW_MEMBERS and heap["passes"] >= _PASSES_BEFORE_HEAP:
            work += _next_from_heap(movers, j, other)
            continue
        heap["passes"] += 1
        previous = movers.shift[j, other]
        least = math.inf
        for at in range(size - 1, -1, -1):
            change = _shift_cost(movers.cost, movers.weight, movers.members[j, at], j, other)
            if change < least:
                least = change
                movers.mover[j, other] = movers.members[j, at]
                if change <= previous:  # a tie: nobody is cheaper than the one who left
                    break
        movers.shift[j, other] = least
        work += 3 * size
    return work


@inner_kernel
def _next_from_heap(movers: Movers, j: int, other: int) -> float:
    """Set the mover from j to the other receiver. Returns the work."""
    pool = movers.pool
    heap = movers.heaps[j, other]
    work = 0.0
    if not heap["room"]:
        _build_heap(movers, j, other)
        work += 20 * movers.size[j]

    # Pop the sources that have left j.
    top = heap["start"]
    while movers.share[pool[top], j] == 0:
        heap["length"] -= 1
        pool[top] = pool[top + heap["length"]]
        _sift_down(movers, j, other, 0)
        work += 200
    movers.mover[j, other] = pool[top]
    movers.shift[j, other] = _shift_cost(movers.cost, movers.weight, pool[top], j, other)
    return work


@inner_kernel
def _build_heap(movers: Movers, j: int, other: int) -> None:
    pool = movers.pool
    size = movers.size[j]
    room = 2 * size
    if pool[-1] + room >= len(pool):  # the pool is full, so forget every heap
        pool[-1] = 0
        for first in range(len(movers.size)):
            for second in range(len(movers.size)):
                movers.heaps[first, second]["room"] = 0
    heap = movers.heaps[j, other]
    heap["start"] = pool[-1]
    heap["length"] = size
    heap["room"] = room
    pool[-1] += room
    for at in range(size):
        pool[heap["start"] + at] = movers.members[j, at]
    for at in range(size // 2, -1, -1):
        _sift_down(movers, j, other, at)


@inner_kernel
def _sift_down(movers: Movers, j: int, other: int, at: int) -> None:
    pool = movers.pool
    start = movers.heaps[j, other]["start"]
    length = movers.heaps[j, other]["length"]
    i = pool[start + at]
    change = _shift_cost(movers.cost, movers.weight, i, j, other)
    while 2 * at + 1 < length:
        child = 2 * at + 1
        sibling = min(child + 1, length - 1)
        least = _shift_cost(movers.cost, movers.weight, pool[start + child], j, other)
        of_sibling = _shift_cost(movers.cost, movers.weight, pool[start + sibling], j, other)
        if of_sibling < least:
            child = sibling
            least = of_sibling
        if not least < change:
            break
        pool[start + at] = pool[start + child]
        at = child
    pool[start + at] = i
