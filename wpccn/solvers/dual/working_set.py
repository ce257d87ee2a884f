"""The interior-point method on only the routes that matter. Of thousands of sources, few may send at all.

Routes join as long as the multipliers show a profit on them. The bound is always taken over all routes.
"""

import math

import numpy as np

from wpccn.network.link import Links
from wpccn.solvers.dual.interior import Solved, solve
from wpccn.solvers.dual.lagrangian import bound_of, lagrangian_terms
from wpccn.solvers.dual.starts import start_free
from wpccn.solvers.dual.state import Dual, dual_of, store_of
from wpccn.support.arrays import Floats, Ints, Mask, Records
from wpccn.support.jit import kernel

_FEW_HOPS = 600  # so few need no working set
_FIRST_ROUTES = 100
_MOST_ROUNDS = 60
# A relay outside the working set is taken to send no faster than this, in nats/s/Hz.
_FASTEST_IDLE_RELAY = 30.0
# The least gain that admits a route falls by this factor, down to this share of the greatest.
_THRESHOLD_FACTOR = 1.5
_LEAST_THRESHOLD = 1e-12


@kernel
def solve_free(
    hops: tuple[Links, Links], allowed: Mask, terms: Records, tolerance: float, cutoff: float
) -> tuple[Dual, Dual, Solved]:
    """With no demands: the solution on the working set, all routes at its multipliers, and the bound."""
    first_hop, second_hop = hops
    whole = dual_of(first_hop, second_hop, allowed, terms, 0.0)
    start_free(whole)
    if len(whole.hops) <= _FEW_HOPS:
        return whole, whole, solve(whole, tolerance, cutoff)

    working = np.zeros(allowed.shape, np.bool_)
    routes = 0
    part = whole
    solved = Solved(-math.inf, False)
    bound = math.inf
    for _ in range(_MOST_ROUNDS):
        fixed, per_harvest = lagrangian_terms(whole)
        bound = min(bound, bound_of(fixed, per_harvest, whole.multipliers[0]))
        if bound <= cutoff or (solved.converged and bound <= solved.bound * (1 + tolerance / 2)):
            return part, whole, Solved(bound, True)
        added = _add_routes(whole, working, max(_FIRST_ROUTES, 2 * routes))
        if not added:
            break
        routes += added
        part = dual_of(first_hop, second_hop, working, terms, 0.0)
        start_free(part)
        solved = solve(part, tolerance / 2, -math.inf)
        if not solved.converged:
            break
        _take_multipliers(whole, part.multipliers)

    # The working set has failed, so all routes are solved at once.
    start_free(whole)
    return whole, whole, solve(whole, tolerance, cutoff)


@kernel
def _take_multipliers(whole: Dual, multipliers: Floats) -> None:
    """A relay outside the working set has none, and gets the one at which it just breaks even."""
    p = multipliers[0]
    whole.multipliers[0] = p
    for hop in whole.hops:
        if hop["sign"] > 0:
            j = hop["receiver"]
            whole.multipliers[j] = multipliers[j] or p / min(hop["max_rate"], _FASTEST_IDLE_RELAY)


@kernel
def _add_routes(whole: Dual, working: Mask, most: int) -> int:
    """Add the best route of about the `most` sources that would gain most by it. Returns how many."""
    routes = best_routes(whole, len(working))
    gains = np.zeros(len(working))
    greatest = 0.0
    for i in range(len(working)):
        node = whole.nodes[i]
        if working[i, routes[i]]:
            continue
        present_profit = 0.0
        for hop in whole.hops[node["first"] : node["end"]]:
            if working[i, hop["receiver"]]:
                present_profit = max(present_profit, hop["profit"])
        gains[i] = max(node["least_z"] - present_profit, 0.0) * store_of(node, 1.0)
        greatest = max(greatest, gains[i])

    # Lower a threshold until enough sources are above it.
    threshold = greatest
    count = 0
    while count < most and threshold > 0:
        threshold = threshold / _THRESHOLD_FACTOR if threshold > _LEAST_THRESHOLD * greatest else 0.0
        count = 0
        for gain in gains:
            count += int(gain > threshold)
    for i in range(len(working)):
        working[i, routes[i]] |= gains[i] > threshold
    return count


@kernel
def best_routes(dual: Dual, sources: int) -> Ints:
    """For each source, the receiver with the most profit at the present multipliers."""
    routes = np.zeros(sources, np.int64)
    for i in range(sources):
        node = dual.nodes[i]
        best = -math.inf
        for hop in dual.hops[node["first"] : node["end"]]:
            if hop["profit"] > best:
                best = hop["profit"]
                routes[i] = hop["receiver"]
    return routes
