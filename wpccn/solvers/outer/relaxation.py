"""The linear relaxation of a box: scaled for HiGHS, tightened by cuts, and bounded by a certificate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpccn.conic.linear import Box, Inequalities
from wpccn.conic.program import Program
from wpccn.solvers.backends.highs import Ending, Highs, Limits, Watcher
from wpccn.solvers.outer.certificates import Certificate, certify
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.pool import CutPool, pooled, rows_of, size_of, violated
from wpccn.solvers.outer.row_scaling import LARGEST, ColumnScales, ScaledRows, scaled_rows
from wpccn.support.arrays import Floats, Mask
from wpccn.support.checkpoints import checkpoint

# The objective is scaled to about this, so that the dual tolerance is far below any gap.
_OBJECTIVE_SIZE = 1e3
_LARGEST_COST = LARGEST * _OBJECTIVE_SIZE
# It is scaled anew once its terms leave this range, as multiples of what was assumed.
_LEAST_SIZE_RATIO = 0.1
_MOST_SIZE_RATIO = 30
_MOST_RESIZINGS = 4
_MOST_SOLVES = 6
# A scaled bound beyond this is withheld until it proves to be needed, and always from a MILP.
_FAR = 1e6
_NOISE = 1e-11  # in a scaled solution, and as a share of a bound
_MOST_ROUNDS_OF_CUTS = 200
# As shares of the objective: the finest gap that HiGHS can give on a MILP, and a certificate's usual loss.
_FINEST_MILP_GAP = 1e-10
_CERTIFICATE_LOSS = 1e-9
# A column's maximum may be certified this loosely, and is then raised by this share of its unit.
_LOOSE_MAXIMUM = 1.001
_MAXIMUM_MARGIN = 1e-6


class _Block(NamedTuple):
    """Rows that went to HiGHS together."""

    start: int
    rows: ScaledRows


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
        self.program = program
        self.box = box
        self.free = box.lower < box.upper
        self.origin = np.where(self.free, scale.origin, box.lower)
        self.unit = np.where(program.integer | ~self.free, 1.0, scale.unit_around(self.origin, box))
        self.scale = Scale(scale.origin, np.where(self.free, self.unit, scale.unit))
        self._columns = ColumnScales(box, implied or box, program.integer, self.free, self.origin, self.unit)
        self._place = np.cumsum(self.free) - 1  # each free column's number in HiGHS
        self._slack = slack

        # The last solution.
        self.x = np.clip(self.origin, box.lower, box.upper)
        self.value = -math.inf
        self.certificate = Certificate(-math.inf, np.zeros(len(self.x)), np.zeros(len(self.x)))

        # The objective: its value at the origin, and the size of its terms.
        self.constant = math.fsum([program.offset, *(program.cost * self.origin)[self.origin != 0].tolist()])
        self._least_size, self.size = self._sizes_of_costs()

        # What HiGHS holds.
        self._blocks: list[_Block] = []  # the program's rows, and then those of each of `_pools`
        self._pools: list[CutPool] = []
        self._row_count = 0
        self._far = _FAR
        self._is_fenced = False
        self._verdict: Ending | None = None  # where the rows alone decide it
        self.is_spent = False  # HiGHS has been put to another use, and no longer holds the relaxation
        self.highs = Highs(self._scaled_cost(), *self.scaled_bounds(box))
        self._add(rows)

    def _sizes_of_costs(self) -> tuple[float, float]:
        """The least and the median cost of one unit of a free column."""
        cost = self.program.cost
        sizes = np.abs(cost * self.unit)[self.free]
        if not (sizes > 0).any():
            return 1.0, 1.0
        # A penalty may be cut down to HiGHS's range. A gain that is cut down hides every solution but 0.
        greatest_gain = sizes[((cost < 0) & ~self.program.integer)[self.free]].max(initial=0.0)
        sizes = np.maximum(np.sort(sizes[sizes > 0]), greatest_gain / LARGEST)
        return sizes.min(), sizes[(len(sizes) - 1) // 2]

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
        """The size of the objective's terms at x."""
        distance = np.maximum(np.abs(x - self.origin), self.unit * (self.origin != 0))
        return float((np.abs(self.program.cost) * distance)[self.free].sum())

    def resize(self, x: Floats) -> bool:
        """Scale the objective to its terms at x, if they are far from what was assumed. True if they were."""
        size = self.size_at(x) or self._least_size
        if _LEAST_SIZE_RATIO < size / self.size < _MOST_SIZE_RATIO:
            return False
        self.size = size
        self.highs.set_cost(self._scaled_cost())
        return True

    def _add(self, stated: Inequalities) -> None:
        checkpoint()
        rows = scaled_rows(stated, self._columns, self._slack)
        if rows.is_violated:
            self._verdict = "infeasible"
        scaled = rows.scaled
        if not self.highs.add_rows(scaled.row, self._place[scaled.column], scaled.value, scaled.limit):
            self._verdict = self._verdict or "failed"
        self._blocks.append(_Block(self._row_count, rows))
        self._row_count += len(scaled.limit)

    def add(self, pool: CutPool) -> None:
        self._add(rows_of(self.program, pool))
        self._pools.append(pool)

    def unscaled(self, solution: Floats) -> Floats:
        x = self.origin.copy()
        x[self.free] += np.where(np.abs(solution) < _NOISE, 0.0, solution) * self.unit[self.free]
        return np.clip(x, self.box.lower, self.box.upper)

    def solve(self, stopped: Callable[[], bool]) -> Ending:
        """Solve the linear program as it stands. The ending is HiGHS's word, with no certificate."""
        if self._verdict or not self.free.any():
            self.value = self.constant
            return self._verdict or "optimal"
        for attempt in range(_MOST_SOLVES):
            ending = self.highs.solve(stopped)
            solution = self.highs.solution() if ending == "optimal" else None
            if ending in ("optimal", "unbounded") and self._needs_far_bounds(solution):
                self._far = math.inf
                self._set_bounds(self._is_fenced)
                continue
            if solution is None:
                return ending
            self.x = self.unscaled(solution)
            self.value = self.constant + float((self.program.cost * self.unit)[self.free] @ solution)
            if attempt >= _MOST_RESIZINGS or not self.resize(self.x):
                return ending
        return "failed"

    def _needs_far_bounds(self, solution: Floats | None) -> bool:
        """Whether a withheld bound would cut off the solution; or with none, whether any is withheld."""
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
            aim = self.value - max(tolerance / 100, _NOISE) * self.size - self.program.offset
            found = self._certified(self.program.cost, self._duals() / self.per_objective, self.x, aim)
            self.certificate = found._replace(bound=found.bound + self.program.offset)
        if ending == "infeasible" and not (self._verdict or self._has_farkas_proof()):
            return "failed"
        return ending

    def _cut(self, stopped: Callable[[], bool], tolerance: float, enough: Callable[[float], bool]) -> Ending:
        stalls = 0
        for rounds_left in reversed(range(_MOST_ROUNDS_OF_CUTS)):
            x_before = self.x
            ending = self.solve(stopped)
            if ending == "unbounded" and not self._is_fenced:
                self._set_bounds(fenced=True)
                continue
            if ending == "unbounded":
                return "failed"
            if ending != "optimal":
                return ending
            cuts = violated(self.program, self.x, self.scale.unit, tolerance)
            stalls += np.array_equal(x_before, self.x)
            if not size_of(cuts) or stalls > 1 or not rounds_left:
                break
            if not self._is_fenced and enough(self.value):
                break
            if stopped():
                return "stopped"
            self.add(pooled([cuts, self.binding_cuts(cuts)]))
        return self._without_fence(stopped) if self._is_fenced else ending

    def _without_fence(self, stopped: Callable[[], bool]) -> Ending:
        fenced_x = self.x
        self._set_bounds(fenced=False)
        ending = self.solve(stopped)
        if ending != "optimal":
            self.x = fenced_x
        return ending

    def _set_bounds(self, fenced: bool) -> None:
        """Where the program is unbounded for want of cuts, a fence holds the columns near their units."""
        lower, upper = self.scaled_bounds(self.box)
        if fenced:
            lower = np.where(np.isinf(lower), np.minimum(upper, 0.0) - _FAR, lower)
            upper = np.where(np.isinf(upper), np.maximum(lower, 0.0) + _FAR, upper)
        self._is_fenced = fenced
        self.highs.set_bounds(lower, upper)

    def _duals(self) -> Floats:
        return self.highs.duals() if self.free.any() else np.zeros(self._row_count)

    def _certified(self, cost: Floats, y: Floats, x: Floats, aim: float, loose: bool = False) -> Certificate:
        """The certificate of multipliers for HiGHS's rows. With `loose`, the rows have their slack."""
        blocks = [block.rows for block in self._blocks]
        rows = Inequalities.stacked([block.stated for block in blocks])
        if loose:
            rows = rows._replace(limit=rows.limit + np.concatenate([block.slack for block in blocks]))
        y = y / np.concatenate([block.size for block in blocks])
        return certify(cost, rows, y, self._columns.implied, x, aim)

    def _has_farkas_proof(self) -> bool:
        """Whether a ray shows that the rows have no solution, even with their slack."""
        usual_x = np.maximum(np.abs(self.x), self.unit)
        no_cost = np.zeros(len(usual_x))
        return any(
            self._certified(no_cost, ray, usual_x, math.ulp(0.0), loose=True).bound > 0
            for ray in self.highs.farkas_rays()
        )

    def greatest(self, column: int, cutoff: float, stopped: Callable[[], bool]) -> float:
        """The most that a column can be while the objective is below the cutoff."""
        self.is_spent = True
        self._add(Inequalities.single(self.program.cost, cutoff - self.program.offset))
        cost = np.zeros(len(self.x))
        cost[column] = -1.0
        self.highs.set_cost(_OBJECTIVE_SIZE * cost[self.free])
        if self._verdict or self.highs.solve(stopped) != "optimal":
            return math.inf
        x = self.unscaled(self.highs.solution())
        y = self._duals() * self.unit[column] / _OBJECTIVE_SIZE
        certificate = self._certified(cost, y, x, -_LOOSE_MAXIMUM * x[column])
        return -certificate.bound + _MAXIMUM_MARGIN * self.unit[column]

    def suits_highs(self, absolute_tolerance: float) -> bool:
        """Whether the MILP is within the range in which we take HiGHS's bound to this tolerance."""
        cost = (self.program.cost * self.unit * self.per_objective)[self.free]
        is_penalty = (cost > 0) & (self.box.lower >= self.origin)[self.free]  # to cut it down only loosens
        has_costs_in_range = ((np.abs(cost) <= _LARGEST_COST) | is_penalty).all()
        has_solution_in_range = np.abs((self.x - self.origin) / self.unit).max() <= _FAR
        lost = self.value - self.certificate.bound
        is_certified = lost <= max(absolute_tolerance / 10, _CERTIFICATE_LOSS * self.size)
        is_coarse_enough = absolute_tolerance >= _FINEST_MILP_GAP * self.size
        return bool(has_costs_in_range and has_solution_in_range and is_certified and is_coarse_enough)

    def solve_with_integers(self, box: Box, limits: Limits, watcher: Watcher) -> float:
        """Search the integers within `box`, and return HiGHS's bound, in the program's units."""
        self.is_spent = True
        integer = self.program.integer
        factor = self.per_objective
        self.highs.set_bounds(*self.scaled_bounds(Box(*np.where(integer, box, self.box)), _FAR))
        self.highs.drop_rows(np.concatenate([block.rows.withheld for block in self._blocks]))
        scaled = Watcher(
            found=lambda solution: watcher.found(self.unscaled(solution)),
            bounded=lambda bound: watcher.bounded(self.constant + bound / factor),
        )
        limits = limits._replace(cutoff=(limits.cutoff - self.constant) * factor)
        return self.constant + self.highs.solve_with_integers(integer[self.free], limits, scaled) / factor

    def _by_stated_row(self, block: _Block, count: int, values: Floats | Mask, scaled: bool) -> Floats:
        """From one value for each of HiGHS's rows to one for each of a block's, with multipliers unscaled."""
        kept = block.rows.kept
        own = values[block.start : block.start + len(kept)]
        result = np.zeros(count)
        result[kept] = own / (block.rows.size * self.per_objective) if scaled else own
        return result

    def on_rows(self, values: Floats | Mask, scaled: bool = True) -> Floats:
        """Of a value for each of HiGHS's rows, those of the program's linear constraints."""
        return self._by_stated_row(self._blocks[0], len(self.program.rows.limit), values, scaled)

    def on_cuts(self, values: Floats | Mask, scaled: bool = True) -> tuple[CutPool, list[Floats]]:
        """All cuts so far, and of a value for each of HiGHS's rows, theirs for each kind of cone."""
        by_pool = []
        for pool, block in zip(self._pools, self._blocks[1:], strict=False):
            ends_of_kinds = np.cumsum([len(cuts.cone) for cuts in pool[:-1]], dtype=np.int64)
            by_pool.append(np.split(self._by_stated_row(block, size_of(pool), values, scaled), ends_of_kinds))
        return pooled(self._pools), [np.concatenate(kind) for kind in zip(*by_pool, strict=True)]

    def binding_cuts(self, violated: CutPool | None = None) -> CutPool:
        """Few cuts that bound as well as all do. See `Cone.binding`."""
        every, multipliers = self.on_cuts(self._duals())
        return [
            cone.binding(every[kind], multipliers[kind], None if violated is None else violated[kind])
            for kind, cone in enumerate(self.program.cones)
        ]
