"""The best times and powers for given relays, under any problem: what POWMU is to Problem (5)."""

import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

import numpy as np

from wpccn.network.beams import covariance_of, directions_of
from wpccn.network.link import RouteTable, route_table, usable_routes
from wpccn.network.schedule import Schedule, stretched
from wpccn.problem.checker import TOLERANCE, bits_of, check, deliverable_bits, value_of, worst_violation
from wpccn.problem.definition import (
    Problem,
    frame_s,
    goal_of,
    hardware_of,
    has_free_beams,
    under_beams,
    wanted_sources,
    weights_of,
)
from wpccn.solvers.paper.powmu import powmu, schedule_of, strongest_routes
from wpccn.support.arrays import Complexes, Ints

OUTER = "outer approximation"
# Beyond this ratio of circuit power to harvested power, POWMU's slopes would be lost in rounding errors.
_MOST_CIRCUIT = 1e7


class Scheduled(NamedTuple):
    """A cost is the objective's value times its sense, so that less is better."""

    cost: float = math.inf
    schedule: Schedule | None = None
    bound: float = math.inf  # on the cost of every schedule for these relays


def powered_table(problem: Problem) -> RouteTable:
    """The routes, with a battery counted as the power that it gives over the horizon.

    Its demand is 1 where the bits are free, and 0 for a source whose bits do not count or cannot arrive.
    """
    network, (harvest_w, battery_j, circuit_w, _) = problem.network, hardware_of(problem)
    n, powers = len(network.sources), None
    if problem.battery_j and not harvest_w.all():
        span_s = problem.horizon_s or max(network.demand_bits.sum(), 1.0) / network.bandwidth_hz
        power_w = np.where(harvest_w > 0, harvest_w, battery_j / span_s)
        power_w.flags.writeable = False
        powers = power_w[:n], power_w[n:]
    table = route_table(network, powers, battery_j, circuit_w)
    if goal_of(problem).bits == "demand":
        return table
    counted, needed = wanted_sources(problem)
    reaches = strongest_routes(np.ones(n), *table[1:3]) >= 0
    return table._replace(demand=1.0 * (needed | (counted & reaches)))


def suits_powmu(problem: Problem) -> bool:
    """POWMU needs a harvest at every node that can send, since it relies on Lemma 4."""
    if not problem.battery_j and not problem.circuit_power_w:
        return True
    harvest_w, battery_j, circuit_w, _ = hardware_of(problem)
    if harvest_w.all():
        return not problem.circuit_power_w or bool((circuit_w <= _MOST_CIRCUIT * harvest_w).all())
    return bool(np.where(harvest_w > 0, circuit_w <= _MOST_CIRCUIT * harvest_w, battery_j == 0).all())


def scheduled(
    problem: Problem, table: RouteTable, choice: Ints, stopped: Callable[[], bool], with_bound: bool
) -> Scheduled:
    """In compiled code where we have that and it succeeds, and otherwise by outer approximation."""
    found = (by_dual_of_beams if has_free_beams(problem) else _compiled)(problem, table, choice)
    if found is not None and not (with_bound and found.cost - found.bound > 1e-7 * abs(found.cost)):
        return found
    convex = import_module("wpccn.solvers.convex")  # it loads HiGHS
    return convex.by_outer_approximation(problem, table, choice, convex.Watch(stopped))


def scheduled_under(problem: Problem, covariance_w: Complexes, choice: Ints) -> Scheduled:
    """The best schedule for these beams and relays. Its bound holds for no other beams, and is left out."""
    single = under_beams(problem, covariance_w)
    table, schedule = powered_table(single), None
    is_served = usable_routes(table)[np.arange(len(choice)), choice] | ~wanted_sources(single)[1]
    if is_served.all() and problem.objective == "length" and suits_powmu(single):
        schedule = schedule_of(single.network, table, choice.copy())
    elif is_served.all():
        schedule = scheduled(single, table, choice, lambda: False, False).schedule
    if schedule is None or worst_violation(
        check(problem, schedule := replace(schedule, beam_covariance_w=covariance_w))
    ):
        return Scheduled(bound=-math.inf)
    return Scheduled(cost_of(problem, schedule), schedule, -math.inf)


def by_dual_of_beams(problem: Problem, table: RouteTable, choice: Ints) -> Scheduled | None:
    """For the length; and for the common rate without batteries, which is 1 over a length."""
    is_rate = problem.objective == "common_rate" and not problem.battery_j
    demand = weights_of(problem) if is_rate else table.demand
    table = table._replace(demand=demand)
    if not (is_rate or problem.objective == "length") or not suits_powmu(problem) or not demand.any():
        return None
    if not usable_routes(table)[np.arange(len(choice)), choice].all():
        return None
    from wpccn.solvers.exact.beams import shortest_with_beams  # it loads SciPy

    factor, length = shortest_with_beams(table, choice, directions_of(problem.network))
    length_s = length * table.unit_s
    if not is_rate and length_s > (problem.horizon_s or math.inf) * (1 + TOLERANCE):
        return Scheduled()
    found = scheduled_under(problem, covariance_of(problem.network, factor), choice)
    bound = (-1 / length_s if length_s > 0 else -math.inf) if is_rate else length_s
    return (
        found._replace(bound=min(bound, found.cost))
        if found.cost - bound <= 1e-7 * abs(bound) < math.inf
        else None
    )


def _compiled(problem: Problem, table: RouteTable, choice: Ints) -> Scheduled | None:
    from wpccn.solvers.exact import common_rate, given_relays

    schedule, bound, objective = None, -math.inf, problem.objective
    if objective == "common_rate" and suits_powmu(problem):
        schedule, cost, bound = common_rate.for_common_rate(problem, table, choice)
        return Scheduled(cost, schedule, bound)
    if objective == "sum_rate":
        schedule, bound = given_relays.for_sum_rate(problem, table, choice)
    elif objective in ("energy", "energy_efficiency") and suits_powmu(problem):
        demands = table._replace(demand=problem.network.demand_bits.copy())
        if powmu(*demands[:3], choice, math.inf)[0] * table.unit_s > frame_s(problem) * (1 + 5e-10):
            return Scheduled()
        if objective == "energy":
            schedule, bound = given_relays.for_energy(problem, table, choice)
        else:
            shortest = replace(schedule_of(problem.network, demands, choice), bits=demands.demand)
            schedule, bound = given_relays.for_energy_efficiency(
                problem, table, choice, value_of(problem, shortest)
            )
    if schedule is None or worst_violation(check(problem, schedule)):
        return None
    return Scheduled(cost := cost_of(problem, schedule), schedule, min(bound, cost))


def cost_of(problem: Problem, schedule: Schedule) -> float:
    return goal_of(problem).sense * value_of(problem, schedule)


def within_limits(problem: Problem, schedule: Schedule) -> Schedule:
    """Cut powers and times to what the limits and the stores allow, and free bits to what is then carried."""
    network, hardware, n = problem.network, hardware_of(problem), len(schedule.choice)
    bits = bits_of(problem, schedule)
    schedule = stretched(schedule, min((problem.horizon_s or math.inf) / (schedule.length_s or 1.0), 1.0))
    is_busy = np.append(bits, np.bincount(schedule.choice, bits, len(network.receivers))[1:]) > 0
    time_s = np.append(schedule.source_time_s, schedule.relay_time_s) * is_busy
    power_w = (
        np.minimum(np.append(schedule.source_power_w, schedule.relay_power_w), hardware.max_power_w) * is_busy
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        stored_j = hardware.harvest_w * schedule.harvest_time_s + hardware.battery_j
        time_s = np.fmin(time_s, stored_j / (power_w + hardware.circuit_power_w))
    length_s = schedule.harvest_time_s + float(time_s.sum())
    schedule = Schedule(
        schedule.source_names,
        schedule.receivers,
        schedule.choice,
        length_s,
        schedule.harvest_time_s,
        time_s[:n],
        power_w[:n],
        time_s[n:],
        power_w[n:],
    )
    kind = goal_of(problem).bits
    if kind == "demand":
        return schedule
    return replace(
        schedule,
        bits=deliverable_bits(network, schedule, network.demand_bits * (kind == "at least demand"), bits),
    )
