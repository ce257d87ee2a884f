"""The interior-point method on only the routes that matter. Of thousands of sources, few may send at all.

Routes join as long as the multipliers show a profit on them. The bound is always taken over all routes.
"""

import math

import numpy as np

from wpccn.network.link import Links
from wpccn.solvers.exact.frontier import Flags
from wpccn.solvers.exact.interior import Dual, Solved, bound_of, dual_of, lagrangian_terms, solve
from wpccn.solvers.exact.starts import start_free
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import kernel

_FEW_HOPS, _FIRST_ROUTES, _MOST_ROUNDS = 600, 100, 60


@kernel
def solve_free(
    hops: tuple[Links, Links], allowed: Flags, terms: Floats, tolerance: float, cutoff: float
) -> tuple[Dual, Dual, Solved]:
    """With no demands: the solution on the working set, all routes at its multipliers, and the bound."""
    whole = dual_of(hops[0], hops[1], allowed, terms, 0.0)
    start_free(whole)
    if len(whole.hops) <= _FEW_HOPS:
        return whole, whole, solve(whole, tolerance, cutoff)
    working, part, bound, count = np.zeros(allowed.shape, np.bool_), whole, math.inf, 0
    solved = Solved(-math.inf, False)
    for _ in range(_MOST_ROUNDS):
        stored, per_harvest = lagrangian_terms(whole)
        bound = min(bound, bound_of(stored, per_harvest, whole.multipliers[0]))
        if bound <= cutoff or (solved.converged and bound <= solved.bound * (1 + tolerance / 2)):
            return part, whole, Solved(bound, True)
        added = _add_routes(whole, working, max(_FIRST_ROUTES, 2 * count))
        if not added:
            break
        part, count = dual_of(hops[0], hops[1], working, terms, 0.0), count + added
        start_free(part)
        solved = solve(part, tolerance / 2, -math.inf)
        if not solved.converged:
            break
        for hop in whole.hops:  # a relay outside the working set just breaks even
            if hop["sign"] > 0:
                j = hop["receiver"]
                whole.multipliers[j] = part.multipliers[j] or part.multipliers[0] / min(hop["cap"], 30.0)
        whole.multipliers[0] = part.multipliers[0]
    start_free(whole)
    return whole, whole, solve(whole, tolerance, cutoff)


@kernel
def _add_routes(whole: Dual, working: Flags, most: int) -> int:
    """Each source's best route, for about the `most` sources that would gain most by it."""
    gains, routes, top = np.zeros(len(working)), best_routes(whole, len(working)), 0.0
    for i in range(len(working)):
        node, known = whole.nodes[i], 0.0
        for hop in whole.hops[node["first"] : node["end"]]:
            known = max(known, hop["profit"] if working[i, hop["receiver"]] else 0.0)
        if not working[i, routes[i]]:
            gains[i] = max(node["best"] - known, 0.0) * (node["harvests"] + node["battery"])
            top = max(top, gains[i])
    least, count = top, 0
    while top and count < most and least > 0:
        least, count = least / 1.5 if least > 1e-12 * top else 0.0, 0
        for gain in gains:
            count += int(gain > least)
    for i in range(len(working)):
        working[i, routes[i]] |= gains[i] > least
    return count


@kernel
def best_routes(dual: Dual, sources: int) -> Ints:
    """For each source, the receiver with the most profit at the present multipliers."""
    routes = np.zeros(sources, np.int64)
    for i in range(sources):
        best = -math.inf
        for hop in dual.hops[dual.nodes[i]["first"] : dual.nodes[i]["end"]]:
            if hop["profit"] > best:
                best, routes[i] = hop["profit"], hop["receiver"]
    return routes
