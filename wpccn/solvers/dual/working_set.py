"""Only the routes that matter. Of thousands of sources whose bits are free, few may send at all.

Routes join the working set as long as the multipliers show a profit on them.
"""

import math

import numpy as np

from wpccn.solvers.dual.lagrangian import sums_for_one_antenna
from wpccn.solvers.dual.starts import has_free_bits, start
from wpccn.solvers.dual.state import Dual, has_beams, store_of
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.jit import inner_kernel, kernel

# So few hops need no working set. A first one has a sixth as many.
_FEW_HOPS = 600
_FEW_HOPS_WITH_BEAMS = 240
_FIRST_PART = 6
# The multipliers of a similar problem tell the routes far better, so then a working set pays sooner. Their p
# is lowered a little, since a source at its power limit may send at no profit.
_FEW_HOPS_WITH_A_GUESS = 40
_LOWER_P = 0.95
# A relay outside the working set is taken to send no faster than this, in nats/s/Hz.
_FASTEST_IDLE_RELAY = 30.0
# The least gain that admits a route falls by this factor, down to this share of the greatest.
_THRESHOLD_FACTOR = 1.5
_LEAST_THRESHOLD = 1e-12


@kernel
def begin(whole: Dual, working: Mask, guess: Floats) -> int:
    """Fill in the first working set, and count its routes. If all are best solved at once, start `whole`."""
    has_choice = has_free_bits(whole)
    if has_choice and len(guess) and len(whole.hops) > _FEW_HOPS_WITH_A_GUESS:
        routes = _add_profitable_routes(whole, working, guess)
        if 0 < routes <= len(whole.hops) // 2:
            return routes
        working.fill(False)
        whole.multipliers.fill(0.0)
    start(whole)
    if not has_choice or len(whole.hops) <= _few_hops(whole):
        return 0
    sums_for_one_antenna(whole)
    return add_routes(whole, working, 0)


@inner_kernel
def _few_hops(whole: Dual) -> int:
    return _FEW_HOPS_WITH_BEAMS if has_beams(whole) else _FEW_HOPS


@kernel
def _add_profitable_routes(whole: Dual, working: Mask, guess: Floats) -> int:
    take_multipliers(whole, guess)
    whole.multipliers[0] *= _LOWER_P
    sums_for_one_antenna(whole)
    routes = 0
    for i in range(len(working)):
        node = whole.nodes[i]
        for hop in whole.hops[node["first"] : node["end"]]:
            if hop["profit"] > 0:
                working[i, hop["receiver"]] = True
                routes += 1
    return routes


@kernel
def take_multipliers(whole: Dual, multipliers: Floats) -> None:
    """A relay outside the working set has none, and gets the one at which it just breaks even."""
    p = multipliers[0]
    whole.multipliers[0] = p
    for hop in whole.hops:
        if hop["sign"] > 0:
            j = hop["receiver"]
            whole.multipliers[j] = multipliers[j] or p / min(hop["max_rate"], _FASTEST_IDLE_RELAY)


@kernel
def add_routes(whole: Dual, working: Mask, present: int) -> int:
    """Add the best route of those sources that would gain most by it. Returns how many.

    That is up to about twice the `present` number of routes.
    """
    most = max(_few_hops(whole) // _FIRST_PART, 2 * present)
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
            if hop["profit"] > best or best == -math.inf:  # even if the profit is NaN
                best = hop["profit"]
                routes[i] = hop["receiver"]
    return routes
