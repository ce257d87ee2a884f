"""The best times, powers and beams for given relays."""

import math
from typing import NamedTuple

from wpccn.network.link import RouteTable
from wpccn.network.schedule import Schedule
from wpccn.problem.checker import cost_of, passes
from wpccn.problem.definition import Problem
from wpccn.problem.routes import needed_sources
from wpccn.solvers.clock import Clock
from wpccn.solvers.dual.interior import Solved
from wpccn.solvers.dual.relaxation import NO_GUESS, relax
from wpccn.solvers.dual.routes import has_own_route, own_routes
from wpccn.solvers.dual.slots import schedule_from
from wpccn.solvers.dual.terms import ScaledProblem, demanded_bits, joules_per_store, scaled_problem
from wpccn.solvers.run import NO_SCHEDULE_EXISTS, Scheduled
from wpccn.support.arrays import Floats, Ints, Mask

# The relative gap of a schedule. A covariance of low rank costs Newton's system some digits.
_GAP = 2e-9
_GAP_WITH_BEAMS = 3e-8
# Dinkelbach's method asks for a ratio that is better by this many gaps, so that its last step is a proof.
_LEAST_GAIN = 2
_GROWTH_OF_THE_GAIN = 8
_MOST_GAIN = 1e-4
_MOST_STEPS = 60
# The first ratio is a rough estimate, so its solution needs few digits.
_FIRST_TOLERANCE = 1e-4


class _Best(NamedTuple):
    solved: Solved | None  # None if nothing was found that beats the cutoff
    cost: float
    bound: float
    multipliers: Floats


def for_relays(problem: Problem, table: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    if lacks_a_route(problem, table, choice):
        return NO_SCHEDULE_EXISTS
    scaled = scaled_problem(problem, table, choice)
    if scaled is None:
        return Scheduled()
    found, _ = best_for(scaled, choice, math.inf, clock)
    return found


def lacks_a_route(problem: Problem, table: RouteTable, choice: Ints) -> bool:
    """Whether the assignment leaves a source that must send without both hops."""
    must_send = needed_sources(problem)
    if problem.min_rate_bps:
        must_send |= demanded_bits(problem) > 0
    return not has_own_route(*table.links, choice)[must_send].all()


def best_for(
    scaled: ScaledProblem,
    choice: Ints,
    cutoff: float,
    clock: Clock,
    gap: float = math.inf,
    guess: Floats = NO_GUESS,
) -> tuple[Scheduled, Floats]:
    """The best schedule for these relays with its bound, and the multipliers of that bound.

    The schedule is left out unless it costs less than the cutoff. `gap` can only tighten the usual one.
    `guess` is as for `relax`.
    """
    routes = own_routes(scaled.data, choice)
    gap = min(gap, _GAP if scaled.array is None else _GAP_WITH_BEAMS)
    if scaled.ratio is None:
        best = _by_one_solve(scaled, routes, gap, cutoff, clock, guess)
    else:
        best = _by_dinkelbach(scaled, routes, gap, cutoff, clock)
    if best.solved is None:
        return Scheduled(bound=best.bound), best.multipliers

    schedule = schedule_from(scaled, choice, best.solved, clock)
    cost = best.cost if scaled.array is None else _checked_cost(scaled.problem, schedule)
    return Scheduled(cost, schedule if cost < math.inf else None, best.bound), best.multipliers


def _checked_cost(problem: Problem, schedule: Schedule) -> float:
    """Taking fewer beams changes the harvest a little. The cost is infinite if that breaks a constraint."""
    return cost_of(problem, schedule) if passes(problem, schedule) else math.inf


def _by_one_solve(
    scaled: ScaledProblem, routes: Mask, gap: float, cutoff: float, clock: Clock, guess: Floats
) -> _Best:
    relaxed = relax(scaled, routes, gap, scaled.aim_at(cutoff), clock, wants_slots=True, guess=guess)
    solved = relaxed.solved
    cost = scaled.least_cost(solved.value)
    bound = scaled.least_cost(solved.bound)
    return _Best(solved if cost < cutoff else None, cost, bound, relaxed.multipliers)


def _by_dinkelbach(scaled: ScaledProblem, routes: Mask, gap: float, cutoff: float, clock: Clock) -> _Best:
    """Ask for a ratio just above the best so far, until the bound shows that there is none."""
    best = None
    bound = -math.inf
    gain = _LEAST_GAIN * gap
    for _ in range(_MOST_STEPS):
        threshold = scaled.aim_at(cutoff * (1 + gain))
        tolerance = gap if cutoff < math.inf else _FIRST_TOLERANCE
        relaxed = relax(scaled, routes, tolerance, threshold, clock, wants_slots=True)
        solved = relaxed.solved
        bound = max(bound, scaled.least_cost(solved.bound))
        if solved.bound <= threshold or solved.value == -math.inf:
            break
        cost = -_ratio_of(scaled, solved)
        if cost >= cutoff * (1 + gain):  # rounding errors hide so small a gain
            gain *= _GROWTH_OF_THE_GAIN
        if cost < cutoff:
            best = solved
            cutoff = cost
        if gain > _MOST_GAIN or clock.stopped():
            break
    return _Best(best, cutoff, bound, relaxed.multipliers)


def _ratio_of(scaled: ScaledProblem, solved: Solved) -> float:
    radiated_j = scaled.problem.network.ap_power_w * scaled.frame_s * solved.harvest_time
    spent_j = float(solved.slots["energy"] @ joules_per_store(scaled))
    bits = float(solved.slots["bits"] @ scaled.terms["weight"]) / scaled.per_bit
    return bits / (radiated_j + spent_j)
