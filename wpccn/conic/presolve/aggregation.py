"""A smaller program with the same optimum, and a tighter relaxation.

A source uses one of its links. Where every row treats them alike, they can share one time and one energy.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from wpccn.conic.draft import (
    Draft,
    Inequality,
    LinkLoad,
    OnOffColumn,
    Sender,
    Slot,
    SourceColumns,
    senders_of,
)
from wpccn.conic.program import Program
from wpccn.support.arrays import Floats

# Two coefficients this close are the same, reached by different arithmetic.
_SAME = 1e-12


class Aggregated(NamedTuple):
    program: Program
    sources: list[SourceColumns]  # those whose first slot stands for all

    def postsolve(self, x: Floats) -> Floats:
        """The solution with each aggregated source's time and energy on the link that it uses."""
        x = x.copy()
        for source in self.sources:
            shared = source.slots[0]
            used = next((slot for slot in source.slots if x[slot.selection] > 0.5), shared)
            amounts = x[[shared.time, shared.energy]]
            x[[shared.time, shared.energy]] = 0.0
            x[[used.time, used.energy]] = amounts
        return x


def aggregated(draft: Draft) -> Aggregated:
    aggregation = _Aggregation(draft)
    for source in draft.sources:
        aggregation.add_source(source)
    for slot in draft.relays:
        aggregation.add_as_it_is(slot)
    return aggregation.result()


class _Aggregation:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._limits_w, rows = _power_limits(draft, _with_shared_batteries(draft))
        self._rows = rows + draft.indicators
        self._rows_with: dict[int, list[int]] = defaultdict(list)  # by column
        for at, row in enumerate(self._rows):
            for column in row.terms:
                self._rows_with[column].append(at)

        # The parts of the smaller program.
        self._senders: list[Sender] = []
        self._on_off: list[OnOffColumn] = []
        self._limit_rows: list[Inequality] = []
        self._aggregated: list[SourceColumns] = []
        self._gone_columns: set[int] = set()
        self._gone_rows: set[int] = set()
        self._units = list(draft.unit)

    def _limit_w(self, slot: Slot) -> float:
        return self._limits_w.get(slot, math.inf)

    def add_source(self, source: SourceColumns) -> None:
        # A link that carries only its own load needs no column for its capacity.
        loads = {}
        for slot in source.slots:
            load = self._own_load(slot)
            if load is None:
                self.add_as_it_is(slot)
                continue
            loads[slot] = load
            [capacity] = slot.capacity.values()
            self._gone_columns.add(capacity)
            self._gone_rows.update(self._rows_with[capacity])

        if loads and len(loads) == len(source.slots) and self._has_alike_links(source):
            self._add_aggregated(source, loads)
            return
        for slot, load in loads.items():
            sender = Sender(slot.time, slot.energy, self._limit_w(slot), [load])
            self._add_sender(sender, slot, slot.indicator_columns, needs_big_m=False)

    def add_as_it_is(self, slot: Slot) -> None:
        limit_w = self._limit_w(slot)
        for sender in senders_of(slot, limit_w) or [Sender(slot.time, slot.energy, limit_w, [])]:
            self._add_sender(sender, slot, slot.indicator_columns, needs_big_m=True)

    def _add_aggregated(self, source: SourceColumns, loads: dict[Slot, LinkLoad]) -> None:
        """The first link's time and energy stand for all, in the units of the strongest link."""
        shared, *others = source.slots
        sender = Sender(shared.time, shared.energy, max(map(self._limit_w, loads)), list(loads.values()))
        self._add_sender(sender, shared, [slot.selection for slot in source.slots], needs_big_m=False)
        strongest = max(loads, key=lambda slot: loads[slot].gain)
        self._units[shared.time] = self._draft.unit[strongest.time]
        self._units[shared.energy] = self._draft.unit[strongest.energy]
        for slot in others:
            self._gone_columns.update((slot.time, slot.energy))
        self._aggregated.append(source)

    def _add_sender(
        self, sender: Sender, slot: Slot, indicator_columns: list[int], needs_big_m: bool
    ) -> None:
        self._senders.append(sender)
        if slot.is_on_off:
            is_wanted = needs_big_m or self._is_encouraged(slot.energy)
            self._on_off.append(OnOffColumn(slot.energy, indicator_columns, is_wanted))
        if sender.max_power < math.inf:
            self._limit_rows.append(Inequality({sender.energy: 1.0, sender.time: -sender.max_power}, 0.0))

    def _is_encouraged(self, column: int) -> bool:
        """Whether more of the column lowers the cost or loosens a row."""
        if self._draft.cost.get(column, 0) < 0:
            return True
        return any(self._rows[at].terms[column] < 0 for at in self._rows_with[column])

    def _own_load(self, slot: Slot) -> LinkLoad | None:
        """What the link carries, if its capacity serves only its own b, or a load that is 0 without that."""
        draft = self._draft
        if len(slot.capacity) != 1:
            return None
        [(gain, capacity)] = slot.capacity.items()
        if len(self._rows_with[capacity]) != 1 or capacity in draft.cost or capacity in draft.on_off:
            return None
        [at] = self._rows_with[capacity]
        row = self._rows[at]
        if row.limit != 0 or len(row.terms) != 2 or row.indicator is not None:
            return None
        [load] = row.terms.keys() - {capacity}
        follows_b = draft.on_off.get(load) == slot.indicator_columns and draft.lower[load] >= 0
        if (load == slot.selection or follows_b) and row.terms[load] > 0:
            return LinkLoad(gain, load, -row.terms[load] / row.terms[capacity])
        return None

    def _has_alike_links(self, source: SourceColumns) -> bool:
        slots = source.slots
        if not source.has_one_route or len({slot.is_on_off for slot in slots}) > 1:
            return False
        first_w = self._limit_w(slots[0])
        for limit_w in map(self._limit_w, slots):
            if limit_w != first_w and not _same(min(limit_w, first_w), max(limit_w, first_w)):
                return False
        times = [slot.time for slot in slots]
        energies = [slot.energy for slot in slots]
        return self._are_interchangeable(times) and self._are_interchangeable(energies)

    def _are_interchangeable(self, columns: list[int]) -> bool:
        """Whether these have no bounds of their own, and the same coefficient in the cost and in each row."""
        draft = self._draft
        first, *others = columns
        for column in columns:
            if draft.lower[column] != 0 or draft.upper[column] != math.inf:
                return False
            if self._rows_with[column] != self._rows_with[first]:
                return False
        for terms in (draft.cost, *(self._rows[at].terms for at in self._rows_with[first])):
            if not all(_same(terms.get(first, 0.0), terms.get(column, 0.0)) for column in others):
                return False
        return True

    def result(self) -> Aggregated:
        gone = self._gone_columns
        rows = []
        for at, row in enumerate(self._rows):
            if at in self._gone_rows:
                continue
            if not gone.isdisjoint(row.terms):
                row = row._replace(terms={column: a for column, a in row.terms.items() if column not in gone})
            rows.append(row)
        draft = replace(self._draft, unit=self._units)
        program = draft.program(rows + self._limit_rows, self._senders, self._on_off)
        program.box.upper[list(gone)] = 0.0
        program.cost[list(gone)] = 0.0
        return Aggregated(program, self._aggregated)


def _with_shared_batteries(draft: Draft) -> list[Inequality]:
    """Rows `energy <= R` with the same R hold for the sum over a source's links, since it uses one."""
    source_of = {
        slot.energy: source
        for source in draft.sources
        if source.has_one_route
        for slot in source.slots
        if slot.is_on_off
    }
    rows: list[Inequality] = []
    earlier: dict[tuple[SourceColumns, tuple[int, ...]], Inequality] = {}
    for row in draft.rows:
        energies = [column for column in row.terms if column in source_of]
        if len(energies) != 1 or not row.terms[energies[0]] > 0:
            rows.append(row)
            continue
        [energy] = energies
        size = row.terms[energy]
        rest = {column: a / size for column, a in row.terms.items() if column != energy}
        key = (source_of[energy], tuple(rest))
        twin = earlier.get(key)
        if (
            twin
            and _same(twin.limit, row.limit / size)
            and all(_same(twin.terms[c], a) for c, a in rest.items())
        ):
            twin.terms[energy] = 1.0
        else:
            earlier[key] = Inequality({energy: 1.0, **rest}, row.limit / size)
            rows.append(earlier[key])
    return rows


def _same(a: float, b: float) -> bool:
    return abs(a - b) <= _SAME * abs(a)


def _power_limits(draft: Draft, rows: list[Inequality]) -> tuple[dict[Slot, float], list[Inequality]]:
    """The tightest row `energy <= c * time` of each link, and the rows of other forms."""
    by_energy = {slot.energy: slot for slot in draft.slots()}
    limits: dict[Slot, float] = {}
    others = []
    for row in rows:
        slot = None
        if len(row.terms) == 2 and row.limit == 0:
            slot = next((by_energy[column] for column in row.terms if column in by_energy), None)
        if slot and row.terms[slot.energy] > 0 > row.terms.get(slot.time, 0):
            limits[slot] = min(limits.get(slot, math.inf), -row.terms[slot.time] / row.terms[slot.energy])
        else:
            others.append(row)
    return limits, others
