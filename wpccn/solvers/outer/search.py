"""The loop: a linear relaxation bounds, HiGHS picks integers, and their best point is an incumbent.

HiGHS's tolerances and the rows that had to be loosened can leave a box open although it has no new
integers to offer. Such a box is split on one integer column, so the search always ends.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wpccn.network.quantities import Floats
from wpccn.solvers.backends.highs import Limits, Watcher
from wpccn.solvers.outer.points import Fixed, objective, solve_fixed
from wpccn.solvers.outer.program import Box, Program, Rows
from wpccn.solvers.outer.rays import improves_without_end
from wpccn.solvers.outer.relaxation import Cuts, Relaxation, first_cuts
from wpccn.solvers.outer.rounding import dive, promising
from wpccn.solvers.outer.tangents import hop_limits
from wpccn.solvers.outer.tightening import enough_load, tie_rows, tighten, without_big_m

# An objective near 0 is proven to this share of its terms, since a relative gap means nothing there.
_RESOLUTION = 1e-9
# A box is closed a little inside the gap, so that the last digits of the point cannot undo the proof.
_GAP_SHARE = 0.8
_MOST_SENDERS_FOR_NO_HUB = 15
_FEW_INTEGERS = 400
_NODES_OF_A_GUESS = 50
_WIDE_GAP, _MOST_ROUNDS_TO_HALVE = 0.05, 60


class Watch(NamedTuple):
    stopped: Callable[[], bool]
    remaining_s: Callable[[], float]
    changed: Callable[["Search"], object] = lambda search: None


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    box: Box = field(compare=False)
    cuts: Cuts | None = field(compare=False, default=None)  # those that bound its last relaxation


class Search:
    """After `run`, `best` has the best true point, if any, and no feasible point is below `bound`."""

    def __init__(self, program: Program, gap: float, watch: Watch) -> None:
        self.program, self.gap, self._watch = program, gap, watch
        self.best: Fixed | None = None
        self.value = math.inf
        self.rounds = 0
        self.unbounded = False
        self.runs_away = False  # it looks unbounded, but there is no proof
        self._unit = program.unit
        self._cuts: Cuts | None = None
        self._tried: dict[bytes, Fixed] = {}
        self._numbers = itertools.count(0, -1)
        self._open = [_Node(-math.inf, next(self._numbers), program.box)]
        self._closed_bound = math.inf
        # The continuous columns on which most senders depend, such as the harvest time.
        counts = np.bincount(program.rows.column[program.rows.value < 0], minlength=len(program.cost))
        self._hubs = np.flatnonzero(
            (counts > max(len(program.links.time) / 2, _MOST_SENDERS_FOR_NO_HUB)) & ~program.integer
        )[:2]

    @property
    def bound(self) -> float:
        return min(self.value, self._closed_bound, *(node.bound for node in self._open))

    @property
    def allowance(self) -> float:
        """How far the bound may be from the best value. A constant in the objective does not widen it."""
        if self.best is None or self.best.x is None:
            return 0.0
        terms = np.abs(self.program.cost * self.best.x).sum()
        weights = np.abs(self.program.cost * self._unit)
        floor = terms or weights[weights > 0].min(initial=1.0)
        return max(
            self.gap * min(abs(self.value), abs(self.value - self.program.offset)), _RESOLUTION * floor
        )

    @property
    def proven(self) -> bool:
        return self.value - self.bound <= self.allowance

    @property
    def _cutoff(self) -> float:
        return self.value - _GAP_SHARE * self.allowance

    def run(self, start: Floats | None = None) -> None:
        """`start` has integers to try first."""
        if start is not None:
            self._try(start)
        while self._open and not self.unbounded and not self.runs_away:
            node = self._open[0]
            children = [] if node.bound >= self._cutoff else self._work(node)
            if children is None:
                break
            self._open.pop(0)
            if not children:
                self._closed_bound = min(self._closed_bound, node.bound)
            self._open += [_Node(node.bound, next(self._numbers), box, node.cuts) for box in children]
            heapq.heapify(self._open)
            self._watch.changed(self)

    def _try(self, hint: Floats) -> Fixed:
        """Solve for the integers of `hint`, and keep the tangents that make the relaxation exact for them."""
        key = (np.round(hint[self.program.integer]) + 0.0).tobytes()
        if key in self._tried:
            return self._tried[key]
        found = solve_fixed(self.program, hint, self._unit, self._watch.stopped, self.value)
        if found.ending != "stopped":
            self._tried[key] = Fixed(found.ending, found.bound)
        if found.cuts is not None:
            self._keep(found.cuts)
        if found.x is not None and (value := objective(self.program, found.x)) < self.value:
            self.best, self.value = found, value
            self._unit = np.where((found.x != 0) & ~self.program.integer, np.abs(found.x), self._unit)
            self._watch.changed(self)
        return found

    def _keep(self, cuts: Cuts) -> None:
        self._cuts = (cuts if self._cuts is None else self._cuts + cuts).distinct(math.sqrt(self.gap) / 4)

    def _raise(self, node: _Node, bound: float) -> bool:
        """Note a bound on the points of the node that beat the cutoff. True if the node is closed."""
        node.bound = max(node.bound, min(bound, self._cutoff))
        self._watch.changed(self)
        return node.bound >= self._cutoff

    def _work(self, node: _Node) -> list[Box] | None:
        """The boxes into which the node splits: none if it is settled. None if the search must stop."""
        program, guessed, narrowing = self.program, False, True
        while not self._watch.stopped():
            self.rounds += 1
            least = node.bound - 1e-6 * abs(node.bound - program.offset)
            implied = tighten(program, node.box, least, self._cutoff)
            if implied is None:
                self._raise(node, math.inf)
                return []
            node.box = Box(*np.where(program.integer, implied, node.box))
            if (implied.lower == implied.upper)[program.integer].all():
                return self._settle(node)
            relaxation = self._relax(node, enough_load(program, implied))
            ending = relaxation.refine(self._watch.stopped, self.gap, self._stalled())
            if ending == "stopped":
                return None
            if ending == "infeasible" or (ending == "optimal" and self._raise(node, relaxation.value)):
                self._raise(node, math.inf)
                return []
            if ending != "optimal":
                return self._without_bound(node, relaxation.x, ending == "unbounded")
            node.cuts = relaxation.binding_cuts()
            x, value, reduced = relaxation.x, relaxation.value, relaxation.reduced_costs()
            is_first = not guessed and self.rounds == 1
            if not guessed:
                self._guess(node, relaxation, reduced)
            if self._raise(node, value):
                return []
            _fix_by_reduced_costs(program, node.box, reduced, self._cutoff - value)
            if not guessed and (is_first or relaxation.is_spent):
                guessed = True
                continue  # a first bound and incumbent shrink the big Ms and set the scale
            guessed = True
            if halves := self._halves(node, implied, x):
                return halves
            if narrowing and self.best is not None and len(self._hubs):
                narrowing = self._narrow(node, relaxation, implied)
                continue
            narrowing, known = True, len(self._tried)
            relaxation.add(node.cuts.around(program.links, program.integer))
            offered = self._pick_integers(node, relaxation, node.box)
            if self._raise(node, -math.inf):
                return []
            if len(self._tried) == known and not self._watch.stopped():
                return self._split(node.box, offered)
        return None

    def _guess(self, node: _Node, relaxation: Relaxation, reduced: Floats) -> None:
        """Look for an incumbent: by rounding, or among many integers, by HiGHS on the most promising."""
        free = self.program.integer & relaxation.free
        is_whole = np.allclose(relaxation.x[free], np.round(relaxation.x[free]))
        near = promising(self.program, node.box, relaxation.x, reduced)
        if not is_whole and free.sum() > max(_FEW_INTEGERS, 4 * (near.lower < near.upper)[free].sum()):
            self._pick_integers(None, relaxation, near)
        elif (whole := dive(relaxation, self._watch.stopped, self._cutoff)) is not None:
            self._try(whole)

    def _narrow(self, node: _Node, relaxation: Relaxation, implied: Box) -> bool:
        """Bound each shared column by the most that it can be below the cutoff. True if that gained much."""
        gained = False
        for hub in self._hubs[relaxation.free[self._hubs]]:
            most = relaxation.greatest(hub, self._cutoff, self._watch.stopped)
            gained |= most < 0.97 * implied.upper[hub]
            node.box.upper[hub] = min(node.box.upper[hub], most)
        return gained

    def _halves(self, node: _Node, implied: Box, x: Floats) -> list[Box]:
        """Where the gap is wide, split the range of a column that many rows share, such as the harvest time.

        Below the split, the links that need more of it are struck. Above, the objective pays for it.
        """
        size = abs(node.bound - self.program.offset)
        if self.value - node.bound <= _WIDE_GAP * size or self.rounds > _MOST_ROUNDS_TO_HALVE:
            return []
        for hub in self._hubs[self.program.cost[self._hubs] > 0]:
            point = min((x[hub] + implied.upper[hub]) / 2, 1.3 * x[hub])
            if self.program.cost[hub] * (point - x[hub]) > _WIDE_GAP / 2 * size:
                below, above = node.box.copy(), node.box.copy()
                below.upper[hub] = above.lower[hub] = point
                return [above, below]
        return []

    def _relax(self, node: _Node, implied: Box) -> Relaxation:
        program = self.program
        rows = Rows.stacked(
            [without_big_m(program.rows, implied, program.integer), tie_rows(program, implied)]
        )
        box = Box(node.box.lower, np.where(implied.upper <= node.box.lower, node.box.lower, node.box.upper))
        reach = np.maximum(np.abs(implied.lower), np.abs(implied.upper))
        unit = np.where(reach > 0, np.minimum(self._unit, reach), self._unit)
        limits = hop_limits(program.links, program.integer, implied.upper[program.links.energy])
        relaxation = Relaxation(program, rows, box, unit, min(max(self.gap / 100, 2e-9), 1e-7), limits)
        cuts = first_cuts(program, box, relaxation.unit)
        relaxation.add(sum((more for more in (self._cuts, node.cuts) if more is not None), cuts))
        return relaxation

    def _stalled(self) -> Callable[[float], bool]:
        """Whether more tangents are worth it for a relaxation whose objective has come so far."""
        values = [-math.inf] * 2

        def stalled(value: float) -> bool:
            values.append(value)
            step = max(self.gap, 1e-6) / 10 * abs(value - self.program.offset)
            return value >= self._cutoff or value - values[-3] <= step

        return stalled

    def _pick_integers(self, node: _Node | None, relaxation: Relaxation, box: Box) -> Floats:
        """Let HiGHS search a box, and try each point that it finds. Returns the last.

        With a node, the box is all of it, and its bound is raised. Without, the search is a short one.
        """
        if self.best is not None and self.best.x is not None:
            relaxation.resize(self.best.x)
        cutoff, last, trusted = self._cutoff, relaxation.x, True

        def found(x: Floats) -> bool:
            nonlocal last, trusted
            last = x
            if node is not None and self._is_new(x):
                self._keep(relaxation.violated(x, self.gap / 10))
                # A bound is only as exact as the scale that it was computed in.
                trusted &= (
                    not 0 < np.abs(self.program.cost * x)[relaxation.free].sum() < relaxation.size / 100
                )
                self._try(x)
            return not trusted

        def bounded(bound: float) -> bool:
            return (
                node is not None and trusted and self._raise(node, min(bound, cutoff))
            ) or self._watch.stopped()

        limits = Limits(self.gap, cutoff, self._watch.remaining_s(), None if node else _NODES_OF_A_GUESS)
        bounded(relaxation.solve_with_integers(box, limits, Watcher(found, bounded)))
        if node is None and last is not relaxation.x:
            self._try(last)
        return last

    def _is_new(self, x: Floats) -> bool:
        return (np.round(x[self.program.integer]) + 0.0).tobytes() not in self._tried

    def _settle(self, node: _Node) -> list[Box] | None:
        """A box with every integer fixed has the bound of its convex problem."""
        hint = np.where(self.program.integer, node.box.lower, 0.0)
        found = self._try(hint)
        if found.ending == "unbounded":
            self._follow_ray(hint)
        node.bound = max(node.bound, found.bound)
        return None if found.ending == "stopped" else []

    def _without_bound(self, node: _Node, x: Floats, unbounded: bool) -> list[Box] | None:
        """The relaxation failed or is unbounded. A true point may show whether the model is unbounded."""
        if unbounded:
            program = self.program._replace(box=node.box, cost=0 * self.program.cost)
            anything = Search(program, self.gap, self._watch._replace(changed=lambda search: None))
            anything.run()
            if anything.bound == math.inf:
                self._raise(node, math.inf)
                return []
            if anything.best is not None and anything.best.x is not None:
                x = anything.best.x
                self.unbounded = improves_without_end(self.program, x, self._unit, self._watch.stopped)
                self._try(x) if not self.unbounded else None
        return None if self._watch.stopped() or self.unbounded else self._split(node.box, x)

    def _follow_ray(self, hint: Floats) -> None:
        program = self.program
        x = solve_fixed(program._replace(cost=0 * program.cost), hint, self._unit, self._watch.stopped).x
        self.unbounded = x is not None and improves_without_end(program, x, self._unit, self._watch.stopped)
        self.runs_away = x is not None and not self.unbounded and not self._watch.stopped()

    def _split(self, box: Box, x: Floats) -> list[Box]:
        """On the integer that x bends most: one that is not whole, or switches a row or tie that x breaks."""
        program, rows, ties = self.program, self.program.rows, self.program.ties
        whole = np.clip(np.where(program.integer, np.round(x), x), box.lower, box.upper)
        terms = rows.value * whole[rows.column]
        broken = rows.sums(terms) - rows.limit > 1e-7 * rows.largest(np.abs(terms))
        blame = np.abs(x - whole) + 1e-12 * (whole != 0)
        np.add.at(
            blame,
            rows.column,
            broken[rows.row] * np.abs(rows.value) / rows.largest(np.abs(rows.value))[rows.row],
        )
        leaking = (np.bincount(ties.owner, whole[ties.switch], len(ties.column)) == 0) & (x[ties.column] > 0)
        np.add.at(blame, ties.switch, (leaking * x[ties.column] / self._unit[ties.column])[ties.owner])
        candidates = np.flatnonzero(program.integer & (box.lower < box.upper))
        if not len(candidates):
            return [box]
        column = candidates[blame[candidates].argmax()]
        below, above = box.copy(), box.copy()
        below.upper[column] = whole[column] - (whole[column] == box.upper[column])
        above.lower[column] = below.upper[column] + 1
        return [below, above]


def _fix_by_reduced_costs(program: Program, box: Box, reduced: Floats, room: float) -> None:
    """An integer cannot leave its bound if one step would cost more than the room below the cutoff."""
    dear = program.integer & (np.abs(reduced) > room * (1 + 1e-3))
    box.upper[dear & (reduced > 0)] = box.lower[dear & (reduced > 0)]
    box.lower[dear & (reduced < 0)] = box.upper[dear & (reduced < 0)]
