"""The common rate, from the shortest schedule in which each source sends its weight in bits.

Write L(r) for the least length for r times that. For each assignment L is convex, and L(0) = 0,
so L(r) / r never falls. A bound B on L(r) therefore shows that no rate is above r * max(1, horizon / B).
"""

import math
from dataclasses import replace

from wpccn.network.link import Links, RouteTable
from wpccn.network.schedule import Schedule
from wpccn.problem.definition import Problem, frame_s, weights_of
from wpccn.solvers.paper.powmu import powmu, schedule_of
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import kernel


@kernel
def _exp(x: float) -> float:
    return math.expm1(x) + 1 if x > 0 else 1 / (math.expm1(-x) + 1)


@kernel
def most_bits(
    weights: Floats, first_hop: Links, second_hop: Links, choice: Ints, horizon: float, is_linear: bool
) -> tuple[float, float]:
    """An r at which these relays fit the horizon, and one that they cannot pass. Both are 0 without a link.

    The r that takes the horizon lies between any r and r * horizon / L(r). Where a battery runs out, L
    may be so steep that the secant method fails, so every third step halves that bracket.
    """
    length = powmu(weights, first_hop, second_hop, choice, math.inf)[0]
    if is_linear or length == math.inf:
        return horizon / length, horizon / length
    one, at_one = 0.0, math.log(length / horizon)  # all of these are logarithms
    other, low, high = -at_one, min(0.0, -at_one), max(0.0, -at_one)
    for turn in range(200):
        if high - low <= 1e-12:
            break
        at_other = math.log(
            powmu(weights * _exp(other), first_hop, second_hop, choice, math.inf)[0] / horizon
        )
        low, high = max(low, min(other, other - at_other)), min(high, max(other, other - at_other))
        slope = max((at_other - at_one) / (other - one), 1.0) if other != one else 1.0
        one, at_one, other = other, at_other, other - at_other / slope
        if not low <= other <= high or other == one or (turn > 6 and turn % 3 == 0):
            other = (low + high) / 2
    return _exp(low) * (1 - 1e-13), _exp(high)


def for_common_rate(problem: Problem, table: RouteTable, choice: Ints) -> tuple[Schedule, float, float]:
    """The best schedule for these relays, its cost, and a bound on that."""
    weights, horizon_s = weights_of(problem), frame_s(problem)
    bits, most = most_bits(weights, *table[1:3], choice, horizon_s / table.unit_s, not problem.battery_j)
    schedule = schedule_of(problem.network, table._replace(demand=weights * bits), choice.copy())
    return replace(schedule, bits=weights * bits), -bits / horizon_s, -most * (1 + 1e-11) / horizon_s
