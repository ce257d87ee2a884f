"""Hand a model to an outside solver, in as many scales as it takes for an answer that can be believed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex

from wpccn.models.changes import Changes
from wpccn.models.intervals import range_of
from wpccn.models.loading import Values
from wpccn.models.nodes import nodes_of
from wpccn.solvers.backends.ipopt import routes
from wpccn.solvers.backends.outside.bridge import ask
from wpccn.solvers.backends.outside.request import Request
from wpccn.solvers.catalogue import GLOBAL_SOLVERS
from wpccn.solvers.changed.answer_check import CLAIM_TOLERANCE, CLAIMS, cleaned, tested, without_claim
from wpccn.solvers.changed.preparing import Prepared
from wpccn.solvers.changed.rescaling import doubt, rescaled
from wpccn.solvers.changed.scaled_model import ScaledModel
from wpccn.solvers.changed.settings import Refusal, Settings
from wpccn.solvers.outcome import ModelStatus, Outcome
from wpccn.support.checkpoints import OutOfTime, watched_by
from wpccn.support.errors import InputError, some

_IPOPT_CONDITIONS: dict[str, ModelStatus] = {
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
    "Maximum_Iterations_Exceeded": "limit",
}
# Beside powers, the functions that both global solvers know.
_GLOBAL_FUNCTIONS = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos")
_MOST_SOLVES = 3
_IPOPT_LOG_LEVEL = 5


def require_takes(solver: str, changes: Changes, objective: Any) -> None:
    """Refuse a model with a kind of constraint or function that the solver lacks."""
    for sos in changes.sos:
        if solver != "scip" or sos.level > 2:
            raise Refusal(
                f"wpccn.{solver} cannot take the SOSConstraint {sos.name}. "
                "A Piecewise with pw_repn='INC' has none"
            )
    if solver not in GLOBAL_SOLVERS:
        return
    seen: set[int] = set()
    for component in (objective, *changes.constraints):
        for node in nodes_of(component.expr, seen):
            if function := _unknown_function(node):
                raise Refusal(f"wpccn.{solver} cannot take {component.name}, which has {function}")


def _unknown_function(node: Any) -> str | None:
    """What to call the node, if the global solvers cannot take it."""
    if isinstance(node, ex.PowExpression) and not pyo.is_fixed(node.args[1]):
        least, greatest = range_of(node.args[0])
        if least < 0 or not greatest:
            return "a variable exponent on a base that may be negative or is 0"
        return None
    if isinstance(node, ex.UnaryFunctionExpression):
        is_unknown = node.getname() not in _GLOBAL_FUNCTIONS
    else:
        is_unknown = isinstance(node, ex.Expr_ifExpression | ex.ExternalFunctionExpression)
    if is_unknown and not node.is_fixed():
        return node.getname()
    return None


def ask_solver(
    solver: str,
    changes: Changes,
    objective: Any,
    scaled: ScaledModel,
    write: Callable[[ScaledModel], Prepared],
    settings: Settings,
) -> Outcome:
    """Solve again while the scale does not fit the solution. Only a claim in a fitting scale counts."""
    outcomes: list[Outcome] = []
    refusals: list[Refusal] = []
    next_scale: ScaledModel | None = scaled
    while next_scale is not None:
        try:
            with watched_by(settings.clock.require_time):
                prepared = write(next_scale)
        except OutOfTime:
            if not outcomes:
                raise
            break
        scaled = next_scale

        answer = _answer(solver, prepared, settings)
        try:
            outcome = tested(solver, changes, objective, prepared, answer, settings.gap)
        except Refusal as refusal:
            refusals.append(refusal)
            outcome = without_claim(answer._replace(values=None), "the solver's solution failed its check")
        outcomes.append(outcome)
        if answer.status not in CLAIMS or len(outcomes) == _MOST_SOLVES or settings.clock.stopped():
            break

        # Even a solution that failed its check tells the sizes.
        solution = outcome.values
        if not solution and answer.values:
            solution = cleaned(changes, answer.values, prepared)
        next_scale = rescaled(scaled, objective, solution, is_valid=outcome.status in CLAIMS)

    # The claim is that of the last solve, unless an earlier one or its own scale speaks against it.
    outcome = outcomes[-1]
    best = _best_of(outcomes, objective)
    if best is None and refusals:
        raise refusals[-1]
    if best and _is_refuted(outcome, best, objective, settings.gap):
        outcome = outcome._replace(values=best.values, objective=best.objective)
        return without_claim(outcome, "the solver's answers in two scales differ")
    if cause := doubt(scaled, objective, outcome.values):
        outcome = without_claim(outcome, cause)
    if best and outcome.status not in CLAIMS:
        status = "feasible" if outcome.status in ("no_schedule", "error") else outcome.status
        outcome = outcome._replace(status=status, values=best.values, objective=best.objective, duals=None)
    return outcome


def _best_of(outcomes: list[Outcome], objective: Any) -> Outcome | None:
    solved = [outcome for outcome in outcomes if outcome.objective is not None]
    return min(solved, key=lambda outcome: objective.sense * outcome.objective, default=None)


def _is_refuted(last: Outcome, best: Outcome, objective: Any, gap: float) -> bool:
    """Whether the solution of an earlier solve beats what the last one claims."""
    claimed = last.objective if last.status == "optimal" else last.bound
    if claimed is None or best.objective is None:
        return last.status == "infeasible"
    return bool(objective.sense * (claimed - best.objective) > max(gap, CLAIM_TOLERANCE) * abs(claimed))


def _answer(solver: str, prepared: Prepared, settings: Settings) -> Outcome:
    if not prepared.nl.variables:
        return Outcome("optimal", "every variable is fixed", [])
    if settings.clock.stopped():
        return Outcome(settings.clock.reason or "time_limit", "stopped before the solver started")
    if solver == "ipopt":
        return _ipopt(prepared, settings)
    return answer_of(solver, prepared, settings)


def answer_of(solver: str, prepared: Prepared, settings: Settings) -> Outcome:
    """The word of SCIP, Couenne or Bonmin, untested, in the model's own variables and units."""
    clock = settings.clock
    limit_s = clock.remaining_s() if clock.remaining_s() < math.inf else None
    request = Request(solver, settings.gap, limit_s, dict(settings.options), log=settings.tee)

    def is_interrupted() -> bool:
        return clock.stopped() and clock.reason == "interrupted"

    answer = ask(prepared.nl, request, settings.executable, is_interrupted)
    if answer.values is not None:
        answer = answer._replace(values=_unscaled(prepared, answer.values))
    elif answer.status == "optimal":
        answer = answer._replace(status="error")
    if answer.bound is not None:
        answer = answer._replace(bound=answer.bound * prepared.objective_unit)
    return answer


def _unscaled(prepared: Prepared, values: list[float]) -> Values:
    """The values of the model's own variables. The file's other variables are left out."""
    columns = zip(prepared.nl.variables, values, prepared.units, strict=True)
    return [
        (variable, value * unit)
        for variable, value, unit in columns
        if variable.model() is not prepared.holder
    ]


def _ipopt(prepared: Prepared, settings: Settings) -> Outcome:
    nl = prepared.nl
    clock = settings.clock
    if discrete := [variable.name for variable in nl.variables if not variable.is_continuous()]:
        raise InputError(
            f"Ipopt would ignore that {some(discrete, 3)} are integer variables: fix or relax them"
        )
    nlp = routes.translate(nl.text)
    options = {**routes.OPTIONS, "print_level": _IPOPT_LOG_LEVEL if settings.tee else 0, **settings.options}
    # The scaled variables are of the order of 1, and their logarithms are steep at 0.
    start = [
        1.0 if v.value is None else v.value / unit
        for v, unit in zip(nl.variables, prepared.units, strict=True)
    ]
    solver = routes.embedded(nlp, options, clock)
    attempt = solver(np.clip(start, nlp.lower, nlp.upper), nlp.lower, nlp.upper)
    if attempt.status == "error":
        condition = _IPOPT_CONDITIONS.get(attempt.message, clock.reason or "error")
        return Outcome(condition, attempt.message)
    duals = [
        (constraint, -multiplier * prepared.objective_unit / unit)
        for (constraint, unit), multiplier in zip(prepared.rows, attempt.duals.tolist(), strict=True)
        if constraint is not None
    ]
    return Outcome("optimal", attempt.message, _unscaled(prepared, attempt.values.tolist()), duals=duals)
