"""A program while it is being written: columns and rows in plain lists, each with the name it came from."""

import math
from collections.abc import Iterable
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


@dataclass(eq=False)
class SourceColumns:
    routes: list[int]  # the columns of its b
    slots: list[Slot]
    has_one_route: bool = False  # at most


class Sender(NamedTuple):
    time: int
    energy: int
    max_power: float
    hops: list[tuple[float, int, float]]  # gain, load column and weight, as in `LinkCones`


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
    curves: list[tuple[int, int, int, float, float]] = field(default_factory=list)
    rotated: list[tuple[int, int, int]] = field(default_factory=list)
    links: list[Sender] = field(default_factory=list)  # beyond those of the slots
    on_off: dict[int, list[int]] = field(default_factory=dict)  # likewise
    choices: list[tuple[int, int, int, float]] = field(default_factory=list)  # likewise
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
        on_off = [(slot.energy, slot.indicator_columns, True) for slot in self.slots() if slot.is_on_off]
        return self.program(self.rows + self.indicators, senders, on_off)

    def program(
        self, rows: list[Inequality], senders: list[Sender], on_off: Iterable[tuple[int, list[int], bool]]
    ) -> Program:
        on_off = [
            *on_off,
            *((column, indicator_columns, True) for column, indicator_columns in self.on_off.items()),
        ]
        senders = senders + self.links
        cost = np.zeros(len(self.unit))
        cost[list(self.cost)] = list(self.cost.values())
        always, conditional = (
            [row for row in rows if (row.indicator is None) == kind] for kind in (True, False)
        )
        hops = [(at, *hop) for at, sender in enumerate(senders) for hop in sender.hops]
        indicator_columns = [(at, indicator) for at, entry in enumerate(on_off) for indicator in entry[1]]
        routes = [
            (
                at,
                slot.indicator_columns[0],
                *((slot.indicator_columns[0], 1.0) if slot.load is None else (slot.load, slot.load_bits)),
            )
            for at, source in enumerate(self.sources)
            for slot in source.slots
            if source.has_one_route
        ]
        unit = np.array(self.unit, float)
        shiftable = np.isnan(unit)
        shiftable[list(self.in_homogeneous_constraints())] = False
        program = Program(
            Box(np.array(self.lower, float), np.array(self.upper, float)),
            np.array(self.integer, bool),
            unit,
            shiftable,
            cost,
            self.offset,
            _as_arrays(always),
            LinkCones(*arrays_of([sender[:3] for sender in senders], "iif"), *arrays_of(hops, "ifif")),
            Choices(*arrays_of(routes + self.choices, "iiif")),
            Curves(*arrays_of(self.curves, "iiiff")),
            RotatedCones(*arrays_of(self.rotated, "iii")),
            OnOff(
                *arrays_of([(entry[0], entry[2]) for entry in on_off], "ib"),
                *arrays_of(indicator_columns, "ii"),
            ),
            Indicators(_as_arrays(conditional), np.array([row.indicator for row in conditional], np.int64)),
            self.denominator,
            BeamCones(tuple(self.arrays)),
            self.gap_floor,
        )
        return program._replace(unit=guessed_units(program))

    def in_homogeneous_constraints(self) -> set[int]:
        """The columns, beyond those of the slots, for which 0 has a meaning of its own."""
        in_links = (column for link in self.links for column in (link.time, link.energy, link.hops[0][1]))
        in_cones = (column for cone in self.rotated for column in cone)
        return {*in_links, *in_cones, *self.on_off, *([] if self.denominator is None else [self.denominator])}


def _as_arrays(rows: list[Inequality]) -> Inequalities:
    return Inequalities.of([row.terms for row in rows], [row.limit for row in rows])


def senders_of(slot: Slot, max_power: float) -> list[Sender]:
    return [
        Sender(slot.time, slot.energy, max_power, [(gain, load, 1.0)]) for gain, load in slot.capacity.items()
    ]
