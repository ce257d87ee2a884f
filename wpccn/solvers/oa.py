"""The method `oa`: any problem by outer approximation. It needs no Pyomo, and takes no bound from `exact`."""

import math
from dataclasses import replace

from wpccn.network.link import usable_routes
from wpccn.network.schedule import Assignment, choice_of
from wpccn.solvers import outer
from wpccn.solvers.convex import best_of, formulation_of
from wpccn.solvers.outer.state import Standing, Watch
from wpccn.solvers.run import Run
from wpccn.solvers.scheduling import OUTER
from wpccn.support import limits


def oa(run: Run, start: Assignment | None = None) -> None:
    network, problem, run.engine = run.network, run.problem, OUTER
    limits.require(
        len(network.sources) * len(network.receivers), limits.OUTER_LINKS, "links for outer approximation"
    )
    if run.by_powmu:  # the horizon is applied to the result
        problem = replace(problem, horizon_s=None) if problem.horizon_s else problem
        run.offer(run.strongest)
    if start is not None:
        run.offer(choice_of(network, start))
    routes = usable_routes(run.table) & (run.table.demand > 0)[:, None]
    if not routes.any():
        run.bound = run.offer(run.strongest)
        return
    first = run.best[1]
    if first is None or not (routes[range(len(first)), first] == routes.any(axis=1)).all():
        first = run.strongest
    formulation, offered, scale = formulation_of(problem, run.table, routes, first), None, abs(run.unit)

    least = run.bound if run.bound is not None else 0.0 if run.by_powmu else -math.inf

    def changed(now: Standing) -> None:
        nonlocal offered
        if run.by_powmu and now.x is not offered and now.x is not None:
            run.offer(formulation.choice(offered := now.x))
        run.bound, run.nodes = max(now.bound / scale, least), now.rounds
        run.record(math.inf if run.by_powmu else now.value)

    watch = Watch(run.stopped, run.remaining_s, changed)
    changed(standing := outer.solve(formulation.program, run.search_gap, watch, formulation.start(first)))
    if (
        not run.by_powmu
        and standing.bound < math.inf
        and run.keep(best_of(problem, formulation, standing)).schedule is None
    ):
        run.offer(run.strongest if standing.x is None else formulation.choice(standing.x))
    if not run.stop and standing.bound < math.inf and not standing.proves(run.cost * scale, run.gap):
        run.message = "not proven: rounding errors left the gap open"
