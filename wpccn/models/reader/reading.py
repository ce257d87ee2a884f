"""From a changed Pyomo model to a draft of its program, one component after another."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from wpccn.conic.draft import Draft, Origin
from wpccn.models.changes import Changes, Part, quantities
from wpccn.models.reader import logic
from wpccn.models.reader.beams import add_beams
from wpccn.models.reader.blame import Blame
from wpccn.models.reader.definitions import DefinedVariable
from wpccn.models.reader.expressions import Reader
from wpccn.models.reader.forms import Form, Unreadable, bounds_of, has_power, number_of, times
from wpccn.models.reader.inequalities import add_inequality
from wpccn.models.reader.network_columns import NetworkColumns
from wpccn.models.reader.network_rows import add_network_rows
from wpccn.models.reader.objective import is_ratio, minimise, minimise_ratio
from wpccn.models.reader.opaque import add_opaque_terms
from wpccn.models.reader.powers import Powers, on_off_link
from wpccn.models.reader.signs import unproven_signs
from wpccn.support.checkpoints import checkpoint


class Misread(Exception):
    """A lenient reading must start again, with less of the components that this carries."""


class Leniency(NamedTuple):
    """What a lenient reading leaves out from the start."""

    skipped: list[Any]  # components
    opaque: list[Any]  # components whose nonlinear terms in the user's variables count only by their range


class _OnPowers(NamedTuple):
    """A constraint `form <= limit` that has a transmit power in it, and must wait until all else is read."""

    form: Form
    limit: float
    origin: Origin
    indicator: int | None


class Reading:
    """A lenient reading leaves out what it cannot read, and so is a relaxation. Otherwise that is raised.

    With `definitions`, those variables have no column, and their expressions stand in their places.
    """

    def __init__(
        self,
        changes: Changes,
        objective: Any,
        leniency: Leniency | None = None,
        definitions: Sequence[DefinedVariable] = (),
    ) -> None:
        self.draft = Draft()
        self.reader = Reader(self.draft, definitions)
        self.definitions = list(definitions)
        self.relaxed: list[DefinedVariable] = []  # those whose bounds or domain the draft lacks
        self.unread = list(leniency.skipped) if leniency else []
        self.opaque = list(leniency.opaque) if leniency else []
        self.beam_columns: dict[Any, list[int]] = {}  # by block
        self.sos_columns: list[logic.SosColumns] = []
        self._blame = Blame(self.reader, leniency is not None, self.unread)
        self._skipped = {id(component) for component in self.unread}
        self._skipped |= {id(defined.constraint) for defined in definitions}
        self._on_powers: list[_OnPowers] = []

        # The builders' variables.
        self._network = NetworkColumns(self.reader, self._blame)
        self.built = self._network.built
        self.slots = {id(part.block): self._network.add(part) for part in changes.parts}
        self.powers = Powers(self.draft)

        # The builders' constraints, and then the user's.
        self._add_opaque_terms()
        for part in changes.parts:
            self._add_part(part, changes, objective)
        for constraint in changes.rows:
            self._add_constraint(constraint)
        self._add_logic(changes)
        self._add_objective(objective)
        for defined in definitions:
            self._add_defined_variable(defined)
        self.relaxed += [defined for defined in definitions if not self.reader.has_read(defined)]

        # What can be settled only once everything is known.
        self._add_power_rows(changes)
        logic.bound_integer_sums(self.draft, self.reader.cones.integer_sums)
        self._require_signs()

    @property
    def is_whole(self) -> bool:
        """Whether the draft has no solution beyond the model's, so that it is unbounded only if that is."""
        return not (self.unread or self.opaque or self.definitions)

    def _add_opaque_terms(self) -> None:
        if not self.opaque:
            return
        continuous = {id(built.variable) for built in self.built if built.variable.is_continuous()}
        for component in self.opaque:
            add_opaque_terms(self.reader, component, continuous)

    def _add_part(self, part: Part, changes: Changes, objective: Any) -> None:
        for constraint in add_network_rows(self.reader, self.powers, part, self.slots[id(part.block)]):
            self._add_constraint(constraint)
        if part.layout.beamformed:
            self.beam_columns[part.block] = add_beams(
                self.reader, part, changes, objective, self._blame.is_lenient
            )

    def _add_constraint(self, constraint: Any) -> None:
        checkpoint()
        if id(constraint) in self._skipped:
            return
        with self._blame.on(constraint):
            lower, body, upper = constraint.to_bounded_expression()
            form = self.reader.form(body)
            if upper is not None:
                self._add_side(form, number_of(upper), Origin(constraint, -1.0))
            if lower is not None:
                self._add_side(times(form, -1.0), -number_of(lower), Origin(constraint, 1.0))

    def _add_side(self, form: Form, limit: float, origin: Origin) -> None:
        """Add `form <= limit`, in the disjunct that is being read."""
        cones = self.reader.cones
        if not limit < math.inf:
            return
        if limit == -math.inf:
            add_inequality(cones, {}, -1.0)
        elif has_power(form):
            self._on_powers.append(_OnPowers(form, limit, origin, cones.indicator))
        else:
            add_inequality(cones, form, limit, origin)

    def _add_logic(self, changes: Changes) -> None:
        reader = self.reader
        for constraint, binary in changes.conditional:
            indicator = reader.column_of(binary)
            if self.draft.upper[indicator] > 0:
                is_always_chosen = self.draft.lower[indicator] != 0
                reader.cones.indicator = None if is_always_chosen else indicator
                self._add_constraint(constraint)
        reader.cones.indicator = None
        for disjunction, parent in changes.disjunctions:
            logic.add_disjunction(reader, disjunction, parent)
        for sos in changes.sos:
            with self._blame.on(sos):
                self.sos_columns.append(logic.add_sos(reader, sos))

    def _add_objective(self, objective: Any) -> None:
        if id(objective) in self._skipped:
            return
        cones = self.reader.cones
        with self._blame.on(objective):
            form = times(self.reader.form(objective.expr), int(objective.sense))
            if not is_ratio(cones, form):
                minimise(cones, form)
            elif self._blame.is_lenient:
                raise Unreadable("it is a ratio")
            else:
                minimise_ratio(cones, form)

    def _add_defined_variable(self, defined: DefinedVariable) -> None:
        """A bound that would not be convex is left out. Few of those bind, and the solution is checked."""
        variable = defined.variable
        with self._blame.on(defined.constraint):
            for other in defined.others:  # each needs a value, also if nothing else holds it
                if id(other) not in self.reader.definitions:
                    self.reader.column_of(other)
            for sign, bound in zip((-1.0, 1.0), bounds_of(variable), strict=True):
                if math.isinf(bound):
                    continue
                try:
                    form = times(self.reader.form(variable), sign)
                    self._add_side(form, sign * bound, Origin(defined.constraint, -sign))
                except Unreadable:
                    self.relaxed.append(defined)

    def _add_power_rows(self, changes: Changes) -> None:
        """What a constraint on powers means depends on which links are silent unless they are selected."""
        always = [entry for entry in self._on_powers if entry.indicator is None]
        if always:
            self.reader.cones.is_convex = False
        logic.note_single_routes(self.draft)
        for entry in always:
            slot = on_off_link(entry.form, entry.limit)
            if slot and all(map(self.draft.is_binary, slot.indicator_columns)):
                slot.is_on_off = True
        for part in changes.parts:
            if part.layout.kind == "minlp":
                self._add_bounds_of_powers(part)

        # The simplest first, since their limits can show that a longer one never binds.
        for entry in sorted(always, key=lambda entry: len(entry.form)):
            with self._blame.on(entry.origin.constraint):
                self.powers.require(entry.form, entry.limit, entry.origin)
        for entry in self._on_powers:
            if entry.indicator is not None:
                with self._blame.on(entry.origin.constraint):
                    self.powers.require_if(entry.form, entry.limit, entry.indicator)
        unmet = self.powers.finish()
        if unmet is not None:
            with self._blame.on(unmet):
                raise Unreadable(
                    "it sets a least power for a link whose idle time another constraint makes useful"
                )

    def _add_bounds_of_powers(self, part: Part) -> None:
        for name, _, variable, derived in quantities(part.block):
            if name.endswith("power"):
                power, per_watt = self.reader.known[id(variable)]
                lower, upper = self._network.own_bounds(variable, derived)
                if lower > 0:
                    self.powers.always(power.slot, -per_watt, -lower)
                if upper < math.inf:
                    self.powers.always(power.slot, per_watt, upper)

    def _require_signs(self) -> None:
        unproven = unproven_signs(self.reader.cones)
        if not unproven:
            return
        if self._blame.is_lenient:  # what was read of those components may cut off solutions
            raise Misread([*self.unread, *(sign.component for sign in unproven)])
        first, *_ = unproven
        with self._blame.on(first.component):
            raise Unreadable(first.cause)
