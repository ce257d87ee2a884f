"""The best times and powers for given relays, under any problem: what POWMU is to Problem (5)."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpccn.network.link import RouteTable, route_table, usable_routes
from wpccn.network.schedule import Schedule, stretched
from wpccn.problem.checker import bits_of, check, deliverable_bits, value_of, worst_violation
from wpccn.problem.definition import Problem, goal_of, hardware_of, wanted_sources
from wpccn.problem.formulation import Formulation, formulate
from wpccn.solvers import outer
from wpccn.solvers.outer.polish import polished
from wpccn.solvers.outer.state import Standing, Watch
from wpccn.solvers.paper.powmu import schedule_of
from wpccn.support.arrays import Ints, Mask

_GAP = 1e-7
# Where a solver's last digits leave a source short of its demand, it is asked for this much more.
_MARGINS = (0.0, 3e-8, 3e-7, 3e-6)


class Scheduled(NamedTuple):
    """A cost is the objective's value times its sense, so that less is better."""

    cost: float = math.inf
    schedule: Schedule | None = None
    bound: float = math.inf  # on the cost of every schedule for these relays


def powered_table(problem: Problem) -> RouteTable:
    """The routes, with a battery counted as the power that it gives over the horizon.

    Its demand is 1 where the bits are free, and 0 for a source whose bits do not count or cannot arrive.
    """
    network, (harvest_w, battery_j, _, _) = problem.network, hardware_of(problem)
    span_s = problem.horizon_s or max(network.demand_bits.sum(), 1.0) / network.bandwidth_hz
    power_w, n = np.where(harvest_w > 0, harvest_w, battery_j / span_s), len(network.sources)
    power_w.flags.writeable = False
    table, (counted, needed) = route_table(network, (power_w[:n], power_w[n:])), wanted_sources(problem)
    if goal_of(problem).bits == "demand":
        return table
    reaches = usable_routes(table._replace(demand=np.ones(n))).any(axis=1)
    return table._replace(demand=1.0 * (needed | (counted & reaches)))


def formulation_of(problem: Problem, table: RouteTable, routes: Mask, choice: Ints) -> Formulation:
    """Its scale comes from the shortest schedule for `choice`, fitted to the horizon if the bits are free."""
    kind, sending = goal_of(problem).bits, routes.any(axis=1)
    demand = np.where(
        problem.network.demand_bits > 0, problem.network.demand_bits, problem.network.demand_bits.max()
    )
    bits = np.where(sending, demand if kind.endswith("demand") else 1.0, 0.0)
    usual = schedule_of(problem.network, table._replace(demand=bits), choice, max_eh=True)
    if kind != "demand":
        usual = stretched(
            replace(usual, bits=bits),
            (problem.horizon_s or 1.0) / (usual.length_s or 1.0) if kind != "at least demand" else 1.0,
        )
    return formulate(problem, routes, replace(usual, length_s=usual.length_s or problem.horizon_s or 1.0))


def by_outer_approximation(problem: Problem, table: RouteTable, choice: Ints, watch: Watch) -> Scheduled:
    routes = (
        usable_routes(table)
        & (table.demand > 0)[:, None]
        & (np.arange(len(table.second_hop)) == choice[:, None])
    )
    if (wanted_sources(problem)[1] & ~routes.any(axis=1)).any():
        return Scheduled()
    bound = -math.inf
    for margin in _MARGINS:
        network = (
            replace(problem.network, demand_bits=problem.network.demand_bits * (1 + margin))
            if margin
            else None
        )
        formulation = formulation_of(
            replace(problem, network=network) if network else problem, table, routes, choice
        )
        standing = outer.solve(formulation.program, _GAP, watch)
        bound = bound if margin else standing.bound
        if (found := best_of(problem, formulation, standing)).schedule is not None:
            return Scheduled(
                found.cost, replace(found.schedule, choice=choice.copy()), min(bound, found.cost)
            )
        if standing.x is None:
            break
    return Scheduled(bound=bound)


def best_of(problem: Problem, formulation: Formulation, standing: Standing) -> Scheduled:
    """A search's solution as a schedule that passes the checker, if it can be made one."""
    found = Scheduled(bound=standing.bound)
    if standing.best is None or standing.best.relaxation is None or (x := standing.x) is None:
        return found
    for solution in (polished(standing.best.relaxation, x).x, x):
        schedule = within_limits(problem, formulation.schedule(solution))
        if (
            not worst_violation(check(problem, schedule))
            and (cost := cost_of(problem, schedule)) < found.cost
        ):
            found = found._replace(cost=cost, schedule=schedule)
    return found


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
