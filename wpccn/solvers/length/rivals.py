"""Two searches that symmetry does not slow down. They take turns with the main one, on its incumbent."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from wpccn.network.link import RouteTable
from wpccn.solvers.length import enumeration, loads
from wpccn.solvers.length.frontier import BOUND_ROUNDING, Frontier
from wpccn.solvers.paper.powmu import length_of
from wpccn.support import limits
from wpccn.support.arrays import Ints

# Each rival may do this multiple of the main search's work.
_SHARE_OF_WORK = 3.0
# Each starts in debt. So enumeration begins once a part of the least that it could cost has been spent.
_ENUMERATION_DEBT_PER_LINK = 8.0
_LOADS_DEBT = 6e7


@dataclass
class _Rival:
    steps: Iterator[tuple[float, float]]  # each gives the work that it took, and a bound
    credit: float  # the work that it may still do


class Rivals:
    def __init__(self, table: RouteTable, frontier: Frontier, best: Ints, has_equal_demands: bool) -> None:
        self._table = table
        self._search = frontier.search[0]
        self._best = best
        self._rivals: list[_Rival] = []
        assignments = enumeration.assignment_count(table)
        if assignments <= limits.ASSIGNMENTS:
            steps = enumeration.in_slices(table, best, self._search)
            self._rivals.append(_Rival(steps, -_ENUMERATION_DEBT_PER_LINK * assignments * len(best)))
        is_small = len(table.second_hop) <= loads.MOST_RECEIVERS and len(best) <= loads.MOST_SOURCES
        if is_small and not has_equal_demands:
            steps = loads.search(table, self._cutoff, self._offer, float(self._search["length"]))
            self._rivals.append(_Rival(steps, -_LOADS_DEBT))

    def take_turns(self, work: float, stopped: Callable[[], bool]) -> float:
        """After the main search has done this much work. Returns the best bound that either has reached."""
        bound = 0.0
        for rival in self._rivals:
            rival.credit += _SHARE_OF_WORK * work
            while rival.credit > 0 and not stopped():
                spent, reached = next(rival.steps, (math.inf, 0.0))  # one that has ended gets no more turns
                rival.credit -= spent
                bound = max(bound, reached)
            if bound >= self._cutoff():
                break
        return min(bound, float(self._search["length"])) * (1 - BOUND_ROUNDING)

    def _cutoff(self) -> float:
        return float(self._search["length"] * (1 - self._search["gap"]))

    def _offer(self, choice: Ints) -> None:
        length = length_of(self._table, choice)
        if length < self._search["length"]:
            self._search["length"] = length
            self._best[:] = choice
