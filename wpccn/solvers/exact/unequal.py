"""Unequal demands: branch on the harvest time and on sources' routes, with knapsack bounds."""

import math

import numpy as np

from wpccn.jit import kernel
from wpccn.network.link import Links, time_and_saving
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.exact.frontier import Flags, Record, Records, closes, copy_node, offer, select
from wpccn.solvers.exact.intervals import RESOLUTION, split_point
from wpccn.solvers.exact.lagrangian import Workspace, ascend, evaluate, penalties, rewards_from_prices, workspace
from wpccn.solvers.exact.subproblem import Subproblem, subproblem
from wpccn.solvers.exact.transport import transport
from wpccn.solvers.powmu import harvest_range, loads_of

_ASCENT_STEPS = 20
# The interval is split if its width accounts for this share of the node's distance from the best length.
_SPLIT_SHARE = 0.5


@kernel
def advance(
    demand: Floats, first: Links, second: Links, best: Ints, work: float,
    searches: Records, nodes: Records, prices: Floats, allowed: Flags, rewards: Floats,
) -> None:
    """Bound and branch, lowest bound first, until no node is left or `work` is spent."""
    search = searches[0]
    search["work"] = 0
    while search["work"] < work and search["open"] + 1 < len(nodes):
        row = select(search, nodes, prices, allowed, rewards)
        if row < 0:
            return
        node, other = nodes[row], search["open"]
        point, source, receiver, bound_with, bound_without = _visit(
            demand, first, second, best, search, node, prices[row], allowed[row], rewards[row]
        )
        if closes(search, node["bound"]):
            node["bound"] = math.inf
            continue
        copy_node(row, other, nodes, prices, allowed, rewards)
        search["open"] += 1
        if source < 0:
            node["high"] = nodes[other]["low"] = point
            nodes[other]["bound"] = bound_with
        else:
            for j in range(len(second)):
                allowed[other, source, j] = j == receiver
            allowed[row, source, receiver] = False
            nodes[other]["bound"], node["bound"] = bound_with, bound_without


@kernel
def _visit(
    demand: Floats, first: Links, second: Links, best: Ints,
    search: Record, node: Record, prices: Floats, allowed: Flags, kept_rewards: Floats,
) -> tuple[float, int, int, float, float]:
    """Raise the node's bound, strike hopeless routes, and say how to branch.

    That is at a harvest time, with the upper part's bound; or on a source and a receiver, with the
    bounds for taking and for avoiding that route.
    """
    search["visited"] += 1
    search["work"] += 2000 + 20 * allowed.size
    done = (0.0, -1, -1, math.inf, math.inf)
    sub = subproblem(demand, first, second, allowed, node["high"], search["quantum"])
    low, high = max(node["low"], sub.needed), node["high"]
    if low > high or not len(sub.free):
        if low <= high:
            offer(demand, first, second, sub.choice, best, search)
        node["bound"] = math.inf
        return done
    node["low"] = low
    # Harvest time plus the growth of all other times is least at one end of the interval.
    net_rate = max(1 - sub.sure_saving, 0.0)
    base = sub.fixed_time + high - net_rate * (high - low)

    space, choice = workspace(sub), sub.choice.copy()
    rewards, value = _starting_rewards(sub, space, search, node, prices, kept_rewards, choice)
    if node["priced_at"] != high:
        offer(demand, first, second, choice, best, search)
    node["priced_at"] = high
    doubt = np.zeros(len(rewards))
    rise = np.empty((0, 0))
    for ascended in (False, True):
        cutoff = search["length"] * (1 - search["gap"])
        if ascended:
            value = ascend(sub, rewards, space, cutoff - base, _ASCENT_STEPS, search, doubt)
        if closes(search, base + value):
            node["bound"] = math.inf
            return done
        if not ascended and choice[sub.free[0]] < 0:
            continue  # no new flow, so nothing yet says how much the interval's width matters
        rise = penalties(sub, rewards, space, cutoff - base - value, ascended, search)
        lift = _strike(sub, rise, base + value, allowed, choice, search)
        node["bound"] = max(node["bound"], base + value + lift)
        if closes(search, node["bound"]):
            return done
        if ascended:
            offer(demand, first, second, choice, best, search)
        for f in range(len(rewards)):
            kept_rewards[sub.free[f]] = rewards[f]
        margin = search["length"] - (base + value + lift)
        if net_rate * (high - low) > margin:  # above this harvest time, the bound reaches the best length
            node["high"] = max(low, min(high, (low + margin / net_rate) * (1 + RESOLUTION)))
        point = _worthwhile_split(demand, first, second, choice, search["quantum"], node, net_rate, margin)
        if point < math.inf:
            return point, -1, -1, max(node["bound"], base + value + lift + net_rate * (point - low)), 0.0

    f = _most_doubtful(sub, rise, doubt)
    receiver = choice[sub.free[f]]
    bound_with, rise[f, receiver] = base + value + rise[f, receiver], math.inf
    bound_without = base + value + _least(rise, f)[0]
    return 0.0, sub.free[f], receiver, max(node["bound"], bound_with), max(node["bound"], bound_without)


@kernel
def _starting_rewards(
    sub: Subproblem, space: Workspace, search: Record, node: Record, prices: Floats, kept: Floats, choice: Ints
) -> tuple[Floats, float]:
    """The parent's rewards; or, at a new harvest time, those of a flow if they are better. With their value.

    A flow also completes `choice`.
    """
    rewards = np.empty(len(sub.free))
    for f in range(len(rewards)):
        rewards[f] = kept[sub.free[f]]
    if node["priced_at"] == node["high"]:
        return rewards, -math.inf
    lightest = math.inf
    for weight in sub.weight:
        lightest = min(lightest, weight)
    rounded, work = transport(sub.cost, sub.weight, sub.curves, search["length"] / lightest, prices)
    search["work"] += work
    for f in range(len(rewards)):
        choice[sub.free[f]] = rounded[f]
    fresh = rewards_from_prices(sub, prices, search["length"] - node["bound"])
    fresh_value = evaluate(sub, fresh, space, search)
    value = evaluate(sub, rewards, space, search) if node["priced_at"] else -math.inf
    return (rewards, value) if value > fresh_value else (fresh, fresh_value)


@kernel
def _least(rise: Floats, f: int) -> tuple[float, int]:
    at = 0
    for j in range(rise.shape[1]):
        if rise[f, j] < rise[f, at]:
            at = j
    return rise[f, at], at


@kernel
def _strike(sub: Subproblem, rise: Floats, bound: float, allowed: Flags, choice: Ints, search: Record) -> float:
    """Strike routes whose penalty closes the gap. Each source chooses its least; returns the largest of those."""
    lift = 0.0
    for f in range(len(rise)):
        least, choice[sub.free[f]] = _least(rise, f)
        lift = max(lift, least)
        for j in range(rise.shape[1]):
            if closes(search, bound + rise[f, j]):
                allowed[sub.free[f], j] = False
    return lift


@kernel
def _worthwhile_split(
    demand: Floats, first: Links, second: Links, choice: Ints, quantum: float, node: Record, net_rate: float, margin: float
) -> float:
    """Where to split the interval if its width is what keeps the bound low for `choice`; else infinity."""
    low, high = node["low"], node["high"]
    if net_rate * (high - low) <= _SPLIT_SHARE * margin or high - low <= 8 * RESOLUTION * high:
        return math.inf
    loads = loads_of(demand, choice, len(second))
    needed = min(max(harvest_range(demand, first, second, choice, loads)[0], low), high)
    saving = 0.0
    for i in range(len(choice)):
        saving += time_and_saving(first[i, choice[i]], demand[i], high)[1]
    for j in range(1, len(loads)):
        if loads[j] > 0 and needed < high:
            saving += time_and_saving(second[j], loads[j], high)[1]
    if net_rate * (high - low) - max(1 - saving, 0.0) * (high - needed) <= _SPLIT_SHARE * margin:
        return math.inf
    return split_point(demand, first, second, choice, loads, quantum, low, high)


@kernel
def _most_doubtful(sub: Subproblem, rise: Floats, doubt: Floats) -> int:
    chosen, most = 0, -1.0
    for f in range(len(doubt)):
        score = (doubt[f] + 1e-3) * sub.weight[f]
        if score > most:
            chosen, most = f, score
    return chosen
