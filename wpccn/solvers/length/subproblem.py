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
from wpccn.solvers.length.load_costs import LoadCosts, empty_curves
from wpccn.solvers.length.transport import transport
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.jit import inner_kernel, kernel

# A relay's curve has more pieces, the more sources are free.
_FEWEST_PIECES = 8
_MOST_PIECES = 64
# Columns of a curve that hold no tangent: its first cut, the cut of its share, and the two at its end.
_OTHER_COLUMNS = 4
# A sum of demands is raised by this share, so that the same demands fit in whatever order they are added.
_SUM_MARGIN = 1e-9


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
    """The subproblem of a node whose interval ends at `harvest`. It fixes impossible b to 0 in `allowed`."""
    n, k = allowed.shape
    cost, saving, needed = route_costs(demand, first_hop, second_hop, allowed, harvest)
    room = np.full(k, math.inf)
    for j in range(1, k):
        room[j] = capacity(second_hop[j], harvest, quantum)
    choice = np.full(n, -1)
    fixed_load = np.zeros(k)
    if not _fix_forced(demand, allowed, room, choice, fixed_load):
        needed = math.inf

    # Add up the fixed sources, and move the free ones to the first rows of `cost`.
    free = np.empty(n, np.int64)
    weight = np.empty(n)
    possible_load = np.zeros(k)
    count = 0
    fixed_time = 0.0
    sure_saving = 0.0
    for i in range(n):
        if choice[i] >= 0:
            fixed_time += cost[i, choice[i]]
            sure_saving += saving[i, choice[i]]
            continue
        least_saving = math.inf
        for j in range(k):
            if allowed[i, j]:
                cost[count, j] = cost[i, j]
                least_saving = min(least_saving, saving[i, j])
                possible_load[j] += demand[i]
            else:
                cost[count, j] = math.inf
        sure_saving += least_saving
        free[count] = i
        weight[count] = demand[i]
        count += 1

    for j in range(k):
        if fixed_load[j] > 0:
            needed = max(needed, least_harvest(second_hop[j], fixed_load[j]))
        left = min(room[j] - fixed_load[j], possible_load[j] * (1 + _SUM_MARGIN))
        room[j] = max(left, 0.0)
    return Subproblem(
        choice=choice,
        free=free[:count],
        cost=cost[:count],
        weight=weight[:count],
        fixed_load=fixed_load,
        room=room,
        curves=empty_curves(k, min(_FEWEST_PIECES + count // 2, _MOST_PIECES)),
        fixed_time=fixed_time,
        sure_saving=sure_saving,
        needed=needed,
    )


@inner_kernel
def _fix_forced(demand: Floats, allowed: Mask, room: Floats, choice: Ints, loads: Floats) -> bool:
    """Fix each source that has one route, and fix b to 0 where it cannot fit. False if one has none."""
    changed = True
    while changed:
        changed = False
        for i in range(len(demand)):
            if choice[i] >= 0:
                continue
            routes = 0
            receiver = 0
            for j in range(len(room)):
                allowed[i, j] &= loads[j] + demand[i] <= room[j]
                if allowed[i, j]:
                    routes += 1
                    receiver = j
            if routes == 0:
                return False
            if routes == 1:
                choice[i] = receiver
                loads[receiver] += demand[i]
                changed = True
    return True


@kernel
def rounded_flow(sub: Subproblem, multipliers: Floats, search: Record) -> Ints:
    """Let free sources split their demand, for the `multipliers`; then send each where most of it went."""
    lightest = math.inf
    for weight in sub.weight:
        lightest = min(lightest, weight)
    # At this cost, an overload by any one source is no better than the best assignment.
    penalty = search["length"] / lightest
    rounded = transport(sub.cost, sub.weight, sub.curves, penalty, multipliers, search)
    choice = sub.choice.copy()
    for f in range(len(rounded)):
        choice[sub.free[f]] = rounded[f]
    return choice


@kernel
def draw_curves(sub: Subproblem, second_hop: Links, multipliers: Floats, low: float, high: float) -> float:
    """Fill `sub.curves` for harvest times from `low` to `high`. Returns what harvest time still costs, net.

    Each relay may pick its own harvest time in the interval, and is refunded a share of what it
    leaves unused. The shares come from `multipliers`; any that sum to at most the cost are valid.
    """
    shares = np.zeros(len(second_hop))
    if low < high:
        for j in range(1, len(second_hop)):
            if sub.room[j] > 0:
                shares[j] = harvest_multiplier(second_hop[j], multipliers[j])
            if sub.fixed_load[j] > 0:
                _, saving = time_and_saving(second_hop[j], sub.fixed_load[j], high)
                shares[j] = max(shares[j], saving)

    available = max(1 - sub.sure_saving, 0.0)
    asked = sum_of(shares)
    for j in range(len(second_hop)):
        share = shares[j]
        if asked > available:
            share = share * available / asked
        _draw_curve(sub, j, second_hop[j], share, low, high)
    return max(available - asked, 0.0)


@inner_kernel
def _draw_curve(sub: Subproblem, j: int, link: Link, share: float, low: float, high: float) -> None:
    """Cuts under the least, over the interval, of the relay's time less `share` of the unused harvest time.

    The cut `time >= per_bit * load - saving * store` is taken at whichever end is lower.
    The cuts are those of full power, of the share itself, and tangents over the range of loads.
    """
    edge, value, slope, pieces = sub.curves
    fixed = sub.fixed_load[j]
    room = sub.room[j]
    most = fixed + room
    width = high - low
    store = high + link["battery"]

    # The first piece is the cut of full power. The last cut so far is `per_bit * load - offset`.
    per_bit = 1 / link["max_rate"] if most > 0 else 0.0
    offset = share * width
    p = 0
    edge[j, 0] = 0.0
    slope[j, 0] = per_bit
    value[j, 0] = per_bit * fixed - offset

    # If the relay must slow down for its largest load, take tangents at rates in a geometric sequence.
    tangents_left = 0
    rate = 0.0
    factor = 1.0
    is_short_of_energy = most > 0 and most * link["full_harvest"] > store
    if is_short_of_energy and link["min_rate"] < link["max_rate"]:
        tangents_left = edge.shape[1] - _OTHER_COLUMNS
        small_load = fixed if fixed > 0 else room / (8 * tangents_left)
        rate = rate_at(link, small_load, high)
        factor = (rate_at(link, most, high) / rate) ** (1 / (tangents_left - 1))

    is_share_left = share > 0
    while tangents_left or is_share_left:
        # Take the cuts in the order of their savings, which is that of their slopes.
        next_per_bit = 0.0
        saving = math.inf
        if tangents_left:
            next_per_bit, saving = tangent(link, rate)
        if is_share_left and share <= saving:
            next_per_bit = cost_per_bit(link, share)[0]
            saving = share
            is_share_left = False
        else:
            tangents_left -= 1
            rate *= factor
        if next_per_bit <= per_bit:
            continue

        # The cut starts a new piece where it crosses the last, or replaces the last.
        next_offset = saving * store + max(share - saving, 0.0) * width
        crossing = (next_offset - offset) / (next_per_bit - per_bit) - fixed
        if crossing >= room:
            continue
        per_bit = next_per_bit
        offset = next_offset
        if crossing > edge[j, p]:
            edge[j, p + 1] = crossing
            value[j, p + 1] = value[j, p] + slope[j, p] * (crossing - edge[j, p])
            p += 1
        elif p == 0:
            value[j, 0] = per_bit * fixed - offset
        slope[j, p] = per_bit

    edge[j, p + 1] = room
    value[j, p + 1] = value[j, p] + slope[j, p] * (room - edge[j, p])
    pieces[j] = p + 1 if room > 0 else 0
