"""`wpccn.ipopt`, `wpccn.scip`, `wpccn.couenne` and `wpccn.bonmin` on a changed model.

The bound is the solver's own word. But no derived bound, unscaled row or integrality tolerance may decide it.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.opt import TerminationCondition

from wpccn.models.changes import Changes, quantities
from wpccn.solvers.backends.ipopt import routes
from wpccn.solvers.backends.outside.answer import Request
from wpccn.solvers.backends.outside.bridge import ask
from wpccn.solvers.outer.merging import merged
from wpccn.solvers.outer.program import Box
from wpccn.solvers.outer.reading import Reading
from wpccn.solvers.outer.search import Search, Watch
from wpccn.solvers.outer.terms import Unreadable
from wpccn.solvers.outer.tightening import tighten
from wpccn.solvers.plugins.outcome import CONDITIONS, FalseClaim, Outcome, Settings
from wpccn.solvers.plugins.preparing import Prepared, prepare
from wpccn.solvers.plugins.proving import with_integers_kept
from wpccn.solvers.plugins.truth import Values, holds, judge, trying
from wpccn.solvers.plugins.widening import Widened, doubtful_parts, widen
from wpccn.support.checkpoints import watched_by
from wpccn.support.errors import InputError, some

_IPOPT_CONDITIONS = {
    "Infeasible_Problem_Detected": TerminationCondition.infeasible,
    "Diverging_Iterates": TerminationCondition.unbounded,
    "Maximum_Iterations_Exceeded": TerminationCondition.maxIterations,
}
_CLAIMS = (TerminationCondition.optimal, TerminationCondition.infeasible)
# Making a solver's point true may change its objective by this share before its claim is void.
_TOLERANCE = 1e-4
_NOISE = 1e-7


def solve(solver: str, changes: Changes, objective: Any, settings: Settings) -> Outcome:
    for component in changes.foreign:
        if solver != "scip" or component.ctype is not pyo.SOSConstraint:
            hint = (
                ". Try wpccn.scip, or a Piecewise with pw_repn='INC'"
                if component.ctype is pyo.SOSConstraint
                else ""
            )
            raise InputError(
                f"wpccn.{solver} cannot take the {component.ctype.__name__} {component.name}{hint}"
            )
    try:
        with watched_by(settings.clock.require_time):
            attempt = _Attempt(solver, changes, objective, settings)
    except Unreadable as error:
        raise InputError(f"wpccn.{solver} cannot take {error}") from None
    try:
        outcome = attempt.run()
    except InfeasibleConstraintException as error:
        return Outcome(TerminationCondition.infeasible, str(error))
    if solver in ("scip", "couenne") or outcome.condition not in _CLAIMS or attempt.is_convex:
        return outcome
    if outcome.condition == TerminationCondition.optimal:
        return outcome._replace(condition=TerminationCondition.locallyOptimal)
    message = "it found no feasible point, which proves nothing for a model that is not convex"
    return Outcome(TerminationCondition.noSolution, message)


class _Attempt:
    def __init__(self, solver: str, changes: Changes, objective: Any, settings: Settings) -> None:
        self.solver, self.changes, self.objective, self.settings = solver, changes, objective, settings
        self.reading = reading = Reading(changes, objective, lenient=True)
        self.program = reading.draft.literal()
        self.doubtful = doubtful_parts(changes, reading)
        in_powers = any(part.layout.kind == "minlp" and part.layout.source_hops for part in changes.parts)
        self.is_convex = reading.reader.is_convex and not reading.unread and not in_powers

    def _refusal(self, cause: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"wpccn.{self.solver} cannot vouch for an answer: {cause}. Try the solver wpccn")

    def run(self) -> Outcome:
        none = Outcome(TerminationCondition.infeasible, "the rows and bounds contradict each other")
        if (box := tighten(self.program, self.program.box)) is None:
            self.is_convex = True  # this proof needs no convexity
            return none
        for part in self.doubtful:
            if part.layout.kind == "mccormick":
                raise self._refusal(
                    f"the envelopes of {part.block.name} rest on derived bounds; build it with horizon_s"
                )
        widened = widen(self.changes, self.doubtful, self.reading, box)
        is_global = self.solver in ("scip", "couenne")
        if not (widened.open if is_global else widened.needed):
            return self._ask(box, widened)
        # The derived bounds serve to find a point, whose objective may bound every better one.
        first = self._ask(box, widen(self.changes, [], self.reading, box))
        if first.condition not in _CLAIMS:
            return first._replace(bound=None)
        if not (is_global or self.is_convex):
            return first
        if first.objective is not None and (
            second := self._beat(int(self.objective.sense) * first.objective)
        ):
            if second.condition in _CLAIMS or second.values is not None:
                return second
            return first._replace(condition=second.condition, message=second.message, bound=second.bound)
        return self._confirmed(first, widened)

    def _beat(self, value: float) -> Outcome | None:
        """Solve within bounds that hold for every point about as good as `value`, if those are finite."""
        if self.objective in self.reading.unread:
            return None
        box = tighten(self.program, self.program.box, most=value + 0.01 * abs(value - self.program.offset))
        widened = box and widen(self.changes, self.doubtful, self.reading, box)
        return self._ask(box, widened) if box and widened and not widened.open else None

    def _confirmed(self, first: Outcome, widened: Widened) -> Outcome:
        """With no valid bounds, a claim stands only if outer approximation, which needs none, agrees."""
        clock, sense = self.settings.clock, int(self.objective.sense)
        search = Search(
            merged(self.reading.draft).program, _TOLERANCE / 2, Watch(clock.stopped, clock.remaining_s)
        )
        search.run()
        first = first._replace(independent=False)
        if first.objective is None and search.bound == math.inf:
            return first
        if first.objective is not None and self.objective not in self.reading.unread:
            value = sense * first.objective
            if value - search.bound <= max(self.settings.gap, _TOLERANCE) * abs(value):
                return first._replace(bound=sense * min(search.bound, value))
        if not self.reading.unread and search.unbounded:
            return Outcome(
                TerminationCondition.unbounded, "the objective improves without end", independent=False
            )
        if not self.reading.unread and search.best and (second := self._beat(search.value)):
            return second
        if clock.reason:
            return first._replace(condition=CONDITIONS[clock.reason], bound=None)
        names = some([variable.name for variable in widened.needed or widened.open], 3)
        raise self._refusal(
            f"the bounds that the builder derived for {names} may decide it; set horizon_s, or a power limit"
        )

    def _ask(self, box: Box, widened: Widened) -> Outcome:
        prepared = prepare(
            self.changes, self.objective, self.reading, self.program, box, widened, self.settings.hint
        )
        if not prepared.nl.variables:
            outcome = Outcome(TerminationCondition.optimal, "every variable is fixed", [])
        elif self.settings.clock.stopped():
            return Outcome(
                CONDITIONS[self.settings.clock.reason or "time_limit"], "stopped before the solver started"
            )
        else:
            outcome = _ipopt(prepared, self.settings) if self.solver == "ipopt" else self._outside(prepared)
        return outcome if outcome.values is None else self._made_true(outcome, prepared)

    def _outside(self, prepared: Prepared) -> Outcome:
        settings, clock = self.settings, self.settings.clock
        limit_s = clock.remaining_s() if clock.remaining_s() < math.inf else None
        request = Request(self.solver, settings.gap, limit_s, dict(settings.options), log=settings.tee)
        answer = ask(
            prepared.nl,
            request,
            settings.executable,
            lambda: clock.stopped() and clock.reason == "interrupted",
        )
        values = None if answer.values is None else _unscaled(prepared, answer.values)
        ending = "other" if answer.ending == "optimal" and values is None else answer.ending
        bound = None if answer.bound is None else answer.bound * prepared.objective_unit
        return Outcome(CONDITIONS[ending], answer.status, values, bound)

    def _made_true(self, outcome: Outcome, prepared: Prepared) -> Outcome:
        """Round the integers and mend the physics. A claim stands if rows and objective survive that."""
        raw = self._completed(outcome.values or ())
        with trying(raw):
            claimed = pyo.value(self.objective.expr, exception=False) or 0.0
            if any(
                not b.fixed and b.is_continuous()
                for part in self.changes.parts
                for b in part.block.b.values()
            ):
                units = {id(constraint): unit for constraint, unit in prepared.rows}
                if broken := [
                    row.name for row in self.changes.rows if not holds(row, floor=units.get(id(row), 0.0))
                ]:
                    raise self._refusal(f"its point breaks {some(broken)}")
                return outcome._replace(values=raw, objective=claimed)
        cleaned = self._cleaned(raw, prepared)
        verdict = judge(self.changes, self.objective, cleaned)
        values, value = None if verdict.broken else verdict.values, verdict.objective
        if verdict.broken and (repaired := with_integers_kept(self.changes, self.objective, cleaned)):
            values, value = repaired.values, repaired.objective or 0.0
        floor = _NOISE * abs(prepared.objective_unit)
        is_kept = values is not None and math.isclose(
            value, claimed, rel_tol=max(_TOLERANCE, self.settings.gap), abs_tol=floor
        )
        if outcome.condition == TerminationCondition.optimal and not is_kept:
            raise self._refusal(
                f"with its integers rounded, its point breaks {some(verdict.broken) or self.objective.name}",
                FalseClaim,
            )
        if values is None:
            return outcome._replace(values=None, duals=None)
        if outcome.condition == TerminationCondition.infeasible:  # which its own point refutes
            outcome = outcome._replace(condition=TerminationCondition.feasible)
        bound = outcome.bound and (min if self.objective.sense == pyo.minimize else max)(outcome.bound, value)
        return outcome._replace(values=values, objective=value, bound=bound)

    def _completed(self, values: Values) -> Values:
        """With a builder's variables that no active row holds, at their least."""
        given = {id(variable) for variable, _ in values}
        own = [
            v
            for part in self.changes.parts
            for v in (*part.block.b.values(), *(q[2] for q in quantities(part.block)))
        ]
        return [*values, *((v, v.lb or 0.0) for v in own if id(v) not in given and not v.fixed)]

    def _cleaned(self, values: Values, prepared: Prepared) -> Values:
        """The point with whole integers, nothing a hair from a bound, and nothing on an unused link."""
        units = {
            id(variable): unit for variable, unit in zip(prepared.nl.variables, prepared.units, strict=True)
        }
        clean: dict[int, float] = {}
        for variable, value in values:
            lower, upper = variable.bounds
            is_own = (
                variable.parent_component().local_name.startswith(("source_", "relay_", "harvest_"))
                and id(variable) in self.reading.reader.known
            )
            value = (
                round(value)
                if variable.is_integer()
                else value * (abs(value) > _NOISE * units.get(id(variable), 1.0))
            )
            value = value if lower is None else max(value, lower)
            clean[id(variable)] = float(value if upper is None or is_own else min(value, upper))
        for part in self.changes.parts:
            used = {link for link, b in part.block.b.items() if clean.get(id(b), b.value) > 0.5}
            used |= {link[1] for link in used if link in part.layout.source_hops}
            slots = self.reading.slots[id(part.block)]
            for name, link, variable, _ in quantities(part.block):
                is_tied = name.endswith(("power", "energy", "load")) and slots[link].tied
                if is_tied and link not in used and not variable.fixed:
                    clean[id(variable)] = 0.0
        return [(variable, clean[id(variable)]) for variable, _ in values]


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
        raise InputError(f"Ipopt would ignore that {some(discrete, 3)} are whole numbers: fix or relax them")
    nlp = routes.translate(nl.text)
    options = {**routes.OPTIONS, "print_level": 5 * settings.tee, **settings.options}
    # The scaled variables are of the order of 1, and their logarithms are steep at 0.
    start = [
        1.0 if v.value is None else v.value / unit
        for v, unit in zip(nl.variables, prepared.units, strict=True)
    ]
    solver = routes.embedded(nlp, options, routes.Clock(clock.stopped, clock.remaining_s))
    attempt = solver(np.clip(start, nlp.lower, nlp.upper), nlp.lower, nlp.upper)
    if not attempt.converged:
        condition = _IPOPT_CONDITIONS.get(attempt.status, CONDITIONS[clock.reason or "error"])
        return Outcome(condition, attempt.status)
    duals = [
        (constraint, -multiplier * prepared.objective_unit / unit)
        for (constraint, unit), multiplier in zip(prepared.rows, attempt.multipliers.tolist(), strict=True)
        if constraint is not None
    ]
    return Outcome(
        CONDITIONS["optimal"], attempt.status, _unscaled(prepared, attempt.x.tolist()), duals=duals
    )
