"""A schedule that costs no search, for when time runs out or a solver fails."""

import math
from dataclasses import replace

import numpy as np

from wpccn.network.beams import isotropic
from wpccn.network.link import RouteTable, usable_routes
from wpccn.network.schedule import Schedule
from wpccn.problem.checker import cost_of, passes
from wpccn.problem.definition import Problem, goal_of
from wpccn.problem.equivalents import under_beams
from wpccn.problem.features import features_of
from wpccn.problem.options.horizon import frame_s
from wpccn.problem.routes import routes_of
from wpccn.solvers.length.common_rate import most_bits
from wpccn.solvers.paper.powmu import length_of, schedule_of
from wpccn.solvers.run import Scheduled
from wpccn.support.arrays import Ints


def first_schedule(problem: Problem, table: RouteTable, choice: Ints) -> Scheduled:
    """POWMU's schedule under isotropic charging: for the demands, or for as many bits of each source as fit.

    It knows nothing of the problem's other options, so it counts only if it passes the checker.
    """
    if problem.network.antennas == 1:
        schedule = _by_powmu(problem, table, choice)
    else:
        single = under_beams(problem)
        schedule = _by_powmu(single, routes_of(single, features_of(single)), choice)
        schedule = schedule and replace(schedule, beam_covariance_w=isotropic(problem.network))
    if schedule is None or not passes(problem, schedule):
        return Scheduled()
    cost = cost_of(problem, schedule)
    return Scheduled(cost, schedule) if math.isfinite(cost) else Scheduled()


def _by_powmu(problem: Problem, table: RouteTable, choice: Ints) -> Schedule | None:
    goal = goal_of(problem)
    bits = problem.network.demand_bits.copy()
    if goal.is_rate:
        bits = table.demand * usable_routes(table)[np.arange(len(choice)), choice]
    if goal.is_rate and bits.any():
        horizon = frame_s(problem) / table.unit_s
        bits_each, _ = most_bits(bits, *table.hops, choice, horizon, not problem.battery_j)
        bits *= bits_each
    table = table._replace(demand=bits)
    if not math.isfinite(length_of(table, choice)):
        return None
    schedule = schedule_of(problem.network, table, choice.copy())
    return schedule if goal.bits == "demand" else replace(schedule, bits=bits)
