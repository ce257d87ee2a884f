"""A changed model: the solver `wpccn` against the global solvers, on the model as it was written."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from pyomo.opt import TerminationCondition

from wpccn.models.changes import changes_in
from wpccn.models.variables import Model
from wpccn.models.writers import sole_objective
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.highs import own_threads
from wpccn.solvers.backends.outside.answer import TOLERANCES
from wpccn.solvers.catalogue import OUTSIDE_SOLVERS
from wpccn.solvers.clock import Clock
from wpccn.solvers.plugins import independent
from wpccn.solvers.plugins.factory import Solve, outcome_of
from wpccn.solvers.plugins.outcome import FalseClaim, Outcome, Settings
from wpccn.solvers.plugins.truth import Values, Verdict, judge, split, trying
from wpccn.solvers.verification.report import AGREEMENT, Verification, concluded
from wpccn.support.errors import InputError, some

_OUR_TOLERANCE = 1e-6
_FEW_LINKS = 60


@dataclass(frozen=True)
class ModelRun:
    """One solver's answer, in the objective's units. The solution behind `objective` is feasible."""

    method: str
    status: str  # Pyomo's termination condition, or "refused", or "false claim"
    objective: float | None
    bound: float | None
    solve_time_s: float
    message: str
    independent: bool = True  # false for Bonmin, which relies on our bounds

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def verify_model(
    model: Model, named: list[str] | None, time_limit: float | None, progress: Callable[[str], object] | None
) -> Verification:
    objective, changes = sole_objective(model), changes_in(model)
    if not (parts := changes.parts):
        raise InputError("the model is not, and does not hold, one from build_minlp or build_convex_minlp")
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
        is_global = solver in ("scip", "couenne")
        solve = partial(independent.solve, solver, known if is_small else None) if is_global else solver
        run, values = _run(solver, solve, model, Settings(gap, Clock(time_limit)))
        if solver == "wpccn" and run.objective is not None:  # the others' solutions were tested as they came
            run = _tested(run, judge(changes, objective, values) if values is not None else None)
        runs.append(run)
        if values and not known:
            with trying(known := values):
                size = sum(map(abs, split(objective.expr).loose))
        if run.status == "userInterrupt":
            break
    return _judged(runs, int(objective.sense), size, named or [], left_out)


def _tested(run: ModelRun, verdict: Verdict | None) -> ModelRun:
    """Our own solver's word on its solution is not taken either."""
    if verdict is None or verdict.broken:
        fault = f"violates {some(verdict.broken)}" if verdict else "is missing"
        return replace(run, status="false claim", objective=None, message=f"its solution {fault}")
    return replace(run, objective=verdict.objective)


def _run(solver: str, solve: str | Solve, model: Model, settings: Settings) -> tuple[ModelRun, Values | None]:
    with settings.clock as clock, own_threads():
        try:
            outcome = outcome_of(solve, model, settings)
            status = str(outcome.condition)
        except InputError as error:
            outcome = Outcome(TerminationCondition.error, str(error))
            status = "false claim" if isinstance(error, FalseClaim) else "refused"
        if outcome.condition == TerminationCondition.userInterrupt:
            clock.absorb_press()
    bound = outcome.bound if outcome.bound is not None and math.isfinite(outcome.bound) else None
    run = ModelRun(
        solver, status, outcome.objective, bound, clock.elapsed_s(), outcome.message, solver != "bonmin"
    )
    return run, outcome.values


def _judged(
    runs: list[ModelRun], sense: int, size: float, named: list[str], left_out: list[str]
) -> Verification:
    """`sense` is applied so that less is better. `size` is that of the objective's terms."""
    points = [(sense * run.objective, run.method) for run in runs if run.objective is not None]
    points += [(-math.inf, run.method) for run in runs if run.status == "unbounded"]
    best, holder = min(points, default=(math.inf, ""))
    scale = (max(abs(best), 1e-3 * size) if math.isfinite(best) else size) or 1e-9
    against = [f"{run.method}: {run.message}" for run in runs if run.status == "false claim"]
    doubts: list[str] = []
    gaps = []
    for run in runs:
        bounds = list(_bounds(run, sense))
        for claim, bound in bounds:
            if best < bound - TOLERANCES.get(run.method, _OUR_TOLERANCE) * scale:
                has = "finds no bound" if best == -math.inf else f"has a solution with {sense * best:.9g}"
                against.append(f"{run.method} {claim}, but {holder} {has}")
        if run.independent and (bounds or run.status == "unbounded"):
            bound = bounds[0][1] if bounds else -math.inf
            gaps.append(0.0 if bound == best else (best - bound) / scale)
        if run.status not in ("optimal", "infeasible", "unbounded", "false claim"):
            blocks = run.method in named or run.status in ("error", "userInterrupt")
            (doubts if blocks else left_out).append(f"{run.method}: {run.status} ({run.message})")
    return concluded(runs, against, doubts, [gap for gap in gaps if math.isfinite(gap)], left_out)


def _bounds(run: ModelRun, sense: int) -> Iterator[tuple[str, float]]:
    """Each bound that a run states or implies, with its wording. The first is the one that it proves."""
    if run.status == "infeasible":
        yield "calls the model infeasible", math.inf
    if run.bound is not None:
        yield f"has the bound {run.bound:.9g}", sense * run.bound
    if run.status == "optimal" and run.objective is not None and run.method != "bonmin":
        yield f"calls {run.objective:.9g} optimal", sense * run.objective - AGREEMENT / 4 * abs(run.objective)
