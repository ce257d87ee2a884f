"""The weighted sum rate: branch-and-bound on the sources that the relaxation divides among routes."""

import heapq
import itertools
import math
from typing import Any

import numpy as np

from wpccn.network.link import Links
from wpccn.problem.definition import weights_of
from wpccn.solvers.exact.frontier import Flags
from wpccn.solvers.exact.given_relays import fixed, schedule_from, terms_of
from wpccn.solvers.exact.interior import Dual, bound_of, dual_of, lagrangian_terms
from wpccn.solvers.exact.routes import branches, rounded, useful_routes
from wpccn.solvers.exact.working_set import best_routes, solve_free
from wpccn.solvers.run import Run
from wpccn.solvers.scheduling import Scheduled
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import inner_kernel, kernel

_INTERPRETED_S_PER_LINK = 2e-3
# Beyond this much memory the newest node goes first, which stops the frontier from widening.
_BEST_FIRST_BYTES = 300e6


def sum_rate(run: Run) -> None:
    """It leaves the gap open if the interior-point method fails at the root."""
    problem, table, weights = run.problem, run.table, weights_of(run.problem)
    jit.expect(_INTERPRETED_S_PER_LINK * table.first_hop.size)
    hops, top = table[1:3], float(weights.max())
    terms, unit = terms_of(problem, table, weights / top), top / table.unit_s
    best, closed, numbers, gap = 0.0, 0.0, itertools.count(), 0.9 * run.search_gap
    tried: dict[bytes, float] = {}

    def offer(choice: Ints) -> float:
        """Returns a bound for these relays."""
        nonlocal best
        if (key := choice.tobytes()) not in tried:
            tried[key], converged, harvest, slots = fixed(hops, terms, 0.0, choice, best or -math.inf)
            value = float(slots[2, : len(choice)] @ terms[: len(choice), 3])
            if converged and (run.schedule is None or tried[key] > best < value):
                best = value
                run.keep(Scheduled(-value * unit, schedule_from(problem, table, choice, harvest, slots)))
            elif not converged and tried[key] > best * (1 + gap):  # or no node that holds them would close
                best = max(best, -run.offer(choice) / unit)
        return tried[key]

    allowed = useful_routes(*hops, table.demand)
    waiting = [(-math.inf, 0, np.packbits(allowed))]
    newest: list[tuple[float, int, Any]] = []
    if not allowed.any():
        waiting, closed = [], offer(run.strongest)
    while waiting or newest:
        parent, _, packed = newest.pop() if newest else heapq.heappop(waiting)
        allowed = np.unpackbits(packed, count=allowed.size).view(np.bool_).reshape(allowed.shape)
        bound, source = -parent, -1
        if bound > best * (1 + gap):
            own, converged, choice, source, multipliers = _visit(
                hops, terms, allowed, gap / 8, best * (1 + gap)
            )
            bound, run.nodes = min(bound, own), run.nodes + 1
            if not converged and run.nodes == 1:
                return
        if bound > best * (1 + gap):
            its_own = offer(choice)
            bound = bound if source >= 0 else min(bound, its_own)
        if bound > best * (1 + gap) and source >= 0:
            closed = max(closed, _fix_routes(hops, terms, allowed, multipliers, best * (1 + gap)))
            for child in branches(allowed, source, choice[source]):
                entry = (-bound, -next(numbers), np.packbits(child))
                newest.append(entry) if len(waiting) * (
                    packed.size + 200
                ) > _BEST_FIRST_BYTES else heapq.heappush(waiting, entry)
        else:
            closed = max(closed, bound)
        run.bound = -unit * max(closed, best, *(-entry[0] for entry in (*waiting[:1], *newest[:1])))
        run.record()
        if run.stopped():
            return
    run.bound = -unit * max(closed, best)


def precompile(run: Run) -> None:
    """A search that ends at its root would leave this kernel out."""
    table = run.table
    terms = terms_of(run.problem, table, table.demand)
    _fix_routes(
        table[1:3], terms, useful_routes(*table[1:3], table.demand), np.ones(len(table.second_hop)), 0.0
    )


@kernel
def _visit(
    hops: tuple[Links, Links], terms: Floats, allowed: Flags, tolerance: float, cutoff: float
) -> tuple[float, bool, Ints, int, Floats]:
    """The bound, whether that converged, the rounded assignment, a source to branch on, and p and pi."""
    dual, whole, (bound, converged) = solve_free(
        hops, allowed, terms, max(tolerance, 1e-10), cutoff if cutoff else -math.inf
    )
    choice, source = rounded(dual, best_routes(whole, len(allowed)))
    return (
        bound,
        converged,
        choice,
        source if source >= 0 else _any_with_a_choice(whole, len(allowed)),
        whole.multipliers,
    )


@inner_kernel
def _any_with_a_choice(dual: Dual, sources: int) -> int:
    """For a relaxation in which no source has two routes."""
    for i in range(sources):
        if dual.nodes[i]["end"] - dual.nodes[i]["first"] > 1:
            return i
    return -1


@kernel
def _fix_routes(
    hops: tuple[Links, Links], terms: Floats, allowed: Flags, multipliers: Floats, cutoff: float
) -> float:
    """Forbid each route that would bring the bound down to the cutoff. Returns the greatest such bound.

    A source that must take a route earns only that route's profit. The bound shows that best where p is at
    the cutoff, so it is tested there too. A source keeps its best route.
    """
    dual, closed = dual_of(hops[0], hops[1], allowed, terms, 0.0), 0.0
    for j in range(len(multipliers)):
        if not multipliers[j] >= 0:
            return closed
        dual.multipliers[j] = multipliers[j]
    for _ in range(3):
        stored, per_harvest = lagrangian_terms(dual)
        p, time = dual.multipliers[0], 0.0
        for i in range(len(dual.nodes)):
            node, count = dual.nodes[i], 0
            for j in range(allowed.shape[1] if i < len(allowed) else 0):
                count += allowed[i, j]
            for hop in dual.hops[node["first"] : node["end"]]:
                loss = node["best"] - max(hop["profit"], 0.0) * (1 + 2e-12)
                bound = bound_of(stored - node["battery"] * loss, per_harvest - node["harvests"] * loss, p)
                if loss <= 0 < hop["profit"]:
                    time += node["battery"] * hop["time"]
                elif count > 1 and loss > 0 and bound <= cutoff and allowed[i, hop["receiver"]]:
                    allowed[i, hop["receiver"]], closed, count = False, max(closed, bound), count - 1
        if not (stored + p > cutoff and time < 0.99):
            break
        dual.multipliers[0] = p - (stored + p - cutoff * (1 - 1e-11)) / (1 - time) * (1.02 if stored else 1.0)
        if not dual.multipliers[0] > 0:
            break
    return closed
