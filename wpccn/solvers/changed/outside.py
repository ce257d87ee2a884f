"""`wpccn.ipopt`, `wpccn.scip`, `wpccn.couenne` and `wpccn.bonmin` on a changed model.

The bound is the solver's own word. But no derived bound, poor scale or integrality tolerance may decide it.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException

from wpccn.conic.linear import Box
from wpccn.conic.presolve import presolve
from wpccn.conic.program import Program
from wpccn.conic.propagation import propagate, without_big_m
from wpccn.models.changes import Changes, copied_bounds, variables_of
from wpccn.models.reader import read_leniently
from wpccn.models.reader.forms import Unreadable
from wpccn.models.reader.reading import Reading
from wpccn.models.reader.solutions import column_expressions, values_at
from wpccn.solvers import outer
from wpccn.solvers.catalogue import GLOBAL_SOLVERS
from wpccn.solvers.changed import proof
from wpccn.solvers.changed.answer_check import CLAIM_TOLERANCE, CLAIMS, refusal, without_claim
from wpccn.solvers.changed.preparing import prepare
from wpccn.solvers.changed.rescaling import first_scale
from wpccn.solvers.changed.scaled_model import ScaledModel, Sizes, unit_by_bounds, usual_value
from wpccn.solvers.changed.settings import Refusal, Settings
from wpccn.solvers.changed.solver_calls import ask_solver, require_takes
from wpccn.solvers.changed.widening import Widened, doubtful_parts, widen
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.outer.state import Monitor
from wpccn.support.checkpoints import watched_by
from wpccn.support.errors import InputError, some


def takes(solver: str, changes: Changes, objective: Any, settings: Settings) -> bool:
    """Whether the solver would be asked at all."""
    try:
        attempt = _attempt(solver, changes, objective, settings)
        ScaledModel(changes, objective, _guessed_sizes(attempt.reading, attempt.program))
    except InfeasibleConstraintException:  # that is an answer
        return True
    except InputError:
        return False
    return True


def _attempt(solver: str, changes: Changes, objective: Any, settings: Settings) -> "_Attempt":
    require_takes(solver, changes, objective)
    try:
        with watched_by(settings.clock.require_time):
            return _Attempt(solver, changes, objective, settings)
    except Unreadable as error:
        raise Refusal(f"wpccn.{solver} cannot take {error}") from None


def solve(solver: str, changes: Changes, objective: Any, settings: Settings) -> Outcome:
    attempt = _attempt(solver, changes, objective, settings)
    outcome = attempt.run()
    if solver in GLOBAL_SOLVERS or outcome.status not in CLAIMS or attempt.is_convex:
        return outcome
    if outcome.status == "optimal":
        return outcome._replace(status="locally_optimal")
    message = "it found no feasible solution, which proves nothing for a model that is not convex"
    return Outcome("no_schedule", message)


class _Attempt:
    def __init__(self, solver: str, changes: Changes, objective: Any, settings: Settings) -> None:
        self.solver, self.changes, self.objective, self.settings = solver, changes, objective, settings
        self.reading = reading = read_leniently(changes, objective)
        self.program = reading.draft.literal()
        self.doubtful = doubtful_parts(changes, reading)
        in_powers = any(part.layout.kind == "minlp" and part.layout.source_hops for part in changes.parts)
        is_read_as_convex = reading.is_whole and reading.reader.cones.is_convex
        self.is_convex = is_read_as_convex and not (in_powers or changes.conditional)
        self._knows_objective = not any(component is objective for component in reading.unread)
        if cause := copied_bounds(changes, self.doubtful):
            raise InputError(f"wpccn.{solver} cannot vouch for an answer: {cause}")
        self.box = propagate(self.program, self.program.box)
        for part in self.doubtful if self.box else ():
            if part.layout.kind == "mccormick":
                cause = f"the envelopes of {part.block.name} rest on derived bounds; build it with horizon_s"
                raise refusal(solver, cause)

    def run(self) -> Outcome:
        if (box := self.box) is None:
            self.is_convex = True  # this proof needs no convexity
            return Outcome("infeasible", "the constraints and bounds contradict each other")
        widened = widen(self.doubtful, self.reading, box)
        is_global = self.solver in GLOBAL_SOLVERS
        if not (widened.open if is_global else widened.needed):
            return self._ask(box, widened)
        # The derived bounds serve to find a solution, whose objective may bound every better one.
        first = self._ask(box, widen([], self.reading, box))
        if first.status not in CLAIMS:
            return first._replace(bound=None)
        if not (is_global or self.is_convex):
            return first
        if first.objective is not None and (
            second := self._beat(int(self.objective.sense) * first.objective)
        ):
            if second.status in CLAIMS or second.values is not None:
                return second
            return first._replace(status=second.status, message=second.message, bound=second.bound)
        return self._confirmed(first, widened)

    def _beat(self, value: float) -> Outcome | None:
        """Solve within bounds that hold for every solution about as good as `value`, if those are finite."""
        if not self._knows_objective:
            return None
        box = propagate(self.program, self.program.box, most=value + 0.01 * abs(value - self.program.offset))
        widened = box and widen(self.doubtful, self.reading, box)
        return self._ask(box, widened) if box and widened and not widened.open else None

    def _confirmed(self, first: Outcome, widened: Widened) -> Outcome:
        """With no valid bounds, a claim stands only if outer approximation, which needs none, agrees."""
        clock, sense = self.settings.clock, int(self.objective.sense)
        program = presolve(self.reading.draft).program
        search = outer.solve(program, CLAIM_TOLERANCE / 2, Monitor.of(clock))
        if first.objective is None and search.bound == math.inf:
            return first
        if first.objective is not None and self._knows_objective:
            value = sense * first.objective
            if value - search.bound <= max(self.settings.gap, CLAIM_TOLERANCE) * abs(value):
                return first._replace(bound=sense * min(search.bound, value))
        if self.reading.is_whole and search.unbounded:
            return Outcome("unbounded", "the objective improves without end")
        if self.reading.is_whole and search.best and (second := self._beat(search.value)):
            return second
        if clock.reason:
            return first._replace(status=clock.reason, bound=None)
        names = some([variable.name for variable in widened.needed or widened.open], 3)
        cause = (
            f"the bounds that the builder derived for {names} may decide it; set horizon_s, or a power limit"
        )
        if proof.takes(self.changes, self.objective):
            raise refusal(self.solver, cause)
        return without_claim(first, cause)  # no solver could do better, so the solution is worth having

    def _ask(self, box: Box, widened: Widened) -> Outcome:
        tighter = _with_small_big_ms(self.changes, self.reading, self.program, box)
        guessed = ScaledModel(
            self.changes, self.objective, _guessed_sizes(self.reading, self.program), tighter
        )
        write = partial(prepare, self.changes, self.objective, widened)
        return ask_solver(
            self.solver, self.changes, self.objective, first_scale(guessed), write, self.settings
        )


def _guessed_sizes(reading: Reading, program: Program) -> Sizes:
    """A variable that the reading tells nothing about is measured by its bounds, or else by 1."""
    point = np.where(program.integer, 0.5, program.unit)
    usual = {id(variable): (variable, value) for variable, value in values_at(reading, point)}
    units = [(variable, float(program.unit[column])) for variable, column in reading.reader.variables]
    for component in reading.unread + reading.opaque:
        for variable in variables_of(component):
            if id(variable) not in usual:
                unit = unit_by_bounds(variable)
                usual[id(variable)] = (variable, unit if variable.is_continuous() else 0.5)
                units.append((variable, unit))
    for variable, unit in units:
        if variable.is_continuous() and not variable.fixed:
            usual[id(variable)] = (variable, usual_value(variable, unit))
    return Sizes(list(usual.values()), units)


def _with_small_big_ms(
    changes: Changes, reading: Reading, program: Program, box: Box
) -> dict[int, list[Any]]:
    """By the id of a constraint, those that replace it where a binary's coefficient is far too large."""
    rows, tight = program.rows, without_big_m(program.rows, box, program.integer)
    shrunk = rows.sums(np.abs(tight.value) < 0.01 * np.abs(rows.value)) > 0
    users = {id(constraint) for constraint in changes.rows}
    origins = [id(row.origin.constraint) if row.origin else 0 for row in reading.draft.rows]
    replaced: dict[int, list[Any]] = {
        origins[at]: [] for at in np.flatnonzero(shrunk) if origins[at] in users
    }
    expressions = column_expressions(reading) if replaced else {}
    starts = np.searchsorted(tight.row, np.arange(len(origins) + 1))
    for at, origin in enumerate(origins):
        if origin in replaced:
            entries = slice(starts[at], starts[at + 1])
            columns, values = tight.column[entries].tolist(), tight.value[entries].tolist()
            source = reading.draft.rows[at].origin
            if (
                all(column in expressions for column in columns)
                and source
                and source.column is None
                and not math.isnan(source.factor)
            ):
                body = sum(value * expressions[column] for column, value in zip(columns, values, strict=True))
                replaced[origin].append((None, body, float(tight.limit[at])))
            else:
                del replaced[origin]
    return replaced
