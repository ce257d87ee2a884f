"""Good assignments for unequal demands: fill one relay at a time with its best knapsack."""

import math

import numpy as np

from wpccn.network.link import Links, RouteTable
from wpccn.solvers.length.frontier import Arrays, State, may_go_on, offer
from wpccn.solvers.length.lagrangian import best_subset, source_multipliers_from, workspace
from wpccn.solvers.length.subproblem import Subproblem, draw_curves, rounded_flow, subproblem
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.jit import kernel

# A dive starts from the best of so many random nodes.
_TOURNAMENT = 5
# The largest bonus for load, as a share of the harvest time that the load needs.
_MOST_BONUS = 0.1
# A relay appeals half as much to a source for which it costs this share more than the best.
_HALF_APPEAL = 0.3
# Each relay's appeal is raised by up to this share at random, so that dives differ in their order.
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
    table = RouteTable(demand, first_hop, second_hop, 0.0)
    state = State(*arrays)
    search = state.search[0]
    nodes = state.nodes
    search["work"] = 0
    while may_go_on(search, work):
        row = int(_uniform(search) * search["open"])
        for _ in range(_TOURNAMENT - 1):
            other = int(_uniform(search) * search["open"])
            if nodes[other]["bound"] < nodes[row]["bound"]:
                row = other
        _dive(
            table, best, search, nodes[row]["high"], state.multipliers[row].copy(), state.allowed[row].copy()
        )


@kernel
def _dive(
    table: RouteTable, best: Ints, search: Record, harvest: float, multipliers: Floats, allowed: Mask
) -> None:
    """Fix the sources of one relay after another, and offer the rounded flow of the rest each time.

    A knapsack can fill a relay to the bit, which no sequence of moves and swaps does reliably.
    """
    demand, first_hop, second_hop, _ = table
    noise = _uniform(search)
    bonus = _MOST_BONUS * _uniform(search) ** 2
    for _ in range(len(second_hop)):
        search["work"] += 2000 + 20 * allowed.size
        sub = subproblem(demand, first_hop, second_hop, allowed, harvest, search["quantum"])
        if sub.needed > harvest:
            return
        draw_curves(sub, second_hop, multipliers, harvest, harvest)
        offer(table, rounded_flow(sub, multipliers, search), best, search)
        j = _outermost(sub, multipliers, search)
        if not j or search["halted"]:
            return

        # Disturb the multipliers. Room left empty here must be found elsewhere, so load earns a bonus.
        source_multipliers = source_multipliers_from(sub, multipliers)
        for f in range(len(source_multipliers)):
            surplus = source_multipliers[f] - sub.cost[f, j] - multipliers[j] * sub.weight[f]
            if surplus > -math.inf:
                source_multipliers[f] += noise * (2 * _uniform(search) - 1) * surplus
                source_multipliers[f] += bonus * second_hop[j]["min_harvest"] * sub.weight[f]

        # Give the relay its knapsack's sources, and no others.
        space = workspace(sub)
        _, count = best_subset(sub, source_multipliers, space, j, search)
        for at in range(space.size[j]):
            i = sub.free[space.order[j, at]]
            if at < count and space.items.taken[at]:
                for other in range(len(second_hop)):
                    allowed[i, other] = other == j
            else:
                allowed[i, j] = False


@kernel
def _outermost(sub: Subproblem, multipliers: Floats, search: Record) -> int:
    """The open relay that appeals to the fewest sources, give or take; 0 if none is open.

    Relays along a line compete with their neighbours. Filling them from one end leaves the rest connected.
    """
    appeal = np.zeros(len(multipliers))
    for f in range(len(sub.weight)):
        least = math.inf
        for j in range(len(multipliers)):
            least = min(least, sub.cost[f, j] + multipliers[j] * sub.weight[f])
        for j in range(len(multipliers)):
            extra = sub.cost[f, j] + multipliers[j] * sub.weight[f] - least
            appeal[j] += 1 / (1 + extra / (_HALF_APPEAL * least))
    chosen = 0
    lowest = math.inf
    for j in range(1, len(multipliers)):
        score = appeal[j] * (1 + _ORDER_NOISE * _uniform(search))
        if 0 < score < lowest:
            chosen = j
            lowest = score
    return chosen
