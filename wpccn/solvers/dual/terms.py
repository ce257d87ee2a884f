"""A problem in the units of the dual: time in frames, and each node's energy in its own harvest.

The frame is the horizon. The length has none, and takes that of a quick schedule.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wpccn.conic.cones.beam import AntennaArray
from wpccn.conic.linear import TINY
from wpccn.network.beams import directions_of
from wpccn.network.link import RouteTable
from wpccn.network.schedule import slot_times_s
from wpccn.problem.definition import Problem, goal_of, hardware_of, weights_of
from wpccn.problem.options.horizon import frame_s
from wpccn.problem.options.nodes import source_values
from wpccn.solvers.dual.routes import has_own_route
from wpccn.solvers.dual.state import LEAST_BITS, LOGARITHMS, MINUS_LENGTH, SETTINGS, TERMS, Data
from wpccn.solvers.paper.powmu import length_of, schedule_of
from wpccn.support.arrays import Floats, Ints, Records


@dataclass(slots=True)
class ScaledProblem:
    """The dual maximises a value, and a run minimises a cost: cost = offset - unit * value.

    A ratio has no such value. Its dual maximises bits - ratio * joules, for the ratio last given to `aim_at`.
    """

    problem: Problem
    table: RouteTable
    frame_s: float
    demand_bits: Floats  # the least that each source must deliver
    terms: Records  # of the dtype TERMS, by node
    settings: Records  # one of the dtype SETTINGS
    array: AntennaArray | None  # None with one antenna
    unit: float = 1.0
    offset: float = 0.0
    ratio: float | None = None

    @property
    def data(self) -> Data:
        directions = np.empty((len(self.terms), 0), complex) if self.array is None else self.array.directions
        return self.table.first_hop, self.table.second_hop, self.terms, directions, self.settings

    @property
    def kind(self) -> int:
        return int(self.settings["kind"][0])

    @property
    def per_bit(self) -> float:
        """One bit, in the dual's unit."""
        return self.table.unit_s / self.frame_s

    def aim_at(self, cost: float) -> float:
        """Prepare to ask whether any schedule costs less. Returns the value at which the answer is no."""
        if self.ratio is None:
            return (self.offset - cost) / self.unit
        if not cost < 0:
            return -math.inf
        self.ratio = -cost
        _charge_joules(self, self.ratio * self.per_bit, self.problem.network.ap_power_w)
        return 0.0

    def least_cost(self, bound: float) -> float:
        """The bound on the cost that follows from one on the dual's value.

        Let bits - r * joules be at most b, and let the demands sum to D. Then no energy efficiency is above r
        if b <= 0, and none is above r / (1 - b / D) if 0 < b < D.
        """
        if self.ratio is None or bound == -math.inf:
            return self.offset - self.unit * bound
        share = max(bound, 0.0) / float(self.terms["demand"].sum())
        return -self.ratio / (1 - share) if share < 1 else -math.inf


def scaled_problem(problem: Problem, table: RouteTable, choice: Ints) -> ScaledProblem | None:
    """Scale the problem for an assignment that serves each demand, or for a search that starts from it.

    Returns None if the objective is 0 for every schedule. The dual then has no interior.
    """
    if _is_always_zero(problem, table, choice):
        return None
    hardware = hardware_of(problem)
    sources = len(choice)
    if problem.objective == "length":
        span_s = length_of(table, choice) * table.unit_s
        if problem.horizon_s is not None:  # the conclusion applies it
            problem = replace(problem, horizon_s=None)
    else:
        span_s = frame_s(problem)
    terms = np.zeros(len(hardware.harvest_w), TERMS)
    terms["harvests"] = hardware.harvest_w > 0
    if problem.battery_j:
        battery = np.append(table.first_hop["battery"].max(axis=1), table.second_hop["battery"][1:])
        terms["battery"] = battery * (table.unit_s / span_s)
    demand_bits = demanded_bits(problem)
    terms["demand"][:sources] = demand_bits * (table.unit_s / span_s)

    settings = np.zeros(1, SETTINGS)
    scaled = ScaledProblem(problem, table, span_s, demand_bits, terms, settings, _array_of(problem))
    _OBJECTIVES[problem.objective](scaled, choice)
    return scaled


def _is_always_zero(problem: Problem, table: RouteTable, choice: Ints) -> bool:
    can_send = has_own_route(*table.links, choice)
    if not goal_of(problem).is_rate:
        return not (can_send & (problem.network.demand_bits > 0)).any()
    if problem.weights is not None:
        can_send = can_send[weights_of(problem) > 0]
    return not (can_send.all() if problem.objective == "common_rate" else can_send.any())


def demanded_bits(problem: Problem) -> Floats:
    if not goal_of(problem).is_rate:
        return problem.network.demand_bits
    if not problem.min_rate_bps:
        return np.zeros(len(problem.network.sources))
    return source_values(problem, "min_rate_bps") * frame_s(problem)


def _array_of(problem: Problem) -> AntennaArray | None:
    if problem.network.antennas == 1:
        return None
    directions = directions_of(problem.network)
    directions[hardware_of(problem).harvest_w == 0] = 0.0
    array = AntennaArray.of(0, np.arange(len(directions)), directions)
    return array._replace(directions=np.ascontiguousarray(array.directions))


def _weigh_bits(scaled: ScaledProblem) -> float:
    """Give the sources their weights, with the greatest as 1. Returns that weight."""
    if scaled.problem.weights is None:
        scaled.terms["weight"][: len(scaled.demand_bits)] = 1.0
        return 1.0
    weights = weights_of(scaled.problem)
    greatest = float(weights.max())
    scaled.terms["weight"][: len(weights)] = weights / greatest
    return greatest


def joules_per_store(scaled: ScaledProblem) -> Floats:
    """By node, the joules in one unit of its store."""
    hardware = hardware_of(scaled.problem)
    of_a_battery = hardware.battery_j / np.maximum(scaled.terms["battery"], TINY)
    is_linked = scaled.terms["battery"] > 0
    return np.where(hardware.harvest_w > 0, hardware.harvest_w * scaled.frame_s, of_a_battery * is_linked)


def _charge_joules(scaled: ScaledProblem, per_joule: float, ap_power_w: float) -> None:
    scaled.terms["cost"] = per_joule * joules_per_store(scaled)
    scaled.settings["harvest_cost"] = per_joule * ap_power_w * scaled.frame_s


def _sum_rate(scaled: ScaledProblem, choice: Ints) -> None:
    scaled.unit = _weigh_bits(scaled) / scaled.table.unit_s


def _proportional_fair(scaled: ScaledProblem, choice: Ints) -> None:
    scaled.settings["kind"] = LOGARITHMS
    scaled.unit = _weigh_bits(scaled)
    scaled.offset = float(weights_of(scaled.problem).sum()) * math.log(scaled.table.unit_s)


def _common_rate(scaled: ScaledProblem, choice: Ints) -> None:
    scaled.settings["kind"] = LEAST_BITS
    scaled.unit = 1 / (_weigh_bits(scaled) * scaled.table.unit_s)


def _length(scaled: ScaledProblem, choice: Ints) -> None:
    scaled.settings["kind"] = MINUS_LENGTH
    scaled.unit = scaled.frame_s


def _energy(scaled: ScaledProblem, choice: Ints) -> None:
    scaled.unit = float(joules_per_store(scaled).max())
    _charge_joules(scaled, 1 / scaled.unit, 0.0)


def _energy_efficiency(scaled: ScaledProblem, choice: Ints) -> None:
    """The first ratio is about that of the shortest schedule."""
    problem = scaled.problem
    _weigh_bits(scaled)
    quick = schedule_of(problem.network, scaled.table._replace(demand=scaled.demand_bits.copy()), choice)
    time_s = slot_times_s(quick)
    power_w = np.append(quick.source_power_w, quick.relay_power_w) + hardware_of(problem).circuit_power_w
    joules = problem.network.ap_power_w * quick.harvest_time_s + float(time_s @ power_w)
    scaled.ratio = float(scaled.demand_bits.sum()) / joules
    scaled.aim_at(-scaled.ratio)


# Each gives the dual its objective's term.
_OBJECTIVES: dict[str, Callable[[ScaledProblem, Ints], None]] = {
    "sum_rate": _sum_rate,
    "proportional_fair": _proportional_fair,
    "common_rate": _common_rate,
    "length": _length,
    "energy": _energy,
    "energy_efficiency": _energy_efficiency,
}
