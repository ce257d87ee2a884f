"""A builder's own constraints. Its rates are known without reading them, also where they are a series."""

import math
from collections.abc import Iterator
from typing import Any

from wpccn.conic.draft import Inequality, Origin, Slot
from wpccn.models.beams import FAMILIES
from wpccn.models.changes import Part
from wpccn.models.layout import Hop, sender_of
from wpccn.models.reader.expressions import Known, Reader
from wpccn.models.reader.forms import Power
from wpccn.models.reader.network_columns import Slots
from wpccn.models.reader.powers import Powers


def add_network_rows(reader: Reader, powers: Powers, part: Part, slots: Slots) -> Iterator[Any]:
    """Add the intact constraints that have a known form. Yields each other one in its turn, to be read."""
    layout = part.layout
    draft = reader.draft
    hops = layout.source_hops | layout.relay_hops
    unlimited = layout.unlimited_nodes()
    _know_capacities(reader, part, slots)
    for family, constraints in part.intact.items():
        if family in FAMILIES:  # those of the beams become a cone
            continue
        for link, constraint in constraints.items():
            slot = slots.get(link)
            if slot is None:
                yield constraint
            elif family == "source_selected" and slot.load is not None:
                draft.on_off[slot.load] = slot.indicator_columns
            elif family == "source_demand":
                _add_demand(reader, constraint)
            elif family in ("source_power_limit", "relay_power_limit", "relay_selected"):
                has_b = family != "relay_power_limit" and layout.kind in ("minlp", "mccormick")
                slot.is_on_off |= has_b and all(map(draft.is_binary, slot.indicator_columns))
                if sender_of(link) in unlimited:  # its limit is only a derived bound
                    continue
                if family != "relay_selected":
                    _add_power_limit(reader, powers, slot, hops[link], constraint, layout.kind == "minlp")
                elif link not in part.intact["relay_power_limit"]:  # which would leave it nothing more to say
                    yield constraint
            else:
                yield constraint


def _know_capacities(reader: Reader, part: Part, slots: Slots) -> None:
    """The right side of each (5g) and (5h) is its link's capacity, wherever the user has put it since."""
    layout = part.layout
    for family, hops in (("source_demand", layout.source_hops), ("relay_demand", layout.relay_hops)):
        for link, expression in part.block.built_rows[family].items():
            if expression is not None:
                _, carried = expression.args
                hop = hops[link]
                load = hop.load_bits * math.log(2) / layout.network.bandwidth_hz
                reader.known[id(carried)] = Known(Power(slots[link], hop.snr / hop.power_w), 1 / load)


def _add_demand(reader: Reader, constraint: Any) -> None:
    load, carried = (reader.known[id(side)] for side in constraint.expr.args)
    terms = {load.key: load.factor, reader.operations.capacity(carried.key): -carried.factor}
    reader.draft.rows.append(Inequality(terms, 0.0, Origin(constraint, -1.0)))


def _add_power_limit(
    reader: Reader, powers: Powers, slot: Slot, hop: Hop, constraint: Any, in_powers: bool
) -> None:
    limit_w = hop.power_limit * hop.power_w
    origin = Origin(constraint, -1.0)
    if in_powers:
        powers.limit(slot, 1 / limit_w, 1.0, origin)
    else:
        terms = {slot.energy: 1 / (limit_w * hop.time_s), slot.time: -1 / hop.time_s}
        reader.draft.rows.append(Inequality(terms, 0.0, origin))
