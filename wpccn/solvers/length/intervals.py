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
def route_costs(
    demand: Floats, first_hop: Links, second_hop: Links, allowed: Mask, harvest: float
) -> tuple[Floats, Floats, float]:
    """Each first hop's time and saving at `harvest`, and the least harvest time that serves every source.

    By Lemma 4 an assignment's best harvest time is at least that of each of its links alone.
    If a route alone would want more than `harvest`, its b is therefore fixed to 0 in `allowed`.
    """
    cost, saving = np.empty(allowed.shape), np.empty(allowed.shape)
    needed = 0.0
    for i in range(len(demand)):
        least = math.inf
        for j in range(len(second_hop)):
            cost[i, j], saving[i, j] = math.inf, 0.0
            if allowed[i, j]:
                wanted = max(
                    least_harvest(first_hop[i, j], demand[i]), least_harvest(second_hop[j], demand[i])
                )
                if wanted > harvest:
                    allowed[i, j] = False
                else:
                    cost[i, j], saving[i, j] = time_and_saving(first_hop[i, j], demand[i], harvest)
                    least = min(least, wanted)
        needed = max(needed, least)
    return cost, saving, needed


@kernel
def capacity(link: Link, harvest: float, quantum: float) -> float:
    """The most that a relay forwards in any assignment whose best harvest time is at most `harvest`."""
    bits = (harvest + link["battery"]) / link["min_harvest"] * (1 + RESOLUTION / 8)
    return np.floor(bits / quantum) * quantum if quantum else bits


@kernel
def split_point(table: RouteTable, choice: Ints, quantum: float, low: float, high: float) -> float:
    """A harvest time near the middle, below which `choice` loses a link or a relay's load; else the middle.

    Costs jump at such points. Splitting just below one settles it, where halving would only approach it.
    """
    demand, first_hop, second_hop, _ = table
    loads, middle = loads_of(demand, choice, len(second_hop)), (low + high) / 2
    point = math.inf
    for at in range(len(choice) + len(loads) - 1):
        j = at - len(choice) + 1
        if j <= 0:
            link, load = first_hop[at, choice[at]], demand[at]
        elif loads[j] > 0:
            link = second_hop[j]
            bits = (middle + link["battery"]) / link["min_harvest"]
            load = min(loads[j], np.ceil(bits / quantum) * quantum if quantum else bits)
        else:
            continue
        jump, margin = least_harvest(link, load), RESOLUTION * load * link["min_harvest"]
        if low + 4 * margin < jump <= high and abs(jump - middle) < abs(point - middle):
            point = jump - margin
    return point if point < math.inf else middle


@kernel
def forwarding_times(second_hop: Links, loads: Floats, harvest: float, step: float) -> Floats:
    """By entry of `loads`, which has a column for each receiver. Lemma 4 rules out the infinite ones."""
    times = np.zeros(loads.shape)
    for row in range(len(loads)):
        for j in range(1, len(second_hop)):
            if loads[row, j] * second_hop[j]["min_harvest"] > (harvest + second_hop[j]["battery"]) * (
                1 + RESOLUTION
            ):
                times[row, j] = math.inf
            elif loads[row, j] > 0:
                time, saving = time_and_saving(second_hop[j], loads[row, j], harvest)
                times[row, j] = time + saving * step
    return times
