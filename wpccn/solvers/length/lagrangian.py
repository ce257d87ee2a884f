"""The bound for unequal demands: the Lagrangian relaxation of (5b), "one receiver per source".

Each receiver then picks its own sources: a knapsack problem. For any multipliers, their sum plus the
knapsacks' values is at most the time of any assignment, since they cancel in an assignment.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.length.frontier import sum_of
from wpccn.solvers.length.knapsack import Items, empty_items, knapsack
from wpccn.solvers.length.subproblem import Subproblem
from wpccn.support.arrays import Floats, Ints, Record
from wpccn.support.jit import inner_kernel, kernel

# With no more items than this out of order, insertion sort is faster than Shell sort.
_NEARLY_SORTED = 32


class Workspace(NamedTuple):
    """Room for the knapsacks of one subproblem."""

    order: Ints  # [j]: the free sources that may use j, kept sorted from one evaluation to the next
    size: Ints  # [j]: how many those are
    items: Items


@kernel
def workspace(sub: Subproblem) -> Workspace:
    n, k = sub.cost.shape
    order = np.empty((k, n), np.int64)
    size = np.zeros(k, np.int64)
    for f in range(n):
        for j in range(k):
            if sub.cost[f, j] < math.inf:
                order[j, size[j]] = f
                size[j] += 1
    return Workspace(order, size, empty_items(n))


@kernel
def source_multipliers_from(sub: Subproblem, multipliers: Floats) -> Floats:
    """Each source's multiplier, halfway from its least to its second least cost at the flow's multipliers.

    Anywhere between those two, they bound at least as well as the flow.
    """
    source_multipliers = np.empty(len(sub.weight))
    for f in range(len(source_multipliers)):
        least = math.inf
        runner_up = math.inf
        for j in range(len(multipliers)):
            paid = sub.cost[f, j] + multipliers[j] * sub.weight[f]
            runner_up = min(runner_up, max(least, paid))
            least = min(least, paid)
        source_multipliers[f] = (least + runner_up) / 2
    return source_multipliers


@inner_kernel
def _load_items(sub: Subproblem, source_multipliers: Floats, space: Workspace, j: int) -> int:
    """Make receiver j's sources the items, by falling gain per weight. Returns how many gain anything."""
    items = space.items
    order = space.order[j]
    size = space.size[j]
    out_of_order = 0
    for at in range(size):
        f = order[at]
        items.ratio[at] = max(source_multipliers[f] - sub.cost[f, j], 0.0) / sub.weight[f]
        if at > 0 and items.ratio[at] > items.ratio[at - 1]:
            out_of_order += 1
    if out_of_order:
        _sort_falling(items.ratio, order, size, out_of_order <= _NEARLY_SORTED)

    count = 0
    while count < size and items.ratio[count] > 0:
        f = order[count]
        items.gain[count] = source_multipliers[f] - sub.cost[f, j]
        items.weight[count] = sub.weight[f]
        count += 1
    return count


@inner_kernel
def _sort_falling(keys: Floats, order: Ints, size: int, is_nearly_sorted: bool) -> None:
    """Shell sort of the first `size` keys, and of `order` with them. A stride of 1 is insertion sort."""
    stride = 1
    while not is_nearly_sorted and stride * 9 < size:
        stride = 3 * stride + 1
    while stride:
        for at in range(stride, size):
            f = order[at]
            key = keys[at]
            to = at
            while to >= stride and keys[to - stride] < key:
                order[to] = order[to - stride]
                keys[to] = keys[to - stride]
                to -= stride
            order[to] = f
            keys[to] = key
        stride //= 3


@inner_kernel
def best_subset(
    sub: Subproblem, source_multipliers: Floats, space: Workspace, j: int, search: Record
) -> tuple[float, int]:
    """Receiver j's knapsack: its value, and how many entries of `items.taken` describe its subset."""
    count = _load_items(sub, source_multipliers, space, j)
    packing = knapsack(space.items, count, sub.curves, j)
    search["work"] += 200 + 12 * packing.steps + 20 * space.size[j]
    return packing.bound, count


@inner_kernel
def evaluate(sub: Subproblem, source_multipliers: Floats, space: Workspace, search: Record) -> float:
    """The Lagrangian bound on the time of the free sources and the relays."""
    total = sum_of(source_multipliers)
    for j in range(len(space.size)):
        value, _ = best_subset(sub, source_multipliers, space, j, search)
        total += value
    return total


@kernel
def reduced_costs(sub: Subproblem, source_multipliers: Floats, space: Workspace) -> Floats:
    """By free source and receiver, the least by which the bound rises if the source goes there.

    That knapsack must then take the source and every other must do without it. The linear
    relaxation bounds each change.
    """
    n, k = sub.cost.shape
    reduced_cost = np.full((n, k), math.inf)
    if_none_takes_it = np.zeros(n)
    for j in range(k):
        count = _load_items(sub, source_multipliers, space, j)
        packing = knapsack(space.items, count, sub.curves, j)
        for at in range(space.size[j]):
            f = space.order[j, at]
            gain = source_multipliers[f] - sub.cost[f, j]
            surplus = gain - packing.multiplier * sub.weight[f]
            if at < count and space.items.taken[at] == 1:
                cost_of_dropping = max(packing.relaxed + surplus - packing.bound, -gain, 0.0)
                if_none_takes_it[f] += cost_of_dropping
                reduced_cost[f, j] = -cost_of_dropping
            else:
                reduced_cost[f, j] = max(packing.relaxed - surplus - packing.bound, -gain, 0.0)
    for f in range(n):
        for j in range(k):
            reduced_cost[f, j] += if_none_takes_it[f]
    return reduced_cost


@inner_kernel
def least_of_source(reduced_cost: Floats, f: int) -> float:
    """The reduced cost of the free source's best route."""
    least = math.inf
    for j in range(reduced_cost.shape[1]):
        least = min(least, reduced_cost[f, j])
    return least
