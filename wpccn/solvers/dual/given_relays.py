"""The best times, powers and beams for given relays."""

import math

import numpy as np

from wpccn.network.link import RouteTable
from wpccn.problem.checker import ledger_of, worst_violation
from wpccn.problem.checker.constraints import violations_in
from wpccn.problem.definition import Problem, goal_of
from wpccn.problem.routes import needed_sources, sending_routes
from wpccn.solvers.clock import Clock
from wpccn.solvers.dual.interior import Solved
from wpccn.solvers.dual.relaxation import relax
from wpccn.solvers.dual.slots import schedule_from
from wpccn.solvers.dual.state import Data
from wpccn.solvers.dual.terms import ScaledProblem, demanded_bits, joules_per_store, scaled_problem
from wpccn.solvers.run import NO_SCHEDULE_EXISTS, Scheduled
from wpccn.support.arrays import Ints, Mask
from wpccn.support.jit import kernel

_GAP = 2e-9
# Dinkelbach's method asks for a ratio that is better by this share, so that its last step is a proof.
_LEAST_GAIN = 1e-8
_GROWTH_OF_THE_GAIN = 8
_MOST_GAIN = 1e-4
_MOST_STEPS = 60


def for_relays(problem: Problem, table: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    exists = sending_routes(table)[np.arange(len(choice)), choice]
    must_send = needed_sources(problem) | (demanded_bits(problem) > 0)
    if (must_send & ~exists).any():
        return NO_SCHEDULE_EXISTS
    if not exists.any():
        return Scheduled()
    scaled = scaled_problem(problem, table, choice)
    if problem.objective == "common_rate" and scaled.senders[~exists].any():
        return Scheduled()
    return best_for(scaled, choice, math.inf, clock)


def best_for(scaled: ScaledProblem, choice: Ints, cutoff: float, clock: Clock) -> Scheduled:
    """The best schedule for these relays, and its bound. It is left out if it costs no less than the cutoff."""
    routes = own_routes(scaled.data, choice)
    if scaled.ratio is None:
        solved = relax(scaled, routes, _GAP, scaled.aim_at(cutoff), clock, wants_slots=True).solved
        bound = scaled.least_cost(solved.bound)
        best = solved if scaled.least_cost(solved.value) < cutoff else None
    else:
        best, bound = _by_dinkelbach(scaled, routes, cutoff, clock)
    if best is None:
        return Scheduled(bound=bound)

    problem = scaled.problem
    schedule = schedule_from(scaled, choice, best, clock)
    ledger = ledger_of(problem, schedule)
    if worst_violation(violations_in(ledger)):
        return Scheduled(bound=bound)
    goal = goal_of(problem)
    return Scheduled(goal.sense * goal.evaluate(problem, ledger), schedule, bound)


def _by_dinkelbach(scaled: ScaledProblem, routes: Mask, cutoff: float, clock: Clock) -> tuple[Solved | None, float]:
    """Ask for a ratio just above the best so far, until the bound shows that there is none."""
    best = None
    bound = -math.inf
    gain = _LEAST_GAIN
    for _ in range(_MOST_STEPS):
        threshold = scaled.aim_at(cutoff * (1 + gain))
        solved = relax(scaled, routes, _GAP, threshold, clock, wants_slots=True).solved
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
    return best, bound


def _ratio_of(scaled: ScaledProblem, solved: Solved) -> float:
    radiated_j = scaled.problem.network.ap_power_w * scaled.frame_s * solved.harvest_time
    spent_j = float(solved.slots["energy"] @ joules_per_store(scaled))
    bits = float(solved.slots["bits"] @ scaled.terms["weight"]) / scaled.per_bit
    return bits / (radiated_j + spent_j)


@kernel
def own_routes(data: Data, choice: Ints) -> Mask:
    """The route of each source that has a reason to send, if both of its hops exist."""
    first_hop, second_hop, terms, _, _ = data
    routes = np.zeros(first_hop.shape, np.bool_)
    for i in range(len(choice)):
        j = choice[i]
        exists = first_hop[i, j]["gamma"] > 0 and second_hop[j]["gamma"] > 0
        routes[i, j] = exists and (terms[i]["weight"] > 0 or terms[i]["demand"] > 0)
    return routes
