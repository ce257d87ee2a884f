"""The interior-point method on only the routes that matter. Of thousands of sources, few may send at all.

Routes join as long as the multipliers show a profit on them. The bound is always taken over all routes.
"""

import math

import numpy as np

from wpccn.solvers.dual.interior import Solved, solve
from wpccn.solvers.dual.lagrangian import bound_of
from wpccn.solvers.dual.starts import has_free_bits, start
from wpccn.solvers.dual.state import Data, Dual, dual_of, has_beams, store_of
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.jit import kernel

_FEW_HOPS = 600  # so few need no working set
_FEW_HOPS_WITH_BEAMS = 240
_FIRST_SHARE = 6
_MOST_ROUNDS = 60
# A relay outside the working set is taken to send no faster than this, in nats/s/Hz.
_FASTEST_IDLE_RELAY = 30.0
# The least gain that admits a route falls by this factor, down to this share of the greatest.
_THRESHOLD_FACTOR = 1.5
_LEAST_THRESHOLD = 1e-12


@kernel
def solve_routes(
    data: Data, allowed: Mask, tolerance: float, cutoff: float, wants_slots: bool
) -> tuple[Dual, Dual, Solved]:
    """The state on the working set, that of all routes at its multipliers, and what has been found."""
    settings = data[-1]
    whole = dual_of(data, allowed)
    start(whole)
    few_hops = _FEW_HOPS_WITH_BEAMS if has_beams(whole) else _FEW_HOPS
    rounds = _MOST_ROUNDS if len(whole.hops) > few_hops and has_free_bits(whole) else 0

    working = np.zeros(allowed.shape, np.bool_)
    routes = 0
    bound = bound_of(whole) if rounds else math.inf
    for _ in range(rounds):
        added = _add_routes(whole, working, max(few_hops // _FIRST_SHARE, 2 * routes))
        if not added:
            break
        routes += added
        part = dual_of(data, working)
        start(part)
        solved = solve(part, tolerance / 2, -math.inf, wants_slots, settings)
        if not solved.converged:
            break
        _take_multipliers(whole, part.multipliers)
        bound = min(bound, bound_of(whole))
        if bound <= cutoff or bound <= solved.bound * (1 + tolerance / 2):
            return part, whole, Solved(bound, True, solved.value, solved.harvest_time, solved.slots, solved.covariance, solved.steps)

    if rounds:  # the working set has failed
        start(whole)
    return whole, whole, solve(whole, tolerance, cutoff, wants_slots, settings)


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
