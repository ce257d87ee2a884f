"""Equal demands: at a fixed harvest time the best assignment is a min-cost flow."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Links, RouteTable, time_and_saving
from wpccn.solvers.length.frontier import Arrays, State, add_copy, closes, may_go_on, offer, select
from wpccn.solvers.length.intervals import (
    RESOLUTION,
    capacity,
    is_too_narrow_to_split,
    route_costs,
    split_point,
)
from wpccn.solvers.length.load_costs import lower_hulls
from wpccn.solvers.length.transport import transport
from wpccn.support.arrays import Floats, Ints, Record
from wpccn.support.jit import kernel

# Over fewer steps of a relay's capacity than this, rounding it down gains more than dualising it does.
_FEWEST_STEPS = 3
# The multipliers of capacity would sum to 1 at the optimum. A far higher one would only cost digits.
_LARGEST_CAPACITY_MULTIPLIER = 10.0


class Times(NamedTuple):
    """At one harvest time. A saving is how fast the time grows as the harvest time falls."""

    cost: Floats  # by source and receiver
    saving: Floats
    relay_cost: Floats  # by receiver and its number of sources
    relay_saving: Floats
    most: Ints  # the sources that each receiver can take


class Chord(NamedTuple):
    """A line below the best length, over the harvest times from `low` to `high`."""

    low: float
    high: float
    at_low: float
    at_high: float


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
    table = RouteTable(demand, first_hop, second_hop, 0.0)
    state = State(*arrays)
    search = state.search[0]
    search["work"] = 0
    while may_go_on(search, work) and search["open"] + 1 < len(state.nodes):
        row = select(state)
        if row < 0:
            return
        node = state.nodes[row]
        multipliers = state.multipliers[row]
        search["visited"] += 1

        # Drop the harvest times that serve no assignment.
        high = node["high"]
        cost, saving, needed = route_costs(demand, first_hop, second_hop, state.allowed[row], high)
        low = max(node["low"], needed)
        if low > high:
            node["bound"] = math.inf
            continue

        # Solve the flow at the top of the interval.
        relay_cost, relay_saving, most = _relay_costs(demand, second_hop, high)
        times = Times(cost, saving, relay_cost, relay_saving, most)
        choice, time_at_high = _least_cost(demand, times, multipliers, search)
        offer(table, choice, best, search)
        dualised_low, dualised_high = _with_dualised_capacity(table, times, multipliers, low, high)

        # Solve it at the bottom too, unless the times are the same there.
        time_at_low = time_at_high
        if _follow_tangents(times, high - low):
            other, time_at_low = _least_cost(demand, times, multipliers, search)
            offer(table, other, best, search)
            if low + time_at_low < high + time_at_high:
                choice = other

        # Take the better of the two bounds.
        chord = Chord(low, high, low + time_at_low, high + time_at_high)
        if min(dualised_low, dualised_high) > min(chord.at_low, chord.at_high):
            chord = Chord(low, high, dualised_low, dualised_high)
        node["bound"] = max(node["bound"], min(chord.at_low, chord.at_high))
        if closes(search, node["bound"]):
            continue

        if is_too_narrow_to_split(low, high):  # its bound stands as it is
            search["closed_bound"] = min(search["closed_bound"], node["bound"])
            node["bound"] = math.inf
        else:
            _split(table, choice, chord, state, row)


@kernel
def _split(table: RouteTable, choice: Ints, chord: Chord, state: State, row: int) -> None:
    """Trim the interval to where the chord is below the best length, and make two nodes of the rest."""
    length = state.search[0]["length"]
    slope = (chord.at_high - chord.at_low) / (chord.high - chord.low)
    crossing = chord.low + (length - chord.at_low) / slope
    start = chord.low
    end = chord.high
    if chord.at_high > length:
        end = min(end, crossing * (1 + RESOLUTION))
    if chord.at_low > length:
        start = crossing
    point = split_point(table, choice, table.demand[0], start, end)
    at_point = chord.at_low + slope * (point - chord.low)

    upper = state.nodes[add_copy(row, state)]
    upper["low"] = point
    upper["high"] = end
    upper["bound"] = max(upper["bound"], min(at_point, chord.at_high))
    lower = state.nodes[row]
    lower["low"] = start
    lower["high"] = point
    lower["bound"] = max(lower["bound"], min(chord.at_low, at_point))


@kernel
def _relay_costs(demand: Floats, second_hop: Links, harvest: float) -> tuple[Floats, Floats, Ints]:
    """Each receiver's forwarding time and saving by its number of sources, and the most that it can take."""
    n = len(demand)
    k = len(second_hop)
    bits = demand[0]
    cost = np.empty((k, n + 1))
    saving = np.empty((k, n + 1))
    most = np.full(k, n)
    for count in range(n + 1):  # the AP forwards nothing
        cost[0, count] = 0.0
        saving[0, count] = 0.0
    for j in range(1, k):
        cost[j, 0] = 0.0
        saving[j, 0] = 0.0
        most[j] = round(min(capacity(second_hop[j], harvest, bits) / bits, n))
        for count in range(1, most[j] + 1):
            cost[j, count], saving[j, count] = time_and_saving(second_hop[j], count * bits, harvest)
    return cost, saving, most


@kernel
def _follow_tangents(times: Times, step: float) -> bool:
    """Change the costs to those of a harvest time that is shorter by `step`. False if all stay the same."""
    is_sloped = _add_savings(times.cost.ravel(), times.saving.ravel(), step)
    for j in range(1, len(times.most)):
        end = times.most[j] + 1
        is_sloped |= _add_savings(times.relay_cost[j, :end], times.relay_saving[j, :end], step)
    return is_sloped


@kernel
def _add_savings(cost: Floats, saving: Floats, step: float) -> bool:
    is_sloped = False
    for at in range(len(cost)):
        cost[at] += saving[at] * step
        is_sloped |= saving[at] > 0
    return is_sloped


@kernel
def _least_cost(demand: Floats, times: Times, multipliers: Floats, search: Record) -> tuple[Ints, float]:
    """The flow's assignment, and a lower bound on the total time of every assignment.

    The bound is Lagrangian: each source pays its receiver's multiplier, and each receiver picks its
    own best load for that. It holds for any multipliers, whether or not the flow found the best.
    """
    n, k = times.cost.shape
    # The flow counts sources instead of bits, so that its arithmetic is exact.
    for j in range(k):
        multipliers[j] *= demand[0]
    hulls = lower_hulls(times.relay_cost, times.most)
    choice = transport(times.cost, np.full(n, 1.0), hulls, 2 * search["length"], multipliers, search)
    search["work"] += 40 * n * k

    total = 0.0
    for i in range(n):
        least = math.inf
        for j in range(k):
            least = min(least, times.cost[i, j] + multipliers[j])
        total += least
    for j in range(k):
        least = 0.0
        for count in range(times.most[j] + 1):
            least = min(least, times.relay_cost[j, count] - multipliers[j] * count)
        total += least

    for j in range(k):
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
    n, k = times.cost.shape
    bits = table.demand[0]
    width = high - low
    at_low = low
    at_high = high

    # Each receiver picks its best number of sources.
    is_dualised = False
    for j in range(k):
        link = table.second_hop[j]
        most = times.most[j]
        multiplier = bits * multipliers[j]
        nu = 0.0
        harvest_per_source = 0.0
        if 0 < most < n and width > _FEWEST_STEPS * bits * link["min_harvest"]:
            harvest_per_source = bits * link["min_harvest"] * (1 - RESOLUTION)
            reduced_cost = multiplier - times.relay_cost[j, most] + times.relay_cost[j, most - 1]
            nu = min(max(reduced_cost, 0.0) / harvest_per_source, _LARGEST_CAPACITY_MULTIPLIER)
        is_dualised |= nu > 0
        least_at_low = 0.0
        least_at_high = 0.0
        for count in range(most + 1):
            net = times.relay_cost[j, count] + (nu * harvest_per_source - multiplier) * count
            least_at_low = min(least_at_low, net + times.relay_saving[j, count] * width)
            least_at_high = min(least_at_high, net)
        at_low = at_low + least_at_low - nu * low - nu * link["battery"]
        at_high = at_high + least_at_high - nu * high - nu * link["battery"]
    if not is_dualised:
        return -math.inf, -math.inf

    # Each source picks its best receiver.
    for i in range(n):
        least_at_low = math.inf
        least_at_high = math.inf
        for j in range(k):
            paid = times.cost[i, j] + bits * multipliers[j]
            least_at_low = min(least_at_low, paid + times.saving[i, j] * width)
            least_at_high = min(least_at_high, paid)
        at_low += least_at_low
        at_high += least_at_high
    return at_low, at_high
