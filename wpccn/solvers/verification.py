"""Solve one network in independent ways, and hold every schedule against every bound."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

from wpccn.models.layout import require_model_size
from wpccn.network.checker import CONSTRAINTS, TOLERANCE, check
from wpccn.network.link import problem_of
from wpccn.network.network import Network, require_network
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.outside.methods import TOLERANCES
from wpccn.solvers.catalogue import OUTSIDE_SOLVERS
from wpccn.solvers.exact.enumeration import assignment_count
from wpccn.solvers.methods import require_settings, solve
from wpccn.solvers.result import Result
from wpccn.solvers.result_file import load_result
from wpccn.support.errors import InputError, brief, unknown
from wpccn.support.files import PathLike

_GAP = 1e-6
_OUR_TOLERANCE = 1e-8
_MOST_ASSIGNMENTS = 100_000


@dataclass(frozen=True)
class Verification:
    """`findings` says, a sentence each, what stands against the verdict `agree`."""

    verdict: Literal["agree", "inconclusive", "contradiction"]
    runs: tuple[Result, ...]
    findings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        runs = [run.to_dict() for run in self.runs]
        return {"verdict": self.verdict, "findings": list(self.findings), "runs": runs}


def verify(
    network: Network,
    solvers: Sequence[str] | None = None,
    time_limit: float | None = 60.0,
    *,
    results: Sequence[Result | PathLike] = (),
    progress: Callable[[str], object] | None = None,
) -> Verification:
    """Run `exact`, `bba`, `enumerate` where it is quick, and outside solvers, each for up to `time_limit` s.

    `solvers` defaults to Couenne, if it is installed, and SCIP. `results` are further runs to
    judge, as results or result files. `progress` is called with each method's name as it starts.
    """
    require_network(network)
    require_settings("exact", _GAP, time_limit, {})
    require_model_size(network)
    if solvers is None:
        solvers = ["couenne", "scip"] if programs.is_installed("couenne") else ["scip"]
    solvers = [solvers] if isinstance(solvers, str) else list(solvers)
    for name in solvers:
        if name not in OUTSIDE_SOLVERS:
            raise InputError(unknown("solver", name, OUTSIDE_SOLVERS))
    given = [
        _given(network, entry) for entry in (results if isinstance(results, list | tuple) else [results])
    ]
    small = assignment_count(problem_of(network)) <= _MOST_ASSIGNMENTS
    runs = []
    for method in ["exact", "bba", *["enumerate"] * small, *(s for s in OUTSIDE_SOLVERS if s in solvers)]:
        if progress:
            progress(method)
        options: dict[str, Any] = {"relaxation": "tight"} if method == "bba" else {}
        runs.append(solve(network, method, _GAP, time_limit, **options))
        if runs[-1].status == "interrupted":
            break
    return judge(network, runs, given)


def _given(network: Network, entry: Any) -> Result:
    if isinstance(entry, Result):
        return entry
    if not isinstance(entry, str) and not hasattr(entry, "__fspath__"):
        raise InputError(f"results must hold results or paths of result files, not {brief(entry)}")
    return load_result(network, entry)


def judge(network: Network, runs: Sequence[Result], given: Sequence[Result] = ()) -> Verification:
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
    doubts = [doubt for run in runs for doubt in _doubts(run, shortest[0][1] if shortest else None)]
    verdict = "contradiction" if against else "inconclusive" if doubts else "agree"
    return Verification(verdict, (*runs, *given), (*against, *doubts))  # type: ignore[arg-type]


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
    elif run.length_s and shortest_s and run.length_s > shortest_s * (1 + 2 * _tolerance(run)):
        yield f"{run.method} stopped {run.length_s / shortest_s - 1:.3%} above the shortest schedule"
