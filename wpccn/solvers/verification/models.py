"""A changed model: the solver `wpccn` against the global solvers, on the model as it was written."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from wpccn.models.changes import Changes, changes_in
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
from wpccn.solvers.changed.feasibility_check import check_solution
from wpccn.solvers.changed.settings import FalseClaim, Settings
from wpccn.solvers.changed.terms import split
from wpccn.solvers.clock import Clock
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.plugins.factory import CONDITIONS
from wpccn.solvers.verification.report import Verification
from wpccn.solvers.verification.verdict import AGREEMENT, Claim, Evidence, Goal, verdict_on
from wpccn.support.errors import InputError, some

_OUR_TOLERANCE = 1e-6
# Up to this many links, our own solver gets the full gap, and the others get tangents.
_FEW_LINKS = 60
# Otherwise each solver's gap leaves room for the other's, and for their tolerances.
_SOLVERS_GAP = AGREEMENT / 4
_FALSE_CLAIM: Any = "false claim"


def verify_model(
    model: Model, named: list[str] | None, time_limit: float | None, progress: Callable[[str], object] | None
) -> Verification:
    """Run each solver, and hold their answers against each other. `named` replaces the default solvers."""
    objective = sole_objective(model)
    changes = changes_in(model)
    if not changes.parts:
        raise InputError("the model is not, and does not hold, one from build_minlp or build_convex_minlp")
    require_numbers(changes, objective)
    is_small = sum(len(part.layout.source_hops) for part in changes.parts) <= _FEW_LINKS

    left_out = []
    if named is not None:
        outside = named
    elif programs.is_installed("couenne"):
        outside = ["couenne", "scip"]
    else:
        outside = ["scip"]
        left_out.append("couenne: it is not installed")

    runs = []
    known: Values = ()  # the first solution that any solver finds
    for solver in ["wpccn", *(name for name in OUTSIDE_SOLVERS if name in outside)]:
        if progress:
            progress(solver)
        gap = _OUR_TOLERANCE if solver == "wpccn" and is_small else _SOLVERS_GAP
        solve: str | Solve = solver
        if solver in GLOBAL_SOLVERS:
            solve = partial(independent.solve, solver, known if is_small else None)
        run, values = _run(solver, solve, model, Settings(gap, Clock(time_limit)))
        if solver == "wpccn" and run.objective is not None:  # the others' solutions were tested as they came
            run = _tested(run, changes, objective, values)
        runs.append(run)
        known = known or values or ()
        if run.status == "userInterrupt":
            break
    goal = Goal(int(objective.sense), "", _size_of(objective, known))
    return _checked(runs, goal, named or [], left_out)


def _size_of(objective: Any, solution: Values) -> float:
    """The sum of the sizes of its varying terms, or 0 if there is no solution."""
    if not solution:
        return 0.0
    with trying(solution):
        return sum(map(abs, split(objective.expr).loose))


def _tested(run: Outcome, changes: Changes, objective: Any, values: Values | None) -> Outcome:
    """Our own solver's word on its solution is not taken either."""
    fault = "is missing"
    if values is not None:
        verdict = check_solution(changes, objective, values)
        if not verdict.broken:
            return run._replace(objective=verdict.objective)
        fault = f"violates {some(verdict.broken)}"
    return run._replace(status=_FALSE_CLAIM, objective=None, message=f"its solution {fault}")


def _run(solver: str, solve: str | Solve, model: Model, settings: Settings) -> tuple[Outcome, Values | None]:
    """A run's status is Pyomo's termination condition, or "refused", or "false claim"."""
    with settings.clock as clock, own_threads():
        try:
            outcome = outcome_of(solve, model, settings)
            status: Any = str(CONDITIONS[outcome.status])
        except InputError as error:
            outcome = Outcome("error", str(error))
            status = _FALSE_CLAIM if isinstance(error, FalseClaim) else "refused"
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
        status = str(run.status)
        if status in ("optimal", "infeasible", "unbounded", _FALSE_CLAIM):
            continue
        note = f"{run.method}: {status} ({run.message})"
        if run.method in named or status in ("error", "userInterrupt"):
            doubts.append(note)
        else:  # a default run that did not finish takes nothing from the proofs of the others
            left_out.append(note)
    return verdict_on(runs, [_evidence(run, goal.sense) for run in runs], goal, doubts, left_out)


def _evidence(run: Outcome, sense: int) -> Evidence:
    claims = _claims(run, sense)
    cost = None
    if run.status == "unbounded":
        cost = -math.inf
    elif run.objective is not None:
        cost = sense * run.objective
    faults = [f"{run.method}: {run.message}"] if run.status == _FALSE_CLAIM else []
    has_proof = run.independent and (claims or run.status == "unbounded")
    engine = run.method if has_proof else None
    proof = claims[0].bound if claims else -math.inf
    return Evidence(run.method, cost, claims, faults, engine, proof)


def _claims(run: Outcome, sense: int) -> list[Claim]:
    """Each bound that a run states or implies, the strongest kind first."""
    tolerance = TOLERANCES.get(run.method, _OUR_TOLERANCE)
    claims = []
    if run.status == "infeasible":
        claims.append(Claim("calls the model infeasible", math.inf))
    if run.bound is not None:
        claims.append(Claim(f"has the bound {run.bound:.9g}", sense * run.bound, tolerance))
    if run.status == "optimal" and run.objective is not None and run.independent:
        implied = sense * run.objective - _SOLVERS_GAP * abs(run.objective)
        claims.append(Claim(f"calls {run.objective:.9g} optimal", implied, tolerance))
    return claims
