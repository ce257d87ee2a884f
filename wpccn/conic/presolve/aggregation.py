"""A smaller program with the same optimum, and a tighter relaxation.

A source uses one of its links. Where every row treats them alike, they can share one time and one energy.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from wpccn.conic.draft import Draft, Inequality, Sender, Slot, SourceColumns, senders_of
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats

_SAME = 1e-12


class Aggregated(NamedTuple):
    program: Program
    sources: list[SourceColumns]  # those whose first slot stands for all

    def postsolve(self, x: Floats) -> Floats:
        """The solution with each aggregated source's time and energy on the link that it uses."""
        x = x.copy()
        for source in self.sources:
            shared = source.slots[0]
            used = next((slot for slot in source.slots if x[slot.indicator_columns[0]] > 0.5), shared)
            amounts = x[[shared.time, shared.energy]]
            x[[shared.time, shared.energy]] = 0.0
            x[[used.time, used.energy]] = amounts
        return x


def aggregated(draft: Draft) -> Aggregated:
    rows = _with_shared_batteries(draft)
    limits, rows = _power_limits(draft, rows)
    rows += draft.indicators
    places: dict[int, list[int]] = defaultdict(list)
    for at, row in enumerate(rows):
        for column in row.terms:
            places[column].append(at)
    senders, on_off, sources, more = [], [], [], []
    gone: set[int] = set()  # columns
    dropped: set[int] = set()  # rows
    units = list(draft.unit)

    def keep(sender: Sender, slot: Slot, indicator_columns: list[int], wanted: bool) -> None:
        senders.append(sender)
        if slot.is_on_off:
            is_encouraged = draft.cost.get(slot.energy, 0) < 0 or any(
                rows[at].terms[slot.energy] < 0 for at in places[slot.energy]
            )
            on_off.append((slot.energy, indicator_columns, wanted or is_encouraged))
        if sender.max_power < math.inf:
            more.append(Inequality({sender.energy: 1.0, sender.time: -sender.max_power}, 0.0))

    def keep_alone(slot: Slot) -> None:
        limit = limits.get(slot, math.inf)
        for sender in senders_of(slot, limit) or [Sender(slot.time, slot.energy, limit, [])]:
            keep(sender, slot, slot.indicator_columns, True)

    for source in draft.sources:
        hops = {slot: hop for slot in source.slots if (hop := _own_load(draft, slot, rows, places))}
        for slot in source.slots:
            if slot not in hops:
                keep_alone(slot)
                continue
            gone.update(slot.capacity.values())
            dropped.update(at for column in slot.capacity.values() for at in places[column])
        if hops and len(hops) == len(source.slots) and _are_alike(draft, source, limits, rows, places):
            shared, best = source.slots[0], max(hops, key=lambda slot: hops[slot][0])
            sender = Sender(
                shared.time,
                shared.energy,
                max(limits.get(slot, math.inf) for slot in hops),
                list(hops.values()),
            )
            keep(sender, shared, [slot.indicator_columns[0] for slot in source.slots], False)
            units[shared.time], units[shared.energy] = draft.unit[best.time], draft.unit[best.energy]
            gone.update(column for slot in source.slots[1:] for column in (slot.time, slot.energy))
            sources.append(source)
        else:
            for slot, hop in hops.items():
                keep(
                    Sender(slot.time, slot.energy, limits.get(slot, math.inf), [hop]),
                    slot,
                    slot.indicator_columns,
                    False,
                )
    for slot in draft.relays:
        keep_alone(slot)
    kept = [
        row
        if gone.isdisjoint(row.terms)
        else Inequality({c: a for c, a in row.terms.items() if c not in gone}, *row[1:])
        for at, row in enumerate(rows)
        if at not in dropped
    ]
    literal_units, draft.unit = draft.unit, units
    program = draft.program(kept + more, senders, on_off)
    draft.unit = literal_units
    program.box.upper[list(gone)] = program.cost[list(gone)] = 0.0
    return Aggregated(program, sources)


def _with_shared_batteries(draft: Draft) -> list[Inequality]:
    """Rows `energy <= R` with the same R hold for the sum over a source's links, since it uses one."""
    owner = {
        slot.energy: source
        for source in draft.sources
        if source.has_one_route
        for slot in source.slots
        if slot.is_on_off
    }
    rows: list[Inequality] = []
    earlier: dict[tuple[SourceColumns, tuple[int, ...]], Inequality] = {}
    for row in draft.rows:
        energies = [column for column in row.terms if column in owner]
        if len(energies) == 1 and (size := row.terms[energies[0]]) > 0:
            rest = {column: a / size for column, a in row.terms.items() if column != energies[0]}
            key = (owner[energies[0]], tuple(rest))
            twin = earlier.get(key)
            if (
                twin
                and _same(twin.limit, row.limit / size)
                and all(_same(twin.terms[c], a) for c, a in rest.items())
            ):
                twin.terms[energies[0]] = 1.0
                continue
            row = earlier[key] = Inequality({energies[0]: 1.0, **rest}, row.limit / size)
        rows.append(row)
    return rows


def _same(a: float, b: float) -> bool:
    return abs(a - b) <= _SAME * abs(a)


def _power_limits(draft: Draft, rows: list[Inequality]) -> tuple[dict[Slot, float], list[Inequality]]:
    """The tightest row `energy <= c * time` of each link, and the rows of other forms."""
    by_energy = {slot.energy: slot for slot in draft.slots()}
    limits: dict[Slot, float] = {}
    others = []
    for row in rows:
        slot = (
            next((by_energy[c] for c in row.terms if c in by_energy), None) if len(row.terms) == 2 else None
        )
        if slot and row.limit == 0 and row.terms[slot.energy] > 0 > row.terms.get(slot.time, 0):
            limits[slot] = min(limits.get(slot, math.inf), -row.terms[slot.time] / row.terms[slot.energy])
        else:
            others.append(row)
    return limits, others


def _own_load(
    draft: Draft, slot: Slot, rows: list[Inequality], places: dict[int, list[int]]
) -> tuple[float, int, float] | None:
    """The link as a hop, if its capacity serves only to carry its own b, or a load that is 0 without it."""
    if len(slot.capacity) != 1:
        return None
    [(gain, capacity)] = slot.capacity.items()
    if len(places[capacity]) != 1 or capacity in draft.cost or capacity in draft.on_off:
        return None
    row = rows[places[capacity][0]]
    if row.limit != 0 or len(row.terms) != 2 or row.indicator is not None:
        return None
    [load] = row.terms.keys() - {capacity}
    is_own = load == slot.indicator_columns[0] or (
        draft.on_off.get(load) == slot.indicator_columns and draft.lower[load] >= 0
    )
    return (gain, load, -row.terms[load] / row.terms[capacity]) if is_own and row.terms[load] > 0 else None


def _are_alike(
    draft: Draft,
    source: SourceColumns,
    limits: dict[Slot, float],
    rows: list[Inequality],
    places: dict[int, list[int]],
) -> bool:
    slots, limit = source.slots, limits.get(source.slots[0], math.inf)
    if not source.has_one_route or len({slot.is_on_off for slot in slots}) > 1:
        return False
    if not all(
        own == limit or _same(min(own, limit), max(own, limit))
        for own in (limits.get(s, math.inf) for s in slots)
    ):
        return False
    for shared, *others in ([slot.time for slot in slots], [slot.energy for slot in slots]):
        for column in (shared, *others):
            if (draft.lower[column], draft.upper[column]) != (0, math.inf) or places[column] != places[
                shared
            ]:
                return False
        for terms in (draft.cost, *(rows[at].terms for at in places[shared])):
            if not all(_same(terms.get(shared, 0.0), terms.get(column, 0.0)) for column in others):
                return False
    return True
