"""From a problem to outer approximation and back to a schedule. It serves every objective and option."""

import math
from dataclasses import replace

import numpy as np

from wpccn.network.beams import covariance_of, isotropic
from wpccn.network.link import RouteTable, usable_routes
from wpccn.network.schedule import stretched
from wpccn.problem.checker import check, worst_violation
from wpccn.problem.definition import Problem, frame_s, goal_of, has_free_beams, wanted_sources
from wpccn.problem.formulation import Formulation, formulate
from wpccn.solvers import outer
from wpccn.solvers.outer.polish import polished
from wpccn.solvers.outer.state import Standing, Watch
from wpccn.solvers.paper.powmu import schedule_of
from wpccn.solvers.scheduling import Scheduled, cost_of, scheduled_under, within_limits
from wpccn.support.arrays import Complexes, Floats, Ints, Mask

_GAP = 1e-7
# Where a solver's last digits leave a source short of its demand, it is asked for this much more.
_MARGINS = (0.0, 3e-8, 3e-7, 3e-6)


def formulation_of(problem: Problem, table: RouteTable, routes: Mask, choice: Ints) -> Formulation:
    """Its scale comes from the shortest schedule for `choice`, fitted to the horizon if the bits are free."""
    kind, sending = goal_of(problem).bits, routes.any(axis=1)
    demand = np.where(
        problem.network.demand_bits > 0, problem.network.demand_bits, problem.network.demand_bits.max()
    )
    bits = np.where(sending, demand if kind.endswith("demand") else 1.0, 0.0)
    if problem.battery_j:  # beside a demand of 1 bit, it would dwarf the harvest
        table = RouteTable(table.demand, table.first_hop.copy(), table.second_hop.copy(), table.unit_s)
        table.first_hop["battery"] = table.second_hop["battery"] = 0.0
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


def beams_for_shares(
    problem: Problem, table: RouteTable, choice: Ints, slots: Floats, harvest_slots: float, all_slots: float
) -> Complexes:
    """The best covariance for a frame of equal slots, of which each node and the harvest have so many.

    A relay has a slot for each of its sources. Demands are to be met by the shortest slots.
    """
    routes = (table.demand > 0)[:, None] & (np.arange(len(table.second_hop)) == choice[:, None])
    if not routes.any():
        return isotropic(problem.network)
    is_free = not goal_of(problem).bits.endswith("demand")
    if not is_free:
        problem = replace(problem, objective="length", horizon_s=None)
        routes &= (problem.network.demand_bits > 0)[:, None]
    formulation = formulation_of(problem, table, routes, choice)
    core, n = formulation.core, len(choice)
    for sender, link in zip(core.senders, core.draft.links, strict=True):
        core.draft.equation({sender.time: harvest_slots, core.harvest_time: -slots[sender.node]}, 0.0)
        for i in np.flatnonzero(choice == sender.node - n + 1) if sender.node >= n else ():
            core.at_most(0.0, (slots[sender.node], core.bits[i]), (-1.0, {link.hops[0][1]: 1.0}))
    if is_free:
        core.draft.lower[core.harvest_time] = core.draft.upper[core.harvest_time] = (
            frame_s(problem) * harvest_slots / all_slots
        )
    best = outer.solve(core.draft.literal(), _GAP, Watch()).best
    return _covariance_w(problem, formulation, best.beams if best else None)


def _covariance_w(problem: Problem, formulation: Formulation, factors: list[Complexes] | None) -> Complexes:
    """Isotropic if no node needs a harvest."""
    if not factors:
        return isotropic(problem.network)
    [array] = formulation.program.beams.arrays
    return covariance_of(problem.network, array.basis @ array.of_low_rank(factors[0]))


def best_of(problem: Problem, formulation: Formulation, standing: Standing) -> Scheduled:
    """A search's solution as a schedule that passes the checker, if it can be made one."""
    found = Scheduled(bound=standing.bound)
    if standing.best is None or standing.best.relaxation is None or (x := standing.x) is None:
        return found
    if has_free_beams(problem):
        covariance_w = _covariance_w(problem, formulation, standing.best.beams)
        return scheduled_under(problem, covariance_w, formulation.choice(x))._replace(bound=standing.bound)
    for solution in (polished(standing.best.relaxation, x).x, x):
        schedule = within_limits(problem, formulation.schedule(solution))
        if (
            not worst_violation(check(problem, schedule))
            and (cost := cost_of(problem, schedule)) < found.cost
        ):
            found = found._replace(cost=cost, schedule=schedule)
    return found
