"""Costs at one harvest time, and where to split an interval of harvest times."""

import math

import numpy as np

from wpccn.network.link import Link, Links, RouteTable, least_harvest, time_and_saving
from wpccn.solvers.paper.powmu import loads_of
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.jit import kernel

# Harvest times closer than this, relatively, are one and the same to the search.
RESOLUTION = 1e-13


@kernel
def is_too_narrow_to_split(low: float, high: float) -> bool:
    """Whether the halves of this interval would differ by little more than rounding errors."""
    return high - low <= 8 * RESOLUTION * high


@kernel
def route_costs(
    demand: Floats, first_hop: Links, second_hop: Links, allowed: Mask, harvest: float
) -> tuple[Floats, Floats, float]:
    """Each first hop's time and saving at `harvest`, and the least harvest time that serves every source.

    By Lemma 4 an assignment's best harvest time is at least that of each of its links alone.
    If a route alone would want more than `harvest`, its b is therefore fixed to 0 in `allowed`.
    """
    cost = np.empty(allowed.shape)
    saving = np.empty(allowed.shape)
    needed = 0.0
    for i in range(len(demand)):
        least_wanted = math.inf
        for j in range(len(second_hop)):
            cost[i, j] = math.inf
            saving[i, j] = 0.0
            if not allowed[i, j]:
                continue
            wanted = max(least_harvest(first_hop[i, j], demand[i]), least_harvest(second_hop[j], demand[i]))
            if wanted > harvest:
                allowed[i, j] = False
                continue
            cost[i, j], saving[i, j] = time_and_saving(first_hop[i, j], demand[i], harvest)
            least_wanted = min(least_wanted, wanted)
        needed = max(needed, least_wanted)
    return cost, saving, needed


@kernel
def capacity(link: Link, harvest: float, quantum: float) -> float:
    """The most that a relay forwards in any assignment whose best harvest time is at most `harvest`.

    Every load is a multiple of `quantum`, unless that is 0.
    """
    # The margin keeps a load that fits exactly from being lost to rounding.
    bits = (harvest + link["battery"]) / link["min_harvest"] * (1 + RESOLUTION / 8)
    if quantum:
        return np.floor(bits / quantum) * quantum
    return bits


@kernel
def split_point(table: RouteTable, choice: Ints, quantum: float, low: float, high: float) -> float:
    """A harvest time near the middle, below which `choice` loses a link or a relay's load; else the middle.

    Costs jump at such points. Splitting just below one settles it, where halving would only approach it.
    """
    middle = (low + high) / 2
    point = math.inf
    for i in range(len(choice)):
        point = _nearer_to_middle(point, table.first_hop[i, choice[i]], table.demand[i], low, high)

    loads = loads_of(table.demand, choice, len(table.second_hop))
    for j in range(1, len(loads)):
        if loads[j] > 0:
            link = table.second_hop[j]
            load_at_middle = (middle + link["battery"]) / link["min_harvest"]
            if quantum:
                load_at_middle = np.ceil(load_at_middle / quantum) * quantum
            point = _nearer_to_middle(point, link, min(loads[j], load_at_middle), low, high)
    return point if point < math.inf else middle


@kernel
def _nearer_to_middle(point: float, link: Link, load: float, low: float, high: float) -> float:
    """`point`, or the harvest time just below the least for this load, if that splits more evenly."""
    middle = (low + high) / 2
    jump = least_harvest(link, load)
    margin = RESOLUTION * load * link["min_harvest"]
    is_inside = low + 4 * margin < jump <= high
    if is_inside and abs(jump - middle) < abs(point - middle):
        return jump - margin
    return point


@kernel
def forwarding_times(second_hop: Links, loads: Floats, harvest: float, step: float) -> Floats:
    """The relays' times for `loads`, which has a column for each receiver.

    Each time is on its tangent at `harvest`, followed down by `step`. It is infinite if Lemma 4 rules it out.
    """
    times = np.zeros(loads.shape)
    for row in range(len(loads)):
        for j in range(1, len(second_hop)):
            link = second_hop[j]
            store = (harvest + link["battery"]) * (1 + RESOLUTION)
            if loads[row, j] * link["min_harvest"] > store:
                times[row, j] = math.inf
            elif loads[row, j] > 0:
                time, saving = time_and_saving(link, loads[row, j], harvest)
                times[row, j] = time + saving * step
    return times
