"""The bounds of a search's nodes, and the least bound of all that it has discarded."""

import math
from typing import NamedTuple

from wpccn.problem.definition import gap_scale
from wpccn.solvers.dual.fixing import without_hopeless_routes
from wpccn.solvers.dual.harvest_range import Remainder, remainder_of
from wpccn.solvers.dual.open_nodes import SearchNode
from wpccn.solvers.dual.relaxation import NO_GUESS, DualSolution, relax
from wpccn.solvers.dual.terms import ScaledProblem
from wpccn.solvers.run import Run, pruning_gap
from wpccn.support.arrays import Floats

# Nodes close within this share of the gap. The rest is left for turning the best solution into a schedule.
_GAP_SHARE = 0.9
_TOLERANCE_OVER_GAP = 1 / 8
_LEAST_TOLERANCE = 1e-10
# By how much a ratio is raised, in turn, until it is shown to be out of reach.
_RAISES = tuple(0.01 * 3.0**power for power in range(8))


class OpenRelaxation(NamedTuple):
    """A node that its relaxation has not closed."""

    node: SearchNode  # with its own bound
    relaxed: DualSolution  # of the remainder
    remainder: Remainder

    @property
    def harvest_time(self) -> float:
        return self.node.harvest.low + self.remainder.horizon * self.relaxed.solved.harvest_time


class Bounding:
    def __init__(self, run: Run, scaled: ScaledProblem) -> None:
        self.run = run
        self.scaled = scaled
        self.closed_bound = math.inf
        self.failures = 0  # relaxations that did not converge
        self._latest_multipliers: Floats = NO_GUESS
        self._gap = _GAP_SHARE * pruning_gap(run.gap)
        self.tolerance = max(self._gap * _TOLERANCE_OVER_GAP, _LEAST_TOLERANCE)

    @property
    def cutoff(self) -> float:
        """A node whose bound is this high can be discarded."""
        cost = self.run.cost
        return cost - self._gap * gap_scale(self.run.problem, cost) if cost < math.inf else cost

    def closes(self, bound: float) -> bool:
        """Whether a node with this bound can be discarded. If so, the bound is kept for the final proof."""
        if bound < self.cutoff:
            return False
        self.discard(bound)
        return True

    def discard(self, bound: float) -> None:
        self.closed_bound = min(self.closed_bound, bound)

    def relax(self, node: SearchNode) -> OpenRelaxation | None:
        """Bound the node. Returns None if that closes it."""
        found = self._relax_at(node, self.cutoff)
        return None if found is None or self.closes(found.node.bound) else found

    def value_of(self, node: SearchNode) -> float:
        """The dual's bound for a node that is not part of the search."""
        found = self._relax_at(node, self.cutoff)
        return -math.inf if found is None else found.node.value

    def bound_on_a_ratio(self, node: SearchNode) -> float:
        """Where the demands are too small to bound the energy efficiency, ever higher ratios are tested."""
        bound = node.bound
        for share in _RAISES:
            if self.run.stopped():
                break
            found = self._relax_at(node, self.run.cost * (1 + share))
            if found is None:
                return math.inf
            bound = max(bound, found.node.bound)
            if found.node.value <= 0:
                break
        return bound

    def _relax_at(self, node: SearchNode, cutoff: float) -> OpenRelaxation | None:
        """Solve until the bound passes the cutoff. Returns None if some source has no route."""
        threshold = self.scaled.aim_at(cutoff)
        remainder = remainder_of(self.scaled, node.allowed, node.harvest)
        if not remainder.has_schedules:
            return None
        own_threshold = (threshold + remainder.paid) / remainder.horizon
        relaxed = relax(
            remainder.scaled,
            remainder.allowed,
            self.tolerance,
            own_threshold,
            self.run.clock,
            guess=self._latest_multipliers,
        )
        self._latest_multipliers = relaxed.multipliers
        self.run.nodes += 1
        self.failures += not relaxed.solved.converged

        value = remainder.horizon * relaxed.solved.bound - remainder.paid
        bound = max(node.bound, self.scaled.least_cost(value))
        if relaxed.solved.bound <= own_threshold:  # the change of units may have lost the last digit
            bound = max(bound, cutoff)
        return OpenRelaxation(SearchNode(remainder.allowed, node.harvest, bound, value), relaxed, remainder)

    def with_routes_fixed(self, found: OpenRelaxation) -> OpenRelaxation:
        """Fix b to 0 on each route whose reduced cost closes the gap. A ratio's cutoff must be unmoved."""
        node, relaxed, remainder = found
        threshold = (self.scaled.aim_at(self.cutoff) + remainder.paid) / remainder.horizon
        allowed, best_lost = without_hopeless_routes(
            remainder.scaled.data, node.allowed, relaxed.choice, relaxed.multipliers, threshold
        )
        self.discard(self.scaled.least_cost(remainder.horizon * best_lost - remainder.paid))
        return OpenRelaxation(node._replace(allowed=allowed), relaxed, remainder)
