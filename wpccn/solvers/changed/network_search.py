"""Problem (5) with the user's restrictions, by a method for networks: `bba`, or `exact` for bans alone."""

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from wpccn.models.changes import Changes
from wpccn.models.loading import trying
from wpccn.models.values import values_of
from wpccn.problem.definition import Problem
from wpccn.results.progress import Progress, relative_gap
from wpccn.solvers.catalogue import require_settings
from wpccn.solvers.changed.feasibility_check import check_solution
from wpccn.solvers.changed.restrictions import Beyond, Restrictions, restrictions_in
from wpccn.solvers.changed.settings import Log, Refusal, Settings
from wpccn.solvers.clock import WARN_AFTER_S
from wpccn.solvers.general.conclusion import result_of
from wpccn.solvers.general.engines import new_run, run_method
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.paper.assignments import Assignments
from wpccn.support.errors import some

# Only a bound this far past a deadline shows that no schedule meets it.
_ROUNDING = 1e-9


def by_bba(changes: Changes, objective: Any, settings: Settings) -> Outcome:
    options = dict(settings.options)
    if settings.executable is not None:
        options["executable"] = settings.executable
    require_settings("bba", settings.gap, None, options)
    try:
        found = restrictions_in(changes, objective)
        allowed = found.allowed.copy()
        if not found.on_b:  # where a silent source sends matters only if a constraint asks
            for i in (found.part.layout.network.demand_bits == 0).nonzero()[0]:
                if not any(row.weights[i].any() for row in found.rows):
                    allowed[i, allowed[i].argmax() + 1 :] = False
        with trying([(b, b.value) for b in found.part.block.b.values()]):
            options["among"] = Assignments(allowed, found.rows, found.admits)
            return _solve(
                "bba", found, settings, lambda values: check_solution(changes, objective, values), options
            )
    except Beyond as error:
        raise Refusal(f"wpccn.bba cannot solve this model globally: {error}") from None


def by_exact(changes: Changes, objective: Any, settings: Settings) -> Outcome | None:
    """None unless the user has only banned or fixed links, and perhaps set a deadline."""
    try:
        found = restrictions_in(changes, objective)
        if found.rows or found.on_b or found.limits_more:
            return None
        return _solve(
            "exact", found, settings, lambda values: check_solution(changes, objective, values, True), {}
        )
    except (Beyond, RecursionError):  # our reader names what is nested too deeply
        return None


def _solve(
    method: str, found: Restrictions, settings: Settings, test: Callable[..., Any], options: dict[str, Any]
) -> Outcome:
    """Search the assignments that the constraints on b admit.

    Other constraints only take schedules away. So if the shortest of those assignments meets them
    it is optimal, and if the bound is past a deadline there is no schedule. Otherwise we cannot tell.
    """
    block, (slope, offset) = found.part.block, found.objective
    none = Outcome("infeasible", "no assignment meets the constraints on b")
    if not found.allowed.any(axis=1).all():
        return none
    log = Log(settings.tee)
    problem = Problem(block.layout.network)

    def progress(point: Progress) -> None:
        best, bound = (
            None if length_s is None else slope * length_s + offset for length_s in (point.value, point.bound)
        )
        if point.time_s > WARN_AFTER_S and not settings.tee:
            settings.clock.warn_of_long_run(relative_gap(point.value, point.bound))
        log(point.time_s, point.nodes, best, bound)

    for gap in (settings.gap, 0.0):  # the second only for a deadline within the gap of the optimum
        run = new_run(problem, gap, settings.clock, progress, found.allowed)
        run_method(run, method, **options)
        result = result_of(run, problem, method)
        if run.bound == math.inf and result.schedule is None:
            return none._replace(nodes=run.nodes)
        if (result.lower_bound_s or 0.0) > found.longest_s * (1 + _ROUNDING):
            return none._replace(message="no schedule meets the deadline", nodes=run.nodes)
        if result.status != "optimal" or (result.length_s or 0.0) <= found.longest_s * (1 + _ROUNDING):
            break
    bound = None if result.lower_bound_s is None else slope * result.lower_bound_s + offset
    outcome = Outcome(result.status, result.message or result.status, None, bound, result.nodes)
    if result.schedule is None:
        return outcome
    values = values_of(block, result.schedule)
    verdict = test([(variable, value) for variable, value in values if not variable.fixed])
    moved = [
        v
        for v, value in values
        if v.fixed and not math.isclose(pyo.value(v), value, rel_tol=1e-9, abs_tol=1e-4 * v.is_integer())
    ]
    broken = [f"the fixed {variable.name}" for variable in moved] or verdict.broken
    if broken and result.status == "optimal":
        raise Beyond(f"the shortest schedule without them breaks {some(broken)}, and these limit more than b")
    if broken:
        return outcome
    is_within = bound is not None and abs(verdict.objective - bound) <= max(settings.gap, _ROUNDING) * abs(
        verdict.objective
    )
    if result.status == "optimal" and offset and not is_within:  # a constant has cancelled most of the length
        if method == "exact":
            raise Beyond("the gap of the length is not that of the objective")
        outcome = outcome._replace(
            status="feasible", message="not proven: the objective's constant widens the gap"
        )
    return outcome._replace(values=verdict.values, objective=verdict.objective)
