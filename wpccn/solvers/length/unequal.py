"""Unequal demands: branch on the harvest time and on sources' routes, with knapsack bounds."""

import math

from wpccn.network.link import Links, RouteTable
from wpccn.solvers.length.bundle import ascend
from wpccn.solvers.length.dynamic_programming import dynamic_program_if_due
from wpccn.solvers.length.frontier import Arrays, State, closes, may_go_on, offer, select
from wpccn.solvers.length.intervals import RESOLUTION
from wpccn.solvers.length.lagrangian import (
    Workspace,
    evaluate,
    least_of_source,
    reduced_costs,
    source_multipliers_from,
    workspace,
)
from wpccn.solvers.length.splitting import Branch, apply_branch, no_branch, on_harvest, on_route
from wpccn.solvers.length.subproblem import Subproblem, draw_curves, rounded_flow, subproblem
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.jit import inner_kernel, kernel

# One visit may outlast a slice of work, but not by so much that a small search starves its rivals.
_MOST_EXTRA_WORK = 1e8
_SLICES_PER_VISIT = 4
_EXTRA_WORK_PER_ROUTE = 1e4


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
    table = RouteTable(demand, first_hop, second_hop, 0.0)
    state = State(*arrays)
    search = state.search[0]
    search["work"] = 0
    routes = state.allowed[0].size
    most_work = min(work + _MOST_EXTRA_WORK, _SLICES_PER_VISIT * work + _EXTRA_WORK_PER_ROUTE * routes)
    while may_go_on(search, work) and search["open"] + 1 < len(state.nodes):
        row = select(state)
        if row < 0:
            return
        branch = _visit(table, best, most_work, state, row)
        node = state.nodes[row]
        if closes(search, node["bound"]):
            node["bound"] = math.inf
        elif search["halted"]:  # the node stays open, with the bound that it has reached
            return
        else:
            apply_branch(branch, state, row)


@kernel
def _visit(table: RouteTable, best: Ints, work: float, state: State, row: int) -> Branch:
    """Raise the node's bound, fix hopeless b to 0, and say how to branch if it stays open."""
    search = state.search[0]
    node = state.nodes[row]
    multipliers = state.multipliers[row]
    allowed = state.allowed[row]
    work_before = search["work"]
    search["visited"] += 1
    search["work"] += 2000 + 20 * allowed.size

    # Close the node if it holds no assignment, or only one.
    high = node["high"]
    sub = subproblem(table.demand, table.first_hop, table.second_hop, allowed, high, search["quantum"])
    low = max(node["low"], sub.needed)
    if low > high or not len(sub.free):
        if low <= high:
            offer(table, sub.choice, best, search)
        node["bound"] = math.inf
        return no_branch()
    node["low"] = low

    # The multipliers of a new interval come from a flow, which also gives an assignment.
    choice = sub.choice.copy()
    is_new_interval = node["multipliers_at"] != high
    if is_new_interval:
        draw_curves(sub, table.second_hop, multipliers, high, high)
        choice = rounded_flow(sub, multipliers, search)
        offer(table, choice, best, search)
    if search["halted"]:
        return no_branch()

    # At `low`, every length is at least `base` plus the Lagrangian's `value`. That rises at `net_rate`.
    net_rate = draw_curves(sub, table.second_hop, multipliers, low, high)
    base = sub.fixed_time + high - net_rate * (high - low)
    value = -math.inf
    space = workspace(sub)
    source_multipliers = state.source_multipliers[row][sub.free]
    if is_new_interval:
        has_parent = node["multipliers_at"] >= 0
        source_multipliers, value = _better_start(
            sub, space, search, multipliers, source_multipliers, has_parent
        )
    node["multipliers_at"] = high

    # A new interval gets a quick look before the thorough one: it may be too wide to deserve more.
    is_thorough = not is_new_interval
    mixture = sub.cost[:0]
    while True:
        if is_thorough:
            target = search["length"] * (1 - search["gap"]) - base
            value, mixture = ascend(sub, source_multipliers, space, target, work, search)
            for f in range(len(mixture)):
                choice[sub.free[f]] = mixture[f].argmax()
            offer(table, choice, best, search)
        if _lifts_out(node, base + value, search) or search["halted"]:
            return no_branch()

        reduced_cost = reduced_costs(sub, source_multipliers, space)
        bound = base + value + _fix_to_zero(sub, reduced_cost, base + value, allowed, search)
        if _lifts_out(node, bound, search):
            return no_branch()
        for f in range(len(source_multipliers)):
            state.source_multipliers[row, sub.free[f]] = source_multipliers[f]
        branch = on_harvest(table, sub, choice, node, net_rate, bound, search)
        if branch.harvest < math.inf:
            return branch
        if is_thorough:
            break
        is_thorough = True

    # Dynamic programming may settle what the knapsacks leave open.
    search["dp_credit"] += search["work"] - work_before
    target = search["length"] * (1 - search["gap"]) * (1 + RESOLUTION) - base
    bound = base + dynamic_program_if_due(sub, source_multipliers, reduced_cost, target, choice, search)
    if bound > -math.inf:
        offer(table, choice, best, search)
        if _lifts_out(node, bound, search):
            return no_branch()
        branch = on_harvest(table, sub, choice, node, net_rate, bound, search)
        if branch.harvest < math.inf:
            return branch

    return on_route(sub, mixture, reduced_cost, allowed, node, high, base + value)


@kernel
def _lifts_out(node: Record, bound: float, search: Record) -> bool:
    """Raise the node's bound to this one. Returns whether the node can then be discarded."""
    node["bound"] = max(node["bound"], bound)
    return closes(search, node["bound"])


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
    if has_parent:
        inherited_value = evaluate(sub, inherited, space, search)
        if inherited_value > fresh_value:
            return inherited, inherited_value
    return fresh, fresh_value


@inner_kernel
def _fix_to_zero(sub: Subproblem, reduced_cost: Floats, bound: float, allowed: Mask, search: Record) -> float:
    """Fix b to 0 where its reduced cost closes the gap. Returns a reduced cost that no assignment escapes."""
    unavoidable = 0.0
    for f in range(len(reduced_cost)):
        unavoidable = max(unavoidable, least_of_source(reduced_cost, f))
        for j in range(reduced_cost.shape[1]):
            if closes(search, bound + reduced_cost[f, j]):
                allowed[sub.free[f], j] = False
                reduced_cost[f, j] = math.inf
    return unavoidable
