"""A program while it is being written: columns and rows in plain lists, each with the name it came from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.quantities import Floats
from wpccn.solvers.outer import curves
from wpccn.solvers.outer.program import Box, Choices, Curves, Links, Mask, Program, Rows, Ties, arrays_of

Terms = dict[int, float]  # coefficients by column


class Origin(NamedTuple):
    """The constraint behind a row.

    Its dual is the row's multiplier times `factor`, and times `x[column]` if there is a column.
    """

    constraint: Any
    factor: float
    column: int | None = None


class Row(NamedTuple):
    terms: Terms
    limit: float
    origin: Origin | None = None


@dataclass(eq=False, slots=True)
class Slot:
    """One link's columns: seconds, joules, and for each gain that a row uses, the load that it can carry."""

    time: int
    energy: int
    switches: list[int]  # the b whose routes use it
    tied: bool = False  # whether it has no energy unless one of them is 1
    capacity: dict[float, int] = field(default_factory=dict)
    load: int | None = None  # under free demand
    load_bits: float = 0.0


@dataclass(eq=False)
class Source:
    routes: list[int]  # the columns of its b
    slots: list[Slot]
    has_one_route: bool = False  # at most


class Sender(NamedTuple):
    time: int
    energy: int
    max_power: float
    hops: list[tuple[float, int, float]]  # gain, load column and weight, as in `Links`


@dataclass(eq=False)
class Draft:
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    unit: list[float] = field(default_factory=list)  # NaN where it is to be told from the rows
    integer: list[bool] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    cost: Terms = field(default_factory=dict)
    offset: float = 0.0
    sources: list[Source] = field(default_factory=list)
    relays: list[Slot] = field(default_factory=list)
    curves: list[tuple[int, int, int, float, float]] = field(default_factory=list)
    ties: dict[int, list[int]] = field(default_factory=dict)  # beyond those of the slots' energies

    def column(self, lower: float, upper: float, unit: float = math.nan, integer: bool = False) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.unit.append(1.0 if integer else unit)
        self.integer.append(integer)
        return len(self.unit) - 1

    def is_binary(self, column: int) -> bool:
        return self.integer[column] and self.lower[column] >= 0 and self.upper[column] <= 1

    def equation(self, terms: Terms, value: float) -> None:
        self.rows += [Row(terms, value), Row({column: -a for column, a in terms.items()}, -value)]

    def slots(self) -> list[Slot]:
        return [slot for source in self.sources for slot in source.slots] + self.relays

    def literal(self) -> Program:
        """The program with a row for each of the draft's, in their order."""
        senders = [sender for slot in self.slots() for sender in senders_of(slot, math.inf)]
        ties = [(slot.energy, slot.switches, True) for slot in self.slots() if slot.tied]
        return self.program(self.rows, senders, ties)

    def program(
        self, rows: list[Row], senders: list[Sender], ties: Iterable[tuple[int, list[int], bool]]
    ) -> Program:
        ties = [*ties, *((column, switches, True) for column, switches in self.ties.items())]
        cost = np.zeros(len(self.unit))
        cost[list(self.cost)] = list(self.cost.values())
        box, integer = (
            Box(np.array(self.lower, float), np.array(self.upper, float)),
            np.array(self.integer, bool),
        )
        matrix = Rows.of([row.terms for row in rows], [row.limit for row in rows])
        bent = Curves(*arrays_of(self.curves, "iiiff"))
        hops = [(at, *hop) for at, sender in enumerate(senders) for hop in sender.hops]
        switches = [(at, switch) for at, tie in enumerate(ties) for switch in tie[1]]
        routes = [
            (
                at,
                slot.switches[0],
                *((slot.switches[0], 1.0) if slot.load is None else (slot.load, slot.load_bits)),
            )
            for at, source in enumerate(self.sources)
            for slot in source.slots
            if source.has_one_route
        ]
        return Program(
            box,
            integer,
            _all_units(np.array(self.unit, float), integer, box, matrix, bent),
            cost,
            self.offset,
            matrix,
            Links(*arrays_of([sender[:3] for sender in senders], "iif"), *arrays_of(hops, "ifif")),
            bent,
            Ties(*arrays_of([(tie[0], tie[2]) for tie in ties], "ib"), *arrays_of(switches, "ii")),
            Choices(*arrays_of(routes, "iiif")),
        )


def senders_of(slot: Slot, max_power: float) -> list[Sender]:
    return [
        Sender(slot.time, slot.energy, max_power, [(gain, load, 1.0)]) for gain, load in slot.capacity.items()
    ]


def _all_units(unit: Floats, integer: Mask, box: Box, rows: Rows, bent: Curves) -> Floats:
    """Give each of the user's columns the size at which it would matter in its rows.

    Continuous columns of known size are the best witnesses. A constant or an integer may be a big M.
    """
    reach = np.maximum(np.abs(box.lower), np.abs(box.upper))
    reach[reach == 0] = 1.0
    trusting = False
    while (unknown := np.isnan(unit)).any():
        sizes = np.abs(rows.value) * np.nan_to_num(unit)[rows.column]
        size = rows.largest(sizes * (trusting | ~integer[rows.column]))
        size = (np.maximum(size, np.abs(rows.limit)) if trusting else size)[rows.row]
        telling = unknown[rows.column] & (size > 0)
        guesses = np.full(len(unit), np.inf)
        np.minimum.at(guesses, rows.column[telling], size[telling] / np.abs(rows.value[telling]))
        values = np.abs(curves.evaluate(bent, unit[bent.argument]))
        values = np.where(
            bent.kind == curves.POWER, values, np.where(bent.kind == curves.LOG, 1.0, np.fmin(values, 1e3))
        )
        guesses[bent.value] = np.where(values > 0, values, np.inf)
        told = unknown & (guesses < np.inf)
        if not told.any() and trusting:
            waiting = unknown & ~np.isin(np.arange(len(unit)), bent.value)
            told = waiting if waiting.any() else unknown
            guesses = np.where(np.isinf(reach), 1.0, reach)
        unit[told], trusting = np.minimum(guesses, reach)[told], not told.any()
    return unit
