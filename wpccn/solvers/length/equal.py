"""Equal demands: at a fixed harvest time the best assignment is a min-cost flow."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Links, RouteTable, time_and_saving
from wpccn.solvers.length.frontier import Arrays, State, closes, copy_node, may_go_on, offer, select
from wpccn.solvers.length.intervals import RESOLUTION, capacity, route_costs, split_point
from wpccn.solvers.length.transport import LoadCosts, empty_curves, transport
from wpccn.support.arrays import Floats, Ints, Record
from wpccn.support.jit import kernel

# Over fewer steps of a relay's capacity than this, rounding it down gains more than dualising it does.
_FEWEST_STEPS = 3


class Times(NamedTuple):
    """At one harvest time. A saving is how fast the time grows as the harvest time falls."""

    cost: Floats  # by source and receiver
    saving: Floats
    relay_cost: Floats  # by receiver and its number of sources
    relay_saving: Floats
    most: Ints  # the sources that each receiver can take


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
    table, state = RouteTable(demand, first_hop, second_hop, 0.0), State(*arrays)
    search, nodes, multipliers, allowed = state.search[0], state.nodes, state.multipliers, state.allowed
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
        times = Times(cost, saving, relay_cost, relay_saving, most)
        choice, at_high = _least_cost(demand, times, multipliers[row], search)
        offer(table, choice, best, search)
        dualised_low, dualised_high = _with_dualised_capacity(table, times, multipliers[row], low, high)
        at_low = at_high
        is_sloped = _step_back(cost.ravel(), saving.ravel(), high - low)
        for j in range(1, len(most)):
            is_sloped |= _step_back(relay_cost[j, : most[j] + 1], relay_saving[j, : most[j] + 1], high - low)
        if is_sloped:
            other, at_low = _least_cost(demand, times, multipliers[row], search)
            offer(table, other, best, search)
            choice = other if low + at_low < high + at_high else choice
        at_low, at_high = low + at_low, high + at_high
        if min(dualised_low, dualised_high) > min(at_low, at_high):
            at_low, at_high = dualised_low, dualised_high
        node["bound"] = max(node["bound"], min(at_low, at_high))
        if closes(search, node["bound"]):
            continue
        if high - low <= 8 * RESOLUTION * high:  # too narrow to split: its bound stands as it is
            search["closed_bound"], node["bound"] = min(search["closed_bound"], node["bound"]), math.inf
            continue

        reduced_cost = (at_high - at_low) / (high - low)
        start, end = low, high
        if at_high > search["length"]:
            end = min(high, (low + (search["length"] - at_low) / reduced_cost) * (1 + RESOLUTION))
        if at_low > search["length"]:
            start = low + (search["length"] - at_low) / reduced_cost
        point = split_point(table, choice, demand[0], start, end)
        upper = nodes[search["open"]]
        copy_node(row, search["open"], state)
        search["open"] += 1
        at_point = at_low + reduced_cost * (point - low)
        node["low"], node["high"], node["bound"] = start, point, max(node["bound"], min(at_low, at_point))
        upper["low"], upper["high"], upper["bound"] = point, end, max(upper["bound"], min(at_point, at_high))


@kernel
def _relay_costs(demand: Floats, second_hop: Links, harvest: float) -> tuple[Floats, Floats, Ints]:
    """Each receiver's forwarding time and saving by its number of sources, and the most that it can take."""
    n, k = len(demand), len(second_hop)
    cost, saving, most = np.empty((k, n + 1)), np.empty((k, n + 1)), np.full(k, n)
    for count in range(n + 1):
        cost[0, count] = saving[0, count] = 0.0
    for j in range(1, k):
        cost[j, 0] = saving[j, 0] = 0.0
        most[j] = round(min(capacity(second_hop[j], harvest, demand[0]) / demand[0], n))
        for count in range(1, most[j] + 1):
            cost[j, count], saving[j, count] = time_and_saving(second_hop[j], count * demand[0], harvest)
    return cost, saving, most


@kernel
def _step_back(cost: Floats, saving: Floats, step: float) -> bool:
    """Follow the tangents to a harvest time that is shorter by `step`. False if they are all flat."""
    changed = False
    for at in range(len(cost)):
        cost[at] += saving[at] * step
        changed |= saving[at] > 0
    return changed


@kernel
def _least_cost(demand: Floats, times: Times, multipliers: Floats, search: Record) -> tuple[Ints, float]:
    """The flow's assignment, and a lower bound on the total time of every assignment.

    The bound is Lagrangian: each source pays its receiver's multiplier, and each receiver picks its
    own best load for that. It holds for any multipliers, whether or not the flow found the best.
    """
    cost, _, relay_cost, _, most = times
    n, k = cost.shape
    for j in range(k):
        multipliers[j] *= demand[0]  # the flow counts sources, so that its arithmetic is exact
    hulls = lower_hulls(relay_cost, most)
    choice = transport(cost, np.full(n, 1.0), hulls, 2 * search["length"], multipliers, search)
    search["work"] += 40 * n * k
    total = 0.0
    for i in range(n):
        least = math.inf
        for j in range(k):
            least = min(least, cost[i, j] + multipliers[j])
        total += least
    for j in range(k):
        least = 0.0
        for count in range(most[j] + 1):
            least = min(least, relay_cost[j, count] - multipliers[j] * count)
        total += least
        multipliers[j] /= demand[0]
    return choice, total


@kernel
def _with_dualised_capacity(
    table: RouteTable, times: Times, multipliers: Floats, low: float, high: float
) -> tuple[float, float]:
    """A second bound on the length at the interval's two ends, or -inf where it has nothing to add.

    The first lets a relay forward as much at `low` as at `high`. This one adds for each full relay a
    multiplier nu times (the harvest time that its load needs - its store), which Lemma 4 keeps from being
    positive. nu is the flow's reduced cost of more capacity, so the error is of second order.
    """
    cost, saving, relay_cost, relay_saving, most = times
    (n, k), bits, width = cost.shape, table.demand[0], high - low
    at_low, at_high, is_dualised = low, high, False
    for j in range(k):
        nu, needs, multiplier = 0.0, 0.0, bits * multipliers[j]
        if 0 < most[j] < n and width > _FEWEST_STEPS * bits * table.second_hop[j]["min_harvest"]:
            needs = bits * table.second_hop[j]["min_harvest"] * (1 - RESOLUTION)
            # These multipliers would sum to 1 at the optimum. A far higher one would only cost digits.
            nu = min(max(multiplier - relay_cost[j, most[j]] + relay_cost[j, most[j] - 1], 0.0) / needs, 10.0)
        is_dualised |= nu > 0
        least_low = least_high = 0.0
        for count in range(most[j] + 1):
            net = relay_cost[j, count] + (nu * needs - multiplier) * count
            least_low, least_high = min(least_low, net + relay_saving[j, count] * width), min(least_high, net)
        stored = nu * table.second_hop[j]["battery"]
        at_low, at_high = at_low + least_low - nu * low - stored, at_high + least_high - nu * high - stored
    if not is_dualised:
        return -math.inf, -math.inf
    for i in range(n):
        least_low = least_high = math.inf
        for j in range(k):
            paid = cost[i, j] + bits * multipliers[j]
            least_low, least_high = min(least_low, paid + saving[i, j] * width), min(least_high, paid)
        at_low, at_high = at_low + least_low, at_high + least_high
    return at_low, at_high


@kernel
def lower_hulls(cost: Floats, most: Ints) -> LoadCosts:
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
