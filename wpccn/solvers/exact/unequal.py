"""Unequal demands: branch on the harvest time and on sources' routes, with knapsack bounds."""

import math

from wpccn.network.link import Links, time_and_saving
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.exact.bundle import ascend
from wpccn.solvers.exact.frontier import Flags, Record, Records, closes, copy_node, may_go_on, offer, select
from wpccn.solvers.exact.intervals import RESOLUTION, split_point
from wpccn.solvers.exact.lagrangian import Workspace, evaluate, penalties, rewards_from_prices, workspace
from wpccn.solvers.exact.subproblem import Subproblem, draw_curves, rounded_flow, subproblem
from wpccn.solvers.paper.powmu import harvest_range, loads_of
from wpccn.support.jit import inner_kernel, kernel

# The interval is split if its width accounts for this share of the node's distance from the best length.
_SPLIT_SHARE = 0.25


@kernel
def advance(
    demand: Floats,
    first: Links,
    second: Links,
    best: Ints,
    work: float,
    searches: Records,
    nodes: Records,
    prices: Floats,
    allowed: Flags,
    rewards: Floats,
) -> None:
    """Bound and branch, lowest bound first, until no node is left or `work` is spent."""
    search = searches[0]
    search["work"] = 0
    while may_go_on(search, work) and search["open"] + 1 < len(nodes):
        row = select(search, nodes, prices, allowed, rewards)
        if row < 0:
            return
        node, other = nodes[row], search["open"]
        point, source, receiver, bound_with, bound_without = _visit(
            demand, first, second, best, work + 1e8, search, node, prices[row], allowed[row], rewards[row]
        )
        if closes(search, node["bound"]):
            node["bound"] = math.inf
            continue
        if search["halted"]:  # the node stays open, with the bound that it has reached
            return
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
    demand: Floats,
    first: Links,
    second: Links,
    best: Ints,
    work: float,
    search: Record,
    node: Record,
    prices: Floats,
    allowed: Flags,
    kept_rewards: Floats,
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
    space, choice, rewards = workspace(sub), sub.choice.copy(), kept_rewards[sub.free]
    new_interval = node["priced_at"] != high
    if new_interval:
        draw_curves(sub, second, prices, high, high)
        choice = rounded_flow(sub, prices, search)
        offer(demand, first, second, choice, best, search)
    if search["halted"]:
        return done
    net_rate = draw_curves(sub, second, prices, low, high)
    base = sub.fixed_time + high - net_rate * (high - low)
    value, mixture = -math.inf, sub.cost[:0]
    if new_interval:
        rewards, value = _better_start(sub, space, search, prices, rewards, node["priced_at"] > 0)
    node["priced_at"] = high

    # A new interval gets a quick look first: it may be too wide to deserve more.
    for thorough in range(0 if new_interval else 1, 2):
        target = search["length"] * (1 - search["gap"]) - base
        if thorough:
            value, mixture = ascend(sub, rewards, space, target, work, search)
            for f in range(len(mixture)):
                choice[sub.free[f]] = mixture[f].argmax()
            offer(demand, first, second, choice, best, search)
        node["bound"] = max(node["bound"], base + value)
        if closes(search, node["bound"]) or search["halted"]:
            return done
        rise = penalties(sub, rewards, space)
        bound = base + value + _strike(sub, rise, base + value, allowed, search)
        node["bound"] = max(node["bound"], bound)
        if closes(search, node["bound"]):
            return done
        for f in range(len(rewards)):
            kept_rewards[sub.free[f]] = rewards[f]
        margin = search["length"] - bound
        if net_rate * (high - low) > margin:  # above this harvest time, the bound reaches the best length
            node["high"] = min(high, (low + margin / net_rate) * (1 + RESOLUTION))
        point = _worthwhile_split(
            demand, first, second, choice, search["quantum"], node, sub.sure_saving, margin
        )
        # With few sources left to branch on, that ends sooner than ever finer intervals do.
        if point < math.inf and node["splits"] < 2 * len(sub.free):
            node["splits"] += 1
            return point, -1, -1, max(node["bound"], bound + net_rate * (point - low)), 0.0

    f, receiver = _most_divided(sub, mixture, allowed)
    if f < 0:  # every source is down to one route: the next visit closes the node
        return high, -1, -1, math.inf, 0.0
    node["splits"] //= 2
    bound_with, rise[f, receiver] = base + value + rise[f, receiver], math.inf
    bound_without = base + value + _least(rise, f)
    return 0.0, sub.free[f], receiver, max(node["bound"], bound_with), max(node["bound"], bound_without)


@kernel
def _better_start(
    sub: Subproblem, space: Workspace, search: Record, prices: Floats, inherited: Floats, has_parent: bool
) -> tuple[Floats, float]:
    """The rewards that the flow suggests or those of the parent, whichever bound better, and their value."""
    fresh = rewards_from_prices(sub, prices)
    fresh_value = evaluate(sub, fresh, space, search)
    value = evaluate(sub, inherited, space, search) if has_parent else -math.inf
    return (inherited, value) if value > fresh_value else (fresh, fresh_value)


@inner_kernel
def _least(rise: Floats, f: int) -> float:
    least = math.inf
    for j in range(rise.shape[1]):
        least = min(least, rise[f, j])
    return least


@inner_kernel
def _strike(sub: Subproblem, rise: Floats, bound: float, allowed: Flags, search: Record) -> float:
    """Strike the routes whose penalty closes the gap. Returns a penalty that no assignment escapes."""
    lift = 0.0
    for f in range(len(rise)):
        lift = max(lift, _least(rise, f))
        for j in range(rise.shape[1]):
            if closes(search, bound + rise[f, j]):
                allowed[sub.free[f], j] = False
    return lift


@kernel
def _worthwhile_split(
    demand: Floats,
    first: Links,
    second: Links,
    choice: Ints,
    quantum: float,
    node: Record,
    sure_saving: float,
    margin: float,
) -> float:
    """Where to split the interval if its width is what keeps the bound low for `choice`; else infinity."""
    low, high = node["low"], node["high"]
    net_rate = 1 - sure_saving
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


@inner_kernel
def _most_divided(sub: Subproblem, mixture: Floats, allowed: Flags) -> tuple[int, int]:
    """The source with a choice left that has most bits away from its main receiver, and that receiver."""
    chosen, most = (-1, -1), -1.0
    for f in range(len(mixture)):
        routes, main, away = 0, -1, 0.0
        for j in range(mixture.shape[1]):
            away += mixture[f, j]
            if allowed[sub.free[f], j]:
                routes += 1
                main = j if main < 0 or mixture[f, j] > mixture[f, main] else main
        score = (max(away, 1.0) - mixture[f, main] + 1e-3) * sub.weight[f]
        if routes > 1 and score > most:
            chosen, most = (f, main), score
    return chosen
