"""What is left to decide in a node, once the sources with a single route are fixed."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.jit import kernel
from wpccn.network.link import Link, Links, rate_at, tangent, time_and_saving
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.exact.frontier import Flags
from wpccn.solvers.exact.intervals import capacity, route_costs
from wpccn.solvers.exact.transport import Curves, empty_curves


class Subproblem(NamedTuple):
    """The node at the top of its interval. `cost` and `weight` have a row per free source."""

    choice: Ints  # of every source; -1 where it is free
    free: Ints
    cost: Floats
    weight: Floats
    curves: Curves  # each receiver's time by the load that free sources add
    fixed_time: float
    sure_saving: float  # every assignment's time grows at least this fast as the harvest time falls
    needed: float  # no assignment's best harvest time is less; infinite if there is no assignment


@kernel
def subproblem(demand: Floats, first: Links, second: Links, allowed: Flags, harvest: float, quantum: float) -> Subproblem:
    cost, saving, needed = route_costs(demand, first, second, allowed, harvest)
    n, k = allowed.shape
    room = np.full(k, math.inf)
    for j in range(1, k):
        room[j] = capacity(second[j], harvest, quantum)
    choice, loads = np.full(n, -1), np.zeros(k)
    if not _fix_forced(demand, allowed, room, choice, loads):
        needed = math.inf

    free, wanting = np.empty(n, np.int64), np.zeros(k)
    count, fixed_time, sure_saving = 0, 0.0, 0.0
    for i in range(n):
        if choice[i] >= 0:
            fixed_time += cost[i, choice[i]]
            sure_saving += saving[i, choice[i]]
            continue
        least_saving = math.inf
        for j in range(k):
            cost[count, j] = cost[i, j] if allowed[i, j] else math.inf
            if allowed[i, j]:
                least_saving = min(least_saving, saving[i, j])
                wanting[j] += demand[i]
        free[count], count, sure_saving = i, count + 1, sure_saving + least_saving
    weight = np.empty(count)
    for f in range(count):
        weight[f] = demand[free[f]]

    tangents = min(6 + count // 2, 64)
    curves = empty_curves(k, tangents + 1)
    for j in range(k):
        if j and loads[j] > 0:
            needed = max(needed, loads[j] * second[j]["min_harvest"])
            sure_saving += time_and_saving(second[j], loads[j], harvest)[1]
        most = max(min(room[j] - loads[j], wanting[j] * (1 + 1e-9)), 0.0)
        _under_curve(second[j], loads[j], most, harvest, tangents, curves, j)
    return Subproblem(choice, free[:count], cost[:count], weight, curves, fixed_time, sure_saving, needed)


@kernel
def _fix_forced(demand: Floats, allowed: Flags, room: Floats, choice: Ints, loads: Floats) -> bool:
    """Fix each source that has one route, and strike routes that no longer fit. False if one has none."""
    changed = True
    while changed:
        changed = False
        for i in range(len(demand)):
            if choice[i] >= 0:
                continue
            routes = last = 0
            for j in range(len(room)):
                allowed[i, j] &= loads[j] + demand[i] <= room[j]
                if allowed[i, j]:
                    routes, last = routes + 1, j
            if routes == 0:
                return False
            if routes == 1:
                choice[i], changed = last, True
                loads[last] += demand[i]
    return True


@kernel
def _under_curve(link: Link, fixed: float, most: float, harvest: float, tangents: int, curves: Curves, j: int) -> None:
    """Tangents that lie under the relay's time for loads from `fixed` to `fixed + most`.

    The time is linear in the load while the relay can afford full power, and convex after that.
    """
    edge, value, slope, pieces = curves
    p = 0
    edge[j, 0] = 0.0
    per_bit, saving = (1 / link["max_rate"] if fixed + most > 0 else 0.0), 0.0
    slope[j, 0], value[j, 0] = per_bit, per_bit * fixed
    if (fixed + most) * link["full_harvest"] > harvest and fixed + most > 0:
        rate = rate_at(link, fixed if fixed > 0 else most / (8 * tangents), harvest)
        factor = (rate_at(link, fixed + most, harvest) / rate) ** (1 / (tangents - 1))
        for _ in range(tangents):
            next_per_bit, next_saving = tangent(link, rate)
            rate *= factor
            if next_per_bit <= per_bit:
                continue
            crossing = (next_saving - saving) * harvest / (next_per_bit - per_bit) - fixed
            if crossing >= most:
                break
            per_bit, saving = next_per_bit, next_saving
            if crossing > edge[j, p]:
                edge[j, p + 1], value[j, p + 1] = crossing, value[j, p] + slope[j, p] * (crossing - edge[j, p])
                p += 1
            elif p == 0:
                value[j, 0] = per_bit * fixed - saving * harvest
            slope[j, p] = per_bit
    edge[j, p + 1], value[j, p + 1] = most, value[j, p] + slope[j, p] * (most - edge[j, p])
    pieces[j] = p + 1 if most > 0 else 0
