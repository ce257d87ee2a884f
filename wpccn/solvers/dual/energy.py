"""The energy and the energy efficiency: branch-and-bound on the sources whose bits take several routes."""

import heapq
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Links
from wpccn.problem.checker import cost_of
from wpccn.problem.checker.constraints import TOLERANCE
from wpccn.problem.options.horizon import frame_s
from wpccn.solvers.dual.branching import NO_SOURCE, branches, packed, rounded, unpacked, useful_routes
from wpccn.solvers.dual.interior import solve
from wpccn.solvers.dual.starts import start_with_demands
from wpccn.solvers.dual.state import dual_of
from wpccn.solvers.dual.terms import joules_per_store, terms_with_demands
from wpccn.solvers.length.search import Shortest, shortest
from wpccn.solvers.paper.powmu import schedule_of
from wpccn.solvers.run import SMALLEST_GAP, Run, Scheduled, pruning_gap
from wpccn.support import jit
from wpccn.support.arrays import Ints, Mask, Records
from wpccn.support.jit import kernel

_INTERPRETED_S_PER_LINK = 1e-2
# Outer approximation takes over after this many failed solves, or this many nodes that do not halve the gap.
_MOST_FAILURES = 10
_PATIENCE = 250
_NODES_BEFORE_PATIENCE = 10  # the first few mostly improve the incumbent
# Nodes close within this share of the gap. The rest is left for turning the best solution into a schedule.
_GAP_SHARE = 0.9
_LEAST_TOLERANCE = 1e-10
# The demands are lowered by this share, and the cutoff raised, so that rounding errors leave the bound valid.
_ROUNDING = 1e-14
# By how much a ratio is raised, in turn, until it is shown to be out of reach.
_RAISES = tuple(0.01 * 3.0**power for power in range(8))


class NodeBound(NamedTuple):
    """What the relaxation of a node's routes gives."""

    bound: float  # on the cost
    excess: float  # how far it is from the cutoff, for the order of the nodes; finite where the bound is not
    converged: bool
    choice: Ints  # its rounded assignment
    source: int  # to branch on


class _OpenNode(NamedTuple):
    """Nodes sort by the greatest excess, and then the newest."""

    minus_excess: float
    minus_number: int
    bound: float
    routes: bytes


def energy(run: Run) -> None:
    """Search for the least energy, or the best energy efficiency. It may give up, with a valid bound."""
    jit.expect(_INTERPRETED_S_PER_LINK * run.table.first_hop.size)
    allowed = useful_routes(*run.table.links)
    if not allowed.any():  # there is nothing to send
        run.bound = run.offer(run.strongest)
        return
    _meet_the_horizon(run)
    if run.schedule is not None:
        _EnergySearch(run).search(allowed)


def _meet_the_horizon(run: Run) -> None:
    """Search for the shortest schedule until one fits the horizon, or a bound shows that none does."""
    demands = run.table._replace(demand=run.network.demand_bits.copy())
    horizon = frame_s(run.problem) / demands.unit_s
    longest = horizon * (1 + TOLERANCE / 2)

    def is_settled(found: Shortest) -> bool:
        run.record()
        return found.length <= horizon or found.bound > longest

    found = shortest(demands, run.strongest, SMALLEST_GAP, run.clock, is_settled)
    if found.bound > longest:
        run.bound = math.inf
        return
    if found.length <= horizon:  # in case no better schedule is found for these relays
        bits = None if run.problem.objective == "energy" else demands.demand
        schedule = replace(schedule_of(run.network, demands, found.choice), bits=bits)
        run.keep(Scheduled(cost_of(run.problem, schedule), schedule))
    run.offer(found.choice)


class _EnergySearch:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._heap: list[_OpenNode] = []
        self._numbers = itertools.count()
        self._closed_bound = math.inf  # the least bound of anything discarded
        self._failures = 0
        self._tried: set[bytes] = set()

    @property
    def _cutoff(self) -> float:
        return self._run.cost - _GAP_SHARE * pruning_gap(self._run.gap) * abs(self._run.cost)

    def search(self, allowed: Mask) -> None:
        run = self._run
        self._push(math.inf, -math.inf, allowed)
        next_review = _NODES_BEFORE_PATIENCE
        excess_to_beat = math.inf
        while self._heap and self._failures < _MOST_FAILURES:
            node = heapq.heappop(self._heap)
            self._visit(unpacked(node.routes, allowed.shape), node.bound)
            run.bound = min([self._closed_bound, *(waiting.bound for waiting in self._heap)])
            run.record()
            if self._heap and run.nodes >= next_review:
                excess = -self._heap[0].minus_excess
                if excess >= excess_to_beat:
                    return
                next_review = run.nodes + _PATIENCE
                excess_to_beat = excess / 2
            if run.stopped():
                return

    def _visit(self, allowed: Mask, bound: float) -> None:
        """Close the node, branch on it, or put it back to be bounded again."""
        cutoff = self._cutoff
        if bound >= cutoff:
            self._close(bound)
            return

        # Bound, and round.
        node = relaxed(self._run, allowed, cutoff)
        self._run.nodes += 1
        self._failures += not node.converged
        bound = max(bound, node.bound)
        if bound < cutoff and node.choice.tobytes() not in self._tried:
            self._tried.add(node.choice.tobytes())
            _offer(self._run, node.choice)

        if bound >= self._cutoff:
            self._close(bound)
        elif self._cutoff < cutoff and self._run.problem.objective != "energy":
            self._push(node.excess, bound, allowed)  # a ratio's bound depends on the cutoff, which has moved
        elif node.source == NO_SOURCE:
            self._close(bound)
        else:
            if bound == -math.inf:
                bound = _any_bound(self._run, allowed)
            for child in branches(allowed, node.source, node.choice[node.source]):
                self._push(node.excess, bound, child)

    def _close(self, bound: float) -> None:
        self._closed_bound = min(self._closed_bound, bound)

    def _push(self, excess: float, bound: float, allowed: Mask) -> None:
        heapq.heappush(self._heap, _OpenNode(-excess, -next(self._numbers), bound, packed(allowed)))


def _offer(run: Run, choice: Ints) -> None:
    """Most roundings are worse than the incumbent, which a bound shows sooner than a schedule."""
    is_chosen = np.arange(len(run.table.second_hop)) == choice[:, None]
    own_routes = useful_routes(*run.table.links) & is_chosen
    if run.nodes == 1 or relaxed(run, own_routes, run.cost).bound < run.cost:
        run.offer(choice)


def _any_bound(run: Run, allowed: Mask) -> float:
    """Where the demands are too small to bound the energy efficiency, ever higher ratios are tested."""
    for share in _RAISES:
        if run.stopped():
            break
        bound = relaxed(run, allowed, run.cost * (1 + share)).bound
        if bound > -math.inf:
            return bound
    return -math.inf


def relaxed(run: Run, allowed: Mask, cutoff: float) -> NodeBound:
    """The relaxation of these routes, solved until its bound passes the cutoff."""
    tolerance = max(pruning_gap(run.gap) / 9, _LEAST_TOLERANCE)  # the share of the gap that is left over
    if run.problem.objective == "energy":
        return _relaxed_energy(run, allowed, cutoff, tolerance)
    return _relaxed_efficiency(run, allowed, cutoff, tolerance)


def _relaxed_energy(run: Run, allowed: Mask, cutoff: float, tolerance: float) -> NodeBound:
    terms = terms_with_demands(run.problem, run.table, 0.0, -_ROUNDING)
    joules = joules_per_store(run.problem, terms)
    unit_j = float(joules.max())
    terms["cost"] = joules / unit_j
    dual_cutoff = -cutoff / unit_j * (1 + _ROUNDING)
    most, converged, choice, source = _solve(run.table.hops, terms, 0.0, allowed, tolerance, dual_cutoff)
    bound = max(-most * unit_j, 0.0)
    return NodeBound(bound, cutoff - bound, converged, choice, source)


def _relaxed_efficiency(run: Run, allowed: Mask, cutoff: float, tolerance: float) -> NodeBound:
    """Let r be the ratio at the cutoff, let bits - r * joules be at most b, and let the demands sum to D.

    Then no energy efficiency is above r if b <= 0, and none is above r / (1 - b / D) if 0 < b < D.
    """
    problem = run.problem
    terms = terms_with_demands(problem, run.table, 1.0, -_ROUNDING)
    per_joule = -cutoff * run.table.unit_s / frame_s(problem)
    terms["cost"] = per_joule * joules_per_store(problem, terms)
    harvest_cost = per_joule * (problem.network.ap_power_w * frame_s(problem))
    most, converged, choice, source = _solve(run.table.hops, terms, harvest_cost, allowed, tolerance, 0.0)
    share = max(most, 0.0) / float(terms["demand"].sum())
    bound = cutoff / (1 - share) if share < 1 else -math.inf
    return NodeBound(bound, share, converged, choice, source)


@kernel
def _solve(
    hops: tuple[Links, Links],
    terms: Records,
    harvest_cost: float,
    allowed: Mask,
    tolerance: float,
    cutoff: float,
) -> tuple[float, bool, Ints, int]:
    """The dual's bound, whether it converged, the rounded assignment, and the source to branch on."""
    first_hop, second_hop = hops
    dual = dual_of(first_hop, second_hop, allowed, terms, harvest_cost)
    start_with_demands(dual)
    solved = solve(dual, tolerance, cutoff)
    choice, source = rounded(dual, np.zeros(len(allowed), np.int64))
    return solved.bound, solved.converged, choice, source
