"""The test of an outside solver's answer, on the model as the user wrote it."""

import math
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from wpccn.models.changes import Changes, built_variables, derived_bound_by_id, quantities
from wpccn.models.loading import Values, trying, value_or_nan
from wpccn.solvers.changed.feasibility_check import (
    INTEGRALITY_TOLERANCE,
    Verdict,
    check_solution,
    holds,
    selected_links,
    within_own_bounds,
)
from wpccn.solvers.changed.fixed_integers import with_integers_kept
from wpccn.solvers.changed.preparing import Prepared
from wpccn.solvers.changed.settings import FalseClaim, Refusal
from wpccn.solvers.outcome import ModelStatus, Outcome
from wpccn.support.errors import some

CLAIMS = ("optimal", "infeasible")
# Repairing a solver's solution may change its objective by this share before its claim is void.
CLAIM_TOLERANCE = 1e-4
# The solvers' feasibility tolerance. A scaled value below this may as well be 0.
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
        if _is_relaxation(changes):  # it has no schedule to repair
            _require_users_constraints(solver, changes, prepared)
            return outcome._replace(values=raw, objective=claimed)

    def keeps_claim(verdict: Verdict) -> bool:
        floor = _NOISE * abs(prepared.objective_unit)
        is_close = math.isclose(verdict.objective, claimed, rel_tol=max(CLAIM_TOLERANCE, gap), abs_tol=floor)
        return is_close and not verdict.broken

    # Try repairs until one keeps the claim. Failing that, take the best that is valid.
    verdicts = []
    for verdict in _repairs(changes, objective, raw, prepared):
        verdicts.append(verdict)
        if keeps_claim(verdict):
            best = verdict
            break
    else:
        best = min(verdicts, key=lambda verdict: (bool(verdict.broken), objective.sense * verdict.objective))
    repaired = outcome._replace(values=best.values, objective=best.objective)

    if outcome.status == "optimal" and not keeps_claim(best):
        violated = some(verdicts[0].broken) or objective.name
        cause = f"with its integers rounded, its solution violates {violated}"
        if _is_fractional(raw):
            raise refusal(solver, cause, FalseClaim)
        if best.broken:
            raise refusal(solver, cause)
        return without_claim(repaired, f"the solver's {claimed:.9g} owes too much to its tolerance")
    if best.broken:
        return outcome._replace(values=None, duals=None)
    is_scip_optimal = solver == "scip" and outcome.status == "optimal"
    if is_scip_optimal and not _is_near_bound(claimed, outcome, prepared, gap):
        return without_claim(repaired, f"the solver's bound is far from the objective's value, {claimed:.9g}")
    if outcome.status == "infeasible":  # which its own solution refutes
        repaired = repaired._replace(status="feasible")
    if outcome.bound:  # a bound may not be better than a solution
        weaker = min if objective.sense == pyo.minimize else max
        repaired = repaired._replace(bound=weaker(outcome.bound, best.objective))
    return repaired


def _is_relaxation(changes: Changes) -> bool:
    return any(b.is_continuous() and not b.fixed for part in changes.parts for b in part.block.b.values())


def _is_fractional(values: Values) -> bool:
    integers = [value for variable, value in values if variable.is_integer()]
    return any(abs(value - round(value)) > INTEGRALITY_TOLERANCE for value in integers)


def _require_users_constraints(solver: str, changes: Changes, prepared: Prepared) -> None:
    units = {id(constraint): unit for constraint, unit in prepared.rows}
    broken = [row.name for row in changes.rows if not holds(row, floor=units.get(id(row), 0.0))]
    if broken:
        raise refusal(solver, f"its solution violates {some(broken)}")


def _is_near_bound(value: float, outcome: Outcome, prepared: Prepared, gap: float) -> bool:
    """Where terms cancel, SCIP's own value of its solution may have no digit right. Its bound shows that."""
    if outcome.bound is None:
        return False
    relative = (gap + CLAIM_TOLERANCE) * max(abs(value), abs(outcome.bound))
    absolute = 10 * _NOISE * abs(prepared.objective_unit)
    return abs(value - outcome.bound) <= relative + absolute


def _repairs(changes: Changes, objective: Any, raw: Values, prepared: Prepared) -> Iterator[Verdict]:
    """With nothing on unselected links; cleaned; solved again for its integers; and with its small values."""
    values = cleaned(changes, raw, prepared)
    yield check_solution(changes, objective, _with_silent_unselected_links(changes, values))
    yield check_solution(changes, objective, values)
    again = with_integers_kept(changes, objective, values)
    if again is not None and again.values is not None:
        yield Verdict([], again.values, again.objective or 0.0)
    yield check_solution(changes, objective, cleaned(changes, raw, prepared, noise=0.0))


def _with_silent_unselected_links(changes: Changes, values: Values) -> Values:
    """Such links keep their times, but have no power, energy or load."""
    silent = set()
    with trying(values):
        for part in changes.parts:
            selected = selected_links(part)
            for name, link, variable, _ in quantities(part.block):
                if link not in selected and not name.endswith("time"):
                    silent.add(id(variable))
    return [(variable, 0.0 if id(variable) in silent else value) for variable, value in values]


def _completed(changes: Changes, values: Values) -> Values:
    """With a builder's variables that no active constraint holds, at their least."""
    given = {id(variable) for variable, _ in values}
    completed = list(values)
    for variable in built_variables(changes):
        if id(variable) not in given and not variable.fixed:
            completed.append((variable, variable.lb or 0.0))
    return completed


def cleaned(changes: Changes, values: Values, prepared: Prepared, noise: float = _NOISE) -> Values:
    """The solution with its integers rounded, within its bounds, and with nothing a hair from 0."""
    units = dict(zip(map(id, prepared.nl.variables), prepared.units, strict=True))
    derived = derived_bound_by_id(changes)
    clean = []
    for variable, value in values:
        if variable.is_integer():
            value = round(value)
        elif abs(value) <= noise * units.get(id(variable), 1.0):
            value = 0.0
        clean.append((variable, float(within_own_bounds(variable, value, derived))))
    return clean
