"""Equal demands: at a fixed harvest time the best assignment is a min-cost flow."""

import math

import numpy as np

from wpccn.network.link import Links, Problem, time_and_saving
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.exact.frontier import (
    Arrays,
    Record,
    State,
    closes,
    copy_node,
    may_go_on,
    offer,
    select,
)
from wpccn.solvers.exact.intervals import RESOLUTION, capacity, route_costs, split_point
from wpccn.solvers.exact.transport import Curves, empty_curves, transport
from wpccn.support.jit import kernel


@kernel
def advance(
    demand: Floats,
    first_hop: Links,
    second_hop: Links,
    best: Ints,
    work: float,
    arrays: Arrays,
) -> None:
    """Bound and split intervals, lowest bound first, until none is left or `work` is spent.

    Every time is convex in the harvest time, so its tangent at `high` lies below it. With tangents
    for times, the best length is a minimum of linear functions, so it lies above its chord.
    """
    problem, state = Problem(demand, first_hop, second_hop, 0.0), State(*arrays)
    search, nodes, prices, allowed = state.search[0], state.nodes, state.prices, state.allowed
    search["work"] = 0
    while may_go_on(search, work) and search["open"] + 1 < len(nodes):
        row = select(state)
        if row < 0:
            return
        node = nodes[row]
        search["visited"] += 1
        cost, saving, needed = route_costs(demand, first_hop, second_hop, allowed[row], node["high"])
        low, high = max(node["low"], needed), node["high"]
        if low > high:
            node["bound"] = math.inf
            continue
        relay_cost, relay_saving, most = _relay_costs(demand, second_hop, high)
        choice, at_high = _least_cost(demand, cost, relay_cost, most, prices[row], search)
        offer(problem, choice, best, search)
        at_low = at_high
        if _step_back(cost, saving, high - low) | _step_back(relay_cost, relay_saving, high - low):
            other, at_low = _least_cost(demand, cost, relay_cost, most, prices[row], search)
            offer(problem, other, best, search)
            choice = other if low + at_low < high + at_high else choice
        at_low, at_high = low + at_low, high + at_high
        node["bound"] = max(node["bound"], min(at_low, at_high))
        if closes(search, node["bound"]):
            continue
        if high - low <= 8 * RESOLUTION * high:  # too narrow to split: its bound stands as it is
            search["closed_bound"], node["bound"] = min(search["closed_bound"], node["bound"]), math.inf
            continue

        rise = (at_high - at_low) / (high - low)
        start, end = low, high
        if at_high > search["length"]:
            end = min(high, (low + (search["length"] - at_low) / rise) * (1 + RESOLUTION))
        if at_low > search["length"]:
            start = low + (search["length"] - at_low) / rise
        point = split_point(problem, choice, demand[0], start, end)
        upper = nodes[search["open"]]
        copy_node(row, search["open"], state)
        search["open"] += 1
        at_point = at_low + rise * (point - low)
        node["low"], node["high"], node["bound"] = start, point, max(node["bound"], min(at_low, at_point))
        upper["low"], upper["high"], upper["bound"] = point, end, max(upper["bound"], min(at_point, at_high))


@kernel
def _relay_costs(demand: Floats, second_hop: Links, harvest: float) -> tuple[Floats, Floats, Ints]:
    """Each receiver's forwarding time and saving by its number of sources, and the most that it can take."""
    n, k = len(demand), len(second_hop)
    cost, saving, most = np.zeros((k, n + 1)), np.zeros((k, n + 1)), np.full(k, n)
    for j in range(1, k):
        most[j] = round(min(capacity(second_hop[j], harvest, demand[0]) / demand[0], n))
        for count in range(1, most[j] + 1):
            cost[j, count], saving[j, count] = time_and_saving(second_hop[j], count * demand[0], harvest)
    return cost, saving, most


@kernel
def _step_back(cost: Floats, saving: Floats, step: float) -> bool:
    """Follow the tangents to a harvest time that is shorter by `step`. False if they are all flat."""
    changed = False
    for a in range(cost.shape[0]):
        for b in range(cost.shape[1]):
            cost[a, b] += saving[a, b] * step
            changed |= saving[a, b] > 0
    return changed


@kernel
def _least_cost(
    demand: Floats, cost: Floats, relay_cost: Floats, most: Ints, prices: Floats, search: Record
) -> tuple[Ints, float]:
    """The flow's assignment, and a lower bound on the total time of every assignment.

    The bound is Lagrangian: each source pays its receiver's price, and each receiver picks its
    own best load at that price. It holds for any prices, whether or not the flow found the best.
    """
    n, k = cost.shape
    for j in range(k):
        prices[j] *= demand[0]  # the flow counts sources, so that its arithmetic is exact
    hulls = lower_hulls(relay_cost, most)
    choice = transport(cost, np.full(n, 1.0), hulls, 2 * search["length"], prices, search)
    search["work"] += 40 * n * k
    total = 0.0
    for i in range(n):
        least = math.inf
        for j in range(k):
            least = min(least, cost[i, j] + prices[j])
        total += least
    for j in range(k):
        least = 0.0
        for count in range(most[j] + 1):
            least = min(least, relay_cost[j, count] - prices[j] * count)
        total += least
        prices[j] /= demand[0]
    return choice, total


@kernel
def lower_hulls(cost: Floats, most: Ints) -> Curves:
    curves = empty_curves(len(most), cost.shape[1])
    edge, value, slope, pieces = curves
    for j in range(len(most)):
        p = 0
        edge[j, 0] = value[j, 0] = 0.0
        for count in range(1, most[j] + 1):
            while p and (cost[j, count] - value[j, p]) / (count - edge[j, p]) <= slope[j, p - 1] * (
                1 + 1e-13
            ):
                p -= 1
            slope[j, p] = (cost[j, count] - value[j, p]) / (count - edge[j, p])
            p += 1
            edge[j, p], value[j, p] = count, cost[j, count]
        pieces[j] = p
    return curves
