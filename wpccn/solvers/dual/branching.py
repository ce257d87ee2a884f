"""How a node of the search is divided. Its children cover every schedule of it that is not discarded."""

import math
from dataclasses import dataclass

import numpy as np

from wpccn.conic.linear import TINY
from wpccn.solvers.dual.bounding import Bounding, OpenRelaxation
from wpccn.solvers.dual.harvest_range import HarvestRange, has_harvest_ranges
from wpccn.solvers.dual.open_nodes import SearchNode
from wpccn.support.arrays import Ints

# Strong branching tries at most this many sources, and none that is this much less divided than the first.
_MOST_CANDIDATES = 20
_LEAST_DIVISION = 1e-3
# A route's pseudocosts are trusted once they have been measured this often.
_RELIABLE = 2
# In the product of two children's losses, each counts as at least this share of the node's gap.
_LEAST_LOSS = 1e-3
# The harvest time is divided if a limit at its present value would close this share of the node's gap.
_WORTH_A_RANGE = 0.15
_JUST_ABOVE = 1.0001
_NARROWEST_RANGE = 1.002
_MOST_ABOVE = 1.5  # the point of division, over the present value


def on_the_most_divided(found: OpenRelaxation, sources: Ints) -> list[SearchNode]:
    """Of these sources, branch on the one that sends the most value beside its main route."""
    source = sources[found.relaxed.elsewhere[sources].argmax()]
    return _on_route(found.node, source, found.relaxed.choice[source])


def _on_route(node: SearchNode, source: int, receiver: int) -> list[SearchNode]:
    """The children with that b fixed to 0, and to 1. The source must have another route too."""
    avoided = node.allowed.copy()
    avoided[source, receiver] = False
    taken = node.allowed.copy()
    taken[source] = False
    taken[source, receiver] = True
    return [node._replace(allowed=avoided), node._replace(allowed=taken)]


@dataclass(slots=True)
class _Pseudocosts:
    """What the bound has lost by fixing one b, for each unit of the value that this moved. They are sums."""

    count: int = 0
    to_zero: float = 0.0
    to_one: float = 0.0


class ReliabilityBranching:
    """Solve the children of several candidates, until their pseudocosts can stand in (Achterberg, 2005)."""

    def __init__(self, bounding: Bounding) -> None:
        self._bounding = bounding
        self._has_ranges = has_harvest_ranges(bounding.scaled)
        self._pseudocosts: dict[tuple[int, int], _Pseudocosts] = {}

    def children(self, found: OpenRelaxation, sources: Ints) -> list[SearchNode]:
        """The most promising child comes last. There are fewer than two if a trial has closed some."""
        if found.node.value == math.inf:  # the relaxation has failed
            return on_the_most_divided(found, sources)
        threshold = self._bounding.scaled.aim_at(self._bounding.cutoff)
        if threshold == -math.inf:  # there is no incumbent yet
            threshold = found.node.value - abs(found.node.value)
        children = self._on_the_harvest_time(found, threshold) if self._has_ranges else None
        return children or self._on_the_best_route(found, _candidates(found, sources), threshold)

    def _on_the_harvest_time(self, found: OpenRelaxation, threshold: float) -> list[SearchNode] | None:
        node = found.node
        low, high = node.harvest
        present = found.harvest_time
        if not 0 < present * _NARROWEST_RANGE < high:
            return None
        limited = node._replace(harvest=HarvestRange(low, present * _JUST_ABOVE))
        loss = node.value - self._bounding.value_of(limited)
        if not loss > _WORTH_A_RANGE * (node.value - threshold):
            return None
        middle = min(_MOST_ABOVE * present, math.sqrt(present * high))
        return [
            node._replace(harvest=HarvestRange(middle, high)),
            node._replace(harvest=HarvestRange(low, middle)),
        ]

    def _on_the_best_route(
        self, found: OpenRelaxation, candidates: Ints, threshold: float
    ) -> list[SearchNode]:
        node, relaxed, _ = found
        best_source = candidates[0]
        best_score = -math.inf
        for source in candidates:
            receiver = relaxed.choice[source]
            moved_by_zero = float(relaxed.on_main_route[source]) or TINY
            moved_by_one = float(relaxed.elsewhere[source]) or TINY
            gap = node.value - threshold
            costs = self._pseudocosts.setdefault((source, receiver), _Pseudocosts())
            if costs.count >= _RELIABLE:
                loss_by_zero = min(costs.to_zero / costs.count * moved_by_zero, gap)
                loss_by_one = min(costs.to_one / costs.count * moved_by_one, gap)
            elif self._bounding.run.stopped():
                break
            else:
                avoided, taken = map(self._bounding.relax, _on_route(node, source, receiver))
                loss_by_zero = _loss(node, avoided, gap)
                loss_by_one = _loss(node, taken, gap)
                costs.count += 1
                costs.to_zero += loss_by_zero / moved_by_zero
                costs.to_one += loss_by_one / moved_by_one
                if not (avoided and taken):  # the node shrinks to the child that is left
                    left = avoided or taken
                    if left is None:
                        return []
                    node = left.node
                    continue
            score = max(loss_by_zero, _LEAST_LOSS * gap) * max(loss_by_one, _LEAST_LOSS * gap)
            if score > best_score:
                best_source = source
                best_score = score
        if node is not found.node:
            return [node]
        return _on_route(node, best_source, relaxed.choice[best_source])


def _loss(node: SearchNode, child: OpenRelaxation | None, gap: float) -> float:
    """How far the child's bound is below the node's. That is the whole gap if the child is closed."""
    return gap if child is None else min(max(node.value - child.node.value, 0.0), gap)


def _candidates(found: OpenRelaxation, sources: Ints) -> Ints:
    """The most divided of the sources, in that order."""
    elsewhere = found.relaxed.elsewhere
    ranked = sources[np.argsort(-elsewhere[sources], kind="stable")[:_MOST_CANDIDATES]]
    return ranked[elsewhere[ranked] >= _LEAST_DIVISION * elsewhere[ranked[0]]]
