"""What is left to decide in a node, once the sources with a single route are fixed."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.network.link import (
    Link,
    Links,
    cost_per_bit,
    harvest_multiplier,
    least_harvest,
    rate_at,
    tangent,
    time_and_saving,
)
from wpccn.solvers.length.frontier import sum_of
from wpccn.solvers.length.intervals import capacity, route_costs
from wpccn.solvers.length.transport import LoadCosts, empty_curves, transport
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.jit import inner_kernel, kernel


class Subproblem(NamedTuple):
    """Times are those at the top of the node's interval. `cost` and `weight` have a row per free source."""

    choice: Ints  # of every source; -1 where it is free
    free: Ints
    cost: Floats
    weight: Floats
    fixed_load: Floats
    room: Floats  # the most load that free sources can add, by receiver
    curves: LoadCosts  # each receiver's time by the load that they add; see `draw_curves`
    fixed_time: float
    sure_saving: float  # the sources' times grow at least this fast as the harvest time falls
    needed: float  # no assignment's best harvest time is less; infinite if there is no assignment


@kernel
def subproblem(
    demand: Floats, first_hop: Links, second_hop: Links, allowed: Mask, harvest: float, quantum: float
) -> Subproblem:
    cost, saving, needed = route_costs(demand, first_hop, second_hop, allowed, harvest)
    n, k = allowed.shape
    room = np.full(k, math.inf)
    for j in range(1, k):
        room[j] = capacity(second_hop[j], harvest, quantum)
    choice, loads = np.full(n, -1), np.zeros(k)
    if not _fix_forced(demand, allowed, room, choice, loads):
        needed = math.inf

    free, weight, wanting = np.empty(n, np.int64), np.empty(n), np.zeros(k)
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
        free[count], weight[count] = i, demand[i]
        count, sure_saving = count + 1, sure_saving + least_saving
    for j in range(k):
        if loads[j] > 0:
            needed = max(needed, least_harvest(second_hop[j], loads[j]))
        room[j] = max(min(room[j] - loads[j], wanting[j] * (1 + 1e-9)), 0.0)
    curves = empty_curves(k, min(8 + count // 2, 64))
    return Subproblem(
        choice,
        free[:count],
        cost[:count],
        weight[:count],
        loads,
        room,
        curves,
        fixed_time,
        sure_saving,
        needed,
    )


@kernel
def draw_curves(sub: Subproblem, second_hop: Links, multipliers: Floats, low: float, high: float) -> float:
    """Fill `sub.curves` for harvest times from `low` to `high`. Returns what harvest time still costs, net.

    Each relay may pick its own harvest time in the interval, and is refunded a share of what it
    leaves unused. The shares come from `multipliers`; any that sum to at most the cost are valid.
    """
    shares = np.zeros(len(second_hop))
    for j in range(1, len(second_hop)):
        if sub.fixed_load[j] + sub.room[j] > 0 and low < high:
            shares[j] = harvest_multiplier(second_hop[j], multipliers[j]) if sub.room[j] > 0 else 0.0
            if sub.fixed_load[j] > 0:
                shares[j] = max(shares[j], time_and_saving(second_hop[j], sub.fixed_load[j], high)[1])
    whole, total = max(1 - sub.sure_saving, 0.0), sum_of(shares)
    for j in range(len(second_hop)):
        share = shares[j] * whole / total if total > whole else shares[j]
        _under_curve(sub, j, second_hop[j], share, low, high)
    return max(whole - total, 0.0)


@kernel
def rounded_flow(sub: Subproblem, multipliers: Floats, search: Record) -> Ints:
    """Let free sources split their demand, for the `multipliers`; then send each where most of it went."""
    lightest = math.inf
    for weight in sub.weight:
        lightest = min(lightest, weight)
    rounded = transport(sub.cost, sub.weight, sub.curves, search["length"] / lightest, multipliers, search)
    choice = sub.choice.copy()
    for f in range(len(rounded)):
        choice[sub.free[f]] = rounded[f]
    return choice


@inner_kernel
def _fix_forced(demand: Floats, allowed: Mask, room: Floats, choice: Ints, loads: Floats) -> bool:
    """Fix each source that has one route, and fix b to 0 where it cannot fit. False if one has none."""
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


@inner_kernel
def _under_curve(sub: Subproblem, j: int, link: Link, share: float, low: float, high: float) -> None:
    """Cuts under the least, over the interval, of the relay's time less `share` of the unused harvest time.

    The cut `time >= per_bit * load - saving * store` is taken at whichever end is lower.
    The cuts are those of full power, of the share itself, and tangents over the range of loads.
    """
    edge, value, slope, pieces = sub.curves
    fixed, room = sub.fixed_load[j], sub.room[j]
    most, width = fixed + room, high - low
    per_bit, offset = (1 / link["max_rate"] if most > 0 else 0.0), share * width
    p, edge[j, 0], slope[j, 0], value[j, 0] = 0, 0.0, per_bit, per_bit * fixed - offset
    tangents, rate, factor = 0, 0.0, 1.0
    if (
        most > 0
        and most * link["full_harvest"] > high + link["battery"]
        and link["min_rate"] < link["max_rate"]
    ):
        tangents = edge.shape[1] - 4
        rate = rate_at(link, fixed if fixed > 0 else room / (8 * tangents), high)
        factor = (rate_at(link, most, high) / rate) ** (1 / (tangents - 1))
    share_pending = share > 0
    while tangents or share_pending:
        next_per_bit, saving = tangent(link, rate) if tangents else (0.0, math.inf)
        if share_pending and share <= saving:
            next_per_bit, saving, share_pending = cost_per_bit(link, share)[0], share, False
        else:
            tangents, rate = tangents - 1, rate * factor
        if next_per_bit <= per_bit:
            continue
        next_offset = saving * (high + link["battery"]) + max(share - saving, 0.0) * width
        crossing = (next_offset - offset) / (next_per_bit - per_bit) - fixed
        if crossing >= room:
            continue
        per_bit, offset = next_per_bit, next_offset
        if crossing > edge[j, p]:
            edge[j, p + 1], value[j, p + 1] = crossing, value[j, p] + slope[j, p] * (crossing - edge[j, p])
            p += 1
        elif p == 0:
            value[j, 0] = per_bit * fixed - offset
        slope[j, p] = per_bit
    edge[j, p + 1], value[j, p + 1] = room, value[j, p] + slope[j, p] * (room - edge[j, p])
    pieces[j] = p + 1 if room > 0 else 0
