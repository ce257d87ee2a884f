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
from wpccn.solvers.length.equal import lower_hulls
from wpccn.solvers.length.frontier import SEARCH
from wpccn.solvers.length.intervals import RESOLUTION, forwarding_times, route_costs
from wpccn.solvers.length.transport import transport
from wpccn.support.arrays import Floats, Ints

MOST_RECEIVERS, MOST_SOURCES = 8, 300
_MOST_CELLS = 4096
_FEWEST_STATES, _MOST_STATES = 250, 300_000
_NARROW = 0.2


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
    least: float
    dropped: float  # a bound on all that was not followed to the end
    choice: Ints | None
    work: float


def search(
    table: RouteTable, cutoff: Callable[[], float], offer: Callable[[Ints], object], longest: float
) -> Iterator[tuple[float, float]]:
    """After each interval of harvest times, yields the work spent and a bound on every assignment.

    As for equal demands, tangents make the best length a minimum of linear functions, which is least
    at an end of the interval. It ends early if too many partial assignments stay in the running.
    """
    order = np.argsort(-table.demand, kind="stable")
    table = table._replace(demand=table.demand[order], first_hop=table.first_hop[order])
    grid, classes, back = _grid(table.demand), _identical_relays(table), np.argsort(order)
    waiting, closed, most_states = [(0.0, 0.0, longest)], math.inf, _FEWEST_STATES
    while waiting:
        bound, low, high = heapq.heappop(waiting)
        work, parts = 0.0, []
        if bound < cutoff():
            cost, saving, needed = route_costs(*table[:3], usable_routes(table), high)
            low, ends = max(low, needed), []
            for step in (high - low, 0.0) if low <= high else ():
                found = _cheapest(
                    table, grid, classes, _Costs(cost + saving * step, high, step), cutoff(), most_states
                )
                if found.choice is not None:
                    offer(found.choice[back])
                work += found.work
                ends.append(found)
                if found.least < cutoff():
                    break  # the interval is too wide, whatever the other end says
            else:
                bound = max(bound, min((min(end.least, end.dropped) for end in ends), default=math.inf))
            if bound < cutoff() <= ends[-1].least and high - low < _NARROW * high:
                most_states, parts = 4 * most_states, [(low, high)]  # only what was dropped keeps it open
            elif bound < cutoff():
                parts = [(low, (low + high) / 2), ((low + high) / 2, high)]
        if parts and (high - low <= 8 * RESOLUTION * high or most_states > _MOST_STATES):
            return
        closed = closed if parts else min(closed, bound)
        for part in parts:
            heapq.heappush(waiting, (bound, *part))
        yield work, min(closed, waiting[0][0]) if waiting else closed


def _grid(demand: Floats) -> _Grid:
    """Demands with no common decimal measure are rounded to 2^-52 of their sum, which no bound can feel."""
    unit = float(demand.sum()) * 2.0**-52
    for digits in range(7):
        integers = np.round(demand * 10**digits)
        if integers.sum() < 2.0**52 and np.allclose(integers, demand * 10**digits, rtol=1e-15, atol=0):
            unit = float(np.gcd.reduce(integers.astype(np.int64))) / 10**digits
            break
    weights = np.maximum(np.round(demand / unit), 1).astype(np.int64)
    cell = -(-int(weights.sum()) // _MOST_CELLS)
    return _Grid(weights, unit, cell, int(weights.sum()) // cell + 1)


def _identical_relays(table: RouteTable) -> list[list[int]]:
    groups: dict[bytes, list[int]] = {}
    for j in range(1, len(table.second_hop)):
        groups.setdefault(table.second_hop[j].tobytes() + table.first_hop[:, j].tobytes(), []).append(j)
    return [group for group in groups.values() if len(group) > 1]


def _multipliers_and_floors(
    table: RouteTable, grid: _Grid, costs: _Costs, cutoff: float
) -> tuple[Floats, Floats]:
    """Multipliers of load, and by receiver and cell, the least time - multiplier * load from there on."""
    k, edges = len(table.second_hop), np.arange(grid.cells) * float(grid.cell)
    loads = np.repeat(edges[:, None] * grid.unit, k, axis=1)
    times = forwarding_times(table.second_hop, loads, costs.harvest, costs.step).T.copy()
    multipliers, cells = np.zeros(k), grid.weights / grid.cell
    hulls = lower_hulls(times, np.isfinite(times).sum(axis=1) - 1)
    transport(costs.sources, cells, hulls, 2 * cutoff / cells.min(), multipliers, np.zeros(1, SEARCH)[0])
    multipliers = (
        np.maximum(multipliers - multipliers[0], 0.0) / grid.cell
        if np.isfinite(costs.sources[:, 0]).any()
        else np.maximum(multipliers, 0.0) / grid.cell
    )
    multipliers[0] = 0.0
    # Within a cell the time is at least that at its start, and the load at most that at its end.
    net = times - multipliers[:, None] * (edges + (grid.cell - 1))
    return multipliers, np.minimum.accumulate(net[:, ::-1], axis=1)[:, ::-1]


def _cheapest(
    table: RouteTable, grid: _Grid, classes: list[list[int]], costs: _Costs, cutoff: float, most_states: int
) -> _Found:
    """The best assignment under these costs, as far as `most_states` partial ones can show."""
    n, k = costs.sources.shape
    multipliers, floors = _multipliers_and_floors(table, grid, costs, cutoff)
    for group in classes:  # so that a state's value does not depend on which of them has which load
        multipliers[group], floors[group] = multipliers[group[0]], floors[group[0]]
    dualised = costs.sources + multipliers * grid.weights[:, None]
    to_come = np.append(np.cumsum(dualised.min(axis=1)[::-1])[::-1], 0.0)
    loads, value, trail = np.zeros((1, k), np.int64), np.array([costs.harvest - costs.step]), []
    dropped, work, receivers = math.inf, 5e4 * n + 100.0 * k * grid.cells, np.arange(k)
    for i in range(n):
        routes = np.flatnonzero(np.isfinite(dualised[i]))
        parent, receiver = np.repeat(np.arange(len(value)), len(routes)), np.tile(routes, len(value))
        loads, value = loads[parent], value[parent] + dualised[i, receiver]
        loads[np.arange(len(value)), receiver] += grid.weights[i] * (receiver > 0)
        hope = value + to_come[i + 1] + floors[receivers, loads // grid.cell].sum(axis=1)
        kept = np.flatnonzero(hope < cutoff)
        dropped, work = (
            min(dropped, hope.min(initial=math.inf, where=hope >= cutoff)),
            work + 60.0 * k * len(value),
        )
        kept = kept[_cheapest_of_equals(loads[kept], value[kept], classes)]
        if len(kept) > most_states:
            kept = kept[np.argsort(hope[kept], kind="stable")]
            kept, dropped = kept[:most_states], min(dropped, hope[kept[most_states]])
        if not len(kept):
            return _Found(math.inf, dropped, None, work)
        loads, value = loads[kept], value[kept]
        trail.append((parent[kept].astype(np.int32), receiver[kept].astype(np.int8)))
    times = forwarding_times(table.second_hop, loads * grid.unit, costs.harvest, costs.step)
    value += (times - multipliers * loads).sum(axis=1)
    at, choice = int(value.argmin()), np.empty(n, np.int64)
    least = float(value[at])
    for i in reversed(range(n)):
        choice[i], at = trail[i][1][at], trail[i][0][at]
    return _Found(least, dropped, choice, work)


def _cheapest_of_equals(loads: Ints, value: Floats, classes: list[list[int]]) -> Ints:
    """The rows to keep: one for each set of loads, taking identical relays in any order."""
    for group in classes:
        loads[:, group] = np.sort(loads[:, group], axis=1)
    mixed = loads.view(np.uint64) @ (
        np.uint64(0x9E3779B97F4A7C15) ** np.arange(1, loads.shape[1] + 1, dtype=np.uint64)
    )
    order = np.lexsort((value, mixed))
    is_new = np.ones(len(order), bool)
    is_new[1:] = (loads[order[1:]] != loads[order[:-1]]).any(axis=1)
    return order[is_new]
