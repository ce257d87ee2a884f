"""A problem: our own proofs, and where they can finish, the paper's search and the global solvers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from wpccn.problem.checker import MEANINGS, TOLERANCE, check
from wpccn.problem.definition import Problem, goal_of, has_plain_links
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.outside.request import TOLERANCES
from wpccn.solvers.baselines import SHARED
from wpccn.solvers.catalogue import OUTSIDE_SOLVERS
from wpccn.solvers.exact.enumeration import assignment_count
from wpccn.solvers.methods import solve
from wpccn.solvers.result import Result
from wpccn.solvers.result_file import load_result
from wpccn.solvers.run import Run
from wpccn.solvers.scheduling import OUTER
from wpccn.solvers.verification.report import Verification
from wpccn.solvers.verification.verdict import AGREEMENT, Claim, Goal, Testimony, best_of, verdict_on
from wpccn.support import limits
from wpccn.support.errors import InputError, brief
from wpccn.support.units import stated

_GAP = 1e-6
_OUR_TOLERANCE = 1e-8
_MOST_ASSIGNMENTS = {True: 100_000, False: 100}  # by whether POWMU schedules them
# The most links, sources x (relays + 1), with which each usually finishes within a minute.
_MOST_LINKS = {"oa": limits.OUTER_LINKS, "bba": 40, "couenne": 15, "scip": 24}
_LINKS_FOR_FULL_GAP = 60


def verify_problem(
    problem: Problem,
    named: list[str] | None,
    time_limit: float | None,
    results: Sequence[Any],
    progress: Callable[[str], object] | None,
) -> Verification:
    network, given = problem.network, [_given(problem, entry) for entry in results]
    links = len(network.sources) * len(network.receivers)
    if named:
        limits.require(links, limits.MODEL_LINKS, f"links for {named[0]}")
    outside = ["couenne", "scip"] if named is None else [name for name in OUTSIDE_SOLVERS if name in named]
    runs: list[Result] = []
    left_out = []
    for method in ["exact", "oa", "bba", "enumerate", *outside]:
        if method not in (named or ()) and (reason := _reason_to_skip(method, problem, links, runs)):
            left_out.append(f"{method}: {reason}")
            continue
        if progress:
            progress(method)
        options: dict[str, Any] = {"relaxation": "tight", "search": "paper"} if method == "bba" else {}
        gap = _GAP if links <= _LINKS_FOR_FULL_GAP else AGREEMENT / (4 if method == "exact" else 1)
        if method in OUTSIDE_SOLVERS and not has_plain_links(problem):
            gap = AGREEMENT / 4
        if method == "oa" and links > _LINKS_FOR_FULL_GAP:
            options = {
                "start": runs[0].assignment
            }  # it proves a bound far sooner than it finds that schedule
        runs.append(solve(problem, method, gap, time_limit, **options))
        if runs[-1].status == "interrupted":
            break
    return verdict_for(problem, runs, given, named or [], left_out)


def _reason_to_skip(method: str, problem: Problem, links: int, runs: list[Result]) -> str | None:
    if method == "oa" and runs[0]._engine == OUTER:
        return f"for this problem it has the same engine as exact: {OUTER}"
    if method == "bba" and not has_plain_links(problem):
        return "it takes only Problem (5)"
    if method == "enumerate" and assignment_count(Run(problem).table) > (
        most := _MOST_ASSIGNMENTS[has_plain_links(problem)]
    ):
        return f"there are more than {most:,} assignments"
    if links > _MOST_LINKS.get(method, links):
        return f"it rarely finishes with more than {_MOST_LINKS[method]:,} links, and there are {links:,}"
    return "it is not installed" if method == "couenne" and not programs.is_installed(method) else None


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
    goal = Goal(goal_of(problem).sense, goal_of(problem).unit)
    testimonies = [_testimony(problem, goal, run.method, run, run._engine or run.method) for run in runs]
    testimonies += [
        _testimony(problem, goal, f"given result {at} ({run.method})", run, None)
        for at, run in enumerate(given, 1)
    ]
    best, doubts = goal.sense * best_of(testimonies)[0], list[str]()
    for run in runs:
        # A default run that is out of time takes nothing from the proofs of the others.
        is_optional = run.method not in asked_for and run.status not in ("error", "interrupted")
        # Nor does one that disowns its solution, if that is the optimum.
        is_optional |= run.status == "feasible" and math.isclose(run.value or 0.0, best, rel_tol=_GAP)
        (left_out if is_optional else doubts).extend(_doubts(run, best))
    return verdict_on([*runs, *given], testimonies, goal, doubts, left_out)


def _testimony(problem: Problem, goal: Goal, name: str, run: Result, engine: str | None) -> Testimony:
    """An outside solver's proof is the bound that it reports, and not the one that we confirmed."""
    violations = check(problem, run.schedule) if run.schedule else {}
    broken = [f"({k}) {MEANINGS[k]}, by {v:.3g}" for k, v in violations.items() if v > TOLERANCE]
    faults = [f"{name}: its schedule violates {'; '.join(broken)}"] if broken else []
    faults += _objective_faults(name, run, goal.unit)
    cost = None if run.value is None or broken else goal.sense * run.value
    is_refuted = run.solver.claim == "infeasible" if run.solver else run.status == "infeasible"
    bound = run.solver.bound if run.solver else run.bound
    proof = math.inf if is_refuted else -math.inf if bound is None else goal.sense * bound
    return Testimony(
        name, cost, list(_claims(run, goal)), faults, None if engine in ("bonmin", SHARED) else engine, proof
    )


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


def _objective_faults(name: str, run: Result, unit: str) -> Iterator[str]:
    """A model that is too loose or too tight shows here, even where it picks the right relays."""
    if run.solver is None or run.solver.value is None or run.solver.claim != "optimal":
        return
    reports = f"{name} reports the optimum {stated(run.solver.value, unit)}"
    if run.value is None:
        yield f"{reports} at a solution that is no schedule"
    elif not math.isclose(run.solver.value, run.value, rel_tol=_tolerance(run)):
        yield f"{reports} for relays that need {stated(run.value, unit)}"


def _doubts(run: Result, best: float) -> Iterator[str]:
    if run.status == "error":
        yield f"{run.method} failed: {run.message}"
    elif run.status in ("time_limit", "interrupted") or (run.solver and run.solver.claim == "none"):
        yield f"{run.method} did not finish ({run.solver.status if run.solver else run.status})"
    elif run.solver and run.value and best and abs(run.value / best - 1) > 2 * _tolerance(run):
        yield f"{run.method} stopped {abs(run.value / best - 1):.3%} from the best schedule"
