"""The method `oa`: any problem by outer approximation. It needs no Pyomo, and takes no bound from `exact`."""

import math
from dataclasses import replace

import numpy as np

from wpccn.network.schedule import Assignment, choice_of
from wpccn.problem.formulation import Formulation
from wpccn.problem.options.horizon import LONGEST_S, SHORTEST_S
from wpccn.problem.routes import sending_routes
from wpccn.solvers import outer
from wpccn.solvers.catalogue import IN_GIVEN_ORDER, POWMU
from wpccn.solvers.general.convex import best_of, formulation_of
from wpccn.solvers.general.first_schedule import first_schedule
from wpccn.solvers.general.scheduling import schedule_under
from wpccn.solvers.outer.state import Monitor, SearchResult
from wpccn.solvers.run import OUTER_APPROXIMATION, Run, pruning_gap
from wpccn.support import limits
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.checkpoints import watched_by


def from_the_incumbent(run: Run) -> None:
    """For `exact`, where no compiled engine takes the problem, or one has left the gap open."""
    if run.schedule is None:
        oa(run)
    elif run.table.first_hop.size > limits.OUTER_LINKS:
        run.message = "not proven: the search stalled, and the network is too large for outer approximation"
    else:
        oa(run, run.schedule.choice)


def oa(run: Run, start: Assignment | None = None) -> None:
    limits.require(run.table.first_hop.size, limits.OUTER_LINKS, "links for outer approximation")
    run.proof = OUTER_APPROXIMATION
    routes = sending_routes(run.table)
    if not routes.any():  # every assignment has the same empty schedule
        run.bound = run.keep(run.scheduler(run.strongest, True)).bound
        return

    # A shortest schedule is so cheap that each of the search's incumbents gets its own at once.
    has_scheduler = any(scheduler.takes(run.problem, run.features) for scheduler in (POWMU, IN_GIVEN_ORDER))
    schedules_at_once = has_scheduler and run.problem.objective == "length"
    problem = run.problem
    if schedules_at_once:
        run.offer(run.strongest)
        problem = replace(problem, horizon_s=_loose_horizon_s(run))  # the conclusion applies the true one
        run.bound = max(run.bound, 0.0)
    if start is not None:
        run.offer(choice_of(run.network, start))
    first = _first_assignment(run, routes)
    run.keep(first_schedule(run.problem, run.table, first))

    with watched_by(run.clock.require_time):
        formulation = formulation_of(problem, run.table, routes, first)
    search = _search(run, formulation, first, schedules_at_once)
    if search.bound == math.inf:
        return
    if not schedules_at_once:
        _keep_solution(run, formulation, search)
    if not run.clock.reason and not search.proves(run.cost, run.gap):
        run.message = "not proven: rounding errors left the gap open"


def _loose_horizon_s(run: Run) -> float | None:
    """One that cuts off no shortest schedule. Certificates need it to bound the starts of full duplex."""
    if run.problem.duplex == "half" or not SHORTEST_S <= 2 * run.cost <= LONGEST_S:
        return None
    return 2 * run.cost


def _first_assignment(run: Run, routes: Mask) -> Ints:
    """The incumbent's, unless that leaves a source on a route which the program lacks."""
    if run.schedule is None:
        return run.strongest
    choice = run.schedule.choice
    is_on_a_route = routes[np.arange(len(choice)), choice]
    return choice if np.array_equal(is_on_a_route, routes.any(axis=1)) else run.strongest


def _search(run: Run, formulation: Formulation, first: Ints, schedules_at_once: bool) -> SearchResult:
    earlier_bound = run.bound
    offered: Floats | None = None

    def changed(now: SearchResult) -> None:
        nonlocal offered
        if schedules_at_once and now.x is not None and now.x is not offered:
            offered = now.x
            run.offer(formulation.choice(now.x))
        run.bound = max(now.bound, earlier_bound)
        run.nodes = now.rounds
        run.record(math.inf if schedules_at_once else now.value)

    monitor = Monitor.of(run.clock, changed)
    search = outer.solve(formulation.program, pruning_gap(run.gap), monitor, formulation.start(first))
    changed(search)
    return search


def _keep_solution(run: Run, formulation: Formulation, search: SearchResult) -> None:
    """Make the search's solution a schedule. If that leaves no proof, its relays are scheduled afresh."""
    choice = run.strongest if search.x is None else formulation.choice(search.x)
    found = best_of(formulation, search, run.clock)
    if found.covariance_w is not None:
        found = schedule_under(run.problem, found.covariance_w, choice, run.clock)
    run.keep(found)
    if found.schedule is None or not (run.is_proven or run.stopped()):
        run.offer(choice)
