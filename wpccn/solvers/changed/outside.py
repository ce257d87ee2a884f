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
from wpccn.conic.propagation import propagate
from wpccn.models.changes import Changes, copied_bounds, variables_of
from wpccn.models.reader import read_leniently
from wpccn.models.reader.forms import Unreadable
from wpccn.models.reader.reading import Reading
from wpccn.models.reader.solutions import values_at
from wpccn.solvers import outer
from wpccn.solvers.catalogue import GLOBAL_SOLVERS
from wpccn.solvers.changed import proof
from wpccn.solvers.changed.answer_check import CLAIM_TOLERANCE, CLAIMS, refusal, without_claim
from wpccn.solvers.changed.big_m import with_small_big_ms
from wpccn.solvers.changed.preparing import prepare
from wpccn.solvers.changed.rescaling import first_scale
from wpccn.solvers.changed.scaled_model import HALF_ON, ScaledModel, Sizes, unit_by_bounds, usual_value
from wpccn.solvers.changed.settings import Refusal, Settings
from wpccn.solvers.changed.solver_calls import ask_solver, require_takes
from wpccn.solvers.changed.widening import Widened, doubtful_parts, widen
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.outer.state import Monitor
from wpccn.support.checkpoints import watched_by
from wpccn.support.errors import InputError, some

# Bounds that come from a known objective also admit solutions that are this share worse.
_OBJECTIVE_MARGIN = 0.01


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


def solve(solver: str, changes: Changes, objective: Any, settings: Settings) -> Outcome:
    """The solver's tested answer. A local solver's claim is global only if the model is convex."""
    attempt = _attempt(solver, changes, objective, settings)
    if attempt.box is None:
        return Outcome("infeasible", "the constraints and bounds contradict each other")
    outcome = attempt.run(attempt.box)
    if solver in GLOBAL_SOLVERS or outcome.status not in CLAIMS or attempt.is_convex:
        return outcome
    if outcome.status == "optimal":
        return outcome._replace(status="locally_optimal")
    message = "it found no feasible solution, which proves nothing for a model that is not convex"
    return Outcome("no_schedule", message)


def _attempt(solver: str, changes: Changes, objective: Any, settings: Settings) -> "_Attempt":
    require_takes(solver, changes, objective)
    try:
        with watched_by(settings.clock.require_time):
            return _Attempt(solver, changes, objective, settings)
    except Unreadable as error:
        raise Refusal(f"wpccn.{solver} cannot take {error}") from None


class _Attempt:
    """A model, with what our reading of it says about its bounds."""

    def __init__(self, solver: str, changes: Changes, objective: Any, settings: Settings) -> None:
        self.solver = solver
        self.changes = changes
        self.objective = objective
        self.settings = settings
        self.reading = read_leniently(changes, objective)
        self.program = self.reading.draft.literal()
        self.doubtful = doubtful_parts(changes, self.reading)
        self.is_convex = _is_convex(changes, self.reading)
        self._knows_objective = not any(component is objective for component in self.reading.unread)
        if cause := copied_bounds(changes, self.doubtful):
            raise InputError(f"wpccn.{solver} cannot vouch for an answer: {cause}")

        # The bounds that follow from the constraints alone, or None if these contradict each other.
        self.box = propagate(self.program, self.program.box)
        for part in self.doubtful:
            if self.box is not None and part.layout.kind == "mccormick":
                cause = f"the envelopes of {part.block.name} rest on derived bounds; build it with horizon_s"
                raise refusal(solver, cause)

    def run(self, box: Box) -> Outcome:
        # If every bound that the solver needs has a valid replacement, one solve is enough.
        widened = widen(self.doubtful, self.reading, box)
        is_global = self.solver in GLOBAL_SOLVERS
        lacks_bounds = widened.open if is_global else widened.needed
        if not lacks_bounds:
            return self._ask(box, widened)

        # The derived bounds serve to find a solution, whose objective may bound every better one.
        first = self._ask(box, widen([], self.reading, box))
        if first.status not in CLAIMS:
            return first._replace(bound=None)
        if not (is_global or self.is_convex):
            return first
        second = None
        if first.objective is not None:
            second = self._beat(int(self.objective.sense) * first.objective)
        if second is None:
            return self._confirmed(first, widened)
        if second.status in CLAIMS or second.values is not None:
            return second
        return first._replace(status=second.status, message=second.message, bound=second.bound)

    def _beat(self, value: float) -> Outcome | None:
        """Solve within bounds that hold for every solution about as good as `value`, if those are finite."""
        if not self._knows_objective:
            return None
        worst = value + _OBJECTIVE_MARGIN * abs(value - self.program.offset)
        box = propagate(self.program, self.program.box, most=worst)
        if box is None:
            return None
        widened = widen(self.doubtful, self.reading, box)
        if widened.open:
            return None
        return self._ask(box, widened)

    def _confirmed(self, first: Outcome, widened: Widened) -> Outcome:
        """With no valid bounds, a claim stands only if outer approximation, which needs none, agrees."""
        clock = self.settings.clock
        sense = int(self.objective.sense)
        program = presolve(self.reading.draft).program
        search = outer.solve(program, CLAIM_TOLERANCE / 2, Monitor.of(clock))
        if first.objective is None and search.bound == math.inf:
            return first
        if first.objective is not None and self._knows_objective:
            value = sense * first.objective
            if value - search.bound <= max(self.settings.gap, CLAIM_TOLERANCE) * abs(value):
                return first._replace(bound=sense * min(search.bound, value))

        # It does not agree. If it has read the whole model, its own solution may give the bounds.
        if self.reading.is_whole and search.unbounded:
            return Outcome("unbounded", "the objective improves without end")
        if self.reading.is_whole and search.best:
            second = self._beat(search.value)
            if second is not None:
                return second
        if clock.reason:
            return first._replace(status=clock.reason, bound=None)
        names = some([variable.name for variable in widened.needed or widened.open], 3)
        cause = f"the bounds that the builder derived for {names} may decide it"
        cause += "; set horizon_s, or a power limit"
        if proof.takes(self.changes, self.objective):
            raise refusal(self.solver, cause)
        return without_claim(first, cause)  # no solver could do better, so the solution is worth having

    def _ask(self, box: Box, widened: Widened) -> Outcome:
        tighter = with_small_big_ms(self.changes, self.reading, self.program, box)
        sizes = _guessed_sizes(self.reading, self.program)
        scaled = first_scale(ScaledModel(self.changes, self.objective, sizes, tighter))
        write = partial(prepare, self.changes, self.objective, widened)
        return ask_solver(self.solver, self.changes, self.objective, scaled, write, self.settings)


def _is_convex(changes: Changes, reading: Reading) -> bool:
    """As the solver gets it, apart from its integers. Powers and disjuncts reach it as products."""
    has_powers = any(part.layout.kind == "minlp" and part.layout.source_hops for part in changes.parts)
    if has_powers or changes.conditional:
        return False
    return reading.is_whole and reading.reader.cones.is_convex


def _guessed_sizes(reading: Reading, program: Program) -> Sizes:
    """A variable that the reading tells nothing about is measured by its bounds, or else by 1."""
    point = np.where(program.integer, HALF_ON, program.unit)
    usual = {id(variable): (variable, value) for variable, value in values_at(reading, point)}
    units = [(variable, float(program.unit[column])) for variable, column in reading.reader.variables]
    for component in reading.unread + reading.opaque:
        for variable in variables_of(component):
            if id(variable) not in usual:
                unit = unit_by_bounds(variable)
                usual[id(variable)] = (variable, unit if variable.is_continuous() else HALF_ON)
                units.append((variable, unit))
    for variable, unit in units:
        if variable.is_continuous() and not variable.fixed:
            usual[id(variable)] = (variable, usual_value(variable, unit))
    return Sizes(list(usual.values()), units)
