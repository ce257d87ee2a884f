"""From a changed Pyomo model to a draft of its program.

Bounds that a builder derived are left out, since a change may have made them false.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from wpccn.conic.draft import Draft, Inequality, Origin, Slot, SourceColumns
from wpccn.models.beams import FAMILIES
from wpccn.models.changes import Changes, Part, described, own_upper_bound, quantities, variables_of
from wpccn.models.layout import Hop, sender_of
from wpccn.models.reader import logic
from wpccn.models.reader.beams import add_beams
from wpccn.models.reader.definitions import DefinedVariable
from wpccn.models.reader.expressions import Reader
from wpccn.models.reader.forms import (
    Form,
    Power,
    Unreadable,
    bounds_of,
    has_power,
    number_of,
    times,
)
from wpccn.models.reader.inequalities import add_inequality
from wpccn.models.reader.objective import is_ratio, minimise, minimise_ratio
from wpccn.models.reader.opaque import add_opaque_terms
from wpccn.models.reader.powers import Powers
from wpccn.models.reader.signs import unproven_signs
from wpccn.models.variables import sides
from wpccn.support.checkpoints import checkpoint
from wpccn.support.errors import some

_FAMILIES_ON_POWER = ("source_power_limit", "relay_power_limit", "relay_selected")


class Misread(Exception):
    """A lenient reading must start again, with less of the components that this carries."""


class Leniency(NamedTuple):
    """What a lenient reading leaves out from the start."""

    skipped: list[Any]  # components
    opaque: list[Any]  # components whose nonlinear terms in the user's variables count only by their range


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
        self._lenient = leniency is not None
        self._skipped = {
            id(item) for item in (*self.unread, *(defined.constraint for defined in definitions))
        }
        self.built: list[tuple[Any, Any, float]] = []  # a builder's variables, with their keys and units
        self._on_powers: list[tuple[Form, float, Origin]] = []
        self._on_powers_if: list[tuple[Form, float, int, Any]] = []
        self.sos_columns: list[tuple[list[int], list[int]]] = []  # of each set: its binaries, and its members
        self.slots = {id(part.block): self._add_columns(part) for part in changes.parts}
        self.powers = Powers(self.draft)
        self.beam_columns = {}
        for component in self.opaque:
            add_opaque_terms(self.reader, component, self._continuous_ids)
        for part in changes.parts:
            self._add_own_rows(part, self.slots[id(part.block)])
            if part.layout.beamformed:
                columns = add_beams(self.reader, part, changes, objective, self._lenient)
                self.beam_columns[part.block] = columns
        for constraint in changes.rows:
            self._add_constraint(constraint)
        self._add_logic(changes)
        self._add_objective(objective)
        for defined in definitions:
            self._add_defined_variable(defined)
        self.relaxed += [defined for defined in definitions if not self.reader.has_read(defined)]
        self._add_power_rows(changes)
        logic.bound_integer_sums(self.draft, self.reader.cones.integer_sums)
        self._require_signs()

    @property
    def is_whole(self) -> bool:
        """Whether the draft has no solution beyond the model's, so that it is unbounded only if that is."""
        return not (self.unread or self.opaque or self.definitions)

    @cached_property
    def _continuous_ids(self) -> set[int]:
        return {id(variable) for variable, _, _ in self.built if variable.is_continuous()}

    def _add_objective(self, objective: Any) -> None:
        if id(objective) in self._skipped:
            return
        cones = self.reader.cones
        with self._blaming(objective):
            form = times(self.reader.form(objective.expr), int(objective.sense))
            if not is_ratio(cones, form):
                minimise(cones, form)
            elif self._lenient:
                raise Unreadable("it is a ratio")
            else:
                minimise_ratio(cones, form)

    def _add_defined_variable(self, defined: DefinedVariable) -> None:
        """A bound that would not be convex is left out. Few of those bind, and the solution is checked."""
        variable = defined.variable
        with self._blaming(defined.constraint):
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

    def _require_signs(self) -> None:
        unproven = unproven_signs(self.reader.cones)
        if unproven and self._lenient:  # what was read of those components may cut off solutions
            raise Misread([*self.unread, *(sign.component for sign in unproven)])
        if unproven:
            with self._blaming(unproven[0].component):
                raise Unreadable(unproven[0].cause)

    def _add_logic(self, changes: Changes) -> None:
        reader = self.reader
        for constraint, binary in changes.conditional:
            indicator = reader.column_of(binary)
            if self.draft.upper[indicator] > 0:
                reader.cones.indicator = None if self.draft.lower[indicator] else indicator
                self._add_constraint(constraint)
        reader.cones.indicator = None
        for disjunction, parent in changes.disjunctions:
            logic.add_disjunction(reader, disjunction, parent)
        for sos in changes.sos:
            with self._blaming(sos):
                self.sos_columns.append(logic.add_sos(reader, sos))

    @contextmanager
    def _blaming(self, component: Any) -> Iterator[None]:
        self.reader.cones.component = component
        try:
            yield
        except (Unreadable, RecursionError) as error:
            if not self._lenient:
                cause = error if isinstance(error, Unreadable) else "it is nested too deeply"
                raise Unreadable(f"{described(component)}{self._replaced_in(component)}: {cause}") from None
            self.unread.append(component)

    def _replaced_in(self, component: Any) -> str:
        definitions = self.reader.definitions
        if not definitions or id(component) in self._skipped:
            return ""
        used = [definitions[id(v)].constraint.name for v in variables_of(component) if id(v) in definitions]
        return f", with the expression of {some(used, 3)} in its variable's place" if used else ""

    def _know(self, variable: Any, key: Any, unit: float) -> None:
        self.reader.known[id(variable)] = (key, 1 / unit)
        self.built.append((variable, key, unit))

    def _add_columns(self, part: Part) -> dict[Any, Slot]:
        draft, block, layout = self.draft, part.block, part.layout
        routes: dict[Any, int] = {}
        sources = {
            name: SourceColumns([], [], name in part.intact["one_receiver"])
            for name in layout.network.sources.names
        }
        for link, b in block.b.items():
            try:
                lower, upper = bounds_of(b)
                if not self._lenient and not (lower in (0, 1) and upper <= 1 and (b.fixed or b.is_integer())):
                    raise Unreadable("it is not binary")
            except Unreadable as error:
                raise Unreadable(f"the variable {b.name}: {error}") from None
            routes[link] = draft.column(lower, upper, 1.0, b.is_integer() or lower in (upper, 1))
            sources[link[0]].routes.append(routes[link])
            self._know(b, routes[link], 1.0)
        draft.sources += sources.values()
        slots: dict[Any, Slot] = {}
        senders: dict[str, list[int]] = {relay: [] for relay in layout.relay_hops}
        for side, _, hops in sides(block):
            for link, hop in hops.items():
                # A hopeless link's own units are far beyond what it would ever get.
                stored = (hop.harvests + hop.battery) / hop.harvest
                time = draft.column(0, math.inf, min(hop.time_s, layout.scale_s))
                energy = draft.column(0, math.inf, hop.time_s * hop.power_w * min(stored, 1.0))
                slot = slots[link] = Slot(time, energy, [routes[link]] if side == "source" else senders[link])
                self.reader.slot_of_time[time], self.reader.time_unit_s[time] = slot, hop.time_s
                (sources[link[0]].slots if side == "source" else draft.relays).append(slot)
                if side == "source" and link[1] in senders:
                    senders[link[1]].append(routes[link])
        for name, link, variable, derived in quantities(block):
            own_hop = layout.source_hops.get(link) or layout.relay_hops.get(link)
            unit_s = layout.scale_s * (
                block.layout.beamformed[variable.index()] if name == "beam_time" else 1.0
            )
            self._add_quantity(name.partition("_")[2], slots.get(link), own_hop, variable, derived, unit_s)
        return slots

    def _add_quantity(
        self, name: str, slot: Any, hop: Any, variable: Any, derived: float, scale_s: float
    ) -> None:
        draft = self.draft
        if name == "power":
            self._know(variable, Power(slot), hop.power_w)
            return
        if slot is None:
            column, unit = draft.column(0, math.inf, scale_s), scale_s
        elif name == "load":
            column = slot.load = draft.column(0, math.inf, 1.0)
            unit, slot.load_bits = 1.0, hop.load_bits
        else:
            column = getattr(slot, name)
            unit = hop.time_s * (hop.power_w if name == "energy" else 1.0)
        self._know(variable, column, unit)
        lower, upper = self._own_bounds(variable, derived)
        draft.lower[column], draft.upper[column] = lower * unit, upper * unit

    def _own_bounds(self, variable: Any, derived: float) -> tuple[float, float]:
        lower, upper = variable.lb, own_upper_bound(variable, derived)
        if lower == 0 and not variable.fixed and variable.is_continuous():
            return 0.0, upper
        with self._blaming(variable):
            if not variable.is_continuous():
                raise Unreadable("it is no longer continuous")
            if variable.fixed:
                lower = upper = number_of(variable)
            if lower is None or lower < 0:
                raise Unreadable("it may be negative")
            return lower, upper
        return -math.inf, math.inf

    def _add_own_rows(self, part: Part, slots: dict[Any, Slot]) -> None:
        """A builder's rates are known without reading them, also where a series stands for the logarithm."""
        layout, draft = part.layout, self.draft
        hops, unlimited = layout.source_hops | layout.relay_hops, layout.unlimited_nodes()
        for family in ("source_demand", "relay_demand"):
            for link, row in part.block.built_rows[family].items():
                if row is not None:
                    self._know_capacity(row.args[1], slots[link], hops[link], layout.network.bandwidth_hz)
        for family, rows in part.intact.items():
            for link, constraint in () if family in FAMILIES else rows.items():
                slot, origin = slots.get(link), Origin(constraint, -1.0)
                if slot is None:
                    self._add_constraint(constraint)
                elif family == "source_selected" and slot.load is not None:
                    draft.on_off[slot.load] = slot.indicator_columns
                elif family == "source_demand":
                    (load, per_load), (rate, per_rate) = (
                        self.reader.known[id(side)] for side in constraint.expr.args
                    )
                    draft.rows.append(
                        Inequality({load: per_load, self.reader.capacity(rate): -per_rate}, 0.0, origin)
                    )
                elif family in _FAMILIES_ON_POWER:
                    holds_b = family != "relay_power_limit" and layout.kind in ("minlp", "mccormick")
                    slot.is_on_off |= holds_b and all(map(draft.is_binary, slot.indicator_columns))
                    is_implied = family == "relay_selected" and link in part.intact["relay_power_limit"]
                    if sender_of(link) not in unlimited and not is_implied:
                        self._add_power_limit(slot, hops[link], origin, family, layout.kind == "minlp")
                else:
                    self._add_constraint(constraint)

    def _know_capacity(self, carried: Any, slot: Slot, hop: Hop, bandwidth_hz: float) -> None:
        load = hop.load_bits * math.log(2) / bandwidth_hz
        self.reader.known[id(carried)] = (Power(slot, hop.snr / hop.power_w), 1 / load)

    def _add_power_limit(self, slot: Slot, hop: Hop, origin: Origin, family: str, in_powers: bool) -> None:
        limit_w = hop.power_limit * hop.power_w
        if family == "relay_selected":
            self._add_constraint(origin.constraint)
        elif in_powers:
            self.powers.limit(slot, 1 / limit_w, 1.0, origin)
        else:
            terms = {slot.energy: 1 / (limit_w * hop.time_s), slot.time: -1 / hop.time_s}
            self.draft.rows.append(Inequality(terms, 0.0, origin))

    def _add_constraint(self, constraint: Any) -> None:
        checkpoint()
        if id(constraint) in self._skipped:
            return
        with self._blaming(constraint):
            lower, body, upper = constraint.to_bounded_expression()
            form = self.reader.form(body)
            for sign, side in ((1.0, upper), (-1.0, lower)):
                if side is not None and (limit := sign * number_of(side)) < math.inf:
                    self._add_side(form if sign > 0 else times(form, -1.0), limit, Origin(constraint, -sign))

    def _add_side(self, form: Form, limit: float, origin: Origin) -> None:
        """`form <= limit`, in the disjunct that is being read."""
        indicator = self.reader.cones.indicator
        if limit == -math.inf:
            add_inequality(self.reader.cones, {}, -1.0)
        elif not has_power(form):
            add_inequality(self.reader.cones, form, limit, origin)
        elif indicator is None:
            self._on_powers.append((form, limit, origin))
        else:
            self._on_powers_if.append((form, limit, indicator, origin.constraint))

    def _add_power_rows(self, changes: Changes) -> None:
        """These come last, and the indicator constraints on powers first, since the others rely on them."""
        draft, powers = self.draft, self.powers
        self.reader.cones.is_convex &= not self._on_powers
        self._note_single_routes()
        for form, limit, _ in self._on_powers:
            if (slot := powers.on_off_link(form, limit)) and all(
                map(draft.is_binary, slot.indicator_columns)
            ):
                slot.is_on_off = True
        for part in changes.parts:
            for name, _, variable, derived in quantities(part.block) if part.layout.kind == "minlp" else ():
                if name.endswith("power"):
                    (slot, _), per_watt = self.reader.known[id(variable)]
                    lower, upper = self._own_bounds(variable, derived)
                    if lower > 0:
                        powers.always(slot, -per_watt, -lower)
                    if upper < math.inf:
                        powers.always(slot, per_watt, upper)
        for form, limit, origin in sorted(self._on_powers, key=lambda entry: len(entry[0])):
            with self._blaming(origin.constraint):
                powers.require(form, limit, origin)
        for form, limit, indicator, constraint in self._on_powers_if:
            with self._blaming(constraint):
                powers.require_if(form, limit, indicator)
        if (constraint := powers.finish()) is not None:
            with self._blaming(constraint):
                raise Unreadable(
                    "it sets a least power for a link whose idle time another constraint makes useful"
                )

    def _note_single_routes(self) -> None:
        """A replaced constraint such as sum(b) <= 1 also leaves a source at most one route."""
        owners = {source.routes[0]: source for source in self.draft.sources if not source.has_one_route}
        for row in self.draft.rows if owners else ():
            source = owners.get(next(iter(row.terms), -1))
            if (
                source
                and list(row.terms) == source.routes
                and all(0 < row.limit < 2 * a for a in row.terms.values())
            ):
                source.has_one_route = all(map(self.draft.is_binary, source.routes))
