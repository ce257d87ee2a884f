"""For dynamic programming: an order of the sources, and the knapsack bound for any rest of them."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.length.knapsack import cost_and_slope
from wpccn.solvers.length.subproblem import Subproblem
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import inner_kernel, kernel


class CompletionBound(NamedTuple):
    """Rows are positions in the order. Loads are counted in quanta, and the AP's is always 0.

    `table[start[position, j] + load]` is the value of receiver j's knapsack when it has that load
    already, and only the sources from that position on are left.
    """

    order: Ints  # the free source at each position
    net: Floats  # by receiver: the source's time less its multiplier; infinite where there is no route
    weight: Ints
    room: Ints  # by receiver
    lightest: Ints  # by receiver: the least weight that can still come to it
    start: Ints
    table: Floats
    bound: float  # the sources' multipliers plus the knapsacks over all sources


@inner_kernel
def table_size(sub: Subproblem, reduced_cost: Floats, quantum: float) -> float:
    """The entries of its tables. As below, a route is allowed where `reduced_cost` is finite."""
    size = 0.0
    for j in range(1, reduced_cost.shape[1]):
        rows = 1
        for f in range(len(reduced_cost)):
            rows += reduced_cost[f, j] < math.inf
        size += rows * (sub.room[j] / quantum + 2)
    return size + len(reduced_cost) + 1


@kernel
def completion_bound_of(
    sub: Subproblem, source_multipliers: Floats, reduced_cost: Floats, order: Ints, quantum: float
) -> CompletionBound:
    n, k = reduced_cost.shape
    net, weight, room = np.empty((n, k)), np.empty(n, np.int64), np.zeros(k, np.int64)
    bound = 0.0
    for position in range(n):
        f = order[position]
        weight[position], bound = round(sub.weight[f] / quantum), bound + source_multipliers[f]
        for j in range(k):
            net[position, j] = (
                sub.cost[f, j] - source_multipliers[f] if reduced_cost[f, j] < math.inf else math.inf
            )
    lightest, start = np.empty((n + 1, k), np.int64), np.empty((n + 1, k), np.int64)
    table, used = np.empty(int(table_size(sub, reduced_cost, quantum)) + k), 0
    for j in range(k):
        room[j] = int(sub.room[j] / quantum + 1e-6) if j else 0
        width = room[j] + 1
        for load in range(width):
            table[used + load] = cost_and_slope(sub.curves, j, min(load * quantum, sub.room[j]))[0]
        start[n, j], lightest[n, j] = used, width
        for position in range(n - 1, -1, -1):
            lightest[position, j] = lightest[position + 1, j]
            if net[position, j] < math.inf:
                step = weight[position] if j else 0
                later, here = table[used : used + width], table[used + width : used + 2 * width]
                _add_item(later, here, step, net[position, j])
                lightest[position, j], used = min(lightest[position, j], step), used + width
            start[position, j] = used
        bound, used = bound + table[used], used + width
    return CompletionBound(order, net, weight, room, lightest, start, table, bound)


@inner_kernel
def _add_item(later: Floats, here: Floats, weight: int, net: float) -> None:
    fitting = max(len(here) - weight, 0)
    for load in range(fitting):
        here[load] = min(later[load], later[load + weight] + net)
    for load in range(fitting, len(here)):
        here[load] = later[load]


@kernel
def stage_order(reduced_cost: Floats) -> Ints:
    """The free sources, by the mean place of their likely relays in a chain. Any order would be valid.

    A route is the likelier, the smaller its reduced cost.
    """
    (n, k), margin = reduced_cost.shape, 1e-300
    for f in range(n):
        for j in range(k):
            margin = max(margin, reduced_cost[f, j] if reduced_cost[f, j] < math.inf else 0.0)
    likely, shared = np.zeros((n, k)), np.zeros((k, k))
    for f in range(n):
        for j in range(1, k):
            spare = max(1 - reduced_cost[f, j] / margin, 0.05) if reduced_cost[f, j] < math.inf else 0.0
            likely[f, j] = spare * spare
            for other in range(1, j):
                shared[j, other] += likely[f, j] * likely[f, other]
                shared[other, j] = shared[j, other]
    rank = np.zeros(k, np.int64)
    _chain(shared, _chain(shared, k - 1, rank), rank)  # the first chain finds an end for the second
    order, keys = np.empty(n, np.int64), np.empty(n)
    for f in range(n):
        total, ranked, at = 1e-300, 0.0, f
        for j in range(k):
            total, ranked = total + likely[f, j], ranked + likely[f, j] * rank[j]
        while at and keys[at - 1] > ranked / total:
            order[at], keys[at], at = order[at - 1], keys[at - 1], at - 1
        order[at], keys[at] = f, ranked / total
    return order


@inner_kernel
def _chain(shared: Floats, first: int, rank: Ints) -> int:
    """Rank the relays from 1, each sharing most sources with those before. Returns the last to share."""
    for j in range(len(rank)):
        rank[j] = j == first
    last = first
    for place in range(2, len(rank)):
        chosen, most = 0, -1.0
        for j in range(1, len(rank)):
            linked, whole = 0.0, 1e-300
            for other in range(len(rank)):
                linked, whole = linked + shared[j, other] * (rank[other] > 0), whole + shared[j, other]
            if not rank[j] and linked / whole > most:
                chosen, most = j, linked / whole
        rank[chosen], last = place, chosen if most > 0 else last
    return last
