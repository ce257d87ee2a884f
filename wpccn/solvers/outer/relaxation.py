"""The linear relaxation of a box: scaled for HiGHS, tightened by cuts, and bounded by a certificate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpccn.conic.linear import Box, Inequalities
from wpccn.conic.program import Program
from wpccn.conic.propagation import INTEGER_MARGIN
from wpccn.solvers.backends.highs import Ending, Highs, Limits, Watcher
from wpccn.solvers.outer.certificates import Certificate, certify
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.pool import CutPool, pooled, rows_of, size_of, violated
from wpccn.support.arrays import Floats, Ints, Mask

# The range of scaled coefficients that HiGHS gets.
_SMALLEST, _LARGEST = 2e-9, 1e5
# The objective is scaled to about this, so that the dual tolerance is far below any gap.
_OBJECTIVE_SIZE = 1e3
_LARGEST_COST = _LARGEST * _OBJECTIVE_SIZE
# A scaled bound beyond this is withheld until it proves to be needed, and always from a MILP.
_FAR = 1e6
_LARGEST_BIG_M = 1e6
_NOISE = 1e-11


class Block(NamedTuple):
    """Rows that went to HiGHS together."""

    start: int
    kept: Ints  # their numbers among those offered
    rows: Inequalities  # those, as we stated them
    size: Floats  # what each was divided by
    slack: Floats  # by how much each was loosened
    withheld: Mask  # from a MILP, whose bound has no check: HiGHS's version might cut off a solution


class Relaxation:
    """Fixed columns are taken out, and the others scaled. Integers are relaxed.

    HiGHS gets the bounds of `box`. Certificates may use those of `implied`, which follow from the
    constraints. `slack` loosens each row with a constant side by that share of its size.
    """

    def __init__(
        self,
        program: Program,
        rows: Inequalities,
        box: Box,
        scale: Scale,
        slack: float = 0.0,
        implied: Box | None = None,
    ) -> None:
        self.program, self.box, self._slack = program, box, slack
        self._implied = box if implied is None else implied
        self.free = box.lower < box.upper
        self.origin = np.where(self.free, scale.origin, box.lower)
        nearest = np.abs(np.clip(self.origin, *box) - self.origin)
        unit = np.maximum(np.minimum(scale.unit, box.reach(self.origin)), nearest)
        self.unit = np.where(program.integer | ~self.free, 1.0, unit)
        self.scale = Scale(scale.origin, np.where(self.free, self.unit, scale.unit))
        self._place = np.cumsum(self.free) - 1
        self._blocks: list[Block] = []
        self._pools: list[CutPool] = []
        self._count, self._far, self._fenced = 0, _FAR, False
        self._verdict: Ending | None = None  # where the rows alone decide it
        self.is_spent = False  # HiGHS has been put to another use, and no longer holds the relaxation
        self.x, self.value = np.clip(self.origin, *box), -math.inf
        self.certificate = Certificate(-math.inf, 0 * self.x, 0 * self.x)
        self.constant = math.fsum([program.offset, *(program.cost * self.origin)[self.origin != 0].tolist()])
        weights = np.abs(program.cost * self.unit)[self.free]
        # A penalty may be cut down to HiGHS's range. A gain that is cut down hides every solution but 0.
        gains = weights[((program.cost < 0) & ~program.integer)[self.free]].max(initial=0.0) / _LARGEST
        weights = np.maximum(np.sort(weights[weights > 0]), gains)
        self._least_size = weights[0] if len(weights) else 1.0
        self.size = weights[(len(weights) - 1) // 2] if len(weights) else 1.0
        self.highs = Highs(self._scaled_cost(), *self.scaled_bounds(box))
        self._add(rows)

    def scaled_bounds(self, box: Box, far: float | None = None) -> tuple[Floats, Floats]:
        far = far or self._far
        lower, upper = (((side - self.origin) / self.unit)[self.free] for side in box)
        return np.where(lower < -far, -np.inf, lower), np.where(upper > far, np.inf, upper)

    def _scaled_cost(self) -> Floats:
        cost = self.program.cost * self.unit * self.per_objective
        return np.clip(cost, -_LARGEST_COST, _LARGEST_COST)[self.free]

    @property
    def per_objective(self) -> float:
        """The scaled objective of one unit of the true one."""
        return _OBJECTIVE_SIZE / self.size

    def size_at(self, x: Floats) -> float:
        """Of the objective's terms."""
        far = np.maximum(np.abs(x - self.origin), self.unit * (self.origin != 0))
        return float((np.abs(self.program.cost) * far)[self.free].sum())

    def resize(self, x: Floats) -> bool:
        """Scale the objective to its terms at x, if they are far from what was assumed."""
        size = self.size_at(x) or self._least_size
        if 0.1 < size / self.size < 30:
            return False
        self.size = size
        self.highs.set_cost(self._scaled_cost())
        return True

    def _add(self, stated: Inequalities) -> None:
        """Scale rows and pass them on. A coefficient out of range is changed so as to loosen its row."""
        integer, (lower, upper) = self.program.integer, self.box
        settled = stated.value * self.origin[stated.column]
        limit = stated.limit - stated.sums(settled)
        live = self.free[stated.column]
        is_integer = stated.sums(~integer[stated.column]) == 0
        margin = np.where(is_integer, INTEGER_MARGIN, max(self._slack, 1e-9)) * stated.largest(
            np.abs(settled)
        )
        empty = stated.sums(live) == 0
        if (empty & (limit < -margin)).any():
            self._verdict = "infeasible"
        rows = Inequalities(stated.row[live], stated.column[live], stated.value[live], limit)
        far = np.where(rows.value > 0, upper[rows.column], lower[rows.column]) - self.origin[rows.column]
        kept = ~empty & (rows.sums(rows.value * far) > limit)
        rows, is_integer = rows.only(kept), is_integer[kept]
        value, real = rows.value * self.unit[rows.column], ~integer[rows.column]
        signed = (lower < self.origin)[rows.column]
        loosening = np.where(signed, np.abs(value), -value)
        size = np.maximum(rows.largest(loosening * real), np.abs(rows.limit))
        for fallback in (value * real, np.abs(value)):
            size = np.where(size > 0, size, rows.largest(fallback))
        size = np.maximum(size, rows.largest(loosening) / _LARGEST)
        size = np.where(is_integer, np.minimum(size, rows.largest(np.abs(value))), size)
        value = value / size[rows.row]
        small = np.abs(value) < _SMALLEST
        slack = self._slack * ((rows.limit != 0) & ~is_integer)
        lost: Floats = np.zeros(len(size))
        if (dropped := small & signed & (value != 0)).any():  # no coefficient loosens it for both signs
            reach = (self._implied.reach(self.origin) / self.unit)[rows.column]
            lost = rows.sums(np.abs(value) * np.where(dropped, reach, 0.0))
        altered = lost > 1e-9
        # An integer within its tolerance deactivates such a row, and HiGHS then gives false bounds.
        is_void = rows.largest(-value * ~real) > _LARGEST_BIG_M * rows.largest(np.abs(value) * real)
        withheld = altered | (is_void & ~is_integer)
        value = np.where(small, -_SMALLEST * ((value < 0) & ~signed), np.minimum(value, _LARGEST))
        entries, limit = value != 0, rows.limit / size + slack + np.where(altered, 0.0, lost)
        if not self.highs.add_rows(
            rows.row[entries], self._place[rows.column[entries]], value[entries], limit
        ):
            self._verdict = self._verdict or "failed"
        self._blocks.append(
            Block(self._count, np.flatnonzero(kept), stated.only(kept), size, slack * size, withheld)
        )
        self._count += len(limit)

    def add(self, pool: CutPool) -> None:
        self._pools.append(pool)
        self._add(rows_of(self.program, pool))

    def unscaled(self, solution: Floats) -> Floats:
        x = self.origin.copy()
        x[self.free] += np.where(np.abs(solution) < _NOISE, 0.0, solution) * self.unit[self.free]
        return np.clip(x, self.box.lower, self.box.upper)

    def solve(self, stopped: Callable[[], bool]) -> Ending:
        """By HiGHS's word alone."""
        if self._verdict or not self.free.any():
            self.value = self.constant
            return self._verdict or "optimal"
        for attempt in range(6):
            ending = self.highs.solve(stopped)
            solution = self.highs.solution() if ending == "optimal" else None
            if ending in ("optimal", "unbounded") and self._needs_far_bounds(solution):
                self._far = math.inf
                self._fence(self._fenced)
                continue
            if solution is None:
                return ending
            self.x = self.unscaled(solution)
            self.value = self.constant + float((self.program.cost * self.unit)[self.free] @ solution)
            if attempt > 3 or not self.resize(self.x):
                return ending
        return "failed"

    def _needs_far_bounds(self, solution: Floats | None) -> bool:
        if self._far == math.inf or (solution is not None and np.abs(solution).max() <= _FAR):
            return False
        lower, upper = self.scaled_bounds(self.box, math.inf)
        if solution is not None:
            return bool(((solution < lower) | (solution > upper)).any())
        return not np.array_equal((lower, upper), self.scaled_bounds(self.box))

    def refine(
        self, stopped: Callable[[], bool], tolerance: float, enough: Callable[[float], bool]
    ) -> Ending:
        """Add cuts until the solution meets every cone, or `enough` says so of its objective.

        "infeasible" is then certified, and "optimal" leaves a `certificate`.
        """
        ending = self._cut(stopped, tolerance, enough)
        if ending == "optimal":
            aim = self.value - max(tolerance / 100, 1e-11) * self.size - self.program.offset
            found = self._certified(self.program.cost, self._duals() / self.per_objective, self.x, aim)
            self.certificate = found._replace(bound=found.bound + self.program.offset)
        return "failed" if ending == "infeasible" and not (self._verdict or self._is_refuted()) else ending

    def _cut(self, stopped: Callable[[], bool], tolerance: float, enough: Callable[[float], bool]) -> Ending:
        stalls = 0
        for turn in range(200):
            before = self.x
            ending = self.solve(stopped)
            if ending == "unbounded" and not self._fenced:
                self._fence(True)
                continue
            if ending != "optimal":
                return "failed" if self._fenced and ending == "unbounded" else ending
            cuts = violated(self.program, self.x, self.scale.unit, tolerance)
            stalls += np.array_equal(before, self.x)
            if not size_of(cuts) or stalls > 1 or turn == 199 or (not self._fenced and enough(self.value)):
                break
            if stopped():
                return "stopped"
            self.add(pooled([cuts, self.binding_cuts(cuts)]))
        if self._fenced:
            self._fence(False)
            fenced_x = self.x
            ending = self.solve(stopped)
            self.x = self.x if ending == "optimal" else fenced_x
        return ending

    def _fence(self, up: bool) -> None:
        """Where the program is unbounded for want of cuts, columns are held near their units for a while."""
        lower, upper = self.scaled_bounds(self.box)
        if up:
            lower = np.where(np.isinf(lower), np.minimum(upper, 0.0) - _FAR, lower)
            upper = np.where(np.isinf(upper), np.maximum(lower, 0.0) + _FAR, upper)
        self._fenced = up
        self.highs.set_bounds(lower, upper)

    def _duals(self) -> Floats:
        return self.highs.duals() if self.free.any() else np.zeros(self._count)

    def _certified(self, cost: Floats, y: Floats, x: Floats, aim: float, loose: bool = False) -> Certificate:
        """`y` is for HiGHS's rows."""
        rows = Inequalities.stacked(
            [block.rows._replace(limit=block.rows.limit + loose * block.slack) for block in self._blocks]
        )
        y = y / np.concatenate([block.size for block in self._blocks])
        return certify(cost, rows, y, self._implied, x, aim)

    def _is_refuted(self) -> bool:
        """Whether a Farkas ray shows that the rows have no solution, even with their slack."""
        x = np.maximum(np.abs(self.x), self.unit)
        return any(
            self._certified(0 * x, ray, x, math.ulp(0.0), True).bound > 0 for ray in self.highs.farkas_rays()
        )

    def greatest(self, column: int, cutoff: float, stopped: Callable[[], bool]) -> float:
        """The most that a column can be while the objective is below the cutoff."""
        self.is_spent = True
        self._add(Inequalities.single(self.program.cost, cutoff - self.program.offset))
        cost = -1.0 * (np.arange(len(self.x)) == column)
        self.highs.set_cost(_OBJECTIVE_SIZE * cost[self.free])
        if self._verdict or self.highs.solve(stopped) != "optimal":
            return math.inf
        x, y = self.unscaled(self.highs.solution()), self._duals() * self.unit[column] / _OBJECTIVE_SIZE
        return -self._certified(cost, y, x, -1.001 * x[column]).bound + 1e-6 * self.unit[column]

    def suits_highs(self, absolute_tolerance: float) -> bool:
        """Whether the MILP is within the range in which we take HiGHS's bound to this tolerance."""
        cost = (self.program.cost * self.unit * self.per_objective)[self.free]
        is_loosened = (cost > 0) & (self.box.lower >= self.origin)[self.free]
        return bool(
            ((np.abs(cost) <= _LARGEST_COST) | is_loosened).all()
            and np.abs((self.x - self.origin) / self.unit).max() <= _FAR
            and self.value - self.certificate.bound <= max(absolute_tolerance / 10, 1e-9 * self.size)
            and absolute_tolerance >= 1e-10 * self.size
        )

    def solve_with_integers(self, box: Box, limits: Limits, watcher: Watcher) -> float:
        """Search the integers within `box`, and return HiGHS's bound, in the program's units."""
        integer, scale, self.is_spent = self.program.integer, self.per_objective, True
        self.highs.set_bounds(*self.scaled_bounds(Box(*np.where(integer, box, self.box)), _FAR))
        self.highs.drop_rows(np.concatenate([block.withheld for block in self._blocks]))
        scaled = Watcher(
            lambda solution: watcher.found(self.unscaled(solution)),
            lambda bound: watcher.bounded(self.constant + bound / scale),
        )
        limits = limits._replace(cutoff=(limits.cutoff - self.constant) * scale)
        return self.constant + self.highs.solve_with_integers(integer[self.free], limits, scaled) / scale

    def _by_row(self, block: Block, count: int, values: Floats | Mask, scaled: bool) -> Floats:
        """From one value for each of HiGHS's rows to one for each of a block's, with multipliers unscaled."""
        result = np.zeros(count)
        own = values[block.start : block.start + len(block.kept)]
        result[block.kept] = own / (block.size * self.per_objective) if scaled else own
        return result

    def on_rows(self, values: Floats | Mask, scaled: bool = True) -> Floats:
        """The values of the program's linear constraints."""
        return self._by_row(self._blocks[0], len(self.program.rows.limit), values, scaled)

    def on_cuts(self, values: Floats | Mask, scaled: bool = True) -> tuple[CutPool, list[Floats]]:
        """All cuts so far, and their values, for each kind of cone."""
        parts = [
            np.split(
                self._by_row(block, size_of(pool), values, scaled),
                np.cumsum([len(cuts.cone) for cuts in pool[:-1]], dtype=np.int64),
            )
            for pool, block in zip(self._pools, self._blocks[1:], strict=False)
        ]
        return pooled(self._pools), [np.concatenate(kind) for kind in zip(*parts, strict=True)]

    def binding_cuts(self, violated: CutPool | None = None) -> CutPool:
        """See `Cone.binding`."""
        every, multipliers = self.on_cuts(self._duals())
        return [
            cone.binding(every[at], multipliers[at], None if violated is None else violated[at])
            for at, cone in enumerate(self.program.cones)
        ]
