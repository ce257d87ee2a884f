"""The nodes of the search, and the order in which they are visited."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.dual.harvest_range import ANY_HARVEST_TIME, HarvestRange
from wpccn.support.arrays import Mask

# Beyond this much memory the newest node goes first, which stops the frontier from widening.
_BEST_FIRST_BYTES = 300e6
_BYTES_BESIDE_THE_ROUTES = 300


class SearchNode(NamedTuple):
    """The schedules that use only the allowed routes, and whose harvest time is in the range."""

    allowed: Mask
    harvest: HarvestRange = ANY_HARVEST_TIME
    bound: float = -math.inf  # on their cost
    value: float = math.inf  # the dual's bound, which still ranks the nodes where a ratio's `bound` does not


class _Waiting(NamedTuple):
    """A node whose routes take an eighth of the memory. The least bound sorts first, and then the newest."""

    bound: float
    minus_value: float
    minus_number: int
    routes: bytes
    harvest: HarvestRange


class OpenNodes:
    """Best first, but for the nodes of a dive."""

    def __init__(self, root: SearchNode) -> None:
        self._shape = root.allowed.shape
        self._numbers = itertools.count()
        self._heap: list[_Waiting] = []
        self._stack: list[_Waiting] = []
        self._next: SearchNode | None = root

    def __bool__(self) -> bool:
        return bool(self._next or self._stack or self._heap)

    @property
    def least_bound(self) -> float:
        """A node on the stack descends from a sibling of each below it, so the lowest has its least bound."""
        return min(
            self._next.bound if self._next else math.inf,
            self._stack[0].bound if self._stack else math.inf,
            self._heap[0].bound if self._heap else math.inf,
        )

    def push_next(self, node: SearchNode) -> None:
        """The next `pop` returns this node."""
        self._next = node

    def push(self, node: SearchNode) -> None:
        routes = np.packbits(node.allowed).tobytes()
        waiting = _Waiting(node.bound, -node.value, -next(self._numbers), routes, node.harvest)
        is_short_of_memory = len(self._heap) * (len(routes) + _BYTES_BESIDE_THE_ROUTES) > _BEST_FIRST_BYTES
        if is_short_of_memory:
            self._stack.append(waiting)
        else:
            heapq.heappush(self._heap, waiting)

    def pop(self) -> SearchNode:
        if node := self._next:
            self._next = None
            return node
        waiting = self._stack.pop() if self._stack else heapq.heappop(self._heap)
        bits = np.unpackbits(np.frombuffer(waiting.routes, np.uint8), count=math.prod(self._shape))
        allowed = bits.view(np.bool_).reshape(self._shape)
        return SearchNode(allowed, waiting.harvest, waiting.bound, -waiting.minus_value)
