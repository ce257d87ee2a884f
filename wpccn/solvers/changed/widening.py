"""Valid bounds in place of a builder's derived ones, where the user's change may have made those false."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wpccn.conic.draft import Slot
from wpccn.conic.linear import Box
from wpccn.models.changes import Changes, Part, is_restricted, own_upper_bound, quantities, variables_of
from wpccn.models.layout import sender_of
from wpccn.models.reader.reading import Reading
from wpccn.network.link import affordable_rate

_MARGIN = 1.001
_POWER_ROWS = ("source_power_limit", "relay_power_limit", "relay_selected")


class Widened(NamedTuple):
    bounds: list[tuple[Any, float]]  # variables with their new upper bounds
    rows: dict[int, Any]  # by id: what replaces each constraint that held a derived bound, or None
    open: list[Any]  # variables that got no finite bound
    needed: list[Any]  # those of them whose bound a constraint cannot do without


def doubtful_parts(changes: Changes, reading: Reading) -> list[Part]:
    """The networks whose derived bounds are no longer a theorem."""
    return [part for part in changes.parts if not _bounds_hold(part, changes, reading)]


def _bounds_hold(part: Part, changes: Changes, reading: Reading) -> bool:
    layout = part.layout
    if not part.physics_intact or (
        layout.free_demand and layout.kind == "minlp" and layout.unlimited_nodes()
    ):
        return False
    routes = zip(part.block.b.values(), layout.routes.flat, strict=True)
    if any(not exists and (b.value if b.fixed else b.ub) != 0 for b, exists in routes):
        return False
    if layout.horizon_s is not None:
        return not part.altered
    if layout.beamformed:
        return False
    own = {id(variable): variable for _, _, variable, derived in quantities(part.block)}
    if any(is_restricted(variable, derived) for _, _, variable, derived in quantities(part.block)):
        return False
    if any(id(variable) in own for item in reading.unread for variable in variables_of(item)):
        return False
    # They admit each assignment's shortest schedule, which is enough if only the length counts, and
    # less is better.
    slots = reading.slots[id(part.block)].values()
    times = {reading.reader.known[id(part.block.harvest_time)][0], *(slot.time for slot in slots)}
    columns = times | {column for slot in slots for column in (slot.energy, *slot.capacity.values())}
    built = {id(row) for family in part.intact.values() for row in family.values()}
    users = [
        row.terms
        for row in reading.draft.rows + reading.draft.indicators
        if not (row.origin and id(row.origin.constraint) in built)
    ]
    if reading.draft.denominator is not None:
        return False
    for terms in (reading.draft.cost, *users):
        if touched := columns & terms.keys():
            weights = [terms[column] for column in touched]
            if touched != times or not 0 < max(weights) <= min(weights) * (1 + 1e-12):
                return False
    return True


def widen(doubtful: list[Part], reading: Reading, box: Box) -> Widened:
    """`box` bounds every solution that matters, with no help from a derived bound."""
    found = Widened([], {}, [], [])
    for part in doubtful:
        slots, unlimited = reading.slots[id(part.block)], part.layout.unlimited_nodes()
        for name, link, variable, derived in quantities(part.block):
            key, per_unit = reading.reader.known[id(variable)]
            most = (
                _most_power_w(part, link, slots[link], reading, box)
                if name.endswith("power")
                else box.upper[key]
            )
            upper = min(float(most) * per_unit * _MARGIN, own_upper_bound(variable, derived))
            if variable.ub == derived:
                found.bounds.append((variable, upper))
            if upper == math.inf and not variable.fixed:
                found.open.append(variable)
            for row, is_on_off in _rows_with_bound(part, name, link, unlimited):
                is_open = is_on_off and upper == math.inf
                found.needed.extend([variable] * is_open)
                is_on_off &= not is_open
                found.rows[id(row)] = variable <= upper * _selected(part, link) if is_on_off else None
    return found


def unbounded(parts: list[Part]) -> Widened:
    """No derived bound at all. Where one was a big M, the variable times 1 - b must be 0 instead."""
    found = Widened([], {}, [], [])
    for part in parts:
        unlimited = part.layout.unlimited_nodes()
        for name, link, variable, derived in quantities(part.block):
            if variable.ub == derived:
                found.bounds.append((variable, math.inf))
            for row, is_on_off in _rows_with_bound(part, name, link, unlimited):
                found.rows[id(row)] = variable <= variable * _selected(part, link) if is_on_off else None
    return found


def _rows_with_bound(part: Part, name: str, link: Any, unlimited: set[str]) -> Iterator[tuple[Any, bool]]:
    """The constraints that hold a variable's derived bound, and whether each is also an indicator on b."""
    is_unlimited = name.endswith(("power", "energy")) and sender_of(link) in unlimited
    for family in ("source_selected",) if name == "source_load" else _POWER_ROWS * is_unlimited:
        if (row := part.intact.get(family, {}).get(link)) is not None:
            yield row, name.endswith(("power", "load")) and family != "relay_power_limit"


def _selected(part: Part, link: Any) -> Any:
    hops = part.layout.source_hops
    return part.block.b[link] if link in hops else sum(part.block.b[own] for own in hops if own[1] == link)


def _most_power_w(part: Part, link: Any, slot: Slot, reading: Reading, box: Box) -> float:
    """Its limit; or, if the link must carry its demand, the power at which its greatest energy still does."""
    layout = part.layout
    hop = layout.source_hops.get(link) or layout.relay_hops[link]
    gain, most_w = hop.snr / hop.power_w, reading.powers.ranges[slot].most
    is_demanded = (
        not layout.free_demand and link in part.intact["source_demand"] | part.intact["relay_demand"]
    )
    if is_demanded and slot.is_on_off and box.upper[slot.energy] < np.inf:
        loads = [own.load_bits for route, own in layout.source_hops.items() if link in (route, route[1])]
        least = min(loads) * math.log(2) / layout.network.bandwidth_hz
        most_w = min(
            most_w, math.expm1(affordable_rate(max(gain * box.upper[slot.energy] / least - 1, 0.0))) / gain
        )
    is_series = hop.low_snr or hop.snr * hop.max_power < 1e-3
    return math.inf if is_series and gain * most_w > 1e-2 else most_w
