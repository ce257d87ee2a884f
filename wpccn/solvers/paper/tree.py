"""Best-first branch-and-bound that knows nothing of the problem."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Node = TypeVar("Node")


def best_first(
    root: Node,
    root_bound: float,
    visit: Callable[[Node], tuple[float, Iterable[Node]]],
    cutoff: Callable[[], float],
) -> Iterator[float]:
    """Search, and yield a lower bound on the whole tree after each visit.

    `visit` returns a node's bound and children that cover it; a node without children is settled.
    A node whose bound reaches `cutoff()` is discarded, and its bound counts in all later ones.
    """
    newest_first = itertools.count(0, -1)
    waiting = [(root_bound, next(newest_first), root)]
    settled = math.inf

    def lowest_open_bound() -> float:
        if not waiting:
            return math.inf
        bound, _, _ = waiting[0]
        return bound

    while lowest_open_bound() < cutoff():
        inherited, _, node = heapq.heappop(waiting)
        bound, children = visit(node)
        bound = max(bound, inherited)
        kept = list(children) if bound < cutoff() else []
        for child in kept:
            heapq.heappush(waiting, (bound, next(newest_first), child))
        if not kept:
            settled = min(settled, bound)
        yield min(settled, lowest_open_bound())
