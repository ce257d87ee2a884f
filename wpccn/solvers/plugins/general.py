"""`wpccn.ipopt`, `wpccn.scip`, `wpccn.couenne` and `wpccn.bonmin` on a changed model.

The bound is the solver's own word. But no derived bound, poor scale or integrality tolerance may decide it.
"""

import math
from typing import Any

import numpy as np

from wpccn.conic.linear import Box
from wpccn.conic.presolve import presolve
from wpccn.conic.program import Program
from wpccn.conic.propagation import propagate, without_big_m
from wpccn.models.changes import Changes, copied_bounds, variables_of
from wpccn.models.reader.forms import Unreadable
from wpccn.models.reader.reading import Reading, read_leniently
from wpccn.solvers import outer
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.outer.state import Watch
from wpccn.solvers.plugins.asking import CLAIM_TOLERANCE, ask_solver, refusal, require_takes
from wpccn.solvers.plugins.feasibility_check import Values
from wpccn.solvers.plugins.preparing import Sizes, prepare
from wpccn.solvers.plugins.settings import Settings
from wpccn.solvers.plugins.widening import Widened, doubtful_parts, widen
from wpccn.support.checkpoints import watched_by
from wpccn.support.errors import InputError, some

_CLAIMS = ("optimal", "infeasible")


def solve(solver: str, changes: Changes, objective: Any, settings: Settings) -> Outcome:
    require_takes(solver, changes)
    try:
        with watched_by(settings.clock.require_time):
            attempt = _Attempt(solver, changes, objective, settings)
    except Unreadable as error:
        raise InputError(f"wpccn.{solver} cannot take {error}") from None
    outcome = attempt.run()
    if solver in ("scip", "couenne") or outcome.status not in _CLAIMS or attempt.is_convex:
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
        self.is_convex = reading.reader.cones.is_convex and not (
            reading.unread or in_powers or changes.conditional
        )
        self._knows_objective = not any(component is objective for component in reading.unread)
        if cause := copied_bounds(changes, self.doubtful):
            raise InputError(f"wpccn.{solver} cannot vouch for an answer: {cause}")

    def run(self) -> Outcome:
        none = Outcome("infeasible", "the constraints and bounds contradict each other")
        if (box := propagate(self.program, self.program.box)) is None:
            self.is_convex = True  # this proof needs no convexity
            return none
        for part in self.doubtful:
            if part.layout.kind == "mccormick":
                raise refusal(
                    self.solver,
                    f"the envelopes of {part.block.name} rest on derived bounds; build it with horizon_s",
                )
        widened = widen(self.doubtful, self.reading, box)
        is_global = self.solver in ("scip", "couenne")
        if not (widened.open if is_global else widened.needed):
            return self._ask(box, widened)
        # The derived bounds serve to find a solution, whose objective may bound every better one.
        first = self._ask(box, widen([], self.reading, box))
        if first.status not in _CLAIMS:
            return first._replace(bound=None)
        if not (is_global or self.is_convex):
            return first
        if first.objective is not None and (
            second := self._beat(int(self.objective.sense) * first.objective)
        ):
            if second.status in _CLAIMS or second.values is not None:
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
        search = outer.solve(program, CLAIM_TOLERANCE / 2, Watch(clock.stopped, clock.remaining_s))
        if first.objective is None and search.bound == math.inf:
            return first
        if first.objective is not None and self._knows_objective:
            value = sense * first.objective
            if value - search.bound <= max(self.settings.gap, CLAIM_TOLERANCE) * abs(value):
                return first._replace(bound=sense * min(search.bound, value))
        if not self.reading.unread and search.unbounded:
            return Outcome("unbounded", "the objective improves without end")
        if not self.reading.unread and search.best and (second := self._beat(search.value)):
            return second
        if clock.reason:
            return first._replace(status=clock.reason, bound=None)
        names = some([variable.name for variable in widened.needed or widened.open], 3)
        raise refusal(
            self.solver,
            f"the bounds that the builder derived for {names} may decide it; set horizon_s, or a power limit",
        )

    def _ask(self, box: Box, widened: Widened) -> Outcome:
        changes, reading, program = self.changes, self.reading, self.program
        point = np.where(program.integer, 0.5, program.unit)
        units = [(variable, float(program.unit[column])) for variable, column in reading.reader.variables]
        sizes = Sizes(_completed(reading.values(point), reading), units)
        tighter = _with_small_big_ms(changes, reading, program, box)
        prepared = prepare(changes, self.objective, widened, sizes, tighter=tighter)
        return ask_solver(self.solver, changes, self.objective, prepared, self.settings)


def _completed(usual: Values, reading: Reading) -> Values:
    """With the variables that only unread components hold."""
    found = {id(variable): (variable, value) for variable, value in usual}
    for variable in (variable for component in reading.unread for variable in variables_of(component)):
        found.setdefault(
            id(variable), (variable, min([1.0, *(abs(side) for side in variable.bounds if side)]))
        )
    return list(found.values())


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
    expressions = reading.expressions() if replaced else {}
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
