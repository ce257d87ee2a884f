"""From a problem to outer approximation and back to a schedule. It serves every objective and option."""

import math
from dataclasses import replace

import numpy as np

from wpccn.network.beams import covariance_of, isotropic
from wpccn.network.link import RouteTable
from wpccn.network.schedule import Schedule, stretched
from wpccn.problem.checker import cost_of, passes
from wpccn.problem.definition import Problem, goal_of
from wpccn.problem.formulation import Formulation, formulate
from wpccn.problem.options.beamforming import has_free_beams
from wpccn.problem.options.horizon import frame_s
from wpccn.problem.routes import needed_sources, sending_routes
from wpccn.solvers import outer
from wpccn.solvers.clock import Clock
from wpccn.solvers.general.repair import repaired_schedule
from wpccn.solvers.outer.polish import polished
from wpccn.solvers.outer.state import Monitor, SearchResult
from wpccn.solvers.paper.powmu import schedule_of
from wpccn.solvers.run import NO_SCHEDULE_EXISTS, OUTER_APPROXIMATION, Scheduled
from wpccn.support.arrays import Complexes, Ints, Mask
from wpccn.support.checkpoints import watched_by

GAP_FOR_GIVEN_RELAYS = 1e-7
# Where a solver's last digits leave a demand or an option unmet, it is asked for this much more.
_MARGINS = (0.0, 3e-8, 3e-7, 3e-6)


def for_relays(problem: Problem, table: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    """The best schedule for these relays; or with beams to choose, the best beams."""
    routes = sending_routes(table) & (np.arange(len(table.second_hop)) == choice[:, None])
    if (needed_sources(problem) & ~routes.any(axis=1)).any():
        return NO_SCHEDULE_EXISTS
    bound = -math.inf
    for margin in _MARGINS:
        clock.require_time()
        with watched_by(clock.require_time):
            formulation = formulation_of(problem, table, routes, choice, margin)
        search = outer.solve(formulation.program, GAP_FOR_GIVEN_RELAYS, Monitor.of(clock))
        if not margin:  # a tightened program bounds nothing
            bound = search.bound
        found = best_of(formulation, search, clock)._replace(bound=bound, proof=OUTER_APPROXIMATION)
        if found.schedule is not None:  # the program has no b for a silent source
            return found._replace(schedule=replace(found.schedule, choice=choice.copy()))
        if found.covariance_w is not None or search.x is None:
            break
    return found


def formulation_of(
    problem: Problem, table: RouteTable, routes: Mask, choice: Ints, margin: float = 0.0
) -> Formulation:
    """The program over these routes, in the scale of a quick schedule for `choice`."""
    return formulate(problem, routes, _usual_schedule(problem, table, routes, choice), margin)


def _usual_schedule(problem: Problem, table: RouteTable, routes: Mask, choice: Ints) -> Schedule:
    """MAX-EH's schedule for the demands; or for a rate, for equal bits that fill the horizon."""
    goal = goal_of(problem)
    demand = problem.network.demand_bits
    usual_bits = 1.0 if goal.is_rate else np.where(demand > 0, demand, demand.max())
    bits = np.where(routes.any(axis=1), usual_bits, 0.0)
    table = table._replace(demand=bits)
    if problem.battery_j:  # beside a demand of 1 bit, a battery would dwarf the harvest
        table = table._replace(first_hop=table.first_hop.copy(), second_hop=table.second_hop.copy())
        table.first_hop["battery"] = 0.0
        table.second_hop["battery"] = 0.0
    usual = schedule_of(problem.network, table, choice, max_eh=True)
    if goal.bits != "demand":
        usual = replace(usual, bits=bits)
    if goal.is_rate:
        usual = stretched(usual, frame_s(problem) / (usual.length_s or 1.0))
    return replace(usual, length_s=usual.length_s or problem.horizon_s or 1.0)


def best_of(formulation: Formulation, search: SearchResult, clock: Clock) -> Scheduled:
    """A search's solution as a schedule that passes the checker, if it can be made one; or as beams."""
    problem = formulation.problem
    if search.best is None or search.best.relaxation is None or search.x is None:
        return Scheduled()
    if has_free_beams(problem):
        return Scheduled(covariance_w=covariance_in_solution(formulation, search, clock))
    best = Scheduled()
    for x in (polished(search.best.relaxation, search.x).x, search.x):
        schedule = repaired_schedule(formulation, x)
        if passes(problem, schedule) and (cost := cost_of(problem, schedule)) < best.cost:
            best = Scheduled(cost, schedule)
    return best


def covariance_in_solution(formulation: Formulation, search: SearchResult, clock: Clock) -> Complexes:
    """The beams of a search's solution. They are isotropic if no node needs a harvest."""
    network = formulation.problem.network
    if search.best is None or not search.best.beams:
        return isotropic(network)
    [array] = formulation.program.beams.arrays
    [factor] = search.best.beams
    return covariance_of(network, array.basis @ array.of_low_rank(factor, clock.stopped))
