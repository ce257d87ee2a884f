"""Good assignments for unequal demands: fill one relay at a time with its best knapsack."""

import math

import numpy as np

from wpccn.network.link import Links, RouteTable
from wpccn.solvers.length.frontier import Arrays, may_go_on, offer
from wpccn.solvers.length.lagrangian import best_subset, source_multipliers_from, workspace
from wpccn.solvers.length.subproblem import Subproblem, draw_curves, rounded_flow, subproblem
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.jit import kernel

_TOURNAMENT = 5  # a dive starts from the best of so many random nodes
_MOST_EAGERNESS = 0.1
_ORDER_NOISE = 0.3


@kernel
def _uniform(search: Record) -> float:
    """Xorshift, with its state in the search: repeatable, and apart from the caller's random numbers."""
    state = search["random"]
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    search["random"] = state
    return float(state >> np.uint64(11)) / 2.0**53


@kernel
def improve(
    demand: Floats,
    first_hop: Links,
    second_hop: Links,
    best: Ints,
    work: float,
    arrays: Arrays,
) -> None:
    """Dive from random nodes, those of low bound more often, until `work` is spent."""
    searches, nodes, multipliers, allowed, _ = arrays
    table, search = RouteTable(demand, first_hop, second_hop, 0.0), searches[0]
    search["work"] = 0
    while may_go_on(search, work):
        row = int(_uniform(search) * search["open"])
        for _ in range(_TOURNAMENT - 1):
            other = int(_uniform(search) * search["open"])
            row = other if nodes[other]["bound"] < nodes[row]["bound"] else row
        _dive(table, best, search, nodes[row], multipliers[row].copy(), allowed[row].copy())


@kernel
def _dive(
    table: RouteTable, best: Ints, search: Record, node: Record, multipliers: Floats, allowed: Mask
) -> None:
    """A knapsack can fill a relay to the bit, which no sequence of moves and swaps does reliably."""
    demand, first_hop, second_hop, _ = table
    noise, eagerness = _uniform(search), _MOST_EAGERNESS * _uniform(search) ** 2
    for _ in range(len(second_hop)):
        search["work"] += 2000 + 20 * allowed.size
        sub = subproblem(demand, first_hop, second_hop, allowed, node["high"], search["quantum"])
        if sub.needed > node["high"]:
            return
        draw_curves(sub, second_hop, multipliers, node["high"], node["high"])
        offer(table, rounded_flow(sub, multipliers, search), best, search)
        j = _outermost(sub, multipliers, search)
        if not j or search["halted"]:
            return
        source_multipliers = source_multipliers_from(sub, multipliers)
        for f in range(len(source_multipliers)):
            surplus = source_multipliers[f] - sub.cost[f, j] - multipliers[j] * sub.weight[f]
            if surplus > -math.inf:
                # Room left empty here must be found at another relay, so a full load earns a bonus.
                source_multipliers[f] += noise * (2 * _uniform(search) - 1) * surplus
                source_multipliers[f] += eagerness * second_hop[j]["min_harvest"] * sub.weight[f]
        space = workspace(sub)
        count = best_subset(sub, source_multipliers, space, j, search)[1]
        for at in range(space.size[j]):
            i = sub.free[space.order[j, at]]
            if at < count and space.items.taken[at]:
                for other in range(len(second_hop)):
                    allowed[i, other] = other == j
            else:
                allowed[i, j] = False


@kernel
def _outermost(sub: Subproblem, multipliers: Floats, search: Record) -> int:
    """The open relay with the fewest cheap takers, give or take; 0 if none is open.

    Relays along a line compete with their neighbours. Filling them from one end leaves the rest connected.
    """
    appeal = np.zeros(len(multipliers))
    for f in range(len(sub.weight)):
        least = math.inf
        for j in range(len(multipliers)):
            least = min(least, sub.cost[f, j] + multipliers[j] * sub.weight[f])
        for j in range(len(multipliers)):
            appeal[j] += 1 / (1 + (sub.cost[f, j] + multipliers[j] * sub.weight[f] - least) / (0.3 * least))
    chosen, lowest = 0, math.inf
    for j in range(1, len(multipliers)):
        score = appeal[j] * (1 + _ORDER_NOISE * _uniform(search))
        if 0 < score < lowest:
            chosen, lowest = j, score
    return chosen
