"""The test of an outside solver's answer, on the model as the user wrote it."""

import math
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from wpccn.models.changes import Changes, built_variables, own_upper_bound, quantities
from wpccn.models.loading import Values, trying, value_or_nan
from wpccn.solvers.changed.feasibility_check import Verdict, check_solution, holds
from wpccn.solvers.changed.preparing import Prepared
from wpccn.solvers.changed.proof import with_integers_kept
from wpccn.solvers.changed.settings import FalseClaim, Refusal
from wpccn.solvers.outcome import ModelStatus, Outcome
from wpccn.support.errors import some

CLAIMS = ("optimal", "infeasible")
# Repairing a solver's solution may change its objective by this share before its claim is void.
CLAIM_TOLERANCE = 1e-4
_NOISE = 1e-7


def refusal(solver: str, cause: str, kind: type[Refusal] = Refusal) -> Refusal:
    return kind(f"wpccn.{solver} cannot vouch for an answer: {cause}")


def without_claim(outcome: Outcome, cause: str) -> Outcome:
    """The solution alone, if there is one."""
    if outcome.status not in (*CLAIMS, "unbounded"):
        return outcome._replace(bound=None)
    status: ModelStatus = "no_schedule" if outcome.values is None else "feasible"
    return outcome._replace(status=status, message=f"not proven: {cause}", bound=None, duals=None)


def tested(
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
    repaired = outcome._replace(values=best.values, objective=best.objective)
    if outcome.status == "optimal" and not keeps_claim(best):
        cause = (
            f"with its integers rounded, its solution violates {some(verdicts[0].broken) or objective.name}"
        )
        is_fractional = any(v.is_integer() and abs(value - round(value)) > 1e-4 for v, value in raw)
        if is_fractional or best.broken:
            raise refusal(solver, cause, FalseClaim if is_fractional else Refusal)
        return without_claim(repaired, f"the solver's {claimed:.9g} owes too much to its tolerance")
    if best.broken:
        return outcome._replace(values=None, duals=None)
    if (
        solver == "scip"
        and outcome.status == "optimal"
        and not _is_near_bound(claimed, outcome, prepared, gap)
    ):
        return without_claim(repaired, f"the solver's bound is far from the objective's value, {claimed:.9g}")
    if outcome.status == "infeasible":  # which its own solution refutes
        repaired = repaired._replace(status="feasible")
    bound = outcome.bound and (min if objective.sense == pyo.minimize else max)(outcome.bound, best.objective)
    return repaired._replace(bound=bound)


def _is_near_bound(value: float, outcome: Outcome, prepared: Prepared, gap: float) -> bool:
    """Where terms cancel, SCIP's own value of its solution may have no digit right. Its bound shows that."""
    if outcome.bound is None:
        return False
    allowed = (gap + CLAIM_TOLERANCE) * max(abs(value), abs(outcome.bound))
    return abs(value - outcome.bound) <= allowed + 10 * _NOISE * abs(prepared.objective_unit)


def _repairs(changes: Changes, objective: Any, raw: Values, prepared: Prepared) -> Iterator[Verdict]:
    """With nothing on unselected links; cleaned; solved again for its integers; and with its small values."""
    values = cleaned(changes, raw, prepared)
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
    yield check_solution(changes, objective, cleaned(changes, raw, prepared, noise=0.0))


def _completed(changes: Changes, values: Values) -> Values:
    """With a builder's variables that no active constraint holds, at their least."""
    given = {id(variable) for variable, _ in values}
    missing = (v for v in built_variables(changes) if id(v) not in given and not v.fixed)
    return [*values, *((variable, variable.lb or 0.0) for variable in missing)]


def cleaned(changes: Changes, values: Values, prepared: Prepared, noise: float = _NOISE) -> Values:
    """The solution with its integers rounded, within its bounds, and with nothing a hair from 0."""
    units = {id(variable): unit for variable, unit in zip(prepared.nl.variables, prepared.units, strict=True)}
    derived = {id(v): most for part in changes.parts for _, _, v, most in quantities(part.block)}
    clean = []
    for variable, value in values:
        if variable.is_integer():
            value = round(value)
        elif abs(value) <= noise * units.get(id(variable), 1.0):
            value = 0.0
        if variable.lb is not None:
            value = max(value, variable.lb)
        upper = own_upper_bound(variable, derived.get(id(variable), math.nan))
        clean.append((variable, float(min(value, upper))))
    return clean
