"""A problem: our own proofs, and where they can finish, the paper's search and the global solvers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from wpccn.problem.checker import MEANINGS, check
from wpccn.problem.checker.constraints import TOLERANCE
from wpccn.problem.definition import Problem, goal_of
from wpccn.problem.equivalents import as_solved
from wpccn.problem.features import FREE_ORDER, PROBLEM_5, features_of, in_words
from wpccn.problem.routes import routes_of
from wpccn.results.files import load_result
from wpccn.results.progress import relative_gap
from wpccn.results.result import Result
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.outside.request import TOLERANCES
from wpccn.solvers.catalogue import OUTSIDE_SOLVERS, require_handled, unhandled_by
from wpccn.solvers.duplex.enumeration import set_count
from wpccn.solvers.duplex.table import table_of
from wpccn.solvers.length.enumeration import assignment_count
from wpccn.solvers.methods import solve
from wpccn.solvers.run import OUTER_APPROXIMATION, SCHEDULERS_OF_OTHERS
from wpccn.solvers.verification.report import Verification
from wpccn.solvers.verification.verdict import AGREEMENT, Claim, Evidence, Goal, best_of, verdict_on
from wpccn.support import limits
from wpccn.support.errors import InputError, brief
from wpccn.support.units import stated

_GAP = 1e-6
_OUR_TOLERANCE = 1e-8
_MOST_ASSIGNMENTS_OF_PROBLEM_5 = 100_000
_MOST_ASSIGNMENTS = 100
# The most links, sources x (relays + 1), with which each usually finishes within a minute.
_MOST_LINKS = {"oa": limits.OUTER_LINKS, "bba": 40, "couenne": 15, "scip": 24}
_LINKS_FOR_FULL_GAP = 60
# Where the order is free, `enumerate` and SCIP take under a minute up to these. Couenne gets less, as above.
_MOST_SETS = 300_000_000
_MOST_ORDERED_NODES = {"enumerate": limits.ENUMERATED_SENDERS, "couenne": 6, "scip": 8}


def verify_problem(
    problem: Problem,
    named: list[str] | None,
    time_limit: float | None,
    results: Sequence[Any],
    progress: Callable[[str], object] | None,
) -> Verification:
    given = [_given(problem, entry) for entry in results]
    links = _links_in(problem)
    for name in named or ():
        limits.require(links, limits.MODEL_LINKS, f"links for {name}")
        require_handled(name, features_of(problem))
    outside = ["couenne", "scip"] if named is None else [name for name in OUTSIDE_SOLVERS if name in named]
    runs: list[Result] = []
    left_out = []
    for method in ["exact", "oa", "bba", "enumerate", *outside]:
        if method not in (named or ()) and (reason := _reason_to_skip(method, problem, runs)):
            left_out.append(f"{method}: {reason}")
            continue
        if progress:
            progress(method)
        options: dict[str, Any] = {}
        if method == "bba":
            options = {"relaxation": "tight", "search": "paper"}
        elif method == "oa" and links > _LINKS_FOR_FULL_GAP:
            # It proves a bound far sooner than it finds the schedule of `exact`.
            options = {"start": runs[0].assignment}
        runs.append(solve(problem, method, _gap_for(method, problem), time_limit, **options))
        if runs[-1].status == "interrupted":
            break
    return verdict_for(problem, runs, given, named or [], left_out)


def _links_in(problem: Problem) -> int:
    return len(problem.network.sources) * len(problem.network.receivers)


def _gap_for(method: str, problem: Problem) -> float:
    """The full gap where it is cheap, and otherwise what agreement needs."""
    if method in OUTSIDE_SOLVERS and not features_of(problem) <= PROBLEM_5:
        return AGREEMENT / 4
    if _links_in(problem) <= _LINKS_FOR_FULL_GAP:
        return _GAP
    return AGREEMENT / 4 if method == "exact" else AGREEMENT


def _reason_to_skip(method: str, problem: Problem, runs: list[Result]) -> str | None:
    features = features_of(problem)
    links = _links_in(problem)
    if method == "oa" and runs[0]._engine == OUTER_APPROXIMATION:
        return f"for this problem it has the same engine as exact: {OUTER_APPROXIMATION}"
    if unhandled := unhandled_by(method, features):
        return f"it cannot take {in_words(unhandled)}"
    if features >= FREE_ORDER:
        if reason := _reason_to_skip_for_the_order(method, problem):
            return reason
    elif method == "enumerate":
        most = _MOST_ASSIGNMENTS_OF_PROBLEM_5 if features <= PROBLEM_5 else _MOST_ASSIGNMENTS
        if assignment_count(routes_of(as_solved(problem), features)) > most:
            return f"there are more than {most:,} assignments"
    if links > _MOST_LINKS.get(method, links):
        return f"it rarely finishes with more than {_MOST_LINKS[method]:,} links, and there are {links:,}"
    if method == "couenne" and not programs.is_installed(method):
        return "it is not installed"
    return None


def _reason_to_skip_for_the_order(method: str, problem: Problem) -> str | None:
    table = table_of(as_solved(problem))
    if table.node_count > _MOST_ORDERED_NODES.get(method, math.inf):
        return f"there are more than {_MOST_ORDERED_NODES[method]} nodes to put in order"
    if method == "enumerate" and set_count(table) > _MOST_SETS:
        return f"there are more than {_MOST_SETS:,} assignments times sets of senders"
    return None


def _given(problem: Problem, entry: Any) -> Result:
    if not isinstance(entry, Result | str) and not hasattr(entry, "__fspath__"):
        raise InputError(f"results must hold results or paths of result files, not {brief(entry)}")
    if not isinstance(entry, Result):
        return load_result(problem, entry)
    if entry._problem is not None and entry._problem.to_dict() != problem.to_dict():
        raise InputError(f"a given result is for {entry.problem!r}, and not for {problem!r}")
    return replace(entry, _problem=problem)


def verdict_for(
    problem: Problem,
    runs: Sequence[Result],
    given: Sequence[Result],
    asked_for: list[str],
    left_out: list[str],
) -> Verification:
    objective = goal_of(problem)
    goal = Goal(objective.sense, objective.unit, gap_floor=objective.gap_floor(problem))
    evidence = [_evidence(problem, goal, run.method, run, run._engine or run.method) for run in runs]
    evidence += [
        _evidence(problem, goal, f"given result {at} ({run.method})", run, None)
        for at, run in enumerate(given, 1)
    ]
    best = goal.sense * best_of(evidence).cost
    doubts: list[str] = []
    for run in runs:
        # A default run that is out of time takes nothing from the proofs of the others.
        is_optional = run.method not in asked_for and run.status not in ("error", "interrupted")
        # Nor does one that disowns its solution, if that is the optimum.
        is_optional |= run.status == "feasible" and math.isclose(run.value or 0.0, best, rel_tol=_GAP)
        if is_optional:
            left_out += _doubts(run, best, goal)
        else:
            doubts += _doubts(run, best, goal)
    return verdict_on([*runs, *given], evidence, goal, doubts, left_out)


def _evidence(problem: Problem, goal: Goal, name: str, run: Result, engine: str | None) -> Evidence:
    violations = check(problem, run.schedule) if run.schedule else {}
    broken = [
        f"({key}) {MEANINGS[key]}, by {size:.3g}" for key, size in violations.items() if size > TOLERANCE
    ]
    faults = [f"{name}: its schedule violates {'; '.join(broken)}"] if broken else []
    faults += _objective_faults(name, run, goal)
    cost = None if run.value is None or broken else goal.sense * run.value
    if engine in ("bonmin", SCHEDULERS_OF_OTHERS):  # these give no proof of their own
        engine = None
    return Evidence(name, cost, list(_claims(run, goal)), faults, engine, _proven_cost(run, goal))


def _proven_cost(run: Result, goal: Goal) -> float:
    """An outside solver's proof is the bound that it reports, and not the one that we confirmed."""
    if run.solver:
        is_infeasible = run.solver.claim == "infeasible"
        bound = run.solver.bound
    else:
        is_infeasible = run.status == "infeasible"
        bound = run.bound
    if is_infeasible:
        return math.inf
    return -math.inf if bound is None else goal.sense * bound


def _claims(run: Result, goal: Goal) -> Iterator[Claim]:
    """Each bound that a run states or implies."""

    def claim(wording: str, figure: float, tolerance: float) -> Claim:
        return Claim(wording.format(stated(figure, goal.unit)), goal.sense * figure, tolerance)

    if run.status == "infeasible":
        yield Claim("says that there is no schedule", math.inf)
    if run.bound is not None:
        yield claim("has the bound {}", run.bound, _OUR_TOLERANCE)
    elif run.status == "optimal" and run.value is not None:
        yield claim("calls {} optimal", run.value, _GAP)
    if report := run.solver:
        if report.claim == "infeasible":
            yield Claim("calls the model infeasible", math.inf)
        if report.bound is not None:
            yield claim("reports the bound {}", report.bound, _tolerance(run))
        if report.claim == "optimal" and report.value is not None and report.name != "bonmin":
            yield claim("reports the optimum {}", report.value, _tolerance(run))


def _tolerance(run: Result) -> float:
    return TOLERANCES.get(run.solver.name if run.solver else "", _GAP)


def _objective_faults(name: str, run: Result, goal: Goal) -> Iterator[str]:
    """A model that is too loose or too tight shows here, even where it picks the right relays."""
    if run.solver is None or run.solver.value is None or run.solver.claim != "optimal":
        return
    reports = f"{name} reports the optimum {stated(run.solver.value, goal.unit)}"
    if run.value is None:
        yield f"{reports} at a solution that is no schedule"
    elif _distance(run.solver.value, run.value, goal) > _tolerance(run):
        yield f"{reports} for relays that need {stated(run.value, goal.unit)}"


def _doubts(run: Result, best: float, goal: Goal) -> Iterator[str]:
    if run.status == "error":
        yield f"{run.method} failed: {run.message}"
    elif run.status in ("time_limit", "interrupted") or (run.solver and run.solver.claim == "none"):
        yield f"{run.method} did not finish ({run.solver.status if run.solver else run.status})"
    elif run.solver and run.value and best and _distance(run.value, best, goal) > 2 * _tolerance(run):
        yield f"{run.method} stopped {_distance(run.value, best, goal):.3%} from the best schedule"


def _distance(value: float, reference: float, goal: Goal) -> float:
    return relative_gap(reference, value, goal.gap_floor) or 0.0
