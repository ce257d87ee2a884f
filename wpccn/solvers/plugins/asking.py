"""Hand a prepared model to an outside solver, and test its answer on the model as the user wrote it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wpccn.models.changes import Changes, own_upper_bound, quantities
from wpccn.solvers.backends.ipopt import routes
from wpccn.solvers.backends.outside.bridge import ask
from wpccn.solvers.backends.outside.request import Request
from wpccn.solvers.outcome import ModelStatus, Outcome
from wpccn.solvers.plugins.feasibility_check import Values, Verdict, check_solution, holds, trying
from wpccn.solvers.plugins.preparing import Prepared
from wpccn.solvers.plugins.proving import with_integers_kept
from wpccn.solvers.plugins.settings import FalseClaim, Settings
from wpccn.support.errors import InputError, some

_IPOPT_CONDITIONS: dict[str, ModelStatus] = {
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
    "Maximum_Iterations_Exceeded": "limit",
}
# Repairing a solver's solution may change its objective by this share before its claim is void.
CLAIM_TOLERANCE = 1e-4
_NOISE = 1e-7


def require_takes(solver: str, changes: Changes) -> None:
    for sos in changes.sos if solver != "scip" else ():
        raise InputError(
            f"wpccn.{solver} cannot take the SOSConstraint {sos.name}. "
            "Try the solver wpccn or wpccn.scip, or a Piecewise with pw_repn='INC'"
        )


def refusal(solver: str, cause: str, kind: type[InputError] = InputError) -> InputError:
    return kind(f"wpccn.{solver} cannot vouch for an answer: {cause}. Try the solver wpccn")


def ask_solver(
    solver: str, changes: Changes, objective: Any, prepared: Prepared, settings: Settings
) -> Outcome:
    if not prepared.nl.variables:
        outcome = Outcome("optimal", "every variable is fixed", [])
    elif settings.clock.stopped():
        return Outcome(settings.clock.reason or "time_limit", "stopped before the solver started")
    else:
        outcome = _ipopt(prepared, settings) if solver == "ipopt" else answer_of(solver, prepared, settings)
    return (
        outcome
        if outcome.values is None
        else _tested(solver, changes, objective, prepared, outcome, settings.gap)
    )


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
    raw = _completed(changes, outcome.values or ())
    with trying(raw):
        claimed = pyo.value(objective.expr, exception=False) or 0.0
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
    for verdict in _repairs(changes, objective, _cleaned(changes, raw, prepared)):
        verdicts.append(verdict)
        if keeps_claim(verdict):
            break
    best = min(verdicts, key=lambda v: (bool(v.broken), not keeps_claim(v), objective.sense * v.objective))
    if outcome.status == "optimal" and not keeps_claim(best):
        cause = (
            f"with its integers rounded, its solution violates {some(verdicts[0].broken) or objective.name}"
        )
        is_fractional = any(v.is_integer() and abs(value - round(value)) > 1e-4 for v, value in raw)
        raise refusal(solver, cause, FalseClaim if is_fractional else InputError)
    if best.broken:
        return outcome._replace(values=None, duals=None)
    if outcome.status == "infeasible":  # which its own solution refutes
        outcome = outcome._replace(status="feasible")
    bound = outcome.bound and (min if objective.sense == pyo.minimize else max)(outcome.bound, best.objective)
    return outcome._replace(values=best.values, objective=best.objective, bound=bound)


def _repairs(changes: Changes, objective: Any, values: Values) -> Iterator[Verdict]:
    """With nothing on unselected links; as it is; and solved again for its integers."""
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


def _completed(changes: Changes, values: Values) -> Values:
    """With a builder's variables that no active constraint holds, at their least."""
    given = {id(variable) for variable, _ in values}
    own = [
        v for part in changes.parts for v in (*part.block.b.values(), *(q[2] for q in quantities(part.block)))
    ]
    return [*values, *((v, v.lb or 0.0) for v in own if id(v) not in given and not v.fixed)]


def _cleaned(changes: Changes, values: Values, prepared: Prepared) -> Values:
    """The solution with its integers rounded, within its bounds, and with nothing a hair from 0."""
    units = {id(variable): unit for variable, unit in zip(prepared.nl.variables, prepared.units, strict=True)}
    derived = {id(v): most for part in changes.parts for _, _, v, most in quantities(part.block)}
    clean = []
    for variable, value in values:
        is_noise = abs(value) <= _NOISE * units.get(id(variable), 1.0)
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
