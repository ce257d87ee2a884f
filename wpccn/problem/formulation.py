"""A problem as a conic program. The core writes each link and each energy balance once; options add terms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wpccn.conic.draft import Draft, Inequality, Linear, Sender
from wpccn.conic.program import Program
from wpccn.network.schedule import Schedule
from wpccn.problem.definition import Problem, goal_of, hardware_of
from wpccn.problem.fields import FIELDS
from wpccn.support.arrays import Floats, Ints, Mask

ScaledSum = tuple[float, Linear]  # a factor, and what it multiplies


@dataclass(slots=True)
class Balance:
    """A node that sends, with its energy causality constraint: `spent_j <= harvested_j + stored_j`."""

    node: int  # the sources come first, then the relays
    time: int
    energy: int  # what it radiates
    spent_j: Linear
    harvested_j: Linear
    stored_j: float = 0.0


class Core:
    """The variables and constraints that every problem has, in SI units.

    A source uses one route, so its links share one time and one energy. `usual` is a schedule of about
    the right sizes, which only sets the scale.
    """

    def __init__(self, problem: Problem, routes: Mask, usual: Schedule) -> None:
        network, draft = problem.network, Draft()
        self.draft, self.hardware, self._network = draft, hardware_of(problem), network
        self.harvest_time = draft.column(0, math.inf, usual.harvest_time_s or usual.length_s)
        self.senders: list[Balance] = []
        self.bits: list[Linear] = [{} for _ in routes]
        self.selection: list[int] = []  # b, in the order of `routes.nonzero()`
        self._usual_s = np.append(usual.source_time_s, usual.relay_time_s)
        self._usual_j = self._usual_s * np.append(usual.source_power_w, usual.relay_power_w)
        self._frame_s = usual.length_s
        usual_bits = network.demand_bits if usual.bits is None else usual.bits
        forwarded: list[Linear] = [{} for _ in network.receivers]
        for i in np.flatnonzero(routes.any(axis=1)).tolist():
            self._add_source(
                i, np.flatnonzero(routes[i]).tolist(), goal_of(problem).bits, usual_bits[i], forwarded
            )
        offered = np.bincount(usual.choice, usual_bits, len(forwarded))
        for j in np.flatnonzero(routes[:, 1:].any(axis=0)).tolist():
            load = draft.column(
                0, math.inf, offered[j + 1] or usual_bits[routes[:, j + 1]].mean() or math.nan
            )
            self._add_sender(len(routes) + j, [(network.relays.uplink_gain[j], load, 1.0)])
            self.at_most(0.0, (1.0, forwarded[j + 1]), (-1.0, {load: 1.0}))

    def _add_source(
        self, i: int, receivers: list[int], kind: str, usual_bits: float, forwarded: list[Linear]
    ) -> None:
        draft, network, hops = self.draft, self._network, []
        demand, gains = (
            float(network.demand_bits[i]),
            [network.sources.uplink_gain[i], *network.relay_gains[i].tolist()],
        )
        selection = [draft.column(float(len(receivers) == 1), 1, integer=True) for _ in receivers]
        for j, b in zip(receivers, selection, strict=True):
            load, bits = b, demand
            if kind != "demand":
                load, bits = draft.column(0, math.inf, usual_bits or math.nan), 1.0
                draft.on_off[load] = [b]
            if kind == "at least demand" and demand:
                draft.rows.append(Inequality({b: demand, load: -1.0}, 0.0))
            self.bits[i][load] = forwarded[j][load] = bits
            hops.append((gains[j], load, bits))
            draft.choices.append((len(self.senders), b, load, bits))
        draft.equation(dict.fromkeys(selection, 1.0), 1.0)
        self.selection += selection
        self._add_sender(i, hops)

    def _add_sender(self, node: int, hops: list[tuple[float, int, float]]) -> None:
        """Each hop has its gain, the column of its load, and the bits in one unit of that."""
        draft, network = self.draft, self._network
        harvest_w, battery_j, _, limit_w = (float(values[node]) for values in self.hardware)
        time = draft.column(0, math.inf, self._usual_s[node] or self._frame_s / len(self._usual_s))
        energy = draft.column(
            0, math.inf, self._usual_j[node] or harvest_w * draft.unit[self.harvest_time] + battery_j
        )
        per_bit = math.log(2) / network.bandwidth_hz
        draft.links.append(
            Sender(
                time, energy, limit_w, [(g / network.noise_w, load, bits * per_bit) for g, load, bits in hops]
            )
        )
        if limit_w < math.inf:
            draft.rows.append(Inequality({energy: 1.0, time: -limit_w}, 0.0))
        self.senders.append(Balance(node, time, energy, {energy: 1.0}, {self.harvest_time: harvest_w}))

    @property
    def length_s(self) -> Linear:
        return dict.fromkeys([self.harvest_time, *(sender.time for sender in self.senders)], 1.0)

    @property
    def spent_j(self) -> Linear:
        return _sum(*((1.0, sender.spent_j) for sender in self.senders))

    def at_most(self, limit: float, *terms: ScaledSum) -> None:
        self.draft.rows.append(Inequality(_sum(*terms), limit))

    def column_for(self, *terms: ScaledSum) -> int:
        """A variable that equals the sum, which cannot be negative."""
        total = _sum(*terms)
        column = self.draft.column(
            0, math.inf, sum(a * self.draft.unit[c] for c, a in total.items()) or math.nan
        )
        self.draft.equation(total | {column: -1.0}, 0.0)
        return column

    def minimise(self, *terms: ScaledSum) -> None:
        self.draft.cost = _sum(*terms)


def _sum(*terms: ScaledSum) -> Linear:
    total: Linear = {}
    for factor, linear in terms:
        for column, a in linear.items():
            total[column] = total.get(column, 0.0) + factor * a
    return {column: a for column, a in total.items() if a}


class Formulation(NamedTuple):
    problem: Problem
    routes: Mask
    core: Core
    program: Program

    def start(self, choice: Ints) -> Floats:
        """A vector with the integers of an assignment, and the usual sizes elsewhere."""
        x, (source, receiver) = self.program.unit.copy(), self.routes.nonzero()
        is_chosen = choice[source] == receiver
        x[self.program.choices.load] *= is_chosen
        x[self.core.selection] = is_chosen
        return x

    def choice(self, x: Floats) -> Ints:
        chosen = np.zeros(self.routes.shape)
        chosen[self.routes] = x[self.core.selection]
        return chosen.argmax(axis=1)

    def schedule(self, x: Floats) -> Schedule:
        """A solution as it stands, within the solver's tolerance."""
        network, core, n = self.problem.network, self.core, len(self.routes)
        time_s, energy_j = np.zeros((2, n + len(network.relays)))
        for sender in core.senders:
            time_s[sender.node], energy_j[sender.node] = x[sender.time], x[sender.energy]
        power_w = energy_j / np.where(time_s > 0, time_s, np.inf)
        harvest_s, bits = (
            float(x[core.harvest_time]),
            np.array([sum(a * x[c] for c, a in own.items()) for own in core.bits], float),
        )
        slots = time_s[:n], power_w[:n], time_s[n:], power_w[n:]
        return Schedule(
            network.sources.names,
            network.receivers,
            self.choice(x),
            harvest_s + time_s.sum(),
            harvest_s,
            *slots,
            bits,
        )


def formulate(problem: Problem, routes: Mask, usual: Schedule) -> Formulation:
    """The program over these routes, whose links all exist. It minimises the sense times the value."""
    core = Core(problem, routes, usual)
    for field in FIELDS.values():
        field.add_terms(problem, core)
    for sender in core.senders:
        core.at_most(sender.stored_j, (1.0, sender.spent_j), (-1.0, sender.harvested_j))
    goal_of(problem).formulate(problem, core)
    return Formulation(problem, routes, core, core.draft.literal())
