"""A problem as a conic program. The core writes each link and each energy balance once; options add terms."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wpccn.conic.cones.curve import LOG
from wpccn.conic.draft import Choice, Curve, Draft, Inequality, Linear, LinkLoad, Sender
from wpccn.conic.program import Program
from wpccn.network.schedule import Schedule, schedule_from_slots, slot_times_s
from wpccn.problem.definition import Problem, goal_of, hardware_of
from wpccn.problem.fields import OPTIONS
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.checkpoints import checkpoint

ScaledSum = tuple[float, Linear]  # a factor, and what it multiplies


@dataclass(slots=True)
class Balance:
    """A node that sends, with its energy causality constraint: `spent <= harvested + gained + stored`."""

    node: int  # the sources come first, then the relays
    time: int  # the column of its slot's seconds
    energy: int  # the column of the joules that it radiates
    bits: Linear  # its own, or those that it forwards
    spent_j: Linear
    harvested_j: Linear  # from the AP
    gained_j: Linear = field(default_factory=dict)  # from anywhere else
    stored_j: float = 0.0

    def spend(self, factor: float, terms: Linear) -> None:
        self.spent_j = _sum((1.0, self.spent_j), (factor, terms))

    def gain(self, factor: float, terms: Linear) -> None:
        self.gained_j = _sum((1.0, self.gained_j), (factor, terms))


class _Load(NamedTuple):
    """What one link carries."""

    gain: float
    column: int
    bits: float  # in one unit of the column


class Core:
    """The variables and constraints that every problem has, in SI units.

    A source uses one route, so its links share one time and one energy. `usual` is a schedule of about
    the right sizes, which only sets the scale. Demands and the constraints of options are tightened by the
    share `margin`, so that a solution within a solver's tolerance can still meet them exactly.
    """

    def __init__(self, problem: Problem, routes: Mask, usual: Schedule, margin: float = 0.0) -> None:
        network = problem.network
        self.draft = Draft()
        self.hardware = hardware_of(problem)
        self.harvest_time = self.draft.column(0, math.inf, usual.harvest_time_s or usual.length_s)
        self.charging_time_s: Linear = {self.harvest_time: 1.0}  # for which the AP radiates
        self.senders: list[Balance] = []  # in the given order
        self.definitions: dict[int, Linear] = {}  # the sum that each variable of `column_for` equals
        self.bits: list[Linear] = [{} for _ in routes]  # by source
        self.selection: list[int] = []  # b, in the order of `routes.nonzero()`
        self._network = network
        self._kind_of_bits = goal_of(problem).bits
        self._margin = margin
        self._received: list[Linear] = [{} for _ in network.receivers]
        self._usual_length_s = usual.length_s
        self._usual_s = slot_times_s(usual)
        self._usual_j = self._usual_s * np.append(usual.source_power_w, usual.relay_power_w)

        usual_bits = network.demand_bits if usual.bits is None else usual.bits
        for i in np.flatnonzero(routes.any(axis=1)).tolist():
            checkpoint()
            self._add_source(i, np.flatnonzero(routes[i]).tolist(), usual_bits[i])
        usual_loads = np.bincount(usual.choice, usual_bits, len(network.receivers))
        for j in range(1, len(network.receivers)):
            if routes[:, j].any():
                self._add_relay(j, usual_loads[j] or usual_bits[routes[:, j]].mean())

    def _add_source(self, i: int, receivers: list[int], usual_bits: float) -> None:
        draft = self.draft
        demand = float(self._network.demand_bits[i]) * (1 + self._margin)
        gains = [self._network.sources.uplink_gain[i], *self._network.relay_gains[i].tolist()]
        least_b = float(len(receivers) == 1)
        selection = [draft.column(least_b, 1, integer=True) for _ in receivers]
        loads = []
        for j, b in zip(receivers, selection, strict=True):
            if self._kind_of_bits == "demand":
                load = _Load(gains[j], b, demand)
            else:
                load = _Load(gains[j], draft.column(0, math.inf, usual_bits or math.nan), 1.0)
                draft.on_off[load.column] = [b]
            if self._kind_of_bits == "at least demand" and demand:
                draft.rows.append(Inequality({b: demand, load.column: -1.0}, 0.0))
            self.bits[i][load.column] = load.bits
            self._received[j][load.column] = load.bits
            draft.choices.append(Choice(len(self.senders), b, load.column, load.bits))
            loads.append(load)
        draft.equation(dict.fromkeys(selection, 1.0), 1.0)  # (5b)
        self.selection += selection
        self._add_sender(i, loads, self.bits[i])

    def _add_relay(self, j: int, usual_bits: float) -> None:
        """The relay that is receiver j. Its link carries at least the bits of its sources: (5h)."""
        column = self.draft.column(0, math.inf, usual_bits or math.nan)
        load = _Load(self._network.relays.uplink_gain[j - 1], column, 1.0)
        self._add_sender(len(self.bits) + j - 1, [load], self._received[j])
        self.draft.rows.append(Inequality(_sum((1.0, self._received[j]), (-1.0, {column: 1.0})), 0.0))

    def _add_sender(self, node: int, loads: list[_Load], bits: Linear) -> None:
        draft = self.draft
        harvest_w = float(self.hardware.harvest_w[node])
        limit_w = float(self.hardware.max_power_w[node])
        usual_s = self._usual_s[node] or self._usual_length_s / len(self._usual_s)
        usual_store_j = harvest_w * draft.unit[self.harvest_time] + float(self.hardware.battery_j[node])
        time = draft.column(0, math.inf, usual_s)
        energy = draft.column(0, math.inf, self._usual_j[node] or usual_store_j or math.nan)
        seconds_per_bit = math.log(2) / self._network.bandwidth_hz
        hops = [
            LinkLoad(load.gain / self._network.noise_w, load.column, load.bits * seconds_per_bit)
            for load in loads
        ]
        draft.links.append(Sender(time, energy, limit_w, hops))
        if limit_w < math.inf:
            draft.rows.append(Inequality({energy: 1.0, time: -limit_w}, 0.0))  # (5c) and (5d)
        self.senders.append(Balance(node, time, energy, bits, {energy: 1.0}, {self.harvest_time: harvest_w}))

    def add_energy_causality(self) -> None:
        """(5e) and (5f), once every option has added its terms."""
        for sender in self.senders:
            excess_j = _sum((1.0, sender.spent_j), (-1.0, sender.harvested_j), (-1.0, sender.gained_j))
            self.draft.rows.append(Inequality(excess_j, sender.stored_j))

    @property
    def length_s(self) -> Linear:
        return dict.fromkeys([self.harvest_time, *(sender.time for sender in self.senders)], 1.0)

    @property
    def spent_j(self) -> Linear:
        return _sum(*((1.0, sender.spent_j) for sender in self.senders))

    def at_most(self, limit: float, *terms: ScaledSum) -> None:
        """Require that the sum of the terms is at most the limit."""
        factor = 1 + self._margin
        tightened = {column: a * factor if a > 0 else a for column, a in _sum(*terms).items()}
        self.draft.rows.append(Inequality(tightened, limit * factor if limit < 0 else limit))

    def limit_length(self, longest_s: float) -> None:
        """It needs no margin, since a solution that is a little too long can be shrunk."""
        self.draft.rows.append(Inequality(self.length_s, longest_s))

    def at_least(self, limit: float, *terms: ScaledSum) -> None:
        """Require that the sum of the terms is at least the limit."""
        self.at_most(-limit, (-1.0, _sum(*terms)))

    def column_for(self, *terms: ScaledSum) -> int:
        """A variable that equals the sum of the terms, which cannot be negative."""
        total = _sum(*terms)
        usual = sum(a * self.draft.unit[column] for column, a in total.items())
        column = self.draft.column(0, math.inf, usual or math.nan)
        self.draft.equation(total | {column: -1.0}, 0.0)
        self.definitions[column] = total
        return column

    def below_logarithm_of(self, *terms: ScaledSum) -> int:
        """A variable that is at most the natural logarithm of the sum of the terms."""
        logarithm = self.draft.column(-math.inf, math.inf)
        self.draft.curves.append(Curve(logarithm, self.column_for(*terms), LOG, exponent=1, sign=-1))
        return logarithm

    def minimise(self, *terms: ScaledSum) -> None:
        self.draft.cost = _sum(*terms)


def _sum(*terms: ScaledSum) -> Linear:
    total: Linear = {}
    for factor, linear in terms:
        for column, a in linear.items():
            total[column] = total.get(column, 0.0) + factor * a
    return {column: a for column, a in total.items() if a}


def value_at(x: Floats, terms: Linear) -> float:
    return sum(a * x[column] for column, a in terms.items())


class Formulation(NamedTuple):
    problem: Problem
    routes: Mask
    core: Core
    program: Program

    def start(self, choice: Ints) -> Floats:
        """A vector with the integers of an assignment, and the usual sizes elsewhere."""
        source, receiver = self.routes.nonzero()
        is_chosen = choice[source] == receiver
        x = self.program.unit.copy()
        x[self.program.choices.load] *= is_chosen
        x[self.core.selection] = is_chosen
        return x

    def choice(self, x: Floats) -> Ints:
        b = np.zeros(self.routes.shape)
        b[self.routes] = x[self.core.selection]
        return b.argmax(axis=1)

    def schedule(self, x: Floats) -> Schedule:
        """A solution as it stands, within the solver's tolerance."""
        nodes = len(self.core.hardware.harvest_w)
        time_s = np.zeros(nodes)
        energy_j = np.zeros(nodes)
        for sender in self.core.senders:
            time_s[sender.node] = x[sender.time]
            energy_j[sender.node] = x[sender.energy]
        power_w = energy_j / np.where(time_s > 0, time_s, np.inf)
        harvest_s = float(x[self.core.harvest_time])
        bits = np.array([value_at(x, own) for own in self.core.bits], float)
        return schedule_from_slots(self.problem.network, self.choice(x), harvest_s, time_s, power_w, bits)


def formulate(problem: Problem, routes: Mask, usual: Schedule, margin: float = 0.0) -> Formulation:
    """The program over these routes, whose links all exist. It minimises the sense times the value."""
    core = Core(problem, routes, usual, margin)
    for option in OPTIONS:
        option.formulate(problem, core)
    core.add_energy_causality()
    goal = goal_of(problem)
    goal.formulate(problem, core)
    core.draft.gap_floor = goal.gap_floor(problem)
    return Formulation(problem, routes, core, core.draft.literal())
