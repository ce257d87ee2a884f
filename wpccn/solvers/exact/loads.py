"""A search over the relays' loads, for networks in which many assignments are alike.

Sources are placed one by one. Of the partial assignments that give the relays the same loads, only the
cheapest goes on, so sources with the same demand never multiply the work, and nor do identical relays.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Links, Problem, time_and_saving, usable_routes
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.exact.equal import lower_hulls
from wpccn.solvers.exact.frontier import SEARCH
from wpccn.solvers.exact.intervals import RESOLUTION, route_costs
from wpccn.solvers.exact.transport import transport
from wpccn.support.jit import kernel

MOST_RECEIVERS, MOST_SOURCES = 8, 300
_MOST_CELLS = 4096
_FEWEST_STATES, _MOST_STATES = 50, 300_000


class _Grid(NamedTuple):
    """Loads are whole numbers of `unit` bits, and a table has an entry for every `cell` of those."""

    weights: Ints
    unit: float
    cell: int
    cells: int


class _Costs(NamedTuple):
    """Tangents at the top of an interval, followed down by `step`."""

    sources: Floats  # by source and receiver
    harvest: float
    step: float


def search(
    problem: Problem,
    best: Ints,
    cutoff: Callable[[], float],
    offer: Callable[[Ints], float],
    interval: tuple[float, float],
) -> Iterator[tuple[float, float]]:
    """After each interval of harvest times, yields the work spent and a bound on every assignment.

    As for equal demands, tangents make the best length a minimum of linear functions, which is least
    at an end of the interval. It ends early if too many partial assignments stay in the running.
    """
    order = np.argsort(-problem.demand, kind="stable")
    problem = problem._replace(demand=problem.demand[order], first_hop=problem.first_hop[order])
    grid, classes, back = _grid(problem.demand), _identical_relays(problem), np.argsort(order)
    waiting, closed = [(0.0, *interval, _FEWEST_STATES)], math.inf
    while waiting:
        bound, low, high, most_states = heapq.heappop(waiting)
        work, is_crowded = 0.0, False
        if bound < cutoff():
            cost, saving, needed = route_costs(*problem[:3], usable_routes(problem), high)
            low, ends = max(low, needed), []
            for step in (0.0, high - low) if low <= high else ():
                costs = _Costs(cost + saving * step, high, step)
                least, dropped, choice, spent = _cheapest(
                    problem, grid, classes, costs, cutoff(), most_states
                )
                if choice is not None:
                    offer(choice[back])
                ends.append(min(least, dropped))
                # More states would help if even the top of the interval, where tangents are exact, is in doubt.
                work, is_crowded = work + spent, is_crowded or (dropped < min(least, cutoff()) and not step)
                is_crowded |= dropped < cutoff() <= least
            bound = max(bound, min(ends, default=math.inf))
        if bound >= cutoff():
            closed = min(closed, bound)
        elif high - low <= 8 * RESOLUTION * high or (is_crowded and most_states > _MOST_STATES):
            return
        else:
            most_states *= 2 if is_crowded and high - low < 0.05 * high else 1
            for part in ((low, (low + high) / 2), ((low + high) / 2, high)):
                heapq.heappush(waiting, (bound, *part, most_states))
        yield work, min(closed, waiting[0][0]) if waiting else closed


def _grid(demand: Floats) -> _Grid:
    """Demands with no common measure are rounded to 2^-52 of their sum, which no bound can feel."""
    is_whole = (demand == np.round(demand)).all() and demand.sum() < 2.0**52
    unit = float(np.gcd.reduce(demand.astype(np.int64))) if is_whole else float(demand.sum()) * 2.0**-52
    weights = np.maximum(np.round(demand / unit), 1).astype(np.int64)
    cell = -(-int(weights.sum()) // _MOST_CELLS)
    return _Grid(weights, unit, cell, int(weights.sum()) // cell + 1)


def _identical_relays(problem: Problem) -> list[list[int]]:
    groups: dict[bytes, list[int]] = {}
    for j in range(1, len(problem.second_hop)):
        groups.setdefault(problem.second_hop[j].tobytes() + problem.first_hop[:, j].tobytes(), []).append(j)
    return [group for group in groups.values() if len(group) > 1]


@kernel
def forwarding_times(second_hop: Links, loads: Floats, harvest: float, step: float) -> Floats:
    """By entry of `loads`, which has a column for each receiver. Lemma 4 rules out the infinite ones."""
    times = np.zeros(loads.shape)
    for row in range(len(loads)):
        for j in range(1, len(second_hop)):
            if loads[row, j] * second_hop[j]["min_harvest"] > harvest * (1 + RESOLUTION):
                times[row, j] = math.inf
            elif loads[row, j] > 0:
                time, saving = time_and_saving(second_hop[j], loads[row, j], harvest)
                times[row, j] = time + saving * step
    return times


def _prices_and_floors(problem: Problem, grid: _Grid, costs: _Costs, cutoff: float) -> tuple[Floats, Floats]:
    """Prices for a unit of load, and by receiver and cell, the least of time - price * load from there on."""
    k, edges = len(problem.second_hop), np.arange(grid.cells) * float(grid.cell)
    loads = np.repeat(edges[:, None] * grid.unit, k, axis=1)
    times = forwarding_times(problem.second_hop, loads, costs.harvest, costs.step).T.copy()
    prices, cells = np.zeros(k), grid.weights / grid.cell
    hulls = lower_hulls(times, np.isfinite(times).sum(axis=1) - 1)
    transport(costs.sources, cells, hulls, 2 * cutoff / cells.min(), prices, np.zeros(1, SEARCH)[0])
    prices = (
        np.maximum(prices - prices[0], 0.0) / grid.cell
        if np.isfinite(costs.sources[:, 0]).any()
        else np.maximum(prices, 0.0) / grid.cell
    )
    prices[0] = 0.0
    # Within a cell the time is at least that at its start, and the load at most that at its end.
    net = times - prices[:, None] * (edges + (grid.cell - 1))
    return prices, np.minimum.accumulate(net[:, ::-1], axis=1)[:, ::-1]


def _cheapest(
    problem: Problem, grid: _Grid, classes: list[list[int]], costs: _Costs, cutoff: float, most_states: int
) -> tuple[float, float, Ints | None, float]:
    """The least length found, a bound on all that was dropped, that length's assignment, and the work."""
    n, k = costs.sources.shape
    prices, floors = _prices_and_floors(problem, grid, costs, cutoff)
    for group in classes:  # so that a state's value does not depend on which of them has which load
        prices[group], floors[group] = prices[group[0]], floors[group[0]]
    priced = costs.sources + prices * grid.weights[:, None]
    to_come = np.append(np.cumsum(priced.min(axis=1)[::-1])[::-1], 0.0)
    loads, value, trail = np.zeros((1, k), np.int64), np.array([costs.harvest - costs.step]), []
    dropped, work, receivers = math.inf, 1e5 * n + 200.0 * k * grid.cells, np.arange(k)
    for i in range(n):
        routes = np.flatnonzero(np.isfinite(priced[i]))
        parent, receiver = np.repeat(np.arange(len(value)), len(routes)), np.tile(routes, len(value))
        loads, value = loads[parent], value[parent] + priced[i, receiver]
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
            return math.inf, dropped, None, work
        loads, value = loads[kept], value[kept]
        trail.append((parent[kept].astype(np.int32), receiver[kept].astype(np.int8)))
    times = forwarding_times(problem.second_hop, loads * grid.unit, costs.harvest, costs.step)
    value += (times - prices * loads).sum(axis=1)
    at, choice = int(value.argmin()), np.empty(n, np.int64)
    least = float(value[at])
    for i in reversed(range(n)):
        choice[i], at = trail[i][1][at], trail[i][0][at]
    return least, dropped, choice, work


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
