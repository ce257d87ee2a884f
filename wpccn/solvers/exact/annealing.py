"""Good assignments for unequal demands, by simulated annealing at the most promising harvest time."""

import math

import numpy as np

from wpccn.jit import kernel
from wpccn.network.link import Links
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.exact.frontier import Flags, Record, Records, offer
from wpccn.solvers.exact.knapsack import cost_and_slope
from wpccn.solvers.exact.subproblem import Subproblem, subproblem
from wpccn.solvers.exact.transport import Curves, transport

_STAGES = 200
_WORK_PER_MOVE = 60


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
    demand: Floats, first: Links, second: Links, best: Ints, work: float,
    searches: Records, nodes: Records, prices: Floats, allowed: Flags, rewards: Floats,
) -> None:
    """One cooling run within a node of low bound, from the rounded flow."""
    search = searches[0]
    row = int(_uniform(search) * search["open"])
    for _ in range(8):
        other = int(_uniform(search) * search["open"])
        row = other if nodes[other]["bound"] < nodes[row]["bound"] else row
    harvest, margin = nodes[row]["high"], search["length"] - nodes[row]["bound"]
    sub = subproblem(demand, first, second, allowed[row].copy(), harvest, search["quantum"])
    if sub.needed > harvest or not len(sub.free) or margin <= 0:
        return
    price = prices[row].copy()
    current, _ = transport(sub.cost, sub.weight, sub.curves, search["length"] / demand.min(), price)
    found = _anneal(sub, second, price, margin, current, int(work / _WORK_PER_MOVE / _STAGES), search)
    for f in range(len(found)):
        sub.choice[sub.free[f]] = found[f]
    offer(demand, first, second, sub.choice, best, search)


@kernel
def _cheap_routes(sub: Subproblem, price: Floats, limit: float) -> tuple[Ints, Ints, Ints, Ints]:
    """Each source's routes within `limit` of its best at these prices, and each receiver's such sources."""
    n, k = sub.cost.shape
    routes, route_count = np.empty((n, k), np.int64), np.zeros(n, np.int64)
    users, user_count = np.empty((k + 1, n), np.int64), np.zeros(k + 1, np.int64)
    for f in range(n):
        least = math.inf
        for j in range(k):
            least = min(least, sub.cost[f, j] + price[j] * sub.weight[f])
        for j in range(k):
            if sub.cost[f, j] + price[j] * sub.weight[f] <= least + limit:
                routes[f, route_count[f]] = j
                route_count[f] += 1
        if route_count[f] > 1:
            for at in range(route_count[f] + 1):
                j = routes[f, at] if at < route_count[f] else k  # the last row lists all who can move
                users[j, user_count[j]] = f
                user_count[j] += 1
    return routes, route_count, users, user_count


@kernel
def _fined(curves: Curves, j: int, load: float, fine: float) -> float:
    end = curves.pieces[j]
    if load >= curves.edge[j, end]:
        return curves.value[j, end] + fine * (load - curves.edge[j, end])
    return cost_and_slope(curves, j, load)[0]


@kernel
def _anneal(sub: Subproblem, second: Links, price: Floats, margin: float, current: Ints, moves: int, search: Record) -> Ints:
    """Move one source, or one and another that makes way for it. Overload is allowed, at a fine.

    Each relay's fine follows how often it is overloaded, which keeps the walk near full relays.
    """
    cost, weight, curves = sub.cost, sub.weight, sub.curves
    k = len(price)
    scale = margin / k
    routes, route_count, users, user_count = _cheap_routes(sub, price, HOT * 6 * scale)
    found, least = current.copy(), math.inf
    if not user_count[k]:
        return found
    load, held, extra = np.zeros(k), np.zeros(k), np.full(k, 4 * scale / weight.mean())
    for f in range(len(current)):
        load[current[f]] += weight[f]
    for stage in range(_STAGES):
        temperature = scale * HOT * (COLD / HOT) ** (stage / _STAGES)
        total = 0.0
        for f in range(len(current)):
            total += cost[f, current[f]]
        for j in range(k):
            extra[j] *= UP if load[j] > curves.edge[j, curves.pieces[j]] else DOWN
            held[j] = _fined(curves, j, load[j], price[j] + extra[j])
        for _ in range(moves):
            f = users[k, int(_uniform(search) * user_count[k])]
            a, b = current[f], routes[f, int(_uniform(search) * route_count[f])]
            if a == b:
                continue
            g, c, pushed = users[b, int(_uniform(search) * user_count[b])], b, 0.0
            change = cost[f, b] - cost[f, a]
            if current[g] == b:
                c = a if _uniform(search) < 0.7 else routes[g, int(_uniform(search) * route_count[g])]
                if c != b:
                    change, pushed = change + cost[g, c] - cost[g, b], weight[g]
            at_a = load[a] - weight[f] + (pushed if c == a else 0.0)
            at_b = load[b] + weight[f] - pushed
            new_a = _fined(curves, a, at_a, price[a] + extra[a])
            new_b = _fined(curves, b, at_b, price[b] + extra[b])
            rise = change + new_a - held[a] + new_b - held[b]
            new_c = 0.0
            if c != a and c != b:
                new_c = _fined(curves, c, load[c] + pushed, price[c] + extra[c])
                rise += new_c - held[c]
            if rise > 0 and (rise > 12 * temperature or _uniform(search) > math.exp(-rise / temperature)):
                continue
            current[f], total = b, total + change
            load[a], load[b], held[a], held[b] = at_a, at_b, new_a, new_b
            if c != b:
                current[g] = c
            if c != a and c != b:
                load[c], held[c] = load[c] + pushed, new_c
            estimate = total + _forwarding(curves, second, load)
            if estimate < least:
                least = estimate
                for f in range(len(current)):
                    found[f] = current[f]
    return found


@kernel
def _forwarding(curves: Curves, second: Links, load: Floats) -> float:
    """The relays' time, and the longer harvest that the worst overload would need."""
    time = longer = 0.0
    for j in range(1, len(load)):
        over = load[j] - curves.edge[j, curves.pieces[j]]
        time += _fined(curves, j, load[j], 1 / second[j]["min_rate"] if load[j] > 0 else 0.0)
        if over > 0:
            longer = max(longer, over * second[j]["min_harvest"])
    return time + longer

HOT = 1.0
COLD = 0.1
UP = 1.15
DOWN = 0.97
