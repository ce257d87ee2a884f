"""Branch-and-bound on the sources that the relaxation divides among routes."""

import heapq
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpccn.problem.definition import gap_scale
from wpccn.solvers.dual.branching import NO_SOURCE, branches, packed, rounded, unpacked, useful_routes
from wpccn.solvers.dual.fixing import multipliers_of, route_bounds
from wpccn.solvers.dual.given_relays import best_for
from wpccn.solvers.dual.state import Data, Dual
from wpccn.solvers.dual.terms import ScaledProblem, demanded_bits, scaled_problem
from wpccn.solvers.dual.working_set import best_routes, solve_routes
from wpccn.solvers.run import Run, pruning_gap
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.jit import inner_kernel, kernel

_GAP_SHARE = 0.9
_TOLERANCE_OVER_GAP = 1 / 8
_LEAST_TOLERANCE = 1e-10
_MOST_FAILURES = 10
LOG = []

class _OpenNode(NamedTuple):
    bound: float
    minus_value: float
    minus_number: int
    routes: bytes


def search(run: Run) -> None:
    jit.expect(2e-3 * run.table.first_hop.size)
    table = run.table
    if (demanded_bits(run.problem)[table.demand == 0] > 0).any():
        run.bound = math.inf
        return
    if not table.demand.any():
        run.bound = run.offer(run.strongest)
        return
    scaled = scaled_problem(run.problem, table, run.strongest)
    if run.problem.objective == "common_rate" and scaled.senders[table.demand == 0].any():
        return
    allowed = useful_routes(table.demand * scaled.senders, *table.hops)
    if not allowed.any():
        return
    _Search(run, scaled).search(allowed)


class _Search:
    def __init__(self, run: Run, scaled: ScaledProblem) -> None:
        self._run = run
        self._scaled = scaled
        self._gap = _GAP_SHARE * pruning_gap(run.gap)
        self._closed_bound = math.inf
        self._tried: dict[bytes, float] = {}
        self._numbers = itertools.count()
        self._heap: list[_OpenNode] = []
        self._failures = 0

    @property
    def _cutoff(self) -> float:
        cost = self._run.cost
        return cost - self._gap * gap_scale(self._run.problem, cost) if cost < math.inf else cost

    def search(self, allowed: Mask) -> None:
        run = self._run
        self._push(-math.inf, math.inf, allowed)
        while self._heap and self._failures < _MOST_FAILURES:
            node = heapq.heappop(self._heap)
            self._visit(unpacked(node.routes, allowed.shape), node.bound)
            run.bound = min([self._closed_bound, *(waiting.bound for waiting in self._heap[:1])])
            run.record()
            if run.stopped():
                return

    def _visit(self, allowed: Mask, bound: float) -> None:
        if self._closes(bound):
            return
        scaled = self._scaled
        cutoff = self._cutoff
        tolerance = max(self._gap * _TOLERANCE_OVER_GAP, _LEAST_TOLERANCE)
        threshold = scaled.aim_at(cutoff)
        value, converged, choice, source, multipliers, steps = relax(scaled.data, allowed, tolerance, threshold)
        LOG.append((converged, steps))
        self._run.nodes += 1
        self._failures += not converged
        bound = max(bound, scaled.least_cost(value), cutoff if value <= threshold else -math.inf)
        if self._closes(bound):
            return

        bound_of_rounding = self._offer(choice)
        if source == NO_SOURCE:
            bound = max(bound, bound_of_rounding)
        if self._closes(bound):
            return
        if scaled.ratio is not None and self._cutoff < cutoff:
            self._push(bound, value, allowed)
            return
        if source == NO_SOURCE:
            self._closed_bound = min(self._closed_bound, bound)
            return

        threshold = scaled.aim_at(self._cutoff)
        bounds = route_bounds(scaled.data, allowed, allowed, multipliers, threshold)
        is_fixed = allowed & (bounds <= threshold)
        if is_fixed.any():
            self._closed_bound = min(self._closed_bound, scaled.least_cost(bounds[is_fixed].max()))
            had = allowed.any(axis=1)
            allowed &= ~is_fixed
            if (had & ~allowed.any(axis=1)).any():
                return
        for child in branches(allowed, source, choice[source]):
            self._push(bound, value, child)

    def _closes(self, bound: float) -> bool:
        if bound < self._cutoff:
            return False
        self._closed_bound = min(self._closed_bound, bound)
        return True

    def _push(self, bound: float, value: float, allowed: Mask) -> None:
        heapq.heappush(self._heap, _OpenNode(bound, -value, -next(self._numbers), packed(allowed)))

    def _offer(self, choice: Ints) -> float:
        key = choice.tobytes()
        if key not in self._tried:
            self._tried[key] = self._run.keep(best_for(self._scaled, choice, self._run.cost, self._run.clock)).bound
        return self._tried[key]


@kernel
def relax(data: Data, allowed: Mask, tolerance: float, cutoff: float):
    working, whole, solved = solve_routes(data, allowed, tolerance, cutoff, False)
    choice, source = rounded(working, best_routes(whole, len(allowed)))
    if source == NO_SOURCE:  # none has two routes in the working set
        source = _any_with_a_choice(whole, len(allowed))
    return solved.bound, solved.converged, choice, source, multipliers_of(whole), solved.steps


@inner_kernel
def _any_with_a_choice(dual: Dual, sources: int) -> int:
    for i in range(sources):
        if dual.nodes[i]["end"] - dual.nodes[i]["first"] > 1:
            return i
    return NO_SOURCE
