"""Problem (5) with the user's restrictions, by a method for networks: `bba`, or `exact` for bans alone."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

from wpccn.models.changes import Changes
from wpccn.models.loading import Values, trying
from wpccn.models.values import values_of
from wpccn.problem.definition import Problem
from wpccn.results.progress import Progress, relative_gap
from wpccn.results.result import Result
from wpccn.solvers.catalogue import require_settings
from wpccn.solvers.changed.feasibility_check import INTEGRALITY_TOLERANCE, Verdict, check_solution
from wpccn.solvers.changed.restrictions import Beyond, Restrictions, restrictions_in
from wpccn.solvers.changed.settings import Log, Refusal, Settings
from wpccn.solvers.clock import WARN_AFTER_S
from wpccn.solvers.general.conclusion import result_of
from wpccn.solvers.general.engines import new_run, run_method
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.paper.assignments import Allowed, Assignments
from wpccn.support.errors import some

# Values that differ by less than this, relatively, count as equal: a length and a deadline, for one.
_ROUNDING = 1e-9
_NO_ASSIGNMENT = "no assignment meets the constraints on b"

SolutionCheck = Callable[[Values], Verdict]


def by_bba(changes: Changes, objective: Any, settings: Settings) -> Outcome:
    """The solver `wpccn.bba`: the paper's search, among the assignments that the constraints on b admit."""
    options = dict(settings.options)
    if settings.executable is not None:
        options["executable"] = settings.executable
    require_settings("bba", settings.gap, None, options)
    try:
        found = restrictions_in(changes, objective)
        options["among"] = Assignments(_routes_to_search(found), found.rows, found.admits)
        present = [(b, b.value) for b in found.part.block.b.values()]
        with trying(present):  # since `admits` changes b
            return _solve("bba", found, settings, partial(check_solution, changes, objective), options)
    except Beyond as error:
        raise Refusal(f"wpccn.bba cannot solve this model globally: {error}") from None


def _routes_to_search(found: Restrictions) -> Allowed:
    """A source with no demand keeps one route, unless a constraint asks where it sends."""
    allowed = found.allowed.copy()
    if found.on_b:
        return allowed
    for i, demand_bits in enumerate(found.part.layout.network.demand_bits):
        if demand_bits == 0 and not any(row.weights[i].any() for row in found.rows):
            first = allowed[i].argmax()
            allowed[i, first + 1 :] = False
    return allowed


def by_exact(changes: Changes, objective: Any, settings: Settings) -> Outcome | None:
    """The outcome of `exact`; None unless the user has only banned or fixed links, or set a deadline."""
    try:
        found = restrictions_in(changes, objective)
        if found.rows or found.on_b or found.limits_more:
            return None
        check = partial(check_solution, changes, objective, within_bounds=True)
        return _solve("exact", found, settings, check, {})
    except (Beyond, RecursionError):  # our reader names what is nested too deeply
        return None


def _solve(
    method: str, found: Restrictions, settings: Settings, check: SolutionCheck, options: dict[str, Any]
) -> Outcome:
    """Search the assignments that the constraints on b admit.

    Other constraints only take schedules away. So if the shortest of those assignments meets them
    it is optimal, and if the bound is past a deadline there is no schedule. Otherwise we cannot tell.
    """
    if not found.allowed.any(axis=1).all():
        return Outcome("infeasible", _NO_ASSIGNMENT)
    problem = Problem(found.part.layout.network)
    deadline_s = found.longest_s * (1 + _ROUNDING)
    log = Log(settings.tee)

    def report(point: Progress) -> None:
        if point.time_s > WARN_AFTER_S and not settings.tee:
            settings.clock.warn_of_long_run(relative_gap(point.value, point.bound))
        log(point.time_s, point.nodes, found.objective.at(point.value), found.objective.at(point.bound))

    for gap in (settings.gap, 0.0):  # the second only for a deadline within the gap of the optimum
        run = new_run(problem, gap, settings.clock, report, found.allowed)
        run_method(run, method, **options)
        result = result_of(run, problem, method)
        if run.bound == math.inf and result.schedule is None:
            return Outcome("infeasible", _NO_ASSIGNMENT, nodes=run.nodes)
        if (result.lower_bound_s or 0.0) > deadline_s:
            return Outcome("infeasible", "no schedule meets the deadline", nodes=run.nodes)
        if result.status != "optimal" or (result.length_s or 0.0) <= deadline_s:
            break
    return _checked(result, found, check, settings.gap)


def _checked(result: Result, found: Restrictions, check: SolutionCheck, gap: float) -> Outcome:
    """The result in the model's terms, with its schedule if that meets the user's other constraints."""
    bound = found.objective.at(result.lower_bound_s)
    outcome = Outcome(result.status, result.message or result.status, None, bound, result.nodes)
    if result.schedule is None:
        return outcome
    is_optimal = result.status == "optimal"
    values = values_of(found.part.block, result.schedule)
    verdict = check([(variable, value) for variable, value in values if not variable.fixed])
    broken = _moved_fixed_variables(values) or verdict.broken
    if broken and is_optimal:
        raise Beyond(f"the shortest schedule without them breaks {some(broken)}, and these limit more than b")
    if broken:
        return outcome
    outcome = outcome._replace(values=verdict.values, objective=verdict.objective)

    # A constant in the objective may have cancelled most of the length.
    allowed = max(gap, _ROUNDING) * abs(verdict.objective)
    is_within_gap = bound is not None and abs(verdict.objective - bound) <= allowed
    if is_optimal and found.objective.offset and not is_within_gap:
        if result.method == "exact":
            raise Beyond("the gap of the length is not that of the objective")
        return outcome._replace(
            status="feasible", message="not proven: the objective's constant widens the gap"
        )
    return outcome


def _moved_fixed_variables(values: Values) -> list[str]:
    moved = []
    for variable, value in values:
        if variable.fixed:
            slack = INTEGRALITY_TOLERANCE if variable.is_integer() else 0.0
            if not math.isclose(pyo.value(variable), value, rel_tol=_ROUNDING, abs_tol=slack):
                moved.append(f"the fixed {variable.name}")
    return moved
