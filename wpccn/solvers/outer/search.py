"""Branch-and-bound: a linear relaxation bounds a box, and integers are tried by solving their convex problem.

Every bound of a linear program is certified. HiGHS searches the integers of a box where there are many,
and its bound counts within a range of scales. Any box that stays open is split on one integer column.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from wpccn.conic.cones.link import within_energy
from wpccn.conic.linear import Box
from wpccn.conic.program import Program
from wpccn.conic.propagation import big_m_rows, enough_load, propagate
from wpccn.solvers.backends.highs import Ending, Limits, Watcher
from wpccn.solvers.outer.branching import fix_by_reduced_costs, split
from wpccn.solvers.outer.feasibility import Scale, resolution
from wpccn.solvers.outer.fixed import Fixed, solve_fixed
from wpccn.solvers.outer.pool import CutPool, distinct, first_cuts, for_links, pooled, violated
from wpccn.solvers.outer.rays import improves_without_end
from wpccn.solvers.outer.relaxation import Relaxation
from wpccn.solvers.outer.rounding import dive, promising
from wpccn.solvers.outer.state import Monitor, SearchResult
from wpccn.support.arrays import Floats

# A box is closed a little inside the gap, so that the last digits of the solution cannot undo the proof.
_GAP_SHARE = 0.8
_MOST_SENDERS_FOR_NO_LINKING = 15
# With so few free integers, and for so many rounds, the search does without HiGHS's bound.
_CHECKED_INTEGERS, _CHECKED_ROUNDS = 16, 40
_FEW_INTEGERS = 400
_NODES_OF_A_GUESS = 50
_WIDE_GAP, _MOST_ROUNDS_TO_HALVE = 0.05, 60


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    box: Box = field(compare=False)
    cuts: CutPool | None = field(compare=False, default=None)  # those that bound its last relaxation


class Search:
    """Values in here lack the objective's constant, which would swallow their last digits.

    With a `target`, the search only asks whether any solution is below it, and ends at the first.
    """

    def __init__(self, program: Program, gap: float, watch: Monitor, target: float | None = None) -> None:
        self.program, self._offset = program._replace(offset=0.0), program.offset
        self.gap, self._watch = gap, watch
        self._target = None if target is None else target - program.offset
        self.scale = Scale.of(program)
        self.cuts: CutPool | None = None
        self._best: Fixed | None = None
        self._value, self._absolute_tolerance, self._resolution = math.inf, 0.0, 0.0
        self._rounds = 0
        self._unbounded = self._runs_away = self._rests_on_highs = False
        self._trusts_highs = True
        self._tried: dict[bytes, Fixed] = {}
        self._numbers = itertools.count(0, -1)
        self._start_tree()
        # The continuous columns on which most senders depend, such as the harvest time.
        counts = np.bincount(program.rows.column[program.rows.value < 0], minlength=len(program.cost))
        least = max(len(program.links.time) / 2, _MOST_SENDERS_FOR_NO_LINKING)
        self._linking = np.flatnonzero((counts > least) & ~program.integer)[:2]

    def _start_tree(self) -> None:
        self._open = [_Node(-math.inf, next(self._numbers), self.program.box)]
        self._closed_bound, self._rests_on_highs, self._is_refuted = math.inf, False, False

    @property
    def _bound(self) -> float:
        least = min(self._closed_bound, *(node.bound for node in self._open), self._value)
        return -math.inf if self._is_refuted else least

    @property
    def standing(self) -> SearchResult:
        return SearchResult(
            self._value + self._offset,
            self._bound + self._offset,
            self._best,
            self._resolution,
            self._rounds,
            self._rests_on_highs,
            self._unbounded,
            self._runs_away,
        )

    @property
    def _cutoff(self) -> float:
        return self._value - _GAP_SHARE * self._absolute_tolerance if self._target is None else self._target

    def _stopped(self) -> bool:
        return self._is_refuted or self._value < self._cutoff or self._watch.stopped()

    def run(self, start: Floats | None = None) -> SearchResult:
        """`start` has integers to try first."""
        if start is not None:
            self._try(start)
        while self._open and not self._unbounded and not self._runs_away:
            node = self._open[0]
            children = [] if node.bound >= self._cutoff else self._work(node)
            if self._is_refuted:
                self._start_tree()
                continue
            if children is None:
                break
            heapq.heappop(self._open)
            if not children:
                self._closed_bound = min(self._closed_bound, node.bound)
            for box in children:
                heapq.heappush(self._open, _Node(node.bound, next(self._numbers), box, node.cuts))
            self._watch.changed(self.standing)
        return self.standing

    def _key(self, x: Floats) -> bytes:
        return (np.round(x[self.program.integer]) + 0.0).tobytes()

    def _try(self, hint: Floats) -> Fixed:
        """Solve for the integers of `hint`, and keep the cuts that make the relaxation exact for them."""
        if (key := self._key(hint)) in self._tried:
            return self._tried[key]
        found = solve_fixed(self.program, hint, self.scale, self._watch.stopped, self._value)
        if found.ending != "stopped":
            self._tried[key] = Fixed(found.ending, found.bound)
        if found.cuts is not None:
            self._keep(found.cuts)
        if found.x is not None and found.relaxation and float(self.program.cost @ found.x) < self._value:
            self._accept(found, found.x, found.relaxation)
        return found

    def _accept(self, found: Fixed, x: Floats, relaxation: Relaxation) -> None:
        program, earlier_bound = self.program, self._bound
        self._best, self._value = found, float(program.cost @ x)
        origin = relaxation.scale.origin
        self.scale = Scale(origin, np.where(origin == 0, self.scale.unit, relaxation.scale.unit)).fitted(
            program, x
        )
        self._resolution = resolution(relaxation.program, x)
        # A constant in the objective does not widen the gap, though a variable may stand for it.
        varying = abs(self._value - program.cost @ origin) + np.abs(program.cost) @ (
            self.scale.unit * (origin != 0)
        )
        size = min(abs(self._value + self._offset), abs(self._value), varying)
        self._resolution = max(self._resolution, self.gap * program.gap_floor)
        self._absolute_tolerance = max(self.gap * size, self._resolution, 1e-13 * abs(self._value))
        if self._rests_on_highs and self._value < earlier_bound - max(self._absolute_tolerance, 1e-6 * size):
            self._trusts_highs, self._is_refuted = False, True
        self._watch.changed(self.standing)

    def _keep(self, cuts: CutPool) -> None:
        self.cuts = distinct(self.program, pooled([self.cuts, cuts]), math.sqrt(self.gap) / 4)

    def _raise(self, node: _Node, bound: float) -> bool:
        """Note a bound on the solutions of the node that beat the cutoff. True if the node is closed."""
        if min(bound, self._cutoff) > node.bound:
            node.bound = min(bound, self._cutoff)
            self._watch.changed(self.standing)
        return node.bound >= self._cutoff

    def _work(self, node: _Node) -> list[Box] | None:
        """The boxes into which the node splits: none if it is settled. None if the search must stop."""
        program, guessed, narrowing = self.program, False, True
        while not self._stopped():
            self._rounds += 1
            implied = propagate(program, node.box, node.bound - 1e-6 * abs(node.bound), self._cutoff)
            if implied is None:
                self._raise(node, math.inf)
                return []
            node.box = Box(*np.where(program.integer, implied, node.box))
            if (implied.lower == implied.upper)[program.integer].all():
                return self._settle(node)
            relaxation, ending = self._relax(node, enough_load(program, implied))
            if ending == "stopped":
                return None
            certificate, x = relaxation.certificate, relaxation.x
            if ending == "infeasible" or (ending == "optimal" and self._raise(node, certificate.bound)):
                self._raise(node, math.inf)
                return []
            if ending != "optimal":
                return self._without_bound(node, x, ending == "unbounded")
            node.cuts, before = relaxation.binding_cuts(), self._value
            is_first = not guessed and self._rounds == 1
            if not guessed:
                solved = relaxation.x, relaxation.value
                self._guess(node, relaxation, certificate.reduced)
                relaxation.x, relaxation.value = solved
            if self._raise(node, certificate.bound):
                return []
            fix_by_reduced_costs(program, node.box, certificate.reduced, self._cutoff - certificate.bound)
            if not guessed and (is_first or relaxation.is_spent or self._value < before == math.inf):
                guessed = True
                continue  # a first bound and incumbent shrink the big Ms and set the scale
            guessed = True
            if halves := self._halves(node, implied, x):
                return halves
            if narrowing and self._best is not None and len(self._linking):
                narrowing = self._narrow(node, relaxation, implied)
                continue
            free = (program.integer & (node.box.lower < node.box.upper)).sum()
            is_small = free <= _CHECKED_INTEGERS and self._rounds <= _CHECKED_ROUNDS
            if is_small or not self._may_trust_highs(relaxation):
                if not is_small and self._best is None and not self._rounds & (self._rounds - 1):
                    self._pick_integers(None, relaxation, node.box)
                return split(program, node.box, x, self.scale.unit, certificate.loss / relaxation.size)
            narrowing, known = True, len(self._tried)
            relaxation.add(for_links(program, program.links.around(node.cuts[0], program.integer)))
            offered = self._pick_integers(node, relaxation, node.box)
            if self._raise(node, -math.inf):
                return []
            if len(self._tried) == known and not self._stopped():
                return split(program, node.box, offered, self.scale.unit)
        return None

    def _may_trust_highs(self, relaxation: Relaxation) -> bool:
        if self._best is not None and self._best.x is not None and self._target is None:
            relaxation.resize(self._best.x)
        aim = self._absolute_tolerance if self._best and self._target is None else self.gap * relaxation.size
        return self._trusts_highs and relaxation.suits_highs(aim)

    def _guess(self, node: _Node, relaxation: Relaxation, reduced: Floats) -> None:
        """Look for an incumbent: by rounding, or among many integers, by HiGHS on the most promising."""
        free = self.program.integer & relaxation.free
        is_integral = np.allclose(relaxation.x[free], np.round(relaxation.x[free]))
        near = promising(self.program, node.box, relaxation.x, reduced)
        if not is_integral and free.sum() > max(_FEW_INTEGERS, 4 * (near.lower < near.upper)[free].sum()):
            if self._best is not None and self._best.x is not None:
                relaxation.resize(self._best.x)
            self._pick_integers(None, relaxation, near)
        elif (rounded := dive(relaxation, self._watch.stopped, self._cutoff)) is not None:
            self._try(rounded)

    def _narrow(self, node: _Node, relaxation: Relaxation, implied: Box) -> bool:
        """Bound each linking variable by its maximum below the cutoff. True if that gained much."""
        gained = False
        for column in self._linking[relaxation.free[self._linking]]:
            most = relaxation.greatest(column, self._cutoff, self._watch.stopped)
            gained |= most < 0.97 * implied.upper[column]
            node.box.upper[column] = min(node.box.upper[column], most)
        return gained

    def _halves(self, node: _Node, implied: Box, x: Floats) -> list[Box]:
        """Where the gap is wide, split the range of a column that many rows share, such as the harvest time.

        Below the split, b is 0 for the links that need more of it. Above, the objective pays for it.
        """
        size = abs(node.bound)
        if (
            size == math.inf
            or self._value - node.bound <= _WIDE_GAP * size
            or self._rounds > _MOST_ROUNDS_TO_HALVE
        ):
            return []
        for column in self._linking[self.program.cost[self._linking] > 0]:
            point = min((x[column] + implied.upper[column]) / 2, 1.3 * x[column])
            if self.program.cost[column] * (point - x[column]) > _WIDE_GAP / 2 * size:
                below, above = node.box.copy(), node.box.copy()
                below.upper[column] = above.lower[column] = point
                return [above, below]
        return []

    def _relax(self, node: _Node, implied: Box) -> tuple[Relaxation, Ending]:
        """The node's solved relaxation. If its certificate is poor, it is solved again in another scale."""
        links = self.program.links
        program = self.program._replace(
            links=within_energy(links, self.program.integer, implied.upper[links.energy])
        )
        rows, slack = big_m_rows(program, implied), min(max(self.gap / 100, 2e-9), 1e-7)
        box = Box(node.box.lower, np.where(implied.upper <= node.box.lower, node.box.lower, node.box.upper))
        reach, cuts = implied.reach(self.scale.origin), pooled([self.cuts, node.cuts])
        scale = self.scale._replace(
            unit=np.where(reach > 0, np.minimum(self.scale.unit, reach), self.scale.unit)
        )
        for turn in range(3):
            relaxation = Relaxation(program, rows, box, scale, slack, implied)
            relaxation.add(pooled([first_cuts(program, box, relaxation.scale.unit), cuts]))
            ending = relaxation.refine(self._watch.stopped, self.gap, self._stalled())
            bound = relaxation.certificate.bound
            is_sound = bound >= min(relaxation.value - self.gap * relaxation.size, self._cutoff)
            if ending in ("stopped", "infeasible") or (ending == "optimal" and is_sound):
                break
            self._raise(node, bound)
            scale = (
                Scale.of(program) if ending == "failed" else relaxation.scale.fitted(program, relaxation.x)
            )
            if turn and ending != "optimal":
                break
        return relaxation, ending

    def _stalled(self) -> Callable[[float], bool]:
        """Whether more cuts are worth it for a relaxation whose objective has come so far."""
        values = [-math.inf] * 2

        def stalled(value: float) -> bool:
            values.append(value)
            step = max(self.gap, 1e-6) / 10 * abs(value)
            return value >= self._cutoff or value - values[-3] <= step

        return stalled

    def _pick_integers(self, node: _Node | None, relaxation: Relaxation, box: Box) -> Floats:
        """Let HiGHS search a box, and try each solution that it finds. Returns the last.

        With a node, the box is all of it, and its bound is raised. Without, the search is a short one.
        """
        cutoff, last, trusted = self._cutoff, relaxation.x, node is not None

        def found(x: Floats) -> bool:
            nonlocal last, trusted
            last = x
            if node is not None and self._key(x) not in self._tried:
                self._keep(violated(relaxation.program, x, relaxation.scale.unit, self.gap / 10))
                # A bound is only as exact as the scale that it was computed in.
                trusted &= not 0 < relaxation.size_at(x) < relaxation.size / 100
                self._try(x)
            return node is not None and not trusted

        def bounded(bound: float) -> bool:
            if node is None or not trusted:
                return self._stopped()
            self._rests_on_highs |= min(bound, cutoff) > node.bound
            return self._raise(node, min(bound, cutoff)) or self._stopped()

        limits = Limits(self.gap, cutoff, self._watch.remaining_s(), None if node else _NODES_OF_A_GUESS)
        bounded(relaxation.solve_with_integers(box, limits, Watcher(found, bounded)))
        if node is None and last is not relaxation.x:
            self._try(last)
        return last

    def _settle(self, node: _Node) -> list[Box] | None:
        """A box with every integer fixed has the bound of its convex problem."""
        hint = np.where(self.program.integer, node.box.lower, 0.0)
        found = self._try(hint)
        if found.ending == "unbounded":
            self._follow_ray(hint)
        node.bound = max(node.bound, found.bound)
        return None if found.ending == "stopped" else []

    def _without_bound(self, node: _Node, x: Floats, unbounded: bool) -> list[Box] | None:
        """The relaxation failed or is unbounded. A solution may show whether the model is unbounded."""
        if unbounded:
            program = self.program._replace(box=node.box, cost=0 * self.program.cost)
            anything = Search(program, self.gap, self._watch.silent()).run()
            if anything.bound == math.inf:
                self._rests_on_highs |= anything.rests_on_highs
                self._raise(node, math.inf)
                return []
            if anything.x is not None:
                x = anything.x
                self._unbounded = improves_without_end(self.program, x, self.scale.unit, self._watch.stopped)
                if not self._unbounded:
                    self._try(x)
        return (
            None if self._stopped() or self._unbounded else split(self.program, node.box, x, self.scale.unit)
        )

    def _follow_ray(self, hint: Floats) -> None:
        program, stopped = self.program, self._watch.stopped
        x = solve_fixed(program._replace(cost=0 * program.cost), hint, self.scale, stopped).x
        self._unbounded = x is not None and improves_without_end(program, x, self.scale.unit, stopped)
        self._runs_away = x is not None and not self._unbounded and not stopped()
