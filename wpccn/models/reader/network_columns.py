"""A builder's variables as columns in SI units.

Bounds that the builder derived are left out, since a change may have made them false.
"""

import math
from typing import Any, NamedTuple

from wpccn.conic.draft import Slot, SourceColumns
from wpccn.models.changes import Part, own_upper_bound, quantities
from wpccn.models.layout import Hop
from wpccn.models.reader.blame import Blame
from wpccn.models.reader.expressions import Known, Reader
from wpccn.models.reader.forms import Power, Unreadable, bounds_of, number_of

Slots = dict[Any, Slot]  # by a source's link, or by a relay's name


class BuiltVariable(NamedTuple):
    variable: Any
    key: Any  # its column, or the `Power` of its link
    unit: float  # what one unit of it is, in the column's unit


class NetworkColumns:
    def __init__(self, reader: Reader, blame: Blame) -> None:
        self.built: list[BuiltVariable] = []
        self._reader = reader
        self._draft = reader.draft
        self._blame = blame

    def add(self, part: Part) -> Slots:
        """Give each variable of one network its column."""
        sources = {
            name: SourceColumns([], [], has_one_route=name in part.intact["one_receiver"])
            for name in part.layout.network.sources.names
        }
        self._draft.sources += sources.values()
        selection = {}
        for (source, receiver), b in part.block.b.items():
            selection[source, receiver] = self._add_selection(b)
            sources[source].routes.append(selection[source, receiver])
        slots = self._add_slots(part, sources, selection)
        for name, link, variable, derived in quantities(part.block):
            if link is None:
                self._add_harvest_time(part, name, variable, derived)
            else:
                hop = part.layout.source_hops.get(link) or part.layout.relay_hops[link]
                _, _, quantity = name.partition("_")
                self._add_quantity(quantity, slots[link], hop, variable, derived)
        return slots

    def _add_selection(self, b: Any) -> int:
        try:
            lower, upper = bounds_of(b)
            is_binary = lower in (0, 1) and upper <= 1 and (b.fixed or b.is_integer())
            if not is_binary and not self._blame.is_lenient:
                raise Unreadable("it is not binary")
        except Unreadable as error:
            raise Unreadable(f"the variable {b.name}: {error}") from None
        column = self._draft.column(lower, upper, 1.0, integer=b.is_integer() or lower in (upper, 1))
        self._know(b, column, 1.0)
        return column

    def _add_slots(self, part: Part, sources: dict[str, SourceColumns], selection: dict[Any, int]) -> Slots:
        layout = part.layout
        slots: Slots = {}
        selected_by: dict[str, list[int]] = {relay: [] for relay in layout.relay_hops}
        for link, hop in layout.source_hops.items():
            source, receiver = link
            slots[link] = self._add_slot(hop, layout.scale_s, [selection[link]])
            sources[source].slots.append(slots[link])
            if receiver in selected_by:
                selected_by[receiver].append(selection[link])
        for relay, hop in layout.relay_hops.items():
            slots[relay] = self._add_slot(hop, layout.scale_s, selected_by[relay])
            self._draft.relays.append(slots[relay])
        return slots

    def _add_slot(self, hop: Hop, scale_s: float, indicator_columns: list[int]) -> Slot:
        # A hopeless link's own units are far beyond what it would ever get.
        affordable = min((hop.harvests + hop.battery) / hop.harvest, 1.0)
        time = self._draft.column(0, math.inf, min(hop.time_s, scale_s))
        energy = self._draft.column(0, math.inf, hop.time_s * hop.power_w * affordable)
        slot = Slot(time, energy, indicator_columns)
        self._reader.operations.know_slot(slot, hop.time_s)
        return slot

    def _add_harvest_time(self, part: Part, name: str, variable: Any, derived: float) -> None:
        """The network's harvest time, a node's own under beams, or the start of a slot."""
        unit_s = part.layout.scale_s
        if name == "beam_time":
            unit_s *= part.block.layout.beamformed[variable.index()]
        self._add_bounded(variable, self._draft.column(0, math.inf, unit_s), unit_s, derived)

    def _add_quantity(self, quantity: str, slot: Slot, hop: Hop, variable: Any, derived: float) -> None:
        match quantity:
            case "power":  # it has no column, and its bounds are constraints on the energy
                self._know(variable, Power(slot), hop.power_w)
            case "time":
                self._add_bounded(variable, slot.time, hop.time_s, derived)
            case "energy":
                self._add_bounded(variable, slot.energy, hop.time_s * hop.power_w, derived)
            case "load":
                slot.load = self._draft.column(0, math.inf, 1.0)
                slot.load_bits = hop.load_bits
                self._add_bounded(variable, slot.load, 1.0, derived)

    def _add_bounded(self, variable: Any, column: int, unit: float, derived: float) -> None:
        self._know(variable, column, unit)
        lower, upper = self.own_bounds(variable, derived)
        self._draft.lower[column] = lower * unit
        self._draft.upper[column] = upper * unit

    def _know(self, variable: Any, key: Any, unit: float) -> None:
        self._reader.known[id(variable)] = Known(key, 1 / unit)
        self.built.append(BuiltVariable(variable, key, unit))

    def own_bounds(self, variable: Any, derived: float) -> tuple[float, float]:
        """The bounds that the user gave a continuous variable, without the derived one."""
        lower = variable.lb
        upper = own_upper_bound(variable, derived)
        if lower == 0 and not variable.fixed and variable.is_continuous():
            return 0.0, upper
        with self._blame.on(variable):
            if not variable.is_continuous():
                raise Unreadable("it is no longer continuous")
            if variable.fixed:
                lower = upper = number_of(variable)
            if lower is None or lower < 0:
                raise Unreadable("it may be negative")
            return lower, upper
        return -math.inf, math.inf  # a lenient reading has passed over the failure
