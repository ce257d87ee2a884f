"""For dynamic programming: an order of the sources, and the knapsack bound for any rest of them."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.length.load_costs import cost_and_slope
from wpccn.solvers.length.subproblem import Subproblem
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import inner_kernel, kernel

# A relay's room is rounded down to quanta. This keeps a multiple that is exact from being lost.
_QUANTUM_MARGIN = 1e-6
# Sums that are divided by start from this, and so are never 0.
_TINY = 1e-300
# The square of this is the likelihood of the allowed route whose reduced cost is highest.
_LEAST_SPARE = 0.05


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
    """The entries of a completion bound's table. A route is allowed where `reduced_cost` is finite."""
    size = 0.0
    for j in range(1, reduced_cost.shape[1]):
        rows = 1
        for f in range(len(reduced_cost)):
            if reduced_cost[f, j] < math.inf:
                rows += 1
        size += rows * (sub.room[j] / quantum + 2)
    return size + len(reduced_cost) + 1  # the AP's rows have one entry each


@kernel
def completion_bound_of(
    sub: Subproblem, source_multipliers: Floats, reduced_cost: Floats, order: Ints, quantum: float
) -> CompletionBound:
    """Solve each receiver's knapsack for every load and position, by recursion from the last source."""
    n, k = reduced_cost.shape
    net = np.full((n, k), math.inf)
    weight = np.empty(n, np.int64)
    bound = 0.0
    for position in range(n):
        f = order[position]
        weight[position] = round(sub.weight[f] / quantum)
        bound += source_multipliers[f]
        for j in range(k):
            if reduced_cost[f, j] < math.inf:
                net[position, j] = sub.cost[f, j] - source_multipliers[f]

    room = np.zeros(k, np.int64)
    lightest = np.empty((n + 1, k), np.int64)
    start = np.empty((n + 1, k), np.int64)
    table = np.empty(int(table_size(sub, reduced_cost, quantum)) + k)
    row = 0  # where the newest row of the table starts
    for j in range(k):
        if j > 0:
            room[j] = int(sub.room[j] / quantum + _QUANTUM_MARGIN)
        width = room[j] + 1

        # With no source left, a load costs the receiver's own time.
        for load in range(width):
            table[row + load], _ = cost_and_slope(sub.curves, j, min(load * quantum, sub.room[j]))
        start[n, j] = row
        lightest[n, j] = width

        # Each source that may use the receiver adds a row. The others share the row after them.
        for position in range(n - 1, -1, -1):
            lightest[position, j] = lightest[position + 1, j]
            if net[position, j] < math.inf:
                added_load = weight[position] if j else 0
                later = table[row : row + width]
                row += width
                _add_item(later, table[row : row + width], added_load, net[position, j])
                lightest[position, j] = min(lightest[position, j], added_load)
            start[position, j] = row
        bound += table[row]
        row += width
    return CompletionBound(order, net, weight, room, lightest, start, table, bound)


@inner_kernel
def _add_item(later: Floats, here: Floats, weight: int, net: float) -> None:
    """Fill the row `here`: at each load, the better of leaving the item and of taking it if it fits."""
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
    n, k = reduced_cost.shape
    highest = _TINY
    for f in range(n):
        for j in range(k):
            if reduced_cost[f, j] < math.inf:
                highest = max(highest, reduced_cost[f, j])

    # Two relays are neighbours if the same sources are likely to use either.
    likelihood = np.zeros((n, k))
    shared = np.zeros((k, k))
    for f in range(n):
        for j in range(1, k):
            if reduced_cost[f, j] < math.inf:
                spare = max(1 - reduced_cost[f, j] / highest, _LEAST_SPARE)
                likelihood[f, j] = spare * spare
            for other in range(1, j):
                shared[j, other] += likelihood[f, j] * likelihood[f, other]
                shared[other, j] = shared[j, other]

    # A chain from any relay finds an end, from which the real chain starts.
    rank = np.zeros(k, np.int64)
    end = _chain(shared, k - 1, rank)
    _chain(shared, end, rank)

    # Insert each source by its mean rank.
    order = np.empty(n, np.int64)
    keys = np.empty(n)
    for f in range(n):
        total = _TINY
        ranked = 0.0
        for j in range(k):
            total += likelihood[f, j]
            ranked += likelihood[f, j] * rank[j]
        mean_rank = ranked / total
        at = f
        while at > 0 and keys[at - 1] > mean_rank:
            order[at] = order[at - 1]
            keys[at] = keys[at - 1]
            at -= 1
        order[at] = f
        keys[at] = mean_rank
    return order


@inner_kernel
def _chain(shared: Floats, first: int, rank: Ints) -> int:
    """Rank the relays from 1, each sharing most sources with those before. Returns the last to share."""
    for j in range(len(rank)):
        rank[j] = 0
    rank[first] = 1
    last = first
    for place in range(2, len(rank)):
        chosen = 0
        most = -1.0
        for j in range(1, len(rank)):
            with_ranked = 0.0
            with_all = _TINY
            for other in range(len(rank)):
                with_all += shared[j, other]
                if rank[other] > 0:
                    with_ranked += shared[j, other]
            if not rank[j] and with_ranked / with_all > most:
                chosen = j
                most = with_ranked / with_all
        rank[chosen] = place
        if most > 0:
            last = chosen
    return last
