"""A search over the relays' loads, for networks in which many assignments are alike.

Sources are placed one by one. Of the partial assignments that give the relays the same loads, only the
cheapest goes on, so sources with the same demand never multiply the work, and nor do identical relays.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from wpccn.network.link import RouteTable, usable_routes
from wpccn.solvers.length.frontier import SEARCH
from wpccn.solvers.length.intervals import forwarding_times, is_too_narrow_to_split, route_costs
from wpccn.solvers.length.load_costs import lower_hulls
from wpccn.solvers.length.transport import transport
from wpccn.support.arrays import Floats, Ints

MOST_RECEIVERS = 8
MOST_SOURCES = 300
_MOST_CELLS = 4096
# How many partial assignments a pass may follow: at first, at most, and the factor between tries.
_FEWEST_STATES = 250
_MOST_STATES = 300_000
_STATES_GROWTH = 4
# An interval is narrow if its width is below this share of its top.
_NARROW = 0.2
# Integers up to this one are exact as floats, and so are their sums.
_LARGEST_EXACT = 2.0**52
_MOST_DECIMALS = 6
_DECIMAL_ROUNDING = 1e-15
_GOLDEN_RATIO_64 = np.uint64(0x9E3779B97F4A7C15)


class _Grid(NamedTuple):
    """Loads are integer multiples of `unit` bits, and a table has an entry for every `cell` of those."""

    weights: Ints
    unit: float
    cell: int
    cells: int


class _Costs(NamedTuple):
    """Tangents at the top of an interval, followed down by `step`."""

    sources: Floats  # by source and receiver
    harvest: float
    step: float


class _Found(NamedTuple):
    least: float  # the cost of the best assignment that was reached
    dropped: float  # a bound on all that was not followed to the end
    choice: Ints | None
    work: float


class _Interval(NamedTuple):
    bound: float
    low: float
    high: float


def search(
    table: RouteTable, cutoff: Callable[[], float], offer: Callable[[Ints], object], longest: float
) -> Iterator[tuple[float, float]]:
    """After each interval of harvest times, yields the work spent and a bound on every assignment.

    As for equal demands, tangents make the best length a minimum of linear functions, which is least
    at an end of the interval. It ends early if too many partial assignments stay in the running.
    """
    intervals = _IntervalSearch(table, cutoff, offer)
    waiting = [_Interval(0.0, 0.0, longest)]
    closed_bound = math.inf
    while waiting:
        interval, parts, work = intervals.visit(heapq.heappop(waiting))
        if not parts:
            closed_bound = min(closed_bound, interval.bound)
        elif is_too_narrow_to_split(interval.low, interval.high) or intervals.most_states > _MOST_STATES:
            return
        for part in parts:
            heapq.heappush(waiting, part)
        open_bound = waiting[0].bound if waiting else math.inf
        yield work, min(closed_bound, open_bound)


class _IntervalSearch:
    """Bounds one interval at a time. The heaviest sources are placed first."""

    def __init__(
        self, table: RouteTable, cutoff: Callable[[], float], offer: Callable[[Ints], object]
    ) -> None:
        order = np.argsort(-table.demand, kind="stable")
        self._table = table._replace(demand=table.demand[order], first_hop=table.first_hop[order])
        self._place_of_source = np.argsort(order)
        self._grid = _grid(self._table.demand)
        self._identical = _identical_relays(self._table)
        self._cutoff = cutoff
        self._offer = offer
        self.most_states = _FEWEST_STATES

    def visit(self, interval: _Interval) -> tuple[_Interval, list[_Interval], float]:
        """The interval with its new bound, the parts of it that stay open, and the work spent."""
        bound, low, high = interval
        if bound >= self._cutoff():
            return interval, [], 0.0
        cost, saving, needed = route_costs(*self._table.links, usable_routes(self._table), high)
        low = max(low, needed)
        if low > high:
            return _Interval(math.inf, low, high), [], 0.0

        # If one end has an assignment below the cutoff, the interval is too wide, whatever the other says.
        at_low = self._solve(_Costs(cost + saving * (high - low), high, high - low))
        work = at_low.work
        is_too_wide = at_low.least < self._cutoff()
        if not is_too_wide:
            at_high = self._solve(_Costs(cost, high, 0.0))
            work += at_high.work
            is_too_wide = at_high.least < self._cutoff()
            if not is_too_wide:
                bound = max(bound, min(at_low.least, at_low.dropped, at_high.least, at_high.dropped))

        interval = _Interval(bound, low, high)
        if bound >= self._cutoff():
            return interval, [], work
        if not is_too_wide and high - low < _NARROW * high:
            # Only what was dropped keeps it open, so try again with more room.
            self.most_states *= _STATES_GROWTH
            return interval, [interval], work
        middle = (low + high) / 2
        return interval, [_Interval(bound, low, middle), _Interval(bound, middle, high)], work

    def _solve(self, costs: _Costs) -> _Found:
        found = _cheapest(self._table, self._grid, self._identical, costs, self._cutoff(), self.most_states)
        if found.choice is not None:
            self._offer(found.choice[self._place_of_source])
        return found


def _grid(demand: Floats) -> _Grid:
    unit = _common_measure(demand)
    weights = np.maximum(np.round(demand / unit), 1).astype(np.int64)
    total = int(weights.sum())
    cell = (total + _MOST_CELLS - 1) // _MOST_CELLS
    return _Grid(weights, unit, cell, total // cell + 1)


def _common_measure(demand: Floats) -> float:
    """The greatest decimal that divides every demand, or else a unit so small that no bound can feel it."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = demand * 10**decimals
        integers = np.round(scaled)
        if integers.sum() < _LARGEST_EXACT and np.allclose(integers, scaled, rtol=_DECIMAL_ROUNDING, atol=0):
            return float(np.gcd.reduce(integers.astype(np.int64))) / 10**decimals
    return float(demand.sum()) / _LARGEST_EXACT


def _identical_relays(table: RouteTable) -> list[list[int]]:
    """The groups of two or more relays whose links are all the same."""
    groups: dict[bytes, list[int]] = {}
    for j in range(1, len(table.second_hop)):
        links = table.second_hop[j].tobytes() + table.first_hop[:, j].tobytes()
        groups.setdefault(links, []).append(j)
    return [group for group in groups.values() if len(group) > 1]


def _multipliers_and_floors(
    table: RouteTable, grid: _Grid, costs: _Costs, cutoff: float
) -> tuple[Floats, Floats]:
    """Multipliers of load, and by receiver and cell, the least time - multiplier * load from there on."""
    k = len(table.second_hop)
    cell_starts = np.arange(grid.cells) * float(grid.cell)
    loads = np.repeat(cell_starts[:, None] * grid.unit, k, axis=1)
    times = forwarding_times(table.second_hop, loads, costs.harvest, costs.step).T.copy()

    # A flow that counts load in cells gives the multipliers.
    hulls = lower_hulls(times, np.isfinite(times).sum(axis=1) - 1)
    weights = grid.weights / grid.cell
    penalty = 2 * cutoff / weights.min()
    multipliers = np.zeros(k)
    transport(costs.sources, weights, hulls, penalty, multipliers, np.zeros(1, SEARCH)[0])
    has_direct_routes = np.isfinite(costs.sources[:, 0]).any()
    if has_direct_routes:
        multipliers = multipliers - multipliers[0]
    multipliers = np.maximum(multipliers, 0.0) / grid.cell
    multipliers[0] = 0.0

    # Within a cell the time is at least that at its start, and the load at most that at its end.
    cell_ends = cell_starts + (grid.cell - 1)
    net = times - multipliers[:, None] * cell_ends
    floors = np.minimum.accumulate(net[:, ::-1], axis=1)[:, ::-1]
    return multipliers, floors


def _cheapest(
    table: RouteTable, grid: _Grid, identical: list[list[int]], costs: _Costs, cutoff: float, most_states: int
) -> _Found:
    """The best assignment under these costs, as far as `most_states` partial ones can show."""
    n, k = costs.sources.shape
    multipliers, floors = _multipliers_and_floors(table, grid, costs, cutoff)
    for group in identical:  # so that a state's value does not depend on which of them has which load
        multipliers[group] = multipliers[group[0]]
        floors[group] = floors[group[0]]
    dualised = costs.sources + multipliers * grid.weights[:, None]
    # The least that the sources from each one on can cost.
    to_come = np.append(np.cumsum(dualised.min(axis=1)[::-1])[::-1], 0.0)

    # The states have a row each. At first, no source is placed.
    loads = np.zeros((1, k), np.int64)
    value = np.array([costs.harvest - costs.step])
    trail = []
    dropped = math.inf
    work = 5e4 * n + 100.0 * k * grid.cells
    for i in range(n):
        # Extend each state by each route of source i. The AP's load does not count.
        routes = np.flatnonzero(np.isfinite(dualised[i]))
        parent = np.repeat(np.arange(len(value)), len(routes))
        receiver = np.tile(routes, len(value))
        value = value[parent] + dualised[i, receiver]
        loads = loads[parent]
        loads[np.arange(len(value)), receiver] += np.where(receiver > 0, grid.weights[i], 0)
        work += 60.0 * k * len(value)

        # Keep those that may beat the cutoff, the cheapest for each set of loads, and no more than fit.
        bound = value + to_come[i + 1] + floors[np.arange(k), loads // grid.cell].sum(axis=1)
        dropped = min(dropped, bound.min(initial=math.inf, where=bound >= cutoff))
        kept = np.flatnonzero(bound < cutoff)
        kept = kept[_cheapest_of_equals(loads[kept], value[kept], identical)]
        if len(kept) > most_states:
            kept = kept[np.argsort(bound[kept], kind="stable")]
            dropped = min(dropped, bound[kept[most_states]])
            kept = kept[:most_states]
        if not len(kept):
            return _Found(math.inf, dropped, None, work)
        loads = loads[kept]
        value = value[kept]
        trail.append((parent[kept].astype(np.int32), receiver[kept].astype(np.int8)))

    # Put the relays' true times in the place of their multipliers, and trace the best state back.
    times = forwarding_times(table.second_hop, loads * grid.unit, costs.harvest, costs.step)
    value += (times - multipliers * loads).sum(axis=1)
    row = int(value.argmin())
    least = float(value[row])
    choice = np.empty(n, np.int64)
    for i in reversed(range(n)):
        parents, receivers = trail[i]
        choice[i] = receivers[row]
        row = parents[row]
    return _Found(least, dropped, choice, work)


def _cheapest_of_equals(loads: Ints, value: Floats, identical: list[list[int]]) -> Ints:
    """The rows to keep: one for each set of loads, taking identical relays in any order."""
    for group in identical:
        loads[:, group] = np.sort(loads[:, group], axis=1)
    # Sorting by a hash brings equal rows together. A collision only keeps a row more.
    powers = _GOLDEN_RATIO_64 ** np.arange(1, loads.shape[1] + 1, dtype=np.uint64)
    hashes = loads.view(np.uint64) @ powers
    order = np.lexsort((value, hashes))
    is_new = np.ones(len(order), bool)
    is_new[1:] = (loads[order[1:]] != loads[order[:-1]]).any(axis=1)
    return order[is_new]
