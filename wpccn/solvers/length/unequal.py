"""Unequal demands: branch on the harvest time and on sources' routes, with knapsack bounds."""

import math
from typing import NamedTuple

from wpccn.network.link import Links, RouteTable, time_and_saving
from wpccn.solvers.length.bundle import ascend
from wpccn.solvers.length.dynamic_programming import dynamic_program_if_due
from wpccn.solvers.length.frontier import Arrays, State, closes, copy_node, may_go_on, offer, select
from wpccn.solvers.length.intervals import RESOLUTION, split_point
from wpccn.solvers.length.lagrangian import Workspace, evaluate, penalties, source_multipliers_from, workspace
from wpccn.solvers.length.subproblem import Subproblem, draw_curves, rounded_flow, subproblem
from wpccn.solvers.paper.powmu import harvest_range, loads_of
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.jit import inner_kernel, kernel

# The interval is split if its width accounts for this share of the node's distance from the best length.
_SPLIT_SHARE = 0.25


class Branch(NamedTuple):
    """Where to split a node: at a harvest time if `source` is negative, and otherwise on a route."""

    harvest: float
    source: int
    receiver: int
    bound_with: float  # of the part above the harvest time, or of the one that takes the route
    bound_without: float


@kernel
def advance(
    demand: Floats,
    first_hop: Links,
    second_hop: Links,
    best: Ints,
    work: float,
    arrays: Arrays,
) -> None:
    """Bound and branch, lowest bound first, until no node is left or `work` is spent."""
    table, state = RouteTable(demand, first_hop, second_hop, 0.0), State(*arrays)
    search, nodes, allowed = state.search[0], state.nodes, state.allowed
    search["work"] = 0
    while may_go_on(search, work) and search["open"] + 1 < len(nodes):
        row = select(state)
        if row < 0:
            return
        node, other = nodes[row], search["open"]
        # One visit may outlast a slice, but not by so much that a small search starves its rivals.
        branch = _visit(table, best, min(work + 1e8, 4 * work + 1e4 * allowed[0].size), state, row)
        if closes(search, node["bound"]):
            node["bound"] = math.inf
            continue
        if search["halted"]:  # the node stays open, with the bound that it has reached
            return
        copy_node(row, other, state)
        search["open"] += 1
        if branch.source < 0:
            node["high"] = nodes[other]["low"] = branch.harvest
            nodes[other]["bound"] = branch.bound_with
        else:
            for j in range(len(second_hop)):
                allowed[other, branch.source, j] = j == branch.receiver
            allowed[row, branch.source, branch.receiver] = False
            nodes[other]["bound"], node["bound"] = branch.bound_with, branch.bound_without


@kernel
def _at_harvest(harvest: float, bound_above: float) -> Branch:
    return Branch(harvest, -1, -1, bound_above, 0.0)


@kernel
def _visit(table: RouteTable, best: Ints, work: float, state: State, row: int) -> Branch:
    """Raise the node's bound, fix hopeless b to 0, and say how to branch if it stays open."""
    demand, first_hop, second_hop, _ = table
    search, node = state.search[0], state.nodes[row]
    multipliers, allowed, kept_multipliers = (
        state.multipliers[row],
        state.allowed[row],
        state.source_multipliers[row],
    )
    search["visited"] += 1
    work_before = search["work"]
    search["work"] += 2000 + 20 * allowed.size
    done = _at_harvest(0.0, math.inf)
    sub = subproblem(demand, first_hop, second_hop, allowed, node["high"], search["quantum"])
    low, high = max(node["low"], sub.needed), node["high"]
    if low > high or not len(sub.free):
        if low <= high:
            offer(table, sub.choice, best, search)
        node["bound"] = math.inf
        return done
    node["low"] = low
    space, choice, source_multipliers = workspace(sub), sub.choice.copy(), kept_multipliers[sub.free]
    new_interval = node["multipliers_at"] != high
    if new_interval:
        draw_curves(sub, second_hop, multipliers, high, high)
        choice = rounded_flow(sub, multipliers, search)
        offer(table, choice, best, search)
    if search["halted"]:
        return done
    net_rate = draw_curves(sub, second_hop, multipliers, low, high)
    base = sub.fixed_time + high - net_rate * (high - low)
    value, mixture = -math.inf, sub.cost[:0]
    if new_interval:
        source_multipliers, value = _better_start(
            sub, space, search, multipliers, source_multipliers, node["multipliers_at"] >= 0
        )
    node["multipliers_at"] = high

    # A new interval gets a quick look first: it may be too wide to deserve more.
    for thorough in range(0 if new_interval else 1, 2):
        target = search["length"] * (1 - search["gap"]) - base
        if thorough:
            value, mixture = ascend(sub, source_multipliers, space, target, work, search)
            for f in range(len(mixture)):
                choice[sub.free[f]] = mixture[f].argmax()
            offer(table, choice, best, search)
        node["bound"] = max(node["bound"], base + value)
        if closes(search, node["bound"]) or search["halted"]:
            return done
        reduced_cost = penalties(sub, source_multipliers, space)
        bound = base + value + _fix_to_zero(sub, reduced_cost, base + value, allowed, search)
        node["bound"] = max(node["bound"], bound)
        if closes(search, node["bound"]):
            return done
        for f in range(len(source_multipliers)):
            kept_multipliers[sub.free[f]] = source_multipliers[f]
        split = _by_harvest(table, sub, choice, node, net_rate, bound, search)
        if split.harvest < math.inf:
            return split

    search["dp_credit"] += search["work"] - work_before
    target = search["length"] * (1 - search["gap"]) * (1 + RESOLUTION) - base
    bound = base + dynamic_program_if_due(sub, source_multipliers, reduced_cost, target, choice, search)
    if bound > -math.inf:
        offer(table, choice, best, search)
        node["bound"] = max(node["bound"], bound)
        if closes(search, node["bound"]):
            return done
        split = _by_harvest(table, sub, choice, node, net_rate, bound, search)
        if split.harvest < math.inf:
            return split

    f, receiver = _most_divided(sub, mixture, allowed)
    if f < 0:  # every source is down to one route: the next visit closes the node
        return _at_harvest(high, math.inf)
    node["splits"] //= 2
    bound_with, reduced_cost[f, receiver] = base + value + reduced_cost[f, receiver], math.inf
    bound_without = base + value + _least(reduced_cost, f)
    return Branch(
        0.0, sub.free[f], receiver, max(node["bound"], bound_with), max(node["bound"], bound_without)
    )


@kernel
def _by_harvest(
    table: RouteTable,
    sub: Subproblem,
    choice: Ints,
    node: Record,
    net_rate: float,
    bound: float,
    search: Record,
) -> Branch:
    """Trim the interval, and split it if that is worthwhile; if not, the harvest time returned is infinite.

    `bound` holds at the interval's low end, and rises at `net_rate` from there.
    """
    low, margin = node["low"], search["length"] - bound
    if net_rate * (node["high"] - low) > margin:  # above this harvest time, the bound reaches the best length
        node["high"] = min(node["high"], (low + margin / net_rate) * (1 + RESOLUTION))
    point = _worthwhile_split(table, choice, search["quantum"], node, sub.sure_saving, margin)
    # With few sources left to branch on, that ends sooner than ever finer intervals do.
    if point == math.inf or node["splits"] >= 2 * len(sub.free):
        return _at_harvest(math.inf, math.inf)
    node["splits"] += 1
    return _at_harvest(point, max(node["bound"], bound + net_rate * (point - low)))


@kernel
def _better_start(
    sub: Subproblem,
    space: Workspace,
    search: Record,
    multipliers: Floats,
    inherited: Floats,
    has_parent: bool,
) -> tuple[Floats, float]:
    """The flow's source multipliers or the parent's, whichever bound better, and their value."""
    fresh = source_multipliers_from(sub, multipliers)
    fresh_value = evaluate(sub, fresh, space, search)
    value = evaluate(sub, inherited, space, search) if has_parent else -math.inf
    return (inherited, value) if value > fresh_value else (fresh, fresh_value)


@inner_kernel
def _least(reduced_cost: Floats, f: int) -> float:
    least = math.inf
    for j in range(reduced_cost.shape[1]):
        least = min(least, reduced_cost[f, j])
    return least


@inner_kernel
def _fix_to_zero(sub: Subproblem, reduced_cost: Floats, bound: float, allowed: Mask, search: Record) -> float:
    """Fix b to 0 where its reduced cost closes the gap. Returns one that no assignment escapes."""
    lift = 0.0
    for f in range(len(reduced_cost)):
        lift = max(lift, _least(reduced_cost, f))
        for j in range(reduced_cost.shape[1]):
            if closes(search, bound + reduced_cost[f, j]):
                allowed[sub.free[f], j], reduced_cost[f, j] = False, math.inf
    return lift


@kernel
def _worthwhile_split(
    table: RouteTable, choice: Ints, quantum: float, node: Record, sure_saving: float, margin: float
) -> float:
    """Where to split the interval if its width is what keeps the bound low for `choice`; else infinity."""
    demand, first_hop, second_hop, _ = table
    low, high = node["low"], node["high"]
    net_rate = 1 - sure_saving
    if net_rate * (high - low) <= _SPLIT_SHARE * margin or high - low <= 8 * RESOLUTION * high:
        return math.inf
    loads = loads_of(demand, choice, len(second_hop))
    needed = min(max(harvest_range(demand, first_hop, second_hop, choice, loads)[0], low), high)
    saving = 0.0
    for i in range(len(choice)):
        saving += time_and_saving(first_hop[i, choice[i]], demand[i], high)[1]
    for j in range(1, len(loads)):
        if loads[j] > 0 and needed < high:
            saving += time_and_saving(second_hop[j], loads[j], high)[1]
    if net_rate * (high - low) - max(1 - saving, 0.0) * (high - needed) <= _SPLIT_SHARE * margin:
        return math.inf
    return split_point(table, choice, quantum, low, high)


@inner_kernel
def _most_divided(sub: Subproblem, mixture: Floats, allowed: Mask) -> tuple[int, int]:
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
