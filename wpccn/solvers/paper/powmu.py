"""The best times and powers for a given assignment: Problem (6), by POWMU and MAX-EH."""

import math

import numpy as np

from wpccn.network.link import Links, RouteTable, least_harvest, rate_at, time_and_saving
from wpccn.network.network import Network
from wpccn.network.schedule import Schedule
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import kernel

_TOLERANCE = 1e-14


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
            low = max(low, least_harvest(first_hop[i, choice[i]], demand[i]))
            high = max(
                high, demand[i] * first_hop[i, choice[i]]["full_harvest"] - first_hop[i, choice[i]]["battery"]
            )
    for j in range(1, len(loads)):
        if loads[j] > 0:
            low = max(low, least_harvest(second_hop[j], loads[j]))
            high = max(high, loads[j] * second_hop[j]["full_harvest"] - second_hop[j]["battery"])
    return low, high


@kernel
def _length_and_slope(
    demand: Floats, first_hop: Links, second_hop: Links, choice: Ints, loads: Floats, harvest: float
) -> tuple[float, float, float]:
    """Also the work: a link below its power limit costs far more to evaluate."""
    length, slope, work = harvest, 1.0, 0.0
    for i in range(len(choice)):
        if demand[i] > 0:
            time, saving = time_and_saving(first_hop[i, choice[i]], demand[i], harvest)
            length, slope, work = length + time, slope - saving, work + (80 if saving else 4)
    for j in range(1, len(loads)):
        if loads[j] > 0:
            time, saving = time_and_saving(second_hop[j], loads[j], harvest)
            length, slope, work = length + time, slope - saving, work + (80 if saving else 4)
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
    if rising < 0:  # only by rounding, at the kink where the last link reaches its power limit
        return (at_low, low, work) if at_low < at_high else (at_high, high, work)
    for _ in range(200):
        width = high - low
        step = min(max((at_low - at_high + rising * width) / (rising - falling), 0.0), width)
        if at_low + falling * step >= min(cutoff, min(at_low, at_high) * (1 - _TOLERANCE)):
            break
        middle = low + min(max(step, 0.01 * width), 0.99 * width)
        if not low < middle < high:
            break
        length, slope, more = _length_and_slope(demand, first_hop, second_hop, choice, loads, middle)
        work += more
        if slope < 0:
            low, at_low, falling = middle, length, slope
        else:
            high, at_high, rising = middle, length, slope
    return (at_low, low, work) if at_low < at_high else (at_high, high, work)


@kernel
def _slots(
    demand: Floats, first_hop: Links, second_hop: Links, choice: Ints, max_eh: bool, unit_s: float
) -> tuple[float, float, Floats]:
    """Length and harvest time in seconds, and the time and power of each source, then of each relay."""
    n = len(choice)
    loads = loads_of(demand, choice, len(second_hop))
    if max_eh:  # Algorithm 2
        harvest = harvest_range(demand, first_hop, second_hop, choice, loads)[0]
    else:
        harvest = powmu(demand, first_hop, second_hop, choice, math.inf)[1]
    slots = np.zeros((2, n + len(second_hop) - 1))
    length = harvest * unit_s
    for at in range(slots.shape[1]):
        link, load = (
            (first_hop[at, choice[at]], demand[at]) if at < n else (second_hop[at - n + 1], loads[at - n + 1])
        )
        if load > 0:
            rate = rate_at(link, load, harvest)
            slots[0, at], slots[1, at] = load / rate * unit_s, math.expm1(rate) * link["unit_power_w"]
            length += slots[0, at]
    return length, harvest * unit_s, slots


def schedule_of(network: Network, table: RouteTable, choice: Ints, max_eh: bool = False) -> Schedule:
    """The schedule of an assignment whose links all exist."""
    length, harvest, slots = _slots(*table[:3], choice, max_eh, table.unit_s)
    n = len(choice)
    sources, relays = (slots[0, :n], slots[1, :n]), (slots[0, n:], slots[1, n:])
    return Schedule(network.sources.names, network.receivers, choice, length, harvest, *sources, *relays)


@kernel
def strongest_routes(demand: Floats, first_hop: Links, second_hop: Links) -> Ints:
    """Criterion (20), since gamma is g h times a constant. A source with no route gets -1."""
    choice = np.zeros(len(demand), np.int64)
    for i in range(len(demand)):
        if demand[i] > 0:
            choice[i], best = -1, 0.0
            for j in range(len(second_hop)):
                score = min(first_hop[i, j]["gamma"], second_hop[j]["gamma"])
                if score > best:
                    choice[i], best = j, score
    return choice
