"""Branch-and-bound for every objective, on the sources that the relaxation divides among routes."""

import math

from wpccn.solvers.dual.bounding import Bounding, OpenRelaxation
from wpccn.solvers.dual.branching import ReliabilityBranching, on_the_most_divided
from wpccn.solvers.dual.feasibility import meet_the_horizon
from wpccn.solvers.dual.given_relays import best_for, lacks_a_route
from wpccn.solvers.dual.open_nodes import OpenNodes, SearchNode
from wpccn.solvers.dual.relaxation import NO_GUESS
from wpccn.solvers.dual.routes import sources_with_a_choice, useful_routes
from wpccn.solvers.dual.terms import ScaledProblem, scaled_problem
from wpccn.solvers.run import Run
from wpccn.support.arrays import Floats, Ints

# A search that lasts starts again from the root, and then takes more care over its branches, since the first
# of them matter most. That pays sooner where the gap is wide, or where beams make each node dear.
_NODES_BEFORE_RESTART = 120
_NODES_BEFORE_EARLY_RESTART = 12
_WIDE_GAP = 0.1
# Outer approximation takes over after this many relaxations have failed.
_MOST_FAILURES = 10
# A ratio's relaxation proves nothing without an incumbent. From this size on, it pays to find one first.
_MANY_SOURCES = 30


def search(run: Run) -> None:
    """Search for the best schedule. If rounding errors leave the gap open, the bound is still valid."""
    if lacks_a_route(run.problem, run.table, run.strongest):
        run.bound = math.inf
        return
    scaled = scaled_problem(run.problem, run.table, run.strongest)
    if scaled is None:
        return
    _DualSearch(run, scaled).search()
    if run.schedule is None and run.bound < math.inf and run.stopped():
        run.offer(run.strongest)


class _DualSearch:
    def __init__(self, run: Run, scaled: ScaledProblem) -> None:
        self._run = run
        self._scaled = scaled
        self._bounding = Bounding(run, scaled)
        self._root = SearchNode(useful_routes(scaled.data))
        self._open = OpenNodes(self._root)
        self._careful: ReliabilityBranching | None = None  # after the restart
        self._tried: dict[bytes, float] = {}  # the bound of each assignment

    def search(self) -> None:
        run = self._run
        bounding = self._bounding
        if self._scaled.ratio is not None and len(run.strongest) >= _MANY_SOURCES:
            self._start_from_the_shortest()
        while self._open and run.bound < math.inf and bounding.failures < _MOST_FAILURES:
            if not self._careful and self._is_time_to_restart():
                self._careful = ReliabilityBranching(bounding)
                self._open = OpenNodes(self._root._replace(bound=run.bound))
            self._visit(self._open.pop())
            run.bound = max(run.bound, min(bounding.closed_bound, self._open.least_bound))
            run.record()
            if run.stopped():
                return

    def _is_time_to_restart(self) -> bool:
        run = self._run
        if run.nodes < _NODES_BEFORE_EARLY_RESTART:
            return False
        is_wide = run.cost - run.bound > _WIDE_GAP * abs(run.cost)
        return is_wide or self._scaled.array is not None or run.nodes >= _NODES_BEFORE_RESTART

    def _visit(self, node: SearchNode) -> None:
        """Close the node, branch on it, or put it back to be bounded again."""
        bounding = self._bounding
        cutoff = bounding.cutoff

        # Bound.
        found = None if bounding.closes(node.bound) else bounding.relax(node)
        if found is None:
            return
        node = found.node

        # Round.
        bound_of_rounding = self._offer(found.relaxed.choice, found.relaxed.multipliers)
        if bounding.closes(node.bound):
            return
        if not len(sources_with_a_choice(node.allowed)):  # the node has no other assignment
            bounding.discard(max(node.bound, bound_of_rounding))
            return
        if self._scaled.ratio is not None and bounding.cutoff < cutoff:
            self._open.push_next(node)  # a ratio's bound depends on the cutoff, which has moved
            return

        self._branch(bounding.with_routes_fixed(found))

    def _branch(self, found: OpenRelaxation) -> None:
        sources = sources_with_a_choice(found.node.allowed)
        if not len(sources):
            self._open.push_next(found.node)
            return
        if found.node.bound == -math.inf and self._scaled.ratio is not None and self._run.cost < 0:
            bound = self._bounding.bound_on_a_ratio(found.node)
            found = found._replace(node=found.node._replace(bound=bound))

        if not self._careful:
            for child in on_the_most_divided(found, sources):
                self._open.push(child)
        elif children := self._careful.children(found, sources):
            self._open.push_next(children.pop())  # dive, for the sake of incumbents
            for child in children:
                self._open.push(child)

    def _offer(self, choice: Ints, guess: Floats) -> float:
        """Keep the schedule of an assignment if it is the best so far. Returns the bound for these relays."""
        run = self._run
        key = choice.tobytes()
        if key not in self._tried:
            found, _ = best_for(self._scaled, choice, run.cost, run.clock, self._bounding.tolerance, guess)
            self._tried[key] = run.keep(found).bound
            if run.schedule is None and len(self._tried) == 1:
                self._start_from_the_shortest()
        return self._tried[key]

    def _start_from_the_shortest(self) -> None:
        choice = meet_the_horizon(self._run, self._scaled)
        if choice is not None:
            self._offer(choice, NO_GUESS)
