"""BBA, the branch-and-bound of Section V: bounds from Ipopt, incumbents from POWMU.

The quick search adds three things to the printed one. It starts from RSTMA's schedule, it fixes to 0 the
routes that Lemma 4 shows to be too slow, and it branches on the source with the most bits in doubt.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from wpccn.models.layout import require_model_size
from wpccn.network.link import RouteTable
from wpccn.solvers.paper.assignments import Allowed, Assignments, SelectionConstraint, routes_that_matter
from wpccn.solvers.paper.relaxation import NlpRelaxation
from wpccn.solvers.paper.rstma import improved
from wpccn.solvers.paper.tree import best_first
from wpccn.solvers.run import Run
from wpccn.support.arrays import Floats, Ints

# Up to here the printed search tests the relaxation alone, so that its run time can be compared
# with the paper's. A larger tree first tries the closed-form bound on each node, which is far cheaper.
_SCREEN_AFTER_NODES = 500
_ROUNDING = 1e-12


def bba(run: Run, among: Assignments | None = None, search: str = "quick", **options: Any) -> None:
    require_model_size(run.network)
    table, is_quick = run.table, search == "quick"
    root, rows, admits = among or Assignments(routes_that_matter(table))
    sources = np.arange(len(run.strongest))

    def offer(choice: Ints) -> float:
        return run.offer(choice) if root[sources, choice].all() and admits(choice) else math.inf

    def visit(allowed: Allowed) -> tuple[float, Iterator[Allowed] | tuple[()]]:
        run.nodes += 1
        if is_quick:
            allowed = without_slow_routes(table, allowed, run.cost)
        if not allowed.any(axis=1).all() or not all(_can_meet(row, allowed) for row in rows):
            return run.cost, ()
        if (is_quick or run.nodes > _SCREEN_AFTER_NODES) and closed_form_bound(table, allowed) >= run.cost:
            return run.cost, ()
        undecided = allowed.sum(axis=1) > 1
        if not undecided.any():
            return offer(allowed.argmax(axis=1)), ()
        converged, bound, b = relaxation.solve(allowed, run.cost) if relaxation else (False, 0.0, None)
        if not converged:  # Ipopt's verdicts, "infeasible" too, prove nothing
            bound = max(bound, closed_form_bound(table, allowed))
        b = allowed * 1.0 if b is None else b
        offer(b.argmax(axis=1))  # Section V-B
        urgency = (1 + 1e-6 - b.max(axis=1)) * table.demand if is_quick else b.max(axis=1)
        return bound, _branches(allowed, b, int(np.where(undecided, urgency, -np.inf).argmax()))

    offer(np.zeros_like(run.strongest))
    offer(run.strongest)
    run.bound = closed_form_bound(table, root)
    if is_quick and run.bound < math.inf:
        offer(improved(run, run.strongest)[1])
    run.record()
    if run.bound == math.inf or run.stopped():
        return
    start = without_slow_routes(table, root, run.cost) if is_quick else root
    options = {"relaxation": "tight" if is_quick else "mccormick", **options}
    needs_ipopt = table.demand.any() and (not is_quick or start.sum(axis=1).max() > 1)
    relaxation = (
        NlpRelaxation(run, rows=rows, within=start if is_quick else None, **options) if needs_ipopt else None
    )
    for bound in best_first(start, 0.0, visit, lambda: run.cost * (1 - run.search_gap)):
        run.bound = max(run.bound, min(bound, run.cost))
        run.message = relaxation.failure_note() if relaxation else None
        run.record()
        if run.stopped():
            return


def _branches(allowed: Allowed, b: Floats, source: int) -> Iterator[Allowed]:
    """A child for each receiver of the source, the most promising last."""
    for receiver in np.argsort(b[source], kind="stable"):
        if allowed[source, receiver]:
            child = allowed.copy()
            child[source] = np.arange(allowed.shape[1]) == receiver
            yield child


def _can_meet(row: SelectionConstraint, allowed: Allowed) -> bool:
    least = np.where(allowed, row.weights, math.inf).min(axis=1).sum()
    most = np.where(allowed, row.weights, -math.inf).max(axis=1).sum()
    return bool(least <= row.upper and most >= row.lower)


def route_bounds(table: RouteTable, allowed: Allowed) -> Floats:
    """By route, a bound on the allowed assignments that use it. It is infinite for other routes.

    Lemma 4 bounds the harvest time, by this route and by every source's easiest. Each source then
    takes at least the time of its fastest route at the power limit.
    """
    demand, first_hop, second_hop, _ = table
    bits, sending = demand[:, None], allowed & (demand > 0)[:, None]
    elsewhere = np.where(allowed, 0.0, math.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        settled = sending & (allowed.sum(axis=1, keepdims=True) == 1)
        loads = demand @ settled + bits * ~settled  # of each relay, if the route is taken
        wanted = np.maximum(bits * first_hop["min_harvest"], loads * second_hop["min_harvest"])
        harvest = np.where(sending, wanted, elsewhere)
        time = np.where(sending, bits / first_hop["max_rate"] + bits / second_hop["max_rate"], elsewhere)
        fastest = time.min(axis=1, keepdims=True)
        bounds = np.maximum(harvest, harvest.min(axis=1).max()) + (time - fastest) + fastest.sum()
    return np.where(np.isnan(bounds), math.inf, bounds * (1 - _ROUNDING))


def closed_form_bound(table: RouteTable, allowed: Allowed) -> float:
    return float(route_bounds(table, allowed).min(axis=1).max())


def without_slow_routes(table: RouteTable, allowed: Allowed, length: float) -> Allowed:
    """Without each route on which no assignment is shorter than `length`."""
    while True:
        kept = route_bounds(table, allowed) <= length if length < math.inf else allowed
        if np.array_equal(kept, allowed):
            return kept
        allowed = kept
