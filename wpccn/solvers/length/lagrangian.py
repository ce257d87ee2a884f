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


class Workspace(NamedTuple):
    order: Ints  # [j]: the free sources that may use j, kept sorted from one evaluation to the next
    size: Ints
    items: Items


@kernel
def workspace(sub: Subproblem) -> Workspace:
    n, k = sub.cost.shape
    order, size = np.empty((k, n), np.int64), np.zeros(k, np.int64)
    for f in range(n):
        for j in range(k):
            if sub.cost[f, j] < math.inf:
                order[j, size[j]] = f
                size[j] += 1
    return Workspace(order, size, empty_items(n))


@kernel
def source_multipliers_from(sub: Subproblem, multipliers: Floats) -> Floats:
    """Between each source's least and second least cost, they bound at least as well as the flow."""
    source_multipliers = np.empty(len(sub.weight))
    for f in range(len(source_multipliers)):
        least = runner_up = math.inf
        for j in range(len(multipliers)):
            paid = sub.cost[f, j] + multipliers[j] * sub.weight[f]
            least, runner_up = min(least, paid), min(runner_up, max(least, paid))
        source_multipliers[f] = (least + runner_up) / 2
    return source_multipliers


@inner_kernel
def _load_items(sub: Subproblem, source_multipliers: Floats, space: Workspace, j: int) -> int:
    """Sort receiver j's sources by gain per weight. Returns how many gain anything."""
    order, size, ratio = space.order, space.size[j], space.items.ratio
    disorder = 0
    for at in range(size):
        f = order[j, at]
        ratio[at] = max(source_multipliers[f] - sub.cost[f, j], 0.0) / sub.weight[f]
        disorder += at > 0 and ratio[at] > ratio[at - 1]
    stride = 1  # Shell sort; plain insertion where the last order nearly holds
    while disorder > 32 and stride * 9 < size:
        stride = 3 * stride + 1
    while disorder and stride:
        for at in range(stride, size):
            f, key, to = order[j, at], ratio[at], at
            while to >= stride and ratio[to - stride] < key:
                order[j, to], ratio[to], to = order[j, to - stride], ratio[to - stride], to - stride
            order[j, to], ratio[to] = f, key
        stride //= 3
    count = 0
    while count < size and ratio[count] > 0:
        f = order[j, count]
        space.items.gain[count], space.items.weight[count] = (
            source_multipliers[f] - sub.cost[f, j],
            sub.weight[f],
        )
        count += 1
    return count


@inner_kernel
def best_subset(
    sub: Subproblem, source_multipliers: Floats, space: Workspace, j: int, search: Record
) -> tuple[float, int]:
    """Receiver j's knapsack: its value, and how many entries of `items.taken` describe its subset."""
    count = _load_items(sub, source_multipliers, space, j)
    value, _, _, steps = knapsack(space.items, count, sub.curves, j)
    search["work"] += 200 + 12 * steps + 20 * space.size[j]
    return value, count


@inner_kernel
def evaluate(sub: Subproblem, source_multipliers: Floats, space: Workspace, search: Record) -> float:
    total = sum_of(source_multipliers)
    for j in range(len(space.size)):
        total += best_subset(sub, source_multipliers, space, j, search)[0]
    return total


@kernel
def penalties(sub: Subproblem, source_multipliers: Floats, space: Workspace) -> Floats:
    """By free source and receiver, the least by which the bound rises if the source goes there.

    That knapsack must then take the source and every other must do without it. The linear
    relaxation bounds each change.
    """
    n, k = sub.cost.shape
    reduced_cost, without = np.full((n, k), math.inf), np.zeros(n)
    for j in range(k):
        count = _load_items(sub, source_multipliers, space, j)
        value, relaxed, multiplier, _ = knapsack(space.items, count, sub.curves, j)
        for at in range(space.size[j]):
            f = space.order[j, at]
            gain, weight = source_multipliers[f] - sub.cost[f, j], sub.weight[f]
            taken = at < count and space.items.taken[at] == 1
            surplus = gain - multiplier * weight
            change = max(relaxed + (surplus if taken else -surplus) - value, -gain, 0.0)
            reduced_cost[f, j] = -change if taken else change
            without[f] += change if taken else 0.0
    for f in range(n):
        for j in range(k):
            reduced_cost[f, j] += without[f]
    return reduced_cost
