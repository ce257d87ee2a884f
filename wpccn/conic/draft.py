"""A program while it is being written: columns and rows in plain lists, each with the name it came from."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wpccn.conic.cones.beam import AntennaArray, BeamCones
from wpccn.conic.cones.curve import Curves
from wpccn.conic.cones.link import LinkCones
from wpccn.conic.cones.rotated import RotatedCones
from wpccn.conic.linear import Box, Inequalities, arrays_of
from wpccn.conic.program import Choices, Indicators, OnOff, Program
from wpccn.conic.units import guessed_units
from wpccn.support.arrays import Complexes

Linear = dict[int, float]  # coefficients by column


class Origin(NamedTuple):
    """The constraint behind a row.

    Its dual is the row's multiplier times `factor`, and times `x[column]` if there is a column.
    """

    constraint: Any
    factor: float
    column: int | None = None


class Inequality(NamedTuple):
    terms: Linear
    limit: float
    origin: Origin | None = None
    indicator: int | None = None  # the binary that turns it on


@dataclass(eq=False, slots=True)
class Slot:
    """One link's columns: seconds, joules, and for each gain that a row uses, the load that it can carry."""

    time: int
    energy: int
    indicator_columns: list[int]  # the b whose routes use it
    is_on_off: bool = False  # whether it has no energy unless one of them is 1
    capacity: dict[float, int] = field(default_factory=dict)
    load: int | None = None  # under free demand
    load_bits: float = 0.0

    @property
    def selection(self) -> int:
        """The b of a source's link."""
        return self.indicator_columns[0]


@dataclass(eq=False)
class SourceColumns:
    routes: list[int]  # the columns of its b
    slots: list[Slot]
    has_one_route: bool = False  # at most


class LinkLoad(NamedTuple):
    """One hop of a sender: `weight * x[column] <= time * log(1 + gain * energy / time)`."""

    gain: float
    column: int
    weight: float


class Sender(NamedTuple):
    time: int
    energy: int
    max_power: float
    hops: list[LinkLoad]


class Curve(NamedTuple):
    """One of `Curves`."""

    value: int
    argument: int
    kind: int
    exponent: float
    sign: float


class OnOffColumn(NamedTuple):
    """One of `OnOff`."""

    column: int
    indicator_columns: list[int]
    wanted: bool = True


class Choice(NamedTuple):
    """One of `Choices`."""

    source: int
    selection: int
    load: int
    weight: float


@dataclass(eq=False)
class Draft:
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    unit: list[float] = field(default_factory=list)  # NaN where it is to be told from the rows
    integer: list[bool] = field(default_factory=list)
    rows: list[Inequality] = field(default_factory=list)
    cost: Linear = field(default_factory=dict)
    offset: float = 0.0
    sources: list[SourceColumns] = field(default_factory=list)
    relays: list[Slot] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    rotated: list[tuple[int, int, int]] = field(default_factory=list)  # value, argument and divisor
    links: list[Sender] = field(default_factory=list)  # beyond those of the slots
    on_off: dict[int, list[int]] = field(default_factory=dict)  # likewise
    choices: list[Choice] = field(default_factory=list)  # likewise
    indicators: list[Inequality] = field(default_factory=list)
    denominator: int | None = None
    arrays: list[AntennaArray] = field(default_factory=list)
    gap_floor: float = 0.0

    def column(self, lower: float, upper: float, unit: float = math.nan, integer: bool = False) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.unit.append(1.0 if integer else unit)
        self.integer.append(integer)
        return len(self.unit) - 1

    def is_binary(self, column: int) -> bool:
        return self.integer[column] and self.lower[column] >= 0 and self.upper[column] <= 1

    def add_to_numerator(self, constant: float) -> None:
        """The offset is added after a ratio's division, so this needs a column that is fixed at 1."""
        self.cost[self.column(1.0, 1.0, 1.0)] = constant

    def equation(self, terms: Linear, value: float) -> None:
        self.rows += [
            Inequality(terms, value),
            Inequality({column: -a for column, a in terms.items()}, -value),
        ]

    def add_beams(self, time: int, seconds: list[int], directions: Complexes) -> None:
        """See `cones.beam`."""
        self.arrays.append(AntennaArray.of(time, np.array(seconds, np.int64), directions))
        self.rows += [Inequality({column: 1.0, time: -1.0}, 0.0) for column in seconds]

    def slots(self) -> list[Slot]:
        return [slot for source in self.sources for slot in source.slots] + self.relays

    def literal(self) -> Program:
        """The program with a row for each of the draft's, in their order."""
        senders = [sender for slot in self.slots() for sender in senders_of(slot, math.inf)]
        on_off = [OnOffColumn(slot.energy, slot.indicator_columns) for slot in self.slots() if slot.is_on_off]
        return self.program(self.rows + self.indicators, senders, on_off)

    def program(self, rows: list[Inequality], senders: list[Sender], on_off: list[OnOffColumn]) -> Program:
        """The program with these rows, and with these senders and on-off columns for the slots."""
        cost = np.zeros(len(self.unit))
        cost[list(self.cost)] = list(self.cost.values())
        unit = np.array(self.unit, float)
        shiftable = np.isnan(unit)
        shiftable[list(self.in_homogeneous_constraints())] = False
        conditional = [row for row in rows if row.indicator is not None]
        own_on_off = [OnOffColumn(column, binaries) for column, binaries in self.on_off.items()]
        program = Program(
            box=Box(np.array(self.lower, float), np.array(self.upper, float)),
            integer=np.array(self.integer, bool),
            unit=unit,
            shiftable=shiftable,
            cost=cost,
            offset=self.offset,
            rows=_as_arrays([row for row in rows if row.indicator is None]),
            links=_link_cones(senders + self.links),
            choices=Choices(*arrays_of(self._choices_of_slots() + self.choices, "iiif")),
            curves=Curves(*arrays_of(self.curves, "iiiff")),
            rotated=RotatedCones(*arrays_of(self.rotated, "iii")),
            on_off=_on_off_arrays(on_off + own_on_off),
            indicators=Indicators(
                _as_arrays(conditional), np.array([row.indicator for row in conditional], np.int64)
            ),
            denominator=self.denominator,
            beams=BeamCones(tuple(self.arrays)),
            gap_floor=self.gap_floor,
        )
        return program._replace(unit=guessed_units(program))

    def _choices_of_slots(self) -> list[Choice]:
        choices = []
        for at, source in enumerate(self.sources):
            if not source.has_one_route:
                continue
            for slot in source.slots:
                if slot.load is None:
                    choices.append(Choice(at, slot.selection, slot.selection, 1.0))
                else:
                    choices.append(Choice(at, slot.selection, slot.load, slot.load_bits))
        return choices

    def in_homogeneous_constraints(self) -> set[int]:
        """The columns, beyond those of the slots, for which 0 has a meaning of its own."""
        columns = set(self.on_off)
        for link in self.links:
            columns.update((link.time, link.energy, link.hops[0].column))
        for cone in self.rotated:
            columns.update(cone)
        if self.denominator is not None:
            columns.add(self.denominator)
        return columns


def _as_arrays(rows: list[Inequality]) -> Inequalities:
    return Inequalities.of([row.terms for row in rows], [row.limit for row in rows])


def _link_cones(senders: list[Sender]) -> LinkCones:
    by_sender = [(sender.time, sender.energy, sender.max_power) for sender in senders]
    by_hop = [(at, *hop) for at, sender in enumerate(senders) for hop in sender.hops]
    return LinkCones(*arrays_of(by_sender, "iif"), *arrays_of(by_hop, "ifif"))


def _on_off_arrays(entries: list[OnOffColumn]) -> OnOff:
    by_column = [(entry.column, entry.wanted) for entry in entries]
    by_binary = [(at, binary) for at, entry in enumerate(entries) for binary in entry.indicator_columns]
    return OnOff(*arrays_of(by_column, "ib"), *arrays_of(by_binary, "ii"))


def senders_of(slot: Slot, max_power: float) -> list[Sender]:
    """A sender for each gain at which a row uses the slot's capacity."""
    return [
        Sender(slot.time, slot.energy, max_power, [LinkLoad(gain, column, 1.0)])
        for gain, column in slot.capacity.items()
    ]
