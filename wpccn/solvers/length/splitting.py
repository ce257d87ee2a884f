"""Unequal demands: how to branch, on the harvest time or on one source's route."""

import math
from typing import NamedTuple

from wpccn.network.link import RouteTable, time_and_saving
from wpccn.solvers.length.frontier import State, add_copy
from wpccn.solvers.length.intervals import RESOLUTION, is_too_narrow_to_split, split_point
from wpccn.solvers.length.lagrangian import least_of_source
from wpccn.solvers.length.subproblem import Subproblem
from wpccn.solvers.paper.powmu import harvest_range, loads_of
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.jit import inner_kernel, kernel

# The interval is split if its width accounts for this share of the node's distance from the best length.
_SPLIT_SHARE = 0.25
# With few sources left to branch on, that ends sooner than ever finer intervals do.
_MOST_SPLITS_PER_SOURCE = 2
# Every source counts as divided by this share more, so that the heaviest is chosen if none is divided.
_LEAST_DIVISION = 1e-3


class Branch(NamedTuple):
    """Where to split a node: at a harvest time if `source` is negative, and otherwise on a route."""

    harvest: float
    source: int
    receiver: int
    bound_with: float  # of the part above the harvest time, or of the one that takes the route
    bound_without: float


@kernel
def _at_harvest(harvest: float, bound_above: float) -> Branch:
    return Branch(harvest, -1, -1, bound_above, 0.0)


@kernel
def no_branch() -> Branch:
    """Its harvest time is infinite."""
    return _at_harvest(math.inf, math.inf)


@inner_kernel
def apply_branch(branch: Branch, state: State, row: int) -> None:
    """Make two nodes of the one in this row."""
    new_row = add_copy(row, state)
    node = state.nodes[row]
    new_node = state.nodes[new_row]
    new_node["bound"] = branch.bound_with
    if branch.source < 0:
        node["high"] = branch.harvest
        new_node["low"] = branch.harvest
        return
    for j in range(state.allowed.shape[2]):
        state.allowed[new_row, branch.source, j] = j == branch.receiver
    state.allowed[row, branch.source, branch.receiver] = False
    node["bound"] = branch.bound_without


@kernel
def on_harvest(
    table: RouteTable,
    sub: Subproblem,
    choice: Ints,
    node: Record,
    net_rate: float,
    bound: float,
    search: Record,
) -> Branch:
    """Trim the node's interval, and split it if that is worthwhile. If not, returns `no_branch()`.

    `bound` holds at the interval's low end, and rises at `net_rate` from there.
    """
    low = node["low"]
    margin = search["length"] - bound
    if net_rate * (node["high"] - low) > margin:
        reaches_best_length = low + margin / net_rate
        node["high"] = min(node["high"], reaches_best_length * (1 + RESOLUTION))
    if node["splits"] >= _MOST_SPLITS_PER_SOURCE * len(sub.free):
        return no_branch()
    if not _is_too_wide(table, choice, node, sub.sure_saving, margin):
        return no_branch()
    node["splits"] += 1
    point = split_point(table, choice, search["quantum"], low, node["high"])
    return _at_harvest(point, max(node["bound"], bound + net_rate * (point - low)))


@kernel
def _is_too_wide(table: RouteTable, choice: Ints, node: Record, sure_saving: float, margin: float) -> bool:
    """Whether the interval's width is what keeps the bound low, for the assignment `choice`."""
    demand, first_hop, second_hop, _ = table
    low = node["low"]
    high = node["high"]
    # The bound credits every assignment with this much for a harvest time below `high`.
    credited = (1 - sure_saving) * (high - low)
    if credited <= _SPLIT_SHARE * margin or is_too_narrow_to_split(low, high):
        return False

    # `choice` itself can gain less: it needs some harvest time, and its own times grow faster.
    loads = loads_of(demand, choice, len(second_hop))
    needed, _ = harvest_range(demand, first_hop, second_hop, choice, loads)
    needed = min(max(needed, low), high)
    saving = 0.0
    for i in range(len(choice)):
        saving += time_and_saving(first_hop[i, choice[i]], demand[i], high)[1]
    for j in range(1, len(loads)):
        if loads[j] > 0 and needed < high:
            saving += time_and_saving(second_hop[j], loads[j], high)[1]
    gained = max(1 - saving, 0.0) * (high - needed)
    return not credited - gained <= _SPLIT_SHARE * margin


@kernel
def on_route(
    sub: Subproblem,
    mixture: Floats,
    reduced_cost: Floats,
    allowed: Mask,
    node: Record,
    high: float,
    bound: float,
) -> Branch:
    """Branch on the most divided source. The reduced costs are on top of `bound`."""
    f, receiver = _most_divided(sub, mixture, allowed)
    if f < 0:  # every source is down to one route: the next visit closes the node
        return _at_harvest(high, math.inf)
    node["splits"] //= 2
    bound_with = max(node["bound"], bound + reduced_cost[f, receiver])
    reduced_cost[f, receiver] = math.inf
    bound_without = max(node["bound"], bound + least_of_source(reduced_cost, f))
    return Branch(0.0, sub.free[f], receiver, bound_with, bound_without)


@inner_kernel
def _most_divided(sub: Subproblem, mixture: Floats, allowed: Mask) -> tuple[int, int]:
    """The source with a choice left that has most bits away from its main receiver, and that receiver."""
    chosen = (-1, -1)
    most_away = -1.0
    for f in range(len(mixture)):
        routes = 0
        main = -1
        taken = 0.0
        for j in range(mixture.shape[1]):
            taken += mixture[f, j]
            if allowed[sub.free[f], j]:
                routes += 1
                if main < 0 or mixture[f, j] > mixture[f, main]:
                    main = j
        away = (max(taken, 1.0) - mixture[f, main] + _LEAST_DIVISION) * sub.weight[f]
        if routes > 1 and away > most_away:
            chosen = (f, main)
            most_away = away
    return chosen
