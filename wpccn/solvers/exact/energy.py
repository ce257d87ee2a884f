"""The energy and the energy efficiency: branch-and-bound on the sources whose bits take several routes."""

import heapq
import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.link import Links
from wpccn.problem.checker import TOLERANCE
from wpccn.problem.definition import frame_s
from wpccn.solvers.exact.frontier import Flags
from wpccn.solvers.exact.given_relays import terms_with_demands
from wpccn.solvers.exact.interior import dual_of, solve
from wpccn.solvers.exact.routes import branches, rounded, useful_routes
from wpccn.solvers.exact.search import exact as shortest
from wpccn.solvers.exact.starts import start_with_demands
from wpccn.solvers.paper.powmu import schedule_of
from wpccn.solvers.run import SMALLEST_GAP, Run
from wpccn.solvers.scheduling import Scheduled, cost_of
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import kernel

_INTERPRETED_S_PER_LINK = 1e-2
# Outer approximation takes over after this many failed solves, or this many nodes that do not halve the gap.
_MOST_FAILURES, _PATIENCE = 10, 250


class NodeBound(NamedTuple):
    bound: float  # on the cost
    excess: float  # how far it is from the cutoff, for the order of the nodes; finite where the bound is not
    converged: bool
    choice: Ints
    source: int  # to branch on


def energy(run: Run) -> None:
    """It may leave the gap open, with a valid bound."""
    jit.expect(_INTERPRETED_S_PER_LINK * run.table.first_hop.size)
    allowed = useful_routes(*run.table[1:3], run.table.demand)
    if not allowed.any():
        run.bound = run.offer(run.strongest)
        return
    _meet_the_horizon(run)
    if run.schedule is not None:
        _search(run, allowed)


def _search(run: Run, allowed: Flags) -> None:
    closed, failures, numbers = math.inf, 0, itertools.count()
    due, milestone = 10, math.inf  # the first few nodes mostly improve the incumbent
    waiting: list[tuple[float, int, float, Any]] = [(-math.inf, 0, -math.inf, np.packbits(allowed))]
    tried: set[bytes] = set()
    while waiting and failures < _MOST_FAILURES:
        _, _, bound, packed = heapq.heappop(waiting)
        allowed = np.unpackbits(packed, count=allowed.size).view(np.bool_).reshape(allowed.shape)
        children: list[Flags] = []
        if bound < (cutoff := _cutoff(run)):
            node = relaxed(run, allowed, cutoff)
            bound, failures, run.nodes = (
                max(bound, node.bound),
                failures + (not node.converged),
                run.nodes + 1,
            )
            if bound < cutoff and node.choice.tobytes() not in tried:
                tried.add(node.choice.tobytes())
                _offer(run, node.choice)
        if bound < _cutoff(run):
            if _cutoff(run) < cutoff and run.problem.objective != "energy":  # the bound depends on the cutoff
                children = [allowed]
            elif node.source >= 0:
                children = branches(allowed, node.source, node.choice[node.source])
                bound = bound if bound > -math.inf else _any_bound(run, allowed)
        for child in children:
            heapq.heappush(waiting, (-node.excess, -next(numbers), bound, np.packbits(child)))
        closed = closed if children else min(closed, bound)
        run.bound = min([closed, *(entry[2] for entry in waiting)])
        run.record()
        if waiting and run.nodes >= due:
            if -waiting[0][0] >= milestone:
                return
            due, milestone = run.nodes + _PATIENCE, -waiting[0][0] / 2
        if run.stopped():
            return


def _cutoff(run: Run) -> float:
    return run.cost - 0.9 * run.search_gap * abs(run.cost)


def _offer(run: Run, choice: Ints) -> None:
    """Most roundings are worse than the incumbent, which a bound shows sooner than a schedule."""
    own = useful_routes(*run.table[1:3], run.table.demand) & (
        np.arange(len(run.table.second_hop)) == choice[:, None]
    )
    if run.nodes == 1 or relaxed(run, own, run.cost).bound < run.cost:
        run.offer(choice)


def _any_bound(run: Run, allowed: Flags) -> float:
    """Where the demands are too small to bound the energy efficiency, ever higher ratios are tested."""
    for share in 0.01 * 3.0 ** np.arange(8):
        if run.stopped():
            break
        if (bound := relaxed(run, allowed, run.cost * (1 + share)).bound) > -math.inf:
            return bound
    return -math.inf


def _meet_the_horizon(run: Run) -> None:
    """Search for the shortest schedule until one fits the horizon, or a bound shows that none does."""
    lengths = run.for_length(run.network.demand_bits.copy(), SMALLEST_GAP)
    horizon = frame_s(run.problem) / run.table.unit_s

    def is_too_short() -> bool:
        return (lengths.bound or 0.0) > horizon * (1 + TOLERANCE / 2)

    lengths.record = lambda cost=math.inf: run.record()  # type: ignore[method-assign]
    lengths.stopped = lambda: lengths.cost <= horizon or is_too_short() or run.stopped()  # type: ignore[method-assign]
    shortest(lengths)
    if is_too_short():
        run.bound = math.inf
    elif (choice := lengths.best[1]) is not None:
        if lengths.cost <= horizon:  # in case no better schedule is found for these relays
            bits = None if run.problem.objective == "energy" else lengths.table.demand
            schedule = replace(schedule_of(run.network, lengths.table, choice), bits=bits)
            run.keep(Scheduled(cost_of(run.problem, schedule), schedule))
        run.offer(choice)


def relaxed(run: Run, allowed: Flags, cutoff: float) -> NodeBound:
    """The relaxation of these routes, solved until its bound passes the cutoff.

    Where bits - r * joules is at most b for every schedule, and the demands sum to D, no energy efficiency is
    above r if b <= 0, and none is above r / (1 - b / D) if 0 < b < D.
    """
    problem, hops, is_ratio = run.problem, run.table[1:3], run.problem.objective != "energy"
    terms, joules = terms_with_demands(problem, run.table, float(is_ratio), -1e-14)
    tolerance = max(run.search_gap / 9, 1e-10)
    if not is_ratio:
        top = float(joules.max())
        terms[:, 2] = joules / top
        found = _visit(hops, terms, 0.0, allowed, tolerance, -cutoff / top * (1 + 1e-14))
        bound = max(-found[0] * top, 0.0)
        return NodeBound(bound, cutoff - bound, *found[1:])
    per_joule = -cutoff * run.table.unit_s / frame_s(problem)
    terms[:, 2] = per_joule * joules
    radiated_j = problem.network.ap_power_w * frame_s(problem)
    found = _visit(hops, terms, per_joule * radiated_j, allowed, tolerance, 0.0)
    share = max(found[0], 0.0) / float(terms[:, 4].sum())
    return NodeBound(cutoff / (1 - share) if share < 1 else -math.inf, share, *found[1:])


@kernel
def _visit(
    hops: tuple[Links, Links],
    terms: Floats,
    harvest_cost: float,
    allowed: Flags,
    tolerance: float,
    cutoff: float,
) -> tuple[float, bool, Ints, int]:
    dual = dual_of(hops[0], hops[1], allowed, terms, harvest_cost)
    start_with_demands(dual)
    bound, converged = solve(dual, tolerance, cutoff)
    choice, source = rounded(dual, np.zeros(len(allowed), np.int64))
    return bound, converged, choice, source
