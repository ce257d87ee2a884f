"""BBA, the branch-and-bound of Section V: bounds from Ipopt, incumbents from POWMU."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from wpccn.models.layout import require_model_size
from wpccn.network.link import Problem
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.paper.assignments import Allowed, Assignments, Row, routes_that_matter
from wpccn.solvers.paper.relaxation import Relaxation
from wpccn.solvers.paper.tree import best_first
from wpccn.solvers.run import Run

# Up to here the search is the paper's, so that it tests the relaxation and its run time can be
# compared. A larger tree first tries the closed-form bound on each node, which is far cheaper.
_SCREEN_AFTER_NODES = 500


def bba(run: Run, among: Assignments | None = None, search: str = "quick", **options: Any) -> None:
    require_model_size(run.network)
    restrictions = among or Assignments(routes_that_matter(run.problem))
    root, sources = restrictions.allowed, np.arange(len(run.strongest))

    def offer(choice: Ints) -> float:
        return run.offer(choice) if root[sources, choice].all() and restrictions.admits(choice) else math.inf

    def visit(allowed: Allowed) -> tuple[float, Iterator[Allowed] | tuple[()]]:
        run.nodes += 1
        if not all(_can_meet(row, allowed) for row in restrictions.rows):
            return math.inf, ()
        if run.nodes > _SCREEN_AFTER_NODES and closed_form_bound(run.problem, allowed) >= run.length:
            return run.length, ()
        undecided = allowed.sum(axis=1) > 1
        if not undecided.any():
            return offer(allowed.argmax(axis=1)), ()
        converged, bound, b = relaxation.solve(allowed, run.length) if relaxation else (False, 0.0, None)
        if not converged:  # Ipopt's verdicts, "infeasible" too, prove nothing
            bound = max(bound, closed_form_bound(run.problem, allowed))
        b = allowed * 1.0 if b is None else b
        offer(b.argmax(axis=1))  # Section V-B
        return bound, _branches(allowed, b, int(np.where(undecided, b.max(axis=1), -2.0).argmax()))

    offer(np.zeros_like(run.strongest))
    offer(run.strongest)
    run.bound = closed_form_bound(run.problem, root)
    run.record()
    if run.bound == math.inf or run.stopped():
        return
    has_data = run.problem.demand.any()
    relaxation = Relaxation(run, rows=restrictions.rows, **options) if has_data else None
    for bound in best_first(root, 0.0, visit, lambda: run.length * (1 - run.search_gap)):
        run.bound, run.message = max(run.bound, bound), relaxation.failure_note() if relaxation else None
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


def _can_meet(row: Row, allowed: Allowed) -> bool:
    least = np.where(allowed, row.weights, math.inf).min(axis=1).sum()
    most = np.where(allowed, row.weights, -math.inf).max(axis=1).sum()
    return bool(least <= row.upper and most >= row.lower)


def closed_form_bound(problem: Problem, allowed: Allowed) -> float:
    """Lemma 4 for the harvest time, plus each source's fastest route at the power limit."""
    demand, first, second, _ = problem
    if not allowed.any(axis=1).all():
        return math.inf
    demand, first, allowed = demand[demand > 0], first[demand > 0], allowed[demand > 0]
    with np.errstate(divide="ignore"):
        time = np.where(allowed, 1 / first["max_rate"] + 1 / second["max_rate"], math.inf).min(axis=1)
    harvest = np.where(allowed, np.maximum(first["min_harvest"], second["min_harvest"]), math.inf).min(axis=1)
    loads = demand @ (allowed & (allowed.sum(axis=1, keepdims=True) == 1))
    needed = np.append(demand * harvest, loads[loads > 0] * second["min_harvest"][loads > 0])
    return float(needed.max(initial=0.0) + demand @ time) * (1 - 1e-12)
