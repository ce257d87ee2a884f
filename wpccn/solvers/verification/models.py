"""A changed model: the solver `wpccn` against the global solvers, on the model as it was written."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from wpccn.models.changes import changes_in
from wpccn.models.loading import Values, trying
from wpccn.models.numbers import require_numbers
from wpccn.models.variables import Model
from wpccn.models.writers import sole_objective
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.highs import own_threads
from wpccn.solvers.backends.outside.request import TOLERANCES
from wpccn.solvers.catalogue import GLOBAL_SOLVERS, OUTSIDE_SOLVERS
from wpccn.solvers.changed import independent
from wpccn.solvers.changed.dispatch import Solve, outcome_of
from wpccn.solvers.changed.feasibility_check import Verdict, check_solution, split
from wpccn.solvers.changed.settings import FalseClaim, Settings
from wpccn.solvers.clock import Clock
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.plugins.factory import CONDITIONS
from wpccn.solvers.verification.report import Verification
from wpccn.solvers.verification.verdict import AGREEMENT, Claim, Evidence, Goal, verdict_on
from wpccn.support.errors import InputError, some

_OUR_TOLERANCE = 1e-6
_FEW_LINKS = 60


def verify_model(
    model: Model, named: list[str] | None, time_limit: float | None, progress: Callable[[str], object] | None
) -> Verification:
    objective, changes = sole_objective(model), changes_in(model)
    if not (parts := changes.parts):
        raise InputError("the model is not, and does not hold, one from build_minlp or build_convex_minlp")
    require_numbers(changes, objective)
    is_small = sum(len(part.layout.source_hops) for part in parts) <= _FEW_LINKS
    has_couenne = programs.is_installed("couenne")
    solvers = ["couenne"] * has_couenne + ["scip"] if named is None else named
    left_out = ["couenne: it is not installed"] * (named is None and not has_couenne)
    runs, size = [], 0.0
    known: Values = ()
    for solver in ["wpccn", *(name for name in OUTSIDE_SOLVERS if name in solvers)]:
        if progress:
            progress(solver)
        gap = _OUR_TOLERANCE if solver == "wpccn" and is_small else AGREEMENT / 4
        is_global = solver in GLOBAL_SOLVERS
        solve = partial(independent.solve, solver, known if is_small else None) if is_global else solver
        run, values = _run(solver, solve, model, Settings(gap, Clock(time_limit)))
        if solver == "wpccn" and run.objective is not None:  # the others' solutions were tested as they came
            run = _tested(run, check_solution(changes, objective, values) if values is not None else None)
        runs.append(run)
        if values and not known:
            with trying(known := values):
                size = sum(map(abs, split(objective.expr).loose))
        if run.status == "userInterrupt":
            break
    return _checked(runs, Goal(int(objective.sense), "", size), named or [], left_out)


def _tested(run: Outcome, verdict: Verdict | None) -> Outcome:
    """Our own solver's word on its solution is not taken either."""
    if verdict is None or verdict.broken:
        fault = f"violates {some(verdict.broken)}" if verdict else "is missing"
        return run._replace(status="false claim", objective=None, message=f"its solution {fault}")  # type: ignore[arg-type]
    return run._replace(objective=verdict.objective)


def _run(solver: str, solve: str | Solve, model: Model, settings: Settings) -> tuple[Outcome, Values | None]:
    """A run's status is Pyomo's termination condition, or "refused", or "false claim"."""
    with settings.clock as clock, own_threads():
        try:
            outcome = outcome_of(solve, model, settings)
            status: Any = str(CONDITIONS[outcome.status])
        except InputError as error:
            outcome = Outcome("error", str(error))
            status = "false claim" if isinstance(error, FalseClaim) else "refused"
        if outcome.status == "interrupted":
            clock.absorb_press()
    bound = outcome.bound if outcome.bound is not None and math.isfinite(outcome.bound) else None
    run = Outcome(
        status,
        outcome.message,
        None,
        bound,
        objective=outcome.objective,
        method=solver,
        solve_time_s=clock.elapsed_s(),
    )
    return run, outcome.values


def _checked(runs: list[Outcome], goal: Goal, named: list[str], left_out: list[str]) -> Verification:
    doubts: list[str] = []
    for run in runs:
        if (status := str(run.status)) not in ("optimal", "infeasible", "unbounded", "false claim"):
            blocks = run.method in named or status in ("error", "userInterrupt")
            (doubts if blocks else left_out).append(f"{run.method}: {status} ({run.message})")
    return verdict_on(runs, [_evidence(run, goal.sense) for run in runs], goal, doubts, left_out)


def _evidence(run: Outcome, sense: int) -> Evidence:
    tolerance, claims = TOLERANCES.get(run.method, _OUR_TOLERANCE), []
    if run.status == "infeasible":
        claims.append(Claim("calls the model infeasible", math.inf))
    if run.bound is not None:
        claims.append(Claim(f"has the bound {run.bound:.9g}", sense * run.bound, tolerance))
    if run.status == "optimal" and run.objective is not None and run.independent:
        claims.append(
            Claim(
                f"calls {run.objective:.9g} optimal",
                sense * run.objective - AGREEMENT / 4 * abs(run.objective),
                tolerance,
            )
        )
    cost = (
        -math.inf if run.status == "unbounded" else None if run.objective is None else sense * run.objective
    )
    faults = [f"{run.method}: {run.message}"] if str(run.status) == "false claim" else []
    has_proof = run.independent and (claims or run.status == "unbounded")
    return Evidence(
        run.method,
        cost,
        claims,
        faults,
        run.method if has_proof else None,
        claims[0].bound if claims else -math.inf,
    )
