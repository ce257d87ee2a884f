"""The common rate, from the shortest schedule in which each source sends its weight in bits.

Write L(r) for the least length for r times that. For each assignment L is convex, and L(0) = 0,
so L(r) / r never falls. A bound B on L(r) therefore shows that no rate is above r * max(1, horizon / B).
"""

import math
from dataclasses import replace

from wpccn.network.link import Links, RouteTable
from wpccn.problem.definition import Problem, weights_of
from wpccn.problem.options.horizon import frame_s
from wpccn.solvers.clock import Clock
from wpccn.solvers.length.search import Shortest, shortest
from wpccn.solvers.paper.powmu import powmu, schedule_of
from wpccn.solvers.run import Run, Scheduled
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import exp, kernel

# With batteries, the first search only has to bring the rate near the optimum.
_FIRST_GAP = 0.02
# The shares by which figures are moved to their safe side, each well above its rounding errors.
_BITS_ROUNDING = 1e-13
_BOUND_ROUNDING = 1e-12
_BRACKET_ROUNDING = 1e-11
_MOST_STEPS = 200
_NARROWEST_BRACKET = 1e-12
_STEPS_BEFORE_HALVING = 6


def common_rate(run: Run) -> None:
    """The engine of `exact` for the common rate."""
    weights = weights_of(run.problem)
    if ((weights > 0) & (run.table.demand == 0)).any():  # a source that counts has no route, so the rate is 0
        run.bound = run.offer(run.strongest)
    elif run.problem.battery_j:
        _search_in_rounds(run, weights)
    else:  # the length is linear in the bits, so one search serves for every rate
        _search(run, run.table._replace(demand=weights), run.strongest, run.gap, rate=0.0)


def _search_in_rounds(run: Run, weights: Floats) -> None:
    """Each round finds the shortest schedule for the best rate so far, until that takes the whole horizon."""
    run.offer(run.strongest)
    gap = max(run.gap, _FIRST_GAP)
    while True:
        cost_before = run.cost
        rate = -run.cost
        start = run.strongest if run.schedule is None else run.schedule.choice
        _search(run, _scaled_table(run.table, weights, rate * frame_s(run.problem)), start, gap, rate)
        is_stuck = run.cost >= cost_before and gap == run.gap
        if run.is_proven or run.stopped() or is_stuck or not rate:
            return
        gain = 1 - cost_before / run.cost
        gap = max(run.gap, min(gap, gain / 10))  # no finer than the rate is known


def _scaled_table(table: RouteTable, weights: Floats, bits: float) -> RouteTable:
    """The table for `bits` times the weights, with the demands and the batteries divided by `bits`."""
    scaled = RouteTable(weights, table.first_hop.copy(), table.second_hop.copy(), table.unit_s)
    if bits:
        scaled.first_hop["battery"] /= bits
        scaled.second_hop["battery"] /= bits
    return scaled


def _search(run: Run, table: RouteTable, start: Ints, gap: float, rate: float) -> None:
    """Search for the least length of the weights, and turn what it finds into rates.

    `rate` is the one that the table's batteries are scaled for, or 0 if there are none.
    """
    nodes_before = run.nodes

    def record(found: Shortest) -> bool:
        if found.bound > 0:
            most = max(1 / (found.bound * table.unit_s), rate)
            run.bound = max(run.bound, -most * (1 + _BOUND_ROUNDING))
        run.nodes = nodes_before + found.nodes
        run.record(math.inf if rate else -1 / (found.length * table.unit_s))
        return False

    length_gap = gap / (1 + gap)  # a rate is 1 over a length
    run.offer(shortest(table, start, length_gap, run.clock, record).choice)


def for_relays(problem: Problem, table: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    """The best common rate for these relays."""
    weights = weights_of(problem)
    horizon_s = frame_s(problem)
    bits, most = most_bits(weights, *table.hops, choice, horizon_s / table.unit_s, not problem.battery_j)
    schedule = schedule_of(problem.network, table._replace(demand=weights * bits), choice.copy())
    bound = -most * (1 + _BRACKET_ROUNDING) / horizon_s
    return Scheduled(-bits / horizon_s, replace(schedule, bits=weights * bits), bound)


@kernel
def most_bits(
    weights: Floats, first_hop: Links, second_hop: Links, choice: Ints, horizon: float, is_linear: bool
) -> tuple[float, float]:
    """An r at which these relays fit the horizon, and one that they cannot pass. Both are 0 without a link.

    The r that takes the horizon lies between any r and r * horizon / L(r). Where a battery runs out, L
    may be so steep that the secant method fails, so every third step halves that bracket.
    """
    length, _, _ = powmu(weights, first_hop, second_hop, choice, math.inf)
    if is_linear or length == math.inf:
        return horizon / length, horizon / length

    # Each point is a logarithm of r, and its excess is the logarithm of L(r) / horizon.
    last = 0.0
    last_excess = math.log(length / horizon)
    point = -last_excess
    low = min(0.0, point)
    high = max(0.0, point)
    for step in range(_MOST_STEPS):
        if high - low <= _NARROWEST_BRACKET:
            break
        length, _, _ = powmu(weights * exp(point), first_hop, second_hop, choice, math.inf)
        excess = math.log(length / horizon)
        low = max(low, min(point, point - excess))
        high = min(high, max(point, point - excess))
        slope = max((excess - last_excess) / (point - last), 1.0) if point != last else 1.0
        last = point
        last_excess = excess
        point -= excess / slope
        is_time_to_halve = step > _STEPS_BEFORE_HALVING and step % 3 == 0
        if not low <= point <= high or point == last or is_time_to_halve:
            point = (low + high) / 2
    return exp(low) * (1 - _BITS_ROUNDING), exp(high)
