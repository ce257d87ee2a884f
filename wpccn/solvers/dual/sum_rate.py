"""The weighted sum rate: branch-and-bound on the sources that the relaxation divides among routes."""

import heapq
import itertools
import math
from typing import NamedTuple

from wpccn.network.link import Links
from wpccn.problem.definition import weights_of
from wpccn.solvers.dual.branching import NO_SOURCE, branches, packed, rounded, unpacked, useful_routes
from wpccn.solvers.dual.given_relays import allocate, schedule_from
from wpccn.solvers.dual.lagrangian import ROUNDING, bound_of, lagrangian_terms
from wpccn.solvers.dual.state import Dual, dual_of
from wpccn.solvers.dual.terms import terms_of
from wpccn.solvers.dual.working_set import best_routes, solve_free
from wpccn.solvers.run import Run, Scheduled, pruning_gap
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints, Mask, Records
from wpccn.support.jit import inner_kernel, kernel

_INTERPRETED_S_PER_LINK = 2e-3
# Beyond this much memory the newest node goes first, which stops the frontier from widening.
_BEST_FIRST_BYTES = 300e6
_BYTES_BESIDE_THE_ROUTES = 200
# Nodes close within this share of the gap. The rest is left for turning the best solution into a schedule.
_GAP_SHARE = 0.9
_TOLERANCE_OVER_GAP = 1 / 8
_LEAST_TOLERANCE = 1e-10
# Routes are tested at this many values of p. Each step aims just below the cutoff, and beyond it where
# batteries bend the bound.
_VALUES_OF_P = 3
_BELOW_THE_CUTOFF = 1 - 1e-11
_OVERSTEP = 1.02
_MOST_BATTERY_TIME = 0.99  # with more, a lower p no longer lowers the bound


class _RateNode(NamedTuple):
    """Nodes sort by the greatest bound, and then the newest."""

    minus_bound: float
    minus_number: int
    routes: bytes


class RateBound(NamedTuple):
    """What the relaxation of a node's routes gives."""

    bound: float
    converged: bool
    choice: Ints  # its rounded assignment
    source: int  # to branch on
    multipliers: Floats  # p and pi


def sum_rate(run: Run) -> None:
    """Search for the greatest sum rate. The gap stays open if the interior-point method fails at the root."""
    jit.expect(_INTERPRETED_S_PER_LINK * run.table.first_hop.size)
    _SumRateSearch(run).search()


class _SumRateSearch:
    """Values and bounds are those of the dual, which maximises. Times `_unit`, they are in bit/s."""

    def __init__(self, run: Run) -> None:
        weights = weights_of(run.problem)
        greatest_weight = float(weights.max())
        self._run = run
        self._hops = run.table.hops
        self._terms = terms_of(run.problem, run.table, weights / greatest_weight)
        self._unit = greatest_weight / run.table.unit_s
        self._gap = _GAP_SHARE * pruning_gap(run.gap)
        self._best = 0.0
        self._closed_bound = 0.0  # the greatest bound of anything discarded
        self._tried: dict[bytes, float] = {}  # the bound of each assignment
        self._numbers = itertools.count()
        self._heap: list[_RateNode] = []
        self._stack: list[_RateNode] = []  # for when memory is short

    @property
    def _cutoff(self) -> float:
        return self._best * (1 + self._gap)

    def search(self) -> None:
        run = self._run
        allowed = useful_routes(*run.table.links)
        if not allowed.any():  # nothing can be sent
            run.bound = -self._unit * self._offer(run.strongest)
            return
        self._push(math.inf, allowed)
        while self._heap or self._stack:
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            if not self._visit(unpacked(node.routes, allowed.shape), -node.minus_bound):
                return
            # The first of each has the greatest bound in it.
            open_bounds = [-waiting.minus_bound for waiting in self._heap[:1] + self._stack[:1]]
            run.bound = -self._unit * max(self._closed_bound, self._best, *open_bounds)
            run.record()
            if run.stopped():
                return

    def _visit(self, allowed: Mask, bound: float) -> bool:
        """Close the node or branch on it. False if the search cannot even begin."""
        if self._closes(bound):
            return True

        # Bound.
        tolerance = max(self._gap * _TOLERANCE_OVER_GAP, _LEAST_TOLERANCE)
        relaxed = relax(self._hops, self._terms, allowed, tolerance, self._cutoff or -math.inf)
        self._run.nodes += 1
        if not relaxed.converged and self._run.nodes == 1:
            return False
        bound = min(bound, relaxed.bound)
        if self._closes(bound):
            return True

        # Round.
        bound_of_rounding = self._offer(relaxed.choice)
        if relaxed.source == NO_SOURCE:  # the node has no other assignment
            self._closed_bound = max(self._closed_bound, min(bound, bound_of_rounding))
            return True
        if self._closes(bound):
            return True

        # Branch.
        forbidden_bound = fix_routes(self._hops, self._terms, allowed, relaxed.multipliers, self._cutoff)
        self._closed_bound = max(self._closed_bound, forbidden_bound)
        for child in branches(allowed, relaxed.source, relaxed.choice[relaxed.source]):
            self._push(bound, child)
        return True

    def _closes(self, bound: float) -> bool:
        """Whether a node with this bound can be discarded. If so, the bound is kept for the final proof."""
        if bound > self._cutoff:
            return False
        self._closed_bound = max(self._closed_bound, bound)
        return True

    def _push(self, bound: float, allowed: Mask) -> None:
        node = _RateNode(-bound, -next(self._numbers), packed(allowed))
        is_short_of_memory = (
            len(self._heap) * (len(node.routes) + _BYTES_BESIDE_THE_ROUTES) > _BEST_FIRST_BYTES
        )
        if is_short_of_memory:
            self._stack.append(node)
        else:
            heapq.heappush(self._heap, node)

    def _offer(self, choice: Ints) -> float:
        """Keep the schedule of an assignment if it is the best so far. Returns the bound for these relays."""
        run = self._run
        key = choice.tobytes()
        if key in self._tried:
            return self._tried[key]
        found = allocate(self._hops, self._terms, 0.0, choice, self._best or -math.inf)
        self._tried[key] = found.bound
        if found.converged:
            value = float(found.slots["bits"] @ self._terms["weight"])
            is_better = found.bound > self._best and value > self._best
            if is_better or run.schedule is None:
                self._best = value
                run.keep(Scheduled(-value * self._unit, schedule_from(run.problem, run.table, choice, found)))
        elif found.bound > self._cutoff:
            # Without a schedule from another scheduler, no node that holds these relays would close.
            self._best = max(self._best, -run.offer(choice) / self._unit)
        return found.bound


@kernel
def relax(
    hops: tuple[Links, Links], terms: Records, allowed: Mask, tolerance: float, cutoff: float
) -> RateBound:
    working, whole, solved = solve_free(hops, allowed, terms, tolerance, cutoff)
    choice, source = rounded(working, best_routes(whole, len(allowed)))
    if source == NO_SOURCE:  # none has two routes in the working set
        source = _any_with_a_choice(whole, len(allowed))
    return RateBound(solved.bound, solved.converged, choice, source, whole.multipliers)


@inner_kernel
def _any_with_a_choice(dual: Dual, sources: int) -> int:
    for i in range(sources):
        if dual.nodes[i]["end"] - dual.nodes[i]["first"] > 1:
            return i
    return NO_SOURCE


@kernel
def fix_routes(
    hops: tuple[Links, Links], terms: Records, allowed: Mask, multipliers: Floats, cutoff: float
) -> float:
    """Fix b to 0 where a route would bring the bound down to the cutoff. Returns the greatest such bound.

    A source that must take a route earns only that route's profit. The bound shows that best where p is at
    the cutoff, so it is tested there too. A source keeps its best route.
    """
    first_hop, second_hop = hops
    dual = dual_of(first_hop, second_hop, allowed, terms, 0.0)
    greatest = 0.0
    for j in range(len(multipliers)):
        if not multipliers[j] >= 0:  # the method has failed
            return greatest
        dual.multipliers[j] = multipliers[j]

    for _ in range(_VALUES_OF_P):
        fixed, per_harvest = lagrangian_terms(dual)
        p = dual.multipliers[0]
        battery_time = 0.0  # how fast `fixed` rises as p falls
        for i in range(len(dual.nodes)):
            node = dual.nodes[i]
            routes = _routes_left(allowed, i)
            for hop in dual.hops[node["first"] : node["end"]]:
                loss = node["least_z"] - max(hop["profit"], 0.0) * (1 + 2 * ROUNDING)
                bound = bound_of(fixed - node["battery"] * loss, per_harvest - node["harvests"] * loss, p)
                if loss <= 0 and hop["profit"] > 0:
                    battery_time += node["battery"] * hop["time"]
                elif routes > 1 and loss > 0 and bound <= cutoff and allowed[i, hop["receiver"]]:
                    allowed[i, hop["receiver"]] = False
                    routes -= 1
                    greatest = max(greatest, bound)
        if not (fixed + p > cutoff and battery_time < _MOST_BATTERY_TIME):
            break
        step = (fixed + p - cutoff * _BELOW_THE_CUTOFF) / (1 - battery_time)
        dual.multipliers[0] = p - step * (_OVERSTEP if fixed else 1.0)
        if not dual.multipliers[0] > 0:
            break
    return greatest


@inner_kernel
def _routes_left(allowed: Mask, node: int) -> int:
    """A relay has none to choose from."""
    count = 0
    if node < len(allowed):
        for j in range(allowed.shape[1]):
            count += allowed[node, j]
    return count
