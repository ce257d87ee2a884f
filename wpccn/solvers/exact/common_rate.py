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
) -> float:
    """The r at which these relays take the horizon, or a hair less. It is 0 if a link is missing."""
    length = powmu(weights, first_hop, second_hop, choice, math.inf)[0]
    if is_linear or length == math.inf:
        return horizon / length
    # The secant method on logarithms. From an r that is too high, r * horizon / L(r) fits the horizon.
    one, at_one = 0.0, math.log(length / horizon)
    other, best = -at_one, 0.0
    for _ in range(100):
        bits = _exp(other)
        at_other = math.log(powmu(weights * bits, first_hop, second_hop, choice, math.inf)[0] / horizon)
        best = max(best, bits * min(1.0, _exp(-at_other)) * (1 - 1e-14))
        if abs(at_other) <= 1e-12 or at_other == at_one:
            break
        slope = max((at_other - at_one) / (other - one), 1.0)
        one, at_one, other = other, at_other, other - at_other / slope
    return best


def for_common_rate(problem: Problem, table: RouteTable, choice: Ints) -> tuple[Schedule, float]:
    """The best schedule for these relays, and its cost."""
    weights, horizon_s = weights_of(problem), frame_s(problem)
    bits = most_bits(weights, *table[1:3], choice, horizon_s / table.unit_s, not problem.battery_j)
    schedule = schedule_of(problem.network, table._replace(demand=weights * bits), choice.copy())
    return replace(schedule, bits=weights * bits), -bits * (1 + 1e-11) / horizon_s
