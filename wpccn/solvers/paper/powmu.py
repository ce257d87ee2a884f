"""The best times and powers for a given assignment: Problem (6), by POWMU and MAX-EH."""

import math

import numpy as np

from wpccn.network.link import Links, RouteTable, least_harvest, rate_at, time_and_saving
from wpccn.network.network import Network
from wpccn.network.schedule import Schedule
from wpccn.problem.definition import Problem, hardware_of
from wpccn.solvers.clock import Clock
from wpccn.solvers.run import NO_SCHEDULE_EXISTS, Scheduled
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import kernel

_TOLERANCE = 1e-14
_MOST_STEPS = 200
# Each step cuts at least this share off the bracket.
_LEAST_CUT = 0.01
# Beyond this ratio of circuit power to harvested power, the slopes would be lost in rounding errors.
_MOST_CIRCUIT = 1e7
# The work of evaluating one link, in about nanoseconds.
_WORK_AT_THE_LIMIT = 4
_WORK_BELOW_THE_LIMIT = 80


def suits(problem: Problem) -> bool:
    """POWMU needs a harvest at every node that can send, since it relies on Lemma 4."""
    if not problem.battery_j and not problem.circuit_power_w:
        return True
    hardware = hardware_of(problem)
    has_small_circuit = hardware.circuit_power_w <= _MOST_CIRCUIT * hardware.harvest_w
    return bool(np.where(hardware.harvest_w > 0, has_small_circuit, hardware.battery_j == 0).all())


def for_relays(problem: Problem, table: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    """The shortest schedule for these relays. It may be longer than the horizon."""
    if not has_links(*table.links, choice):
        return NO_SCHEDULE_EXISTS
    return shortest_schedule(problem.network, table, choice)


def shortest_schedule(network: Network, table: RouteTable, choice: Ints) -> Scheduled:
    """For an assignment whose links all exist."""
    schedule = schedule_of(network, table, choice.copy())
    return Scheduled(schedule.length_s, schedule, schedule.length_s)


def length_of(table: RouteTable, choice: Ints) -> float:
    """The least length for these relays, in the table's unit. It is infinite if a link is missing."""
    length, _, _ = powmu(*table.links, choice, math.inf)
    return length


def schedule_of(network: Network, table: RouteTable, choice: Ints, max_eh: bool = False) -> Schedule:
    """The schedule of an assignment whose links all exist."""
    length_s, harvest_s, time_s, power_w = _slots(*table.links, choice, max_eh, table.unit_s)
    sources = len(choice)
    return Schedule(
        source_names=network.sources.names,
        receivers=network.receivers,
        choice=choice,
        length_s=length_s,
        harvest_time_s=harvest_s,
        source_time_s=time_s[:sources],
        source_power_w=power_w[:sources],
        relay_time_s=time_s[sources:],
        relay_power_w=power_w[sources:],
    )


@kernel
def has_links(demand: Floats, first_hop: Links, second_hop: Links, choice: Ints) -> bool:
    """Whether both hops exist for each source that has something to send."""
    for i in range(len(choice)):
        j = choice[i]
        if demand[i] > 0 and first_hop[i, j]["min_harvest"] + second_hop[j]["min_harvest"] == math.inf:
            return False
    return True


@kernel
def loads_of(demand: Floats, choice: Ints, receivers: int) -> Floats:
    loads = np.zeros(receivers)
    for i in range(len(choice)):
        loads[choice[i]] += demand[i]
    return loads


@kernel
def harvest_range(
    demand: Floats, first_hop: Links, second_hop: Links, choice: Ints, loads: Floats
) -> tuple[float, float]:
    """Lemmas 4 and 5: bounds on the best harvest time. The lower one is infinite if a link is missing."""
    low = high = 0.0
    for i in range(len(choice)):
        if demand[i] > 0:
            link = first_hop[i, choice[i]]
            low = max(low, least_harvest(link, demand[i]))
            high = max(high, demand[i] * link["full_harvest"] - link["battery"])
    for j in range(1, len(loads)):
        if loads[j] > 0:
            link = second_hop[j]
            low = max(low, least_harvest(link, loads[j]))
            high = max(high, loads[j] * link["full_harvest"] - link["battery"])
    return low, high


@kernel
def _length_and_slope(
    demand: Floats, first_hop: Links, second_hop: Links, choice: Ints, loads: Floats, harvest: float
) -> tuple[float, float, float]:
    """The length at this harvest time, its slope there, and the work done."""
    length = harvest
    slope = 1.0
    work = 0.0
    for i in range(len(choice)):
        if demand[i] > 0:
            time, saving = time_and_saving(first_hop[i, choice[i]], demand[i], harvest)
            length += time
            slope -= saving
            work += _WORK_BELOW_THE_LIMIT if saving else _WORK_AT_THE_LIMIT
    for j in range(1, len(loads)):
        if loads[j] > 0:
            time, saving = time_and_saving(second_hop[j], loads[j], harvest)
            length += time
            slope -= saving
            work += _WORK_BELOW_THE_LIMIT if saving else _WORK_AT_THE_LIMIT
    return length, slope, work


@kernel
def powmu(
    demand: Floats, first_hop: Links, second_hop: Links, choice: Ints, cutoff: float
) -> tuple[float, float, float]:
    """Algorithm 1: the least length, its harvest time, and the work done, in about nanoseconds.

    If no length is less than `cutoff`, any length of at least that may be returned.

    The length is convex in the harvest time, so the search brackets a sign change of its slope.
    The bracket is cut where the tangents at its ends cross, which lands on a kink at once; their
    height there bounds the optimum, and ends the search.
    """
    loads = loads_of(demand, choice, len(second_hop))
    low, high = harvest_range(demand, first_hop, second_hop, choice, loads)
    if low >= cutoff:
        return math.inf, low, 0.0
    at_low, falling, work = _length_and_slope(demand, first_hop, second_hop, choice, loads, low)
    if falling >= 0:
        return at_low, low, work
    high = min(high, at_low)
    at_high, rising, more = _length_and_slope(demand, first_hop, second_hop, choice, loads, high)
    work += more
    for _ in range(_MOST_STEPS):
        if rising < 0:  # only by rounding, at the kink where the last link reaches its power limit
            break
        width = high - low
        to_crossing = min(max((at_low - at_high + rising * width) / (rising - falling), 0.0), width)
        bound = at_low + falling * to_crossing
        if bound >= min(cutoff, min(at_low, at_high) * (1 - _TOLERANCE)):
            break
        middle = low + min(max(to_crossing, _LEAST_CUT * width), (1 - _LEAST_CUT) * width)
        if not low < middle < high:
            break
        length, slope, more = _length_and_slope(demand, first_hop, second_hop, choice, loads, middle)
        work += more
        if slope < 0:
            low = middle
            at_low = length
            falling = slope
        else:
            high = middle
            at_high = length
            rising = slope
    if at_low < at_high:
        return at_low, low, work
    return at_high, high, work


@kernel
def _slots(
    demand: Floats, first_hop: Links, second_hop: Links, choice: Ints, max_eh: bool, unit_s: float
) -> tuple[float, float, Floats, Floats]:
    """The length, the harvest time, and by node the times and the powers, in seconds and watts."""
    sources = len(choice)
    loads = loads_of(demand, choice, len(second_hop))
    if max_eh:  # Algorithm 2
        harvest, _ = harvest_range(demand, first_hop, second_hop, choice, loads)
    else:
        _, harvest, _ = powmu(demand, first_hop, second_hop, choice, math.inf)
    time_s = np.zeros(sources + len(second_hop) - 1)
    power_w = np.zeros(len(time_s))
    length_s = harvest * unit_s
    for node in range(len(time_s)):
        if node < sources:
            link = first_hop[node, choice[node]]
            load = demand[node]
        else:
            link = second_hop[node - sources + 1]
            load = loads[node - sources + 1]
        if load > 0:
            rate = rate_at(link, load, harvest)
            time_s[node] = load / rate * unit_s
            power_w[node] = math.expm1(rate) * link["unit_power_w"]
            length_s += time_s[node]
    return length_s, harvest * unit_s, time_s, power_w


@kernel
def strongest_routes(demand: Floats, first_hop: Links, second_hop: Links) -> Ints:
    """Criterion (20), since gamma is g h times a constant. A source with no route gets -1."""
    choice = np.zeros(len(demand), np.int64)
    for i in range(len(demand)):
        if demand[i] > 0:
            choice[i] = -1
            best = 0.0
            for j in range(len(second_hop)):
                score = min(first_hop[i, j]["gamma"], second_hop[j]["gamma"])
                if score > best:
                    choice[i] = j
                    best = score
    return choice
