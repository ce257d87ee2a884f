"""Valid bounds in place of a builder's derived ones, where the user's change may have made those false."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from wpccn.conic.draft import Slot
from wpccn.conic.linear import Box
from wpccn.models.changes import (
    Changes,
    Part,
    Quantity,
    is_restricted,
    own_upper_bound,
    quantities,
    variables_of,
)
from wpccn.models.constraints import SERIES_SNR
from wpccn.models.layout import sender_of
from wpccn.models.reader.reading import Reading
from wpccn.network.link import affordable_rate

# A new bound is this much wider than it need be, so that no solver's tolerance makes it bind.
_MARGIN = 1.001
# Times whose coefficients differ by less than this, relatively, add up to a multiple of the length.
_SAME_COEFFICIENT = 1e-12
# A rate that a builder wrote as a series is accurate up to this SNR.
_HIGHEST_SNR_OF_SERIES = 1e-2
_POWER_FAMILIES = ("source_power_limit", "relay_power_limit", "relay_selected")


class Widened(NamedTuple):
    bounds: list[tuple[Any, float]]  # variables with their new upper bounds
    rows: dict[int, Any]  # by id: what replaces each constraint that held a derived bound, or None
    open: list[Any]  # variables that got no finite bound
    needed: list[Any]  # those of them whose bound a constraint cannot do without


def doubtful_parts(changes: Changes, reading: Reading) -> list[Part]:
    """The networks whose derived bounds are no longer a theorem."""
    return [part for part in changes.parts if not _bounds_hold(part, reading)]


def _bounds_hold(part: Part, reading: Reading) -> bool:
    layout = part.layout
    if not part.physics_intact:
        return False
    if layout.free_demand and layout.kind == "minlp" and layout.unlimited_nodes():
        return False  # nothing limits such a node's power
    if _may_use_missing_route(part):
        return False
    if layout.horizon_s is not None:  # the bounds follow from the horizon
        return not part.altered
    if layout.beamformed or layout.full_duplex:
        return False

    # They admit each assignment's shortest schedule. That is enough if a shorter one is never worse.
    built = list(quantities(part.block))
    if any(is_restricted(quantity.variable, quantity.derived) for quantity in built):
        return False
    built_ids = {id(quantity.variable) for quantity in built}
    if any(id(variable) in built_ids for unread in reading.unread for variable in variables_of(unread)):
        return False
    return _only_length_counts(part, reading)


def _may_use_missing_route(part: Part) -> bool:
    for b, exists in zip(part.block.b.values(), part.layout.routes.flat, strict=True):
        greatest = b.value if b.fixed else b.ub
        if not exists and greatest != 0:
            return True
    return False


def _only_length_counts(part: Part, reading: Reading) -> bool:
    """Whether the objective and the user's constraints see the network only by its length, and want less."""
    if reading.draft.denominator is not None:
        return False
    slots = reading.slots[id(part.block)].values()
    harvest_time, _ = reading.reader.known[id(part.block.harvest_time)]
    times = {harvest_time, *(slot.time for slot in slots)}
    continuous = set(times)
    for slot in slots:
        continuous.update([slot.energy, *slot.capacity.values()])

    built = {id(constraint) for constraint in part.intact_constraints}
    sums = [reading.draft.cost]
    for row in reading.draft.rows + reading.draft.indicators:
        if not (row.origin and id(row.origin.constraint) in built):
            sums.append(row.terms)
    for terms in sums:
        used = continuous & terms.keys()
        if not used:
            continue
        coefficients = [terms[column] for column in used]
        if used != times or not 0 < max(coefficients) <= min(coefficients) * (1 + _SAME_COEFFICIENT):
            return False
    return True


def widen(doubtful: list[Part], reading: Reading, box: Box) -> Widened:
    """New bounds from `box`, which bounds every solution that matters with no help from a derived bound."""
    found = Widened([], {}, [], [])
    for part in doubtful:
        unlimited = part.layout.unlimited_nodes()
        for quantity in quantities(part.block):
            variable = quantity.variable
            upper = _valid_upper_bound(part, quantity, reading, box)
            if variable.ub == quantity.derived:
                found.bounds.append((variable, upper))
            if upper == math.inf and not variable.fixed:
                found.open.append(variable)
            for constraint, is_indicator in _constraints_with_bound(part, quantity, unlimited):
                found.rows[id(constraint)] = None
                if is_indicator and upper == math.inf:
                    found.needed.append(variable)
                elif is_indicator:
                    found.rows[id(constraint)] = variable <= upper * _selected(part, quantity.link)
    return found


def _valid_upper_bound(part: Part, quantity: Quantity, reading: Reading, box: Box) -> float:
    column, per_unit = reading.reader.known[id(quantity.variable)]
    if quantity.name.endswith("power"):
        slot = reading.slots[id(part.block)][quantity.link]
        most = _most_power_w(part, quantity.link, slot, reading, box)
    else:
        most = box.upper[column]
    return min(float(most) * per_unit * _MARGIN, own_upper_bound(quantity.variable, quantity.derived))


def unbounded(parts: list[Part]) -> Widened:
    """No derived bound at all. Where one was a big M, the variable times 1 - b must be 0 instead."""
    found = Widened([], {}, [], [])
    for part in parts:
        unlimited = part.layout.unlimited_nodes()
        for quantity in quantities(part.block):
            variable = quantity.variable
            if variable.ub == quantity.derived:
                found.bounds.append((variable, math.inf))
            for constraint, is_indicator in _constraints_with_bound(part, quantity, unlimited):
                found.rows[id(constraint)] = None
                if is_indicator:
                    found.rows[id(constraint)] = variable <= variable * _selected(part, quantity.link)
    return found


def _constraints_with_bound(
    part: Part, quantity: Quantity, unlimited: set[str]
) -> Iterator[tuple[Any, bool]]:
    """The constraints that hold a variable's derived bound, and whether each is also an indicator on b."""
    name = quantity.name
    families: tuple[str, ...] = ()
    if name == "source_load":
        families = ("source_selected",)
    elif name.endswith(("power", "energy")) and sender_of(quantity.link) in unlimited:
        families = _POWER_FAMILIES
    for family in families:
        constraint = part.intact.get(family, {}).get(quantity.link)
        if constraint is not None:
            yield constraint, name.endswith(("power", "load")) and family != "relay_power_limit"


def _selected(part: Part, link: Any) -> Any:
    """A route's b, or for a relay the sum of the b of its routes."""
    routes = part.layout.source_hops
    if link in routes:
        return part.block.b[link]
    return sum(part.block.b[source, receiver] for source, receiver in routes if receiver == link)


def _most_power_w(part: Part, link: Any, slot: Slot, reading: Reading, box: Box) -> float:
    """Its limit; or, if the link must carry its demand, the power at which its greatest energy still does."""
    layout = part.layout
    hop = layout.source_hops.get(link) or layout.relay_hops[link]
    snr_per_w = hop.snr / hop.power_w
    most_w = reading.powers.ranges[slot].most

    has_demand_constraint = link in part.intact["source_demand"] or link in part.intact["relay_demand"]
    most_energy = box.upper[slot.energy]
    if has_demand_constraint and not layout.free_demand and slot.is_on_off and most_energy < math.inf:
        loads = [first.load_bits for route, first in layout.source_hops.items() if link in (route, route[1])]
        least_load = min(loads) * math.log(2) / layout.network.bandwidth_hz
        spare_energy = max(snr_per_w * most_energy / least_load - 1, 0.0)
        most_w = min(most_w, math.expm1(affordable_rate(spare_energy)) / snr_per_w)

    is_series = hop.low_snr or hop.snr * hop.max_power < SERIES_SNR
    if is_series and snr_per_w * most_w > _HIGHEST_SNR_OF_SERIES:
        return math.inf
    return most_w
