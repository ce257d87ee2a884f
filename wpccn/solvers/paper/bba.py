"""BBA, the branch-and-bound of Section V: bounds from Ipopt, incumbents from POWMU.

The quick search adds three things to the printed one. It starts from RSTMA's schedule, it fixes to 0 the
routes that Lemma 4 shows to be too slow, and it branches on the source with the most bits in doubt.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wpccn.models.layout import require_model_size
from wpccn.network.link import RouteTable
from wpccn.solvers.paper.assignments import Allowed, Assignments, SelectionConstraint, routes_that_matter
from wpccn.solvers.paper.powmu import length_of
from wpccn.solvers.paper.relaxation import NlpRelaxation, Relaxed
from wpccn.solvers.paper.rstma import improved
from wpccn.solvers.paper.tree import best_first
from wpccn.solvers.run import Run, pruning_gap
from wpccn.support.arrays import Floats, Ints

# Up to here the printed search tests the relaxation alone, so that its run time can be compared
# with the paper's. A larger tree first tries the closed-form bound on each node, which is far cheaper.
_SCREEN_AFTER_NODES = 500
_ROUNDING = 1e-12
# Among sources whose b are all integers, this lets the greatest demand be branched on first.
_LEAST_DOUBT = 1e-6


def bba(run: Run, among: Assignments | None = None, search: str = "quick", **options: Any) -> None:
    require_model_size(run.network)
    _BranchAndBound(run, among or Assignments(routes_that_matter(run.table)), search == "quick").search(
        options
    )


class _BranchAndBound:
    """Lengths and bounds in here are in the unit of the run's table."""

    def __init__(self, run: Run, among: Assignments, is_quick: bool) -> None:
        self._run = run
        self._table = run.table
        self._among = among
        self._is_quick = is_quick
        self._length = math.inf  # of the best schedule so far
        self._relaxation: NlpRelaxation | None = None

    def search(self, options: dict[str, Any]) -> None:
        run = self._run
        root = self._among.allowed

        # Start from the simple assignments, and from a bound that needs no solver.
        self._offer(np.zeros_like(run.strongest))
        self._offer(run.strongest)
        run.bound = closed_form_bound(self._table, root) * self._table.unit_s
        if self._is_quick and run.bound < math.inf:
            self._offer(improved(run, run.strongest))
        run.record()
        if run.bound == math.inf or run.stopped():
            return

        if self._is_quick:
            root = without_slow_routes(self._table, root, self._length)
        self._set_up_ipopt(root, options)
        for bound in best_first(root, 0.0, self._visit, self._cutoff):
            run.bound = max(run.bound, min(bound, self._length) * self._table.unit_s)
            run.message = self._relaxation.failure_note() if self._relaxation else None
            run.record()
            if run.stopped():
                return

    def _set_up_ipopt(self, root: Allowed, options: dict[str, Any]) -> None:
        """The quick search gives Ipopt only the routes that are left, and none if they leave no choice."""
        if not self._table.demand.any():
            return
        rows = self._among.rows
        if not self._is_quick:
            options = {"relaxation": "mccormick"} | options
            self._relaxation = NlpRelaxation(self._run, rows=rows, **options)
        elif root.sum(axis=1).max() > 1:
            options = {"relaxation": "tight"} | options
            self._relaxation = NlpRelaxation(self._run, rows=rows, within=root, **options)

    def _cutoff(self) -> float:
        return self._length * (1 - pruning_gap(self._run.gap))

    def _offer(self, choice: Ints) -> float:
        """Keep the assignment if it is admitted and the best so far. Returns its length."""
        is_allowed = self._among.allowed[np.arange(len(choice)), choice].all()
        if not (is_allowed and self._among.admits(choice)):
            return math.inf
        length = length_of(self._table, choice)
        if length < self._length:
            self._length = length
            self._run.offer(choice)
        return length

    def _visit(self, allowed: Allowed) -> tuple[float, Iterable[Allowed]]:
        """A node's bound, and its children."""
        self._run.nodes += 1
        if self._is_quick:
            allowed = without_slow_routes(self._table, allowed, self._length)
        if self._is_ruled_out(allowed):
            return self._length, ()
        undecided = allowed.sum(axis=1) > 1
        if not undecided.any():
            return self._offer(allowed.argmax(axis=1)), ()

        relaxed = Relaxed(False, 0.0, None)
        if self._relaxation:
            relaxed = self._relaxation.solve(allowed, self._length)
        bound = relaxed.bound
        if not relaxed.converged:  # Ipopt's verdicts, "infeasible" too, prove nothing
            bound = max(bound, closed_form_bound(self._table, allowed))
        b = allowed.astype(float) if relaxed.b is None else relaxed.b
        self._offer(b.argmax(axis=1))  # Section V-B

        priority = b.max(axis=1)
        if self._is_quick:
            priority = (1 + _LEAST_DOUBT - priority) * self._table.demand
        return bound, _branches(allowed, b, int(np.where(undecided, priority, -np.inf).argmax()))

    def _is_ruled_out(self, allowed: Allowed) -> bool:
        """Whether tests that need no solver show that the node has nothing better."""
        if not allowed.any(axis=1).all() or not all(_can_meet(row, allowed) for row in self._among.rows):
            return True
        may_screen = self._is_quick or self._run.nodes > _SCREEN_AFTER_NODES
        return may_screen and closed_form_bound(self._table, allowed) >= self._length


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
    bits = demand[:, None]
    sending = allowed & (demand > 0)[:, None]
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
