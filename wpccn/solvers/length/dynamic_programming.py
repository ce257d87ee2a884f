"""Settle a node with integer demands by dynamic programming along its relays, a source at a time.

Relays compete only with their neighbours. Branching multiplies the choices at all these borders. This
adds them: once a relay can take no more, partial assignments that differ only in its load are merged.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.length.completion_bound import (
    CompletionBound,
    completion_bound_of,
    stage_order,
    table_size,
)
from wpccn.solvers.length.frontier import may_go_on
from wpccn.solvers.length.subproblem import Subproblem
from wpccn.support.arrays import Floats, Ints, Record
from wpccn.support.jit import inner_kernel, kernel

# These keep a pass within about 100 MB and a third of a second.
_LARGEST_TABLE = 6e6
_MOST_ROWS_IN_ALL = 4_000_000
_MOST_RECEIVERS = 33
# The rows to keep are chosen by a histogram of their bounds, which is faster than sorting.
_BINS = 64
_LEAST_SPAN = 1e-300
# The masks keep each product of the hash within 63 bits, so that Python's integers and Numba's agree.
_HASH_PRIME = 1_000_003
_GOLDEN_RATIO_32 = 2_654_435_761
_LOW_40_BITS = 2**40 - 1
_LOW_31_BITS = 2**31 - 1


class Layer(NamedTuple):
    """Partial assignments of the same sources, with a row for each."""

    loads: Ints  # by receiver, in quanta; a relay that can take no more counts as full
    bound: Floats  # on every way to complete it
    origin: Ints  # its parent's row times the number of receivers, plus the last source's receiver
    slots: Ints  # a hash table of the rows, by their loads


class LastStage(NamedTuple):
    """The outcome of a pass."""

    bound: float  # on the relaxed time of every assignment
    receivers: Ints  # by position, of the best assignment that was reached; empty if none was
    is_complete: bool  # whether nothing below the target had to be dropped


@kernel
def dynamic_program_if_due(
    sub: Subproblem,
    source_multipliers: Floats,
    reduced_cost: Floats,
    target: float,
    choice: Ints,
    search: Record,
) -> float:
    """A bound on the free sources' and the relays' time, or -inf. A good assignment goes into `choice`.

    `reduced_cost` is by route, and is infinite where b is fixed to 0. Passes that fail to reach
    the target get as much work as the rest of the search, so they can at most double its time.
    """
    n, k = reduced_cost.shape
    quantum = search["quantum"]
    if not quantum or k > _MOST_RECEIVERS:
        return -math.inf
    size = table_size(sub, reduced_cost, quantum)
    most_rows = min(search["dp_states"], 1 + _MOST_ROWS_IN_ALL // n)
    expected_work = 2 * size + 20 * n * most_rows
    if size > _LARGEST_TABLE or search["dp_credit"] < expected_work:
        return -math.inf

    work_before = search["work"]
    order = stage_order(reduced_cost)
    completion = completion_bound_of(sub, source_multipliers, reduced_cost, order, quantum)
    search["work"] += 2 * size + n * k * k
    last = dynamic_program(completion, target, most_rows, search)
    for position in range(len(last.receivers)):
        choice[sub.free[order[position]]] = last.receivers[position]
    if last.bound < target:
        search["dp_credit"] -= search["work"] - work_before
    if not last.is_complete:
        search["dp_states"] = 2 * most_rows
    return last.bound


@kernel
def dynamic_program(completion: CompletionBound, target: float, most_rows: int, search: Record) -> LastStage:
    """Follow every partial assignment whose bound is below the target, or the best `most_rows` of them."""
    n, k = completion.net.shape
    no_assignment = np.zeros(0, np.int64)

    # At first, no source is placed.
    layer = _empty_layer(1, k)
    size = 1
    for j in range(k):
        layer.loads[0, j] = 0
    layer.bound[0] = completion.bound

    origins = np.empty((n, most_rows), np.int32)
    dropped = math.inf  # the least bound of all that was not followed
    for position in range(n):
        if not may_go_on(search, math.inf):
            return LastStage(completion.bound, no_assignment, False)
        routes = _routes(completion, position)
        room = size * len(routes) + 1
        children = _empty_layer(room, k)
        size, pruned = _place(completion, position, routes, layer, size, children, target)
        dropped = min(dropped, pruned)
        search["work"] += 500 + (30 + 4 * k) * (room + size)
        if size > most_rows:
            size, crowded_out = _keep_best(children, size, most_rows, completion.bound, target)
            dropped = min(dropped, crowded_out)
        if not size:
            return LastStage(dropped, no_assignment, dropped >= target)
        layer = children
        for row in range(size):
            origins[position, row] = layer.origin[row]

    # In the end every relay counts as full, so a single row is left. Trace it back.
    receivers = np.empty(n, np.int64)
    row = 0
    for position in range(n - 1, -1, -1):
        origin = origins[position, row]
        receivers[position] = origin % k
        row = origin // k
    return LastStage(min(layer.bound[0], dropped), receivers, dropped >= layer.bound[0])


@kernel
def _empty_layer(rows: int, receivers: int) -> Layer:
    return Layer(
        loads=np.empty((rows, receivers), np.int64),
        bound=np.empty(rows),
        origin=np.empty(rows, np.int64),
        slots=np.full(2 * rows, -1),
    )


@kernel
def _routes(completion: CompletionBound, position: int) -> Ints:
    """The receivers that the source at this position may use."""
    routes = np.empty(len(completion.room), np.int64)
    count = 0
    for j in range(len(routes)):
        if completion.net[position, j] < math.inf:
            routes[count] = j
            count += 1
    return routes[:count]


@inner_kernel
def _place(
    completion: CompletionBound,
    position: int,
    routes: Ints,
    parents: Layer,
    parent_count: int,
    children: Layer,
    target: float,
) -> tuple[int, float]:
    """Give the next source each of its routes. Returns the number of children, and the least bound pruned."""
    table = completion.table
    room = completion.room
    k = len(room)
    # Where each receiver's row of the table starts, with this source still to come and without it.
    now = completion.start[position]
    then = completion.start[position + 1]
    size = 0
    pruned = math.inf
    for row in range(parent_count):
        without = parents.bound[row]  # the bound once no receiver can count on this source
        for j in routes:
            without += table[then[j] + parents.loads[row, j]] - table[now[j] + parents.loads[row, j]]
        for j in routes:
            before = parents.loads[row, j]
            after = before + completion.weight[position] if j else before
            if after > room[j]:
                continue
            bound = without + completion.net[position, j] + table[then[j] + after] - table[then[j] + before]
            if bound >= target:
                pruned = min(pruned, bound)
                continue

            # Write the child's loads into the next row.
            for other in range(k):
                children.loads[size, other] = parents.loads[row, other]
            children.loads[size, j] = after
            for other in routes:
                if children.loads[size, other] + completion.lightest[position + 1, other] > room[other]:
                    children.loads[size, other] = room[other]

            # Of the children with the same loads, keep the best.
            twin = _first_with_loads(children.loads, size, children.slots)
            is_new = twin == size
            if is_new or bound < children.bound[twin]:
                children.bound[twin] = bound
                children.origin[twin] = row * k + j
            if is_new:
                size += 1
    return size, pruned


@inner_kernel
def _first_with_loads(loads: Ints, row: int, slots: Ints) -> int:
    """The earliest row with the same loads. A row with new loads is entered in `slots`."""
    key = 0
    for j in range(loads.shape[1]):
        key = (key * _HASH_PRIME + loads[row, j]) & _LOW_40_BITS
    key = (key ^ (key >> 17)) & _LOW_31_BITS
    # Fibonacci hashing gives a fraction in 32 bits, which is scaled to the slots.
    fraction = key * _GOLDEN_RATIO_32 % 2**32
    slot = (fraction * len(slots)) >> 32

    while slots[slot] >= 0:
        is_same = True
        for j in range(loads.shape[1]):
            is_same &= loads[slots[slot], j] == loads[row, j]
        if is_same:
            return slots[slot]
        slot += 1
        if slot == len(slots):
            slot = 0
    slots[slot] = row
    return row


@kernel
def _keep_best(layer: Layer, size: int, most_rows: int, least: float, target: float) -> tuple[int, float]:
    """Keep `most_rows` rows of low bound. Returns their number, and the least bound dropped."""
    span = max(target - least, _LEAST_SPAN)
    bin_of = np.empty(size, np.int64)
    places = np.zeros(_BINS, np.int64)
    for row in range(size):
        height = min(max((layer.bound[row] - least) / span, 0.0), 1.0)
        bin_of[row] = int(height * (_BINS - 1))
        places[bin_of[row]] += 1

    # The lowest bins get the places.
    left = most_rows
    for at in range(_BINS):
        places[at] = min(places[at], left)
        left -= places[at]

    kept = 0
    dropped = math.inf
    for row in range(size):
        if not places[bin_of[row]]:
            dropped = min(dropped, layer.bound[row])
            continue
        places[bin_of[row]] -= 1
        for j in range(layer.loads.shape[1]):
            layer.loads[kept, j] = layer.loads[row, j]
        layer.bound[kept] = layer.bound[row]
        layer.origin[kept] = layer.origin[row]
        kept += 1
    return kept, dropped
