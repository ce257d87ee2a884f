"""Branch-and-bound: a linear relaxation bounds a box, and integers are tried by solving their convex problem.

Every bound of a linear program is certified. HiGHS searches the integers of a box where there are many,
and its bound counts within a range of scales. Any box that stays open is split on one integer column.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from wpccn.conic.cones.link import within_energy
from wpccn.conic.linear import Box
from wpccn.conic.program import Program
from wpccn.conic.propagation import big_m_rows, enough_load, propagate
from wpccn.solvers.backends.highs import Ending, Limits, Watcher
from wpccn.solvers.outer.branching import fix_by_reduced_costs, split
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.fixed import Fixed, solve_fixed
from wpccn.solvers.outer.incumbent import Incumbent, incumbent_of
from wpccn.solvers.outer.linking import WIDE_GAP, linking_variables, narrow, split_range
from wpccn.solvers.outer.pool import CutPool, distinct, first_cuts, for_links, pooled, violated
from wpccn.solvers.outer.rays import improves_without_end
from wpccn.solvers.outer.relaxation import Relaxation
from wpccn.solvers.outer.rounding import dive, promising
from wpccn.solvers.outer.state import GAP_SHARE, Monitor, SearchResult
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import OutOfTime

# With so few free integers, and for so many rounds, the search does without HiGHS's bound.
_CHECKED_INTEGERS = 16
_CHECKED_ROUNDS = 40
# With more free integers than this, of which few are promising, HiGHS guesses better than a dive does.
_FEW_INTEGERS = 400
_INTEGERS_PER_PROMISING_ONE = 4
_NODES_OF_A_GUESS = 50
_MOST_ROUNDS_TO_SPLIT_RANGES = 60
# HiGHS's tolerances can move a bound by this share. A solution further below it refutes that bound.
_HIGHS_TOLERANCE = 1e-6
# HiGHS's bound is not believed once it finds a solution this many times smaller than its scale.
_SCALE_MISMATCH = 100
# A relaxation's rows are loosened by a hundredth of the gap, within these shares of their size.
_LEAST_SLACK = 2e-9
_MOST_SLACK = 1e-7
_MOST_SCALES = 3
# Cuts end once two rounds of them gain less than a tenth of the gap, or of this.
_LEAST_GAP_FOR_CUTS = 1e-6

# The boxes into which a node splits: none if it is settled. None if the search must stop.
_Children = list[Box] | None


@dataclass(order=True)
class _Node:
    """Nodes sort by the least bound, and then the newest."""

    bound: float
    number: int
    box: Box = field(compare=False)
    cuts: CutPool | None = field(compare=False, default=None)  # those that bound its last relaxation


class Search:
    """Values in here lack the objective's constant, which would swallow their last digits.

    With a `target`, the search only asks whether any solution is below it, and ends at the first.
    A caller may set `scale` and `cuts` from an earlier search, and read them afterwards.
    """

    def __init__(self, program: Program, gap: float, monitor: Monitor, target: float | None = None) -> None:
        self.program = program._replace(offset=0.0)
        self.gap = gap
        self.scale = Scale.of(program)
        self.cuts: CutPool | None = None
        self._offset = program.offset
        self._monitor = monitor
        self._target = None if target is None else target - program.offset
        self._linking = linking_variables(program)
        self._incumbent = Incumbent()
        self._tried: dict[bytes, Fixed] = {}
        self._rounds = 0
        self._numbers = itertools.count(0, -1)
        self._is_unbounded = False
        self._runs_away = False
        self._trusts_highs = True
        self._start_tree()

    def _start_tree(self) -> None:
        self._open = [_Node(-math.inf, next(self._numbers), self.program.box)]
        self._closed_bound = math.inf
        self._rests_on_highs = False
        self._is_refuted = False  # whether a solution has been found below a bound of HiGHS

    @property
    def _bound(self) -> float:
        if self._is_refuted:
            return -math.inf
        return min(self._closed_bound, *(node.bound for node in self._open), self._incumbent.value)

    @property
    def _cutoff(self) -> float:
        if self._target is not None:
            return self._target
        return self._incumbent.value - GAP_SHARE * self._incumbent.tolerance

    @property
    def result(self) -> SearchResult:
        return SearchResult(
            value=self._incumbent.value + self._offset,
            bound=self._bound + self._offset,
            best=self._incumbent.found,
            resolution=self._incumbent.resolution,
            rounds=self._rounds,
            rests_on_highs=self._rests_on_highs,
            unbounded=self._is_unbounded,
            runs_away=self._runs_away,
        )

    def _stopped(self) -> bool:
        has_reached_target = self._incumbent.value < self._cutoff
        return self._is_refuted or has_reached_target or self._monitor.stopped()

    def run(self, start: Floats | None = None) -> SearchResult:
        """Search until the gap is closed or the time is up. `start` has integers to try first."""
        # A node stays open while it is worked on, so the bound holds wherever the work is cut short.
        with suppress(OutOfTime):
            if start is not None:
                self._try(start)
            self._search_tree()
        return self.result

    def _search_tree(self) -> None:
        while self._open and not self._is_unbounded and not self._runs_away:
            node = self._open[0]
            children = [] if node.bound >= self._cutoff else self._work_on(node)
            if self._is_refuted:
                self._start_tree()
                continue
            if children is None:
                return
            heapq.heappop(self._open)
            if not children:
                self._closed_bound = min(self._closed_bound, node.bound)
            for box in children:
                heapq.heappush(self._open, _Node(node.bound, next(self._numbers), box, node.cuts))
            self._monitor.changed(self.result)

    def _work_on(self, node: _Node) -> _Children:
        """Tighten a node round by round, until it is closed or must be split."""
        program = self.program
        has_guessed = False
        may_narrow = True
        while not self._stopped():
            self._rounds += 1

            # Propagate the bounds.
            least = node.bound - _HIGHS_TOLERANCE * abs(node.bound)
            implied = propagate(program, node.box, least, self._cutoff)
            if implied is None:
                return self._close(node)
            node.box = Box(*np.where(program.integer, implied, node.box))
            if not self._free_integers(node):
                return self._settle(node)

            # Solve the relaxation.
            relaxation, ending = self._relax(node, enough_load(program, implied))
            certificate = relaxation.certificate
            x = relaxation.x
            if ending == "stopped":
                return None
            if ending == "infeasible" or (ending == "optimal" and self._raise_bound(node, certificate.bound)):
                return self._close(node)
            if ending != "optimal":
                return self._without_bound(node, x, ending == "unbounded")
            node.cuts = relaxation.binding_cuts()

            # Look for an incumbent, once for each node.
            needs_new_round = False
            if not has_guessed:
                has_guessed = True
                needs_new_round = self._guess_first(node, relaxation)
            if self._raise_bound(node, certificate.bound):
                return []
            fix_by_reduced_costs(program, node.box, certificate.reduced, self._cutoff - certificate.bound)
            if needs_new_round:
                continue

            # Split or narrow the range of a linking variable.
            if self._has_wide_gap(node):
                halves = split_range(program, node.box, self._linking, implied, x, abs(node.bound))
                if halves:
                    return halves
            if may_narrow and self._incumbent.found is not None and len(self._linking):
                may_narrow = narrow(
                    node.box, self._linking, relaxation, implied, self._cutoff, self._monitor.stopped
                )
                continue

            # Branch on an integer, where there are few or HiGHS cannot be trusted with them.
            is_small = self._free_integers(node) <= _CHECKED_INTEGERS and self._rounds <= _CHECKED_ROUNDS
            if is_small or not self._may_trust_highs(relaxation):
                # Without an incumbent HiGHS still guesses, but ever more rarely, since each try costs a MILP.
                if not is_small and self._incumbent.found is None and _is_power_of_two(self._rounds):
                    self._guess_by_highs(relaxation, node.box)
                return split(program, node.box, x, self.scale.unit, certificate.loss / relaxation.size)

            # Let HiGHS search the integers. Each new assignment brings cuts for another round.
            may_narrow = True
            tried_before = len(self._tried)
            last = self._bound_by_highs(node, relaxation)
            if node.bound >= self._cutoff:
                return []
            if len(self._tried) == tried_before and not self._stopped():
                return split(program, node.box, last, self.scale.unit)
        return None

    def _free_integers(self, node: _Node) -> int:
        return int((self.program.integer & (node.box.lower < node.box.upper)).sum())

    def _has_wide_gap(self, node: _Node) -> bool:
        gap = self._incumbent.value - node.bound
        return self._rounds <= _MOST_ROUNDS_TO_SPLIT_RANGES and gap > WIDE_GAP * abs(node.bound)

    def _raise_bound(self, node: _Node, bound: float) -> bool:
        """Note a bound on the solutions of the node that beat the cutoff. True if that closes the node."""
        bound = min(bound, self._cutoff)
        if bound > node.bound:
            node.bound = bound
            self._monitor.changed(self.result)
        return node.bound >= self._cutoff

    def _close(self, node: _Node) -> _Children:
        """The node has no solution below the cutoff."""
        self._raise_bound(node, math.inf)
        return []

    def _key(self, x: Floats) -> bytes:
        return (np.round(x[self.program.integer]) + 0.0).tobytes()  # adding 0 makes -0 and 0 the same

    def _try(self, hint: Floats) -> Fixed:
        """Solve for the integers of `hint`, and keep the cuts that make the relaxation exact for them."""
        key = self._key(hint)
        if key in self._tried:
            return self._tried[key]
        found = solve_fixed(self.program, hint, self.scale, self._monitor.stopped, self._incumbent.value)
        if found.ending != "stopped":
            self._tried[key] = Fixed(found.ending, found.bound)
        if found.cuts is not None:
            self._keep_cuts(found.cuts)
        if found.x is not None and float(self.program.cost @ found.x) < self._incumbent.value:
            self._accept(found)
        return found

    def _accept(self, found: Fixed) -> None:
        earlier_bound = self._bound
        self._incumbent, self.scale = incumbent_of(self.program, self._offset, found, self.scale, self.gap)
        excusable = max(self._incumbent.tolerance, _HIGHS_TOLERANCE * self._incumbent.size)
        if self._rests_on_highs and self._incumbent.value < earlier_bound - excusable:
            self._trusts_highs = False
            self._is_refuted = True
        self._monitor.changed(self.result)

    def _keep_cuts(self, cuts: CutPool) -> None:
        """A cut's error grows as the square of its distance, so nearer ones than this would add nothing."""
        self.cuts = distinct(self.program, pooled([self.cuts, cuts]), math.sqrt(self.gap) / 4)

    def _relax(self, node: _Node, implied: Box) -> tuple[Relaxation, Ending]:
        """The node's solved relaxation. If its certificate is poor, it is solved again in another scale."""
        links = self.program.links
        links = within_energy(links, self.program.integer, implied.upper[links.energy])
        program = self.program._replace(links=links)
        rows = big_m_rows(program, implied)
        slack = min(max(self.gap / 100, _LEAST_SLACK), _MOST_SLACK)
        is_held_at_lower = implied.upper <= node.box.lower
        box = Box(node.box.lower, np.where(is_held_at_lower, node.box.lower, node.box.upper))
        cuts = pooled([self.cuts, node.cuts])
        scale = self.scale.within(implied)
        for turn in range(_MOST_SCALES):
            relaxation = Relaxation(program, rows, box, scale, slack, implied)
            relaxation.add(pooled([first_cuts(program, box, relaxation.scale.unit), cuts]))
            ending = relaxation.refine(self._monitor.stopped, self.gap, self._test_for_enough_cuts())
            bound = relaxation.certificate.bound
            is_sound = bound >= min(relaxation.value - self.gap * relaxation.size, self._cutoff)
            if ending in ("stopped", "infeasible") or (ending == "optimal" and is_sound):
                break
            self._raise_bound(node, bound)
            if turn and ending != "optimal":
                break
            scale = (
                Scale.of(program) if ending == "failed" else relaxation.scale.fitted(program, relaxation.x)
            )
        return relaxation, ending

    def _test_for_enough_cuts(self) -> Callable[[float], bool]:
        """A function that is told the relaxation's objective after each round of cuts."""
        values = [-math.inf, -math.inf]

        def is_enough(value: float) -> bool:
            gain = value - values[-2]
            values.append(value)
            return value >= self._cutoff or gain <= max(self.gap, _LEAST_GAP_FOR_CUTS) / 10 * abs(value)

        return is_enough

    def _guess_first(self, node: _Node, relaxation: Relaxation) -> bool:
        """Make a node's first guess, and say whether its relaxation should then be solved anew.

        A first bound and a first incumbent shrink the big Ms and set the scale.
        """
        is_first_round = self._rounds == 1
        had_incumbent = self._incumbent.found is not None
        x = relaxation.x
        value = relaxation.value
        self._guess(node, relaxation)
        relaxation.x = x  # a dive has moved it
        relaxation.value = value
        has_first_incumbent = not had_incumbent and self._incumbent.found is not None
        return is_first_round or has_first_incumbent or relaxation.is_spent

    def _guess(self, node: _Node, relaxation: Relaxation) -> None:
        """Look for an incumbent: by a dive, or among many integers, by HiGHS on the most promising."""
        free = self.program.integer & relaxation.free
        is_integral = np.allclose(relaxation.x[free], np.round(relaxation.x[free]))
        near = promising(self.program, node.box, relaxation.x, relaxation.certificate.reduced)
        promising_integers = (near.lower < near.upper)[free].sum()
        if not is_integral and free.sum() > max(
            _FEW_INTEGERS, _INTEGERS_PER_PROMISING_ONE * promising_integers
        ):
            self._resize(relaxation)
            self._guess_by_highs(relaxation, near)
            return
        rounded = dive(relaxation, self._monitor.stopped, self._cutoff)
        if rounded is not None:
            self._try(rounded)

    def _resize(self, relaxation: Relaxation) -> None:
        """Scale the relaxation's objective to the incumbent."""
        found = self._incumbent.found
        if found is not None and found.x is not None:
            relaxation.resize(found.x)

    def _may_trust_highs(self, relaxation: Relaxation) -> bool:
        if self._incumbent.found is None or self._target is not None:
            tolerance = self.gap * relaxation.size
        else:
            self._resize(relaxation)
            tolerance = self._incumbent.tolerance
        return self._trusts_highs and relaxation.suits_highs(tolerance)

    def _guess_by_highs(self, relaxation: Relaxation, box: Box) -> None:
        """Let HiGHS search a box briefly, and try its best solution. Its bound is not used."""
        solutions: list[Floats] = []

        def found(x: Floats) -> bool:
            solutions.append(x)
            return False

        limits = Limits(self.gap, self._cutoff, self._monitor.remaining_s(), _NODES_OF_A_GUESS)
        relaxation.solve_with_integers(box, limits, Watcher(found, lambda bound: self._stopped()))
        if solutions:
            self._try(solutions[-1])

    def _bound_by_highs(self, node: _Node, relaxation: Relaxation) -> Floats:
        """Let HiGHS search a whole node and raise its bound. Try each solution, and return the last."""
        assert node.cuts is not None
        link_cuts, *_ = node.cuts
        relaxation.add(for_links(self.program, self.program.links.around(link_cuts, self.program.integer)))
        cutoff = self._cutoff
        last = relaxation.x
        is_trusted = True

        def found(x: Floats) -> bool:
            nonlocal last, is_trusted
            last = x
            if self._key(x) not in self._tried:
                self._keep_cuts(violated(relaxation.program, x, relaxation.scale.unit, self.gap / 10))
                # A bound is only as exact as the scale that it was computed in.
                if 0 < relaxation.size_at(x) < relaxation.size / _SCALE_MISMATCH:
                    is_trusted = False
                self._try(x)
            return not is_trusted

        def bounded(bound: float) -> bool:
            if not is_trusted:
                return self._stopped()
            bound = min(bound, cutoff)
            self._rests_on_highs |= bound > node.bound
            return self._raise_bound(node, bound) or self._stopped()

        limits = Limits(self.gap, cutoff, self._monitor.remaining_s(), None)
        bounded(relaxation.solve_with_integers(node.box, limits, Watcher(found, bounded)))
        return last

    def _settle(self, node: _Node) -> _Children:
        """A box with every integer fixed has the bound of its convex problem."""
        hint = np.where(self.program.integer, node.box.lower, 0.0)
        found = self._try(hint)
        if found.ending == "unbounded":
            self._follow_ray(hint)
        node.bound = max(node.bound, found.bound)
        return None if found.ending == "stopped" else []

    def _without_bound(self, node: _Node, x: Floats, looks_unbounded: bool) -> _Children:
        """The relaxation failed or is unbounded. A solution may show whether the model is unbounded."""
        stopped = self._monitor.stopped
        if looks_unbounded:
            feasibility = self.program.without_objective()._replace(box=node.box)
            anything = Search(feasibility, self.gap, self._monitor.silent()).run()
            if anything.bound == math.inf:
                self._rests_on_highs |= anything.rests_on_highs
                return self._close(node)
            if anything.x is not None:
                x = anything.x
                self._is_unbounded = improves_without_end(self.program, x, self.scale.unit, stopped)
                if not self._is_unbounded:
                    self._try(x)
        if self._stopped() or self._is_unbounded:
            return None
        return split(self.program, node.box, x, self.scale.unit)

    def _follow_ray(self, hint: Floats) -> None:
        """The convex problem of these integers looks unbounded. Find out whether it is."""
        stopped = self._monitor.stopped
        x = solve_fixed(self.program.without_objective(), hint, self.scale, stopped).x
        if x is not None:
            self._is_unbounded = improves_without_end(self.program, x, self.scale.unit, stopped)
            self._runs_away = not self._is_unbounded and not stopped()


def _is_power_of_two(number: int) -> bool:
    return number.bit_count() == 1
