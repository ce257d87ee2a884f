"""Hand a prepared model to an outside solver, and test its answer on the model as the user wrote it."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex

from wpccn.models.changes import Changes, own_upper_bound, quantities
from wpccn.models.loading import Values, trying, value_or_nan
from wpccn.models.nodes import nodes_of
from wpccn.solvers.backends.ipopt import routes
from wpccn.solvers.backends.outside.bridge import ask
from wpccn.solvers.backends.outside.request import Request
from wpccn.solvers.outcome import ModelStatus, Outcome
from wpccn.solvers.plugins.feasibility_check import Verdict, check_solution, holds
from wpccn.solvers.plugins.preparing import Prepared
from wpccn.solvers.plugins.proving import with_integers_kept
from wpccn.solvers.plugins.rescaling import doubt, rescaled
from wpccn.solvers.plugins.scaled_model import ScaledModel
from wpccn.solvers.plugins.settings import FalseClaim, Refusal, Settings
from wpccn.support.errors import InputError, some

_IPOPT_CONDITIONS: dict[str, ModelStatus] = {
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
    "Maximum_Iterations_Exceeded": "limit",
}
# Repairing a solver's solution may change its objective by this share before its claim is void.
CLAIM_TOLERANCE = 1e-4
_NOISE = 1e-7
CLAIMS = ("optimal", "infeasible")
GLOBAL_SOLVERS = ("scip", "couenne")
# Beside powers, the functions that both of those know.
_GLOBAL_FUNCTIONS = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos")
_MOST_SOLVES = 3


def require_takes(solver: str, changes: Changes, objective: Any) -> None:
    for sos in changes.sos if solver != "scip" else ():
        raise Refusal(
            f"wpccn.{solver} cannot take the SOSConstraint {sos.name}. "
            "A Piecewise with pw_repn='INC' has none"
        )
    seen: set[int] = set()
    components = [objective, *changes.rows, *(row for row, _ in changes.conditional)]
    for component in components if solver in GLOBAL_SOLVERS else ():
        for node in nodes_of(component.expr, seen):
            if _is_unknown_function(node):
                raise Refusal(f"wpccn.{solver} cannot take {component.name}, which has {node.getname()}")


def _is_unknown_function(node: Any) -> bool:
    if isinstance(node, ex.UnaryFunctionExpression):
        return node.getname() not in _GLOBAL_FUNCTIONS and not node.is_fixed()
    return isinstance(node, ex.Expr_ifExpression | ex.ExternalFunctionExpression) and not node.is_fixed()


def refusal(solver: str, cause: str, kind: type[Refusal] = Refusal) -> Refusal:
    return kind(f"wpccn.{solver} cannot vouch for an answer: {cause}")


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
    for solves in range(1, _MOST_SOLVES + 1):
        prepared = write(scaled)
        answer = _answer(solver, prepared, settings)
        solution = answer.values and _cleaned(changes, answer.values, prepared)
        try:
            outcome, refused = _tested(solver, changes, objective, prepared, answer, settings.gap), None
            outcomes.append(outcome)
            solution = outcome.values or solution
        except Refusal as error:
            refused = error
        may_go_on = answer.status in CLAIMS and solves < _MOST_SOLVES and not settings.clock.stopped()
        if not (may_go_on and (better := rescaled(scaled, objective, solution, is_valid=not refused))):
            break
        scaled = better
    earlier = _best_of(outcomes, objective)
    if refused and earlier is None:
        raise refused
    if refused and earlier:
        return without_claim(earlier, "in the scale of this solution, the solver found no valid one")
    if earlier and _is_refuted(outcome, earlier, objective, settings.gap):
        ending = earlier if outcome.status in CLAIMS else earlier._replace(status=outcome.status)
        return without_claim(ending, "the solver's answers in two scales differ")
    if cause := doubt(scaled, objective, solution):
        return without_claim(outcome, cause)
    if outcome.values is None and earlier:
        return outcome._replace(values=earlier.values, objective=earlier.objective)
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


def without_claim(outcome: Outcome, cause: str) -> Outcome:
    if outcome.status not in (*CLAIMS, "unbounded"):
        return outcome._replace(bound=None)
    status: ModelStatus = "no_schedule" if outcome.values is None else "feasible"
    return outcome._replace(status=status, message=f"not proven: {cause}", bound=None, duals=None)


def _answer(solver: str, prepared: Prepared, settings: Settings) -> Outcome:
    if not prepared.nl.variables:
        return Outcome("optimal", "every variable is fixed", [])
    if settings.clock.stopped():
        return Outcome(settings.clock.reason or "time_limit", "stopped before the solver started")
    return _ipopt(prepared, settings) if solver == "ipopt" else answer_of(solver, prepared, settings)


def answer_of(solver: str, prepared: Prepared, settings: Settings) -> Outcome:
    """The word of SCIP, Couenne or Bonmin, untested, in the model's own variables and units."""
    clock = settings.clock
    limit_s = clock.remaining_s() if clock.remaining_s() < math.inf else None
    request = Request(solver, settings.gap, limit_s, dict(settings.options), log=settings.tee)
    answer = ask(
        prepared.nl, request, settings.executable, lambda: clock.stopped() and clock.reason == "interrupted"
    )
    values = None if answer.values is None else _unscaled(prepared, answer.values)
    bound = None if answer.bound is None else answer.bound * prepared.objective_unit
    return answer._replace(
        status="error" if answer.status == "optimal" and values is None else answer.status,
        values=values,
        bound=bound,
    )


def _tested(
    solver: str, changes: Changes, objective: Any, prepared: Prepared, outcome: Outcome, gap: float
) -> Outcome:
    """Round the integers and repair the physics. A claim stands if constraints and objective survive that."""
    if outcome.values is None:
        return outcome
    raw = _completed(changes, outcome.values)
    with trying(raw):
        claimed = value_or_nan(objective.expr)
        if any(not b.fixed and b.is_continuous() for part in changes.parts for b in part.block.b.values()):
            units = {id(constraint): unit for constraint, unit in prepared.rows}
            if broken := [row.name for row in changes.rows if not holds(row, floor=units.get(id(row), 0.0))]:
                raise refusal(solver, f"its solution violates {some(broken)}")
            return outcome._replace(values=raw, objective=claimed)

    def keeps_claim(verdict: Verdict) -> bool:
        floor = _NOISE * abs(prepared.objective_unit)
        is_close = math.isclose(verdict.objective, claimed, rel_tol=max(CLAIM_TOLERANCE, gap), abs_tol=floor)
        return is_close and not verdict.broken

    verdicts = []
    for verdict in _repairs(changes, objective, raw, prepared):
        verdicts.append(verdict)
        if keeps_claim(verdict):
            break
    best = min(verdicts, key=lambda v: (bool(v.broken), not keeps_claim(v), objective.sense * v.objective))
    if outcome.status == "optimal" and not keeps_claim(best):
        cause = (
            f"with its integers rounded, its solution violates {some(verdicts[0].broken) or objective.name}"
        )
        is_fractional = any(v.is_integer() and abs(value - round(value)) > 1e-4 for v, value in raw)
        raise refusal(solver, cause, FalseClaim if is_fractional else Refusal)
    if best.broken:
        return outcome._replace(values=None, duals=None)
    if outcome.status == "infeasible":  # which its own solution refutes
        outcome = outcome._replace(status="feasible")
    bound = outcome.bound and (min if objective.sense == pyo.minimize else max)(outcome.bound, best.objective)
    return outcome._replace(values=best.values, objective=best.objective, bound=bound)


def _repairs(changes: Changes, objective: Any, raw: Values, prepared: Prepared) -> Iterator[Verdict]:
    """With nothing on unselected links; cleaned; solved again for its integers; and with its small values."""
    values = _cleaned(changes, raw, prepared)
    given, silent = {id(variable): value for variable, value in values}, set()
    for part in changes.parts:
        used = {link for link, b in part.block.b.items() if given.get(id(b), b.value) > 0.5}
        used |= {link[1] for link in used if link in part.layout.source_hops}
        silent |= {
            id(v)
            for name, link, v, _ in quantities(part.block)
            if link not in used and not name.endswith("time")
        }
    yield check_solution(changes, objective, [(v, 0.0 if id(v) in silent else value) for v, value in values])
    yield check_solution(changes, objective, values)
    if (again := with_integers_kept(changes, objective, values)) and again.values is not None:
        yield Verdict([], again.values, again.objective or 0.0)
    yield check_solution(changes, objective, _cleaned(changes, raw, prepared, noise=0.0))


def _completed(changes: Changes, values: Values) -> Values:
    """With a builder's variables that no active constraint holds, at their least."""
    given = {id(variable) for variable, _ in values}
    own = [
        v for part in changes.parts for v in (*part.block.b.values(), *(q[2] for q in quantities(part.block)))
    ]
    return [*values, *((v, v.lb or 0.0) for v in own if id(v) not in given and not v.fixed)]


def _cleaned(changes: Changes, values: Values, prepared: Prepared, noise: float = _NOISE) -> Values:
    """The solution with its integers rounded, within its bounds, and with nothing a hair from 0."""
    units = {id(variable): unit for variable, unit in zip(prepared.nl.variables, prepared.units, strict=True)}
    derived = {id(v): most for part in changes.parts for _, _, v, most in quantities(part.block)}
    clean = []
    for variable, value in values:
        is_noise = abs(value) <= noise * units.get(id(variable), 1.0)
        value = round(value) if variable.is_integer() else 0.0 if is_noise else value
        value = value if variable.lb is None else max(value, variable.lb)
        clean.append(
            (variable, float(min(value, own_upper_bound(variable, derived.get(id(variable), math.nan)))))
        )
    return clean


def _unscaled(prepared: Prepared, values: list[float]) -> Values:
    columns = zip(prepared.nl.variables, values, prepared.units, strict=True)
    return [
        (variable, value * unit)
        for variable, value, unit in columns
        if variable.model() is not prepared.holder
    ]


def _ipopt(prepared: Prepared, settings: Settings) -> Outcome:
    nl, clock = prepared.nl, settings.clock
    if discrete := [variable.name for variable in nl.variables if not variable.is_continuous()]:
        raise InputError(
            f"Ipopt would ignore that {some(discrete, 3)} are integer variables: fix or relax them"
        )
    nlp = routes.translate(nl.text)
    options = {**routes.OPTIONS, "print_level": 5 * settings.tee, **settings.options}
    # The scaled variables are of the order of 1, and their logarithms are steep at 0.
    start = [
        1.0 if v.value is None else v.value / unit
        for v, unit in zip(nl.variables, prepared.units, strict=True)
    ]
    solver = routes.embedded(nlp, options, routes.Deadline(clock.stopped, clock.remaining_s))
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
