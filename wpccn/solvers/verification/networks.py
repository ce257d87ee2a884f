"""A network: our own proofs, and where they can finish, the paper's search and the global solvers."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

from wpccn.network.checker import CONSTRAINTS, TOLERANCE, check
from wpccn.network.link import problem_of
from wpccn.network.network import Network
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.outside.answer import TOLERANCES
from wpccn.solvers.catalogue import OUTSIDE_SOLVERS
from wpccn.solvers.exact.enumeration import assignment_count
from wpccn.solvers.methods import solve
from wpccn.solvers.result import Result
from wpccn.solvers.result_file import load_result
from wpccn.solvers.verification.report import AGREEMENT, Verification, concluded
from wpccn.support import limits
from wpccn.support.errors import InputError, brief

_GAP = 1e-6
_OUR_TOLERANCE = 1e-8
_MOST_ASSIGNMENTS = 100_000
# The most links, sources x (relays + 1), with which each usually finishes within a minute.
_MOST_LINKS = {"oa": limits.OUTER_LINKS, "bba": 40, "couenne": 15, "scip": 24}
_LINKS_FOR_FULL_GAP = 60


def verify_network(
    network: Network,
    named: list[str] | None,
    time_limit: float | None,
    results: Sequence[Any],
    progress: Callable[[str], object] | None,
) -> Verification:
    given = [_given(network, entry) for entry in results]
    links = len(network.sources) * len(network.receivers)
    if named:
        limits.require(links, limits.MODEL_LINKS, f"links for {named[0]}")
    outside = ["couenne", "scip"] if named is None else [name for name in OUTSIDE_SOLVERS if name in named]
    runs: list[Result] = []
    left_out = []
    for method in ["exact", "oa", "bba", "enumerate", *outside]:
        if method not in (named or ()) and (reason := _reason_to_skip(method, network, links)):
            left_out.append(f"{method}: {reason}")
            continue
        if progress:
            progress(method)
        options: dict[str, Any] = {"relaxation": "tight", "search": "paper"} if method == "bba" else {}
        gap = _GAP if links <= _LINKS_FOR_FULL_GAP else AGREEMENT / (4 if method == "exact" else 1)
        if method == "oa" and links > _LINKS_FOR_FULL_GAP:
            options = {
                "start": runs[0].assignment
            }  # it proves a bound far sooner than it finds that schedule
        runs.append(solve(network, method, gap, time_limit, **options))
        if runs[-1].status == "interrupted":
            break
    return judge(network, runs, given, named or [], left_out)


def _reason_to_skip(method: str, network: Network, links: int) -> str | None:
    if method == "enumerate" and assignment_count(problem_of(network)) > _MOST_ASSIGNMENTS:
        return f"there are more than {_MOST_ASSIGNMENTS:,} assignments"
    if links > _MOST_LINKS.get(method, links):
        return f"it rarely finishes with more than {_MOST_LINKS[method]:,} links, and there are {links:,}"
    return "it is not installed" if method == "couenne" and not programs.is_installed(method) else None


def _given(network: Network, entry: Any) -> Result:
    if isinstance(entry, Result):
        return entry
    if not isinstance(entry, str) and not hasattr(entry, "__fspath__"):
        raise InputError(f"results must hold results or paths of result files, not {brief(entry)}")
    return load_result(network, entry)


def judge(
    network: Network,
    runs: Sequence[Result],
    given: Sequence[Result],
    asked_for: list[str],
    left_out: list[str],
) -> Verification:
    named = [(run.method, run) for run in runs]
    named += [(f"given result {number} ({run.method})", run) for number, run in enumerate(given, 1)]
    faults = {name: fault for name, run in named if (fault := _checker_fault(network, run))}
    against = [f"{name}: {fault}" for name, fault in faults.items()]
    lengths = [(name, run.length_s) for name, run in named if run.length_s is not None and name not in faults]
    shortest = sorted(lengths, key=lambda entry: entry[1])[:1]
    for (name, run), (holder, length_s) in product(named, shortest):
        for claim, bound_s, tolerance in _bounds(run):
            if length_s < bound_s * (1 - tolerance):
                against.append(f"{name} {claim}, but {holder} has a schedule of {length_s:.9g} s")
    for name, run in named:
        against += _objective_faults(name, run)
    shortest_s = shortest[0][1] if shortest else None
    doubts: list[str] = []
    for run in runs:
        # A default run that is out of time takes nothing from the proofs of the others.
        is_optional = run.method not in asked_for and run.status not in ("error", "interrupted")
        # Nor does one that disowns its point, if that is the optimum.
        is_optional |= run.status == "feasible" and math.isclose(
            run.length_s or 0.0, shortest_s or 0.0, rel_tol=_GAP
        )
        (left_out if is_optional else doubts).extend(_doubts(run, shortest_s))
    gaps = [gap for run in runs if (gap := _proven_gap(run, shortest_s)) is not None]
    return concluded([*runs, *given], against, doubts, gaps, left_out)


def _proven_gap(run: Result, shortest_s: float | None) -> float | None:
    """How far the run's own bound, or an outside solver's reported one, is below the best length."""
    if shortest_s is None:
        return 0.0 if run.status == "infeasible" else None
    bound_s = run.solver.bound_s if run.solver else run.lower_bound_s
    return None if bound_s is None else 1 - bound_s / shortest_s if shortest_s else 0.0


def _checker_fault(network: Network, run: Result) -> str | None:
    violations = check(network, run.schedule) if run.schedule else {}
    broken = [f"({k}) {CONSTRAINTS[k]}, by {v:.3g}" for k, v in violations.items() if v > TOLERANCE]
    return f"its schedule violates {'; '.join(broken)}" if broken else None


def _bounds(run: Result) -> Iterator[tuple[str, float, float]]:
    """Each lower bound that a run states or implies: its wording, its value and its tolerance."""
    if run.status == "infeasible":
        yield "says that there is no schedule", math.inf, 0.0
    if run.lower_bound_s is not None:
        yield f"has the bound {run.lower_bound_s:.9g} s", run.lower_bound_s, _OUR_TOLERANCE
    elif run.status == "optimal" and run.length_s is not None:
        yield f"calls {run.length_s:.9g} s optimal", run.length_s, _GAP
    if report := run.solver:
        tolerance = _tolerance(run)
        if report.claim == "infeasible":
            yield "calls the model infeasible", math.inf, 0.0
        if report.bound_s is not None:
            yield f"reports the bound {report.bound_s:.9g} s", report.bound_s, tolerance
        if report.claim == "optimal" and report.objective_s is not None and report.name != "bonmin":
            yield f"reports the optimum {report.objective_s:.9g} s", report.objective_s, tolerance


def _tolerance(run: Result) -> float:
    return TOLERANCES.get(run.solver.name if run.solver else "", _GAP)


def _objective_faults(name: str, run: Result) -> Iterator[str]:
    """A model that is too loose or too tight shows here, even where it picks the right relays."""
    if run.solver is None or run.solver.objective_s is None or run.solver.claim != "optimal":
        return
    own_s = run.solver.objective_s
    if run.length_s is None:
        yield f"{name} reports the optimum {own_s:.9g} s at a point that is no schedule"
    elif not math.isclose(own_s, run.length_s, rel_tol=_tolerance(run)):
        yield f"{name} reports the optimum {own_s:.9g} s for relays that need {run.length_s:.9g} s"


def _doubts(run: Result, shortest_s: float | None) -> Iterator[str]:
    if run.status == "error":
        yield f"{run.method} failed: {run.message}"
    elif run.status in ("time_limit", "interrupted") or (run.solver and run.solver.claim == "none"):
        yield f"{run.method} did not finish ({run.solver.status if run.solver else run.status})"
    elif run.solver and run.length_s and shortest_s and run.length_s > shortest_s * (1 + 2 * _tolerance(run)):
        yield f"{run.method} stopped {run.length_s / shortest_s - 1:.3%} above the shortest schedule"
