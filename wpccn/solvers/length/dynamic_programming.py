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

_BINS = 64
# These keep a pass within about 100 MB and a third of a second.
_LARGEST_TABLE, _MOST_ROWS_IN_ALL, _MOST_RECEIVERS = 6e6, 4_000_000, 33


class Layer(NamedTuple):
    """Partial assignments of the same sources, with a row for each."""

    loads: Ints  # by receiver, in quanta; a relay that can take no more counts as full
    bound: Floats  # on every way to complete it
    origin: Ints  # its parent's row times the number of receivers, plus the last source's receiver
    slots: Ints  # a hash table of the rows, by their loads


class LastStage(NamedTuple):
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
    (n, k), quantum, before = reduced_cost.shape, search["quantum"], search["work"]
    if not quantum or k > _MOST_RECEIVERS:
        return -math.inf
    size, rows = table_size(sub, reduced_cost, quantum), min(search["dp_states"], 1 + _MOST_ROWS_IN_ALL // n)
    if size > _LARGEST_TABLE or search["dp_credit"] < 2 * size + 20 * n * rows:
        return -math.inf
    completion = completion_bound_of(
        sub, source_multipliers, reduced_cost, stage_order(reduced_cost), quantum
    )
    search["work"] += 2 * size + n * k * k
    last = dynamic_program(completion, target, rows, search)
    for position in range(len(last.receivers)):
        choice[sub.free[completion.order[position]]] = last.receivers[position]
    if last.bound < target:
        search["dp_credit"] -= search["work"] - before
    if not last.is_complete:
        search["dp_states"] = 2 * rows
    return last.bound


@kernel
def dynamic_program(completion: CompletionBound, target: float, most_rows: int, search: Record) -> LastStage:
    """Follow every partial assignment whose bound is below the target, or the best `most_rows` of them."""
    n, k = completion.net.shape
    layer = _empty_layer(1, k)
    for j in range(k):
        layer.loads[0, j] = 0
    layer.bound[0] = completion.bound
    origins, size, dropped = np.empty((n, most_rows), np.int32), 1, math.inf
    for position in range(n):
        if not may_go_on(search, math.inf):
            return LastStage(completion.bound, np.zeros(0, np.int64), False)
        routes = _routes(completion, position)
        room = size * len(routes) + 1
        children = _empty_layer(room, k)
        size, pruned = _place(completion, position, routes, (layer, size), children, target)
        search["work"] += 500 + (30 + 4 * k) * (room + size)
        if size > most_rows:
            size, crowded_out = _keep_best(children, size, most_rows, completion.bound, target)
            pruned = min(pruned, crowded_out)
        layer, dropped = children, min(dropped, pruned)
        if not size:
            return LastStage(dropped, np.zeros(0, np.int64), dropped >= target)
        for row in range(size):
            origins[position, row] = layer.origin[row]
    # In the end every relay counts as full, so a single row is left.
    receivers, row = np.empty(n, np.int64), 0
    for position in range(n - 1, -1, -1):
        row, receivers[position] = origins[position, row] // k, origins[position, row] % k
    return LastStage(min(layer.bound[0], dropped), receivers, dropped >= layer.bound[0])


@kernel
def _empty_layer(rows: int, receivers: int) -> Layer:
    loads = np.empty((rows, receivers), np.int64)
    return Layer(loads, np.empty(rows), np.empty(rows, np.int64), np.full(2 * rows, -1))


@kernel
def _routes(completion: CompletionBound, position: int) -> Ints:
    routes, count = np.empty(len(completion.room), np.int64), 0
    for j in range(len(routes)):
        if completion.net[position, j] < math.inf:
            routes[count], count = j, count + 1
    return routes[:count]


@inner_kernel
def _place(
    completion: CompletionBound,
    position: int,
    routes: Ints,
    filled: tuple[Layer, int],
    children: Layer,
    target: float,
) -> tuple[int, float]:
    """Give the next source each of its routes. Returns the number of children, and the least bound pruned."""
    table, now, then = completion.table, completion.start[position], completion.start[position + 1]
    room, loads, k = completion.room, children.loads, len(completion.room)
    (parents, count), size, pruned = filled, 0, math.inf
    for row in range(count):
        passed_over = parents.bound[row]  # the bound once no receiver can count on this source
        for j in routes:
            passed_over += table[then[j] + parents.loads[row, j]] - table[now[j] + parents.loads[row, j]]
        for j in routes:
            before = parents.loads[row, j]
            after = before + (completion.weight[position] if j else 0)
            if after > room[j]:
                continue
            bound = (
                passed_over + completion.net[position, j] + table[then[j] + after] - table[then[j] + before]
            )
            if bound >= target:
                pruned = min(pruned, bound)
                continue
            for other in range(k):
                loads[size, other] = parents.loads[row, other]
            loads[size, j] = after
            for other in routes:
                if loads[size, other] + completion.lightest[position + 1, other] > room[other]:
                    loads[size, other] = room[other]
            twin = _first_with_loads(loads, size, children.slots)
            if twin == size or bound < children.bound[twin]:
                children.bound[twin], children.origin[twin] = bound, row * k + j
            size += twin == size
    return size, pruned


@inner_kernel
def _first_with_loads(loads: Ints, row: int, slots: Ints) -> int:
    """The earliest row with the same loads. A row with new loads is entered in `slots`."""
    mixed = 0
    for j in range(loads.shape[1]):
        mixed = (mixed * 1_000_003 + loads[row, j]) & 0xFFFFFFFFFF
    slot = ((mixed ^ (mixed >> 17)) & 0x7FFFFFFF) * 2_654_435_761 % 2**32 * len(slots) >> 32
    while slots[slot] >= 0:
        is_same = True
        for j in range(loads.shape[1]):
            is_same &= loads[slots[slot], j] == loads[row, j]
        if is_same:
            return slots[slot]
        slot = slot + 1 if slot + 1 < len(slots) else 0
    slots[slot] = row
    return row


@kernel
def _keep_best(layer: Layer, size: int, most_rows: int, least: float, target: float) -> tuple[int, float]:
    """Keep `most_rows` rows, by a histogram of their bounds. Returns that, and the least bound dropped."""
    bins, places = np.empty(size, np.int64), np.zeros(_BINS, np.int64)
    for row in range(size):
        bins[row] = int(
            min(max((layer.bound[row] - least) / max(target - least, 1e-300), 0.0), 1.0) * (_BINS - 1)
        )
        places[bins[row]] += 1
    left = most_rows
    for at in range(_BINS):
        places[at] = min(places[at], left)
        left -= places[at]
    kept, dropped = 0, math.inf
    for row in range(size):
        if not places[bins[row]]:
            dropped = min(dropped, layer.bound[row])
            continue
        places[bins[row]] -= 1
        for j in range(layer.loads.shape[1]):
            layer.loads[kept, j] = layer.loads[row, j]
        layer.bound[kept], layer.origin[kept] = layer.bound[row], layer.origin[row]
        kept += 1
    return kept, dropped
