"""The best times, powers and beams for given relays."""

import math

import numpy as np

from wpccn.network.link import RouteTable
from wpccn.problem.checker import ledger_of, worst_violation
from wpccn.problem.checker.constraints import violations_in
from wpccn.problem.definition import Problem, goal_of
from wpccn.problem.routes import needed_sources, sending_routes
from wpccn.solvers.clock import Clock
from wpccn.solvers.dual.slots import schedule_from
from wpccn.solvers.dual.state import Data
from wpccn.solvers.dual.terms import ScaledProblem, demanded_bits, joules_per_store, scaled_problem
from wpccn.solvers.dual.working_set import solve_routes
from wpccn.solvers.run import NO_SCHEDULE_EXISTS, Scheduled
from wpccn.support.arrays import Complexes, Ints, Mask, Records
from wpccn.support.jit import kernel

_GAP = 2e-9
# Dinkelbach's method asks for a ratio that is better by this share, so that its last step is a proof.
_LEAST_GAIN = 1e-8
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
    """There may be no schedule if none costs less than the cutoff."""
    if scaled.ratio is None:
        bound, value, *solution = _solve(scaled.data, choice, scaled.aim_at(cutoff))[:5]
        if value == -math.inf or scaled.least_cost(value) >= cutoff:
            return Scheduled(bound=scaled.least_cost(bound))
        return _checked(scaled, choice, solution, scaled.least_cost(bound), clock)

    least_cost = -math.inf
    best = None
    for _ in range(_MOST_STEPS):
        threshold = scaled.aim_at(cutoff * (1 + _LEAST_GAIN))
        bound, value, *solution = _solve(scaled.data, choice, threshold)[:5]
        least_cost = max(least_cost, scaled.least_cost(bound))
        if bound <= threshold or value == -math.inf:
            break
        cost = -_ratio_of(scaled, solution[0], solution[1])
        if cost >= cutoff:
            break
        cutoff = cost
        best = solution
    if best is None:
        return Scheduled(bound=least_cost)
    return _checked(scaled, choice, best, least_cost, clock)


def _ratio_of(scaled: ScaledProblem, harvest_time: float, slots: Records) -> float:
    radiated_j = scaled.problem.network.ap_power_w * scaled.frame_s * harvest_time
    spent_j = float(slots["energy"] @ joules_per_store(scaled))
    return float(slots["bits"] @ scaled.terms["weight"]) / scaled.per_bit / (radiated_j + spent_j)


def _checked(scaled: ScaledProblem, choice: Ints, solution, bound: float, clock: Clock) -> Scheduled:
    problem = scaled.problem
    schedule = schedule_from(scaled, choice, *solution, clock)
    ledger = ledger_of(problem, schedule)
    violations = violations_in(ledger)
    if problem.objective == "length":
        violations.pop("horizon", None)
    if worst_violation(violations):
        return Scheduled(bound=bound)
    goal = goal_of(problem)
    return Scheduled(goal.sense * goal.evaluate(problem, ledger), schedule, bound)


@kernel
def _solve(data: Data, choice: Ints, cutoff: float) -> tuple[float, float, float, Records, Complexes]:
    _, _, solved = solve_routes(data, own_routes(data, choice), _GAP, cutoff, True)
    return solved.bound, solved.value, solved.harvest_time, solved.slots, solved.covariance, solved.converged, solved.steps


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
