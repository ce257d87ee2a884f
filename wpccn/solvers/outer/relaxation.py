"""The linear program of a box, scaled for HiGHS, to which tangents are added until it holds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.backends.highs import Ending, Highs, Limits, Watcher
from wpccn.solvers.outer import curves, tangents
from wpccn.solvers.outer.program import Box, Links, Mask, Program, Rows
from wpccn.solvers.outer.tangents import Prices
from wpccn.solvers.outer.tightening import WHOLE_MARGIN

# The range of scaled coefficients that HiGHS copes with.
_SMALLEST, _LARGEST = 2e-9, 1e5
# The objective is scaled to about this, so that the dual tolerance is far below any gap.
_OBJECTIVE_SIZE = 1e3
# Where the program is unbounded for want of tangents, columns are held within so many units for a while.
_FENCE = 1e6
_NEARBY = np.exp([-1.6, -1.0, -0.6, -0.35, -0.15, 0.15, 0.35, 0.6, 1.0, 1.6])
_NOISE = 1e-11


class Cuts(NamedTuple):
    prices: Prices
    curve: Ints
    point: Floats

    def __add__(self, other: "Cuts") -> "Cuts":  # type: ignore[override]
        curve, point = np.append(self.curve, other.curve), np.append(self.point, other.point)
        return Cuts(tangents.joined(self.prices, other.prices), curve, point)

    def distinct(self, step: float) -> "Cuts":
        """Without each plane whose prices are in about the same ratio as those of a later one."""
        prices = self.prices
        with np.errstate(divide="ignore"):
            ratio = np.round(np.clip(np.log(prices.time / prices.energy), -300, 300) / step).astype(np.int64)
        last = len(ratio) - 1 - np.unique((prices.sender + (ratio << 24))[::-1], return_index=True)[1]
        return self._replace(prices=prices.only(np.sort(last)))

    def around(self, links: Links, integer: Mask) -> "Cuts":
        """Planes at nearby prices for the senders with one hop and a continuous load, such as relays."""
        alone = np.bincount(links.sender, minlength=len(links.time)) == 1
        senders = links.sender[alone[links.sender] & ~integer[links.load]]
        prices = self.prices.only(
            np.isin(self.prices.sender, senders) & (self.prices.time * self.prices.energy > 0)
        )
        steps = [prices._replace(time=prices.time * factor) for factor in _NEARBY]
        return Cuts(tangents.joined(*steps), self.curve[:0], self.point[:0])

    @property
    def size(self) -> int:
        return len(self.prices.sender) + len(self.curve)


def first_cuts(program: Program, box: Box, unit: Floats) -> Cuts:
    prices = tangents.first_planes(program.links, unit, box.upper[program.links.load] > 0)
    return Cuts(prices, *curves.first_points(program.curves, unit, box))


class Block(NamedTuple):
    """Rows that went to HiGHS together."""

    start: int
    kept: Ints  # their numbers among those offered
    size: Floats  # what each was divided by


class Relaxation:
    """Fixed columns are taken out, and every other is divided by its unit. Integers are relaxed.

    `slack` loosens each row with a constant side by that share of its size.
    """

    def __init__(
        self,
        program: Program,
        rows: Rows,
        box: Box,
        unit: Floats,
        slack: float = 0.0,
        limits: Floats | None = None,
    ) -> None:
        self.program, self.box, self._slack = program, box, slack
        self._limits = program.links.max_power[program.links.sender] if limits is None else limits
        self.free = box.lower < box.upper
        reach = np.maximum(np.abs(box.lower), np.abs(box.upper))
        self.unit = np.where(program.integer | ~self.free, 1.0, np.minimum(unit, reach))
        self._fixed = np.where(self.free, 0.0, box.lower)
        self._place = np.cumsum(self.free) - 1
        self._count, self._fenced = 0, False
        self._verdict: Ending | None = None  # where the rows alone decide it
        self.is_spent = False  # HiGHS has been put to another use, and no longer holds the relaxation
        self.x, self.value, self.error = self._fixed, -np.inf, np.inf
        weights = np.abs(program.cost * self.unit)[self.free]
        weights = np.sort(weights[weights > 0])
        self._least_size = max(weights[0], 1e-6 * weights[-1]) if len(weights) else 1.0
        self.size = weights[len(weights) // 2] if len(weights) else 1.0
        self.highs = Highs(self._scaled_cost(), *self.scaled_bounds(box))
        self.linear = self._add(rows)
        self._cut_blocks: list[tuple[Cuts, Block]] = []

    def scaled_bounds(self, box: Box) -> tuple[Floats, Floats]:
        return (box.lower / self.unit)[self.free], (box.upper / self.unit)[self.free]

    def _scaled_cost(self) -> Floats:
        cost = self.program.cost * self.unit * self.per_objective
        return np.where(self.box.lower >= 0, np.minimum(cost, _LARGEST * _OBJECTIVE_SIZE), cost)[self.free]

    @property
    def per_objective(self) -> float:
        """The scaled objective of one unit of the true one."""
        return _OBJECTIVE_SIZE / self.size

    @property
    def constant(self) -> float:
        return float(self.program.offset + self.program.cost @ self._fixed)

    def resize(self, x: Floats) -> bool:
        """Scale the objective to its terms at x, if they are far from what was assumed."""
        size = float(np.abs(self.program.cost * x)[self.free].sum()) or self._least_size
        if 0.1 < size / self.size < 30:
            return False
        self.size = size
        self.highs.set_cost(self._scaled_cost())
        return True

    def _add(self, rows: Rows) -> Block:
        """Scale rows and pass them on. A coefficient out of range is changed so as to loosen its row."""
        integer, lower, upper = self.program.integer, self.box.lower, self.box.upper
        settled = rows.value * self._fixed[rows.column]
        limit = rows.limit - rows.sums(settled)
        live = self.free[rows.column]
        whole = rows.sums(~integer[rows.column]) == 0
        margin = np.where(whole, WHOLE_MARGIN, max(self._slack, 1e-9)) * rows.largest(np.abs(settled))
        empty = rows.sums(live) == 0
        if (empty & (limit < -margin)).any():
            self._verdict = "infeasible"
        rows = Rows(rows.row[live], rows.column[live], rows.value[live], limit)
        top = rows.sums(rows.value * np.where(rows.value > 0, upper[rows.column], lower[rows.column]))
        kept = ~empty & (top > limit)
        rows, whole = rows.only(kept), whole[kept]
        value, real = rows.value * self.unit[rows.column], ~integer[rows.column]
        size = np.maximum(rows.largest(-value * real), np.abs(rows.limit))
        for fallback in (value * real, np.abs(value)):
            size = np.where(size > 0, size, rows.largest(fallback))
        signed = lower[rows.column] < 0
        size = np.maximum(size, rows.largest(np.where(signed, np.abs(value), -value)) / _LARGEST)
        size = np.where(whole, np.minimum(size, rows.largest(np.abs(value))), size)
        value = value / size[rows.row]
        small = np.abs(value) < _SMALLEST
        value = np.where(
            signed, value, np.where(small, -_SMALLEST * (value < 0), np.minimum(value, _LARGEST))
        )
        limit = rows.limit / size + self._slack * ((rows.limit != 0) & ~whole)
        entries = value != 0
        if not self.highs.add_rows(
            rows.row[entries], self._place[rows.column[entries]], value[entries], limit
        ):
            self._verdict = "failed"
        self._count += len(limit)
        return Block(self._count - len(limit), np.flatnonzero(kept), size)

    def add(self, cuts: Cuts) -> None:
        rows = tangents.planes(self.program.links, self._limits, cuts.prices)
        if len(cuts.curve):
            rows = Rows.stacked([rows, curves.lines(self.program.curves, cuts.curve, cuts.point)])
        self._cut_blocks.append((cuts, self._add(rows)))

    def unscaled(self, point: Floats) -> Floats:
        x = self._fixed.copy()
        x[self.free] = np.where(np.abs(point) < _NOISE, 0.0, point) * self.unit[self.free]
        return np.clip(x, self.box.lower, self.box.upper)

    def solve(self, stopped: Callable[[], bool]) -> Ending:
        if self._verdict or not self.free.any():
            self.value = self.constant
            return self._verdict or "optimal"
        for _ in range(4):
            ending = self.highs.solve(stopped)
            if ending != "optimal":
                return ending
            point = self.highs.point()
            self.x = self.unscaled(point)
            self.value = self.constant + float(self._scaled_cost() @ point) / self.per_objective
            if not self.resize(self.x):
                return ending
        return "failed"

    def violated(self, x: Floats, tolerance: float) -> Cuts:
        """The tangents that x breaks by more than the tolerance. The worst share is left in `error`."""
        prices, short = tangents.shortfalls(self.program.links, self._limits, x)
        self.error = float(short.max(initial=0.0))
        broken: Ints = np.zeros(0, np.int64)
        point: Floats = np.zeros(0)
        if len(self.program.curves.value):
            point, missed = curves.shortfalls(self.program.curves, x, self.unit)
            broken, self.error = np.flatnonzero(missed > tolerance), max(self.error, missed.max())
        return Cuts(prices.only(short > tolerance), broken, point[broken])

    def refine(
        self, stopped: Callable[[], bool], tolerance: float, enough: Callable[[float], bool]
    ) -> Ending:
        """Add tangents until the solution meets them all, or `enough` says so of its objective."""
        stalls = 0
        for _ in range(200):
            before = self.x
            ending = self.solve(stopped)
            if ending == "unbounded" and not self._fenced:
                self._fence(True)
                continue
            if ending != "optimal":
                return "failed" if self._fenced and ending != "stopped" else ending
            cuts = self.violated(self.x, tolerance)
            stalls += np.array_equal(before, self.x)
            if not cuts.size or stalls > 1 or (not self._fenced and enough(self.value)):
                break
            if stopped():
                return "stopped"
            self.add(cuts + self.binding_cuts(cuts.prices.sender))
        if self._fenced:
            self._fence(False)
            fenced_x = self.x
            ending = self.solve(stopped)
            self.x = self.x if ending == "optimal" else fenced_x
            self.violated(self.x, tolerance)
        return ending

    def reduced_costs(self) -> Floats:
        reduced = np.zeros(len(self.x))
        reduced[self.free] = self.highs.duals()[1] / self.per_objective
        return reduced

    def greatest(self, column: int, cutoff: float, stopped: Callable[[], bool]) -> float:
        """The most that a column can be while the objective is below the cutoff."""
        cost, self.is_spent = self._scaled_cost(), True
        # A cost that is too small for a row may be left out only if that loosens the row.
        used = np.flatnonzero(cost)
        weights = np.where(
            np.abs(cost[used]) < 1e-6, np.minimum(cost[used], -1e-6), np.minimum(cost[used], 1e7)
        )
        room = (cutoff - self.constant) * self.per_objective + 1e-7 * _OBJECTIVE_SIZE
        if (self.box.lower[self.free][used][weights != cost[used]] < 0).any():
            return np.inf
        self.highs.add_rows(0 * used, used, weights, np.array([room]))
        self.highs.set_cost(-_OBJECTIVE_SIZE * (np.arange(len(cost)) == self._place[column]))
        if self.highs.solve(stopped) != "optimal":
            return np.inf
        value = self.highs.point()[self._place[column]]
        return (value + 1e-6 * max(abs(value), 1.0)) * self.unit[column]

    def solve_with_integers(self, box: Box, limits: Limits, watcher: Watcher) -> float:
        """Search the integers within `box`, and return the bound, in the program's units."""
        integer, scale, constant, self.is_spent = (
            self.program.integer,
            self.per_objective,
            self.constant,
            True,
        )
        self.highs.set_bounds(*self.scaled_bounds(Box(*np.where(integer, box, self.box))))
        scaled = Watcher(
            lambda point: watcher.found(self.unscaled(point)),
            lambda bound: watcher.bounded(constant + bound / scale),
        )
        limits = limits._replace(cutoff=(limits.cutoff - constant) * scale)
        return constant + self.highs.solve_with_integers(integer[self.free], limits, scaled) / scale

    def _fence(self, up: bool) -> None:
        lower, upper = self.scaled_bounds(self.box)
        if up:
            lower = np.where(np.isinf(lower), np.minimum(upper, 0.0) - _FENCE, lower)
            upper = np.where(np.isinf(upper), np.maximum(lower, 0.0) + _FENCE, upper)
        self._fenced = up
        self.highs.set_bounds(lower, upper)

    def by_row(self, block: Block, count: int, values: Floats | Mask, scaled: bool = True) -> Floats:
        """From one value for each of HiGHS's rows to one for each of a block's, with multipliers unscaled."""
        result = np.zeros(count)
        own = values[block.start : block.start + len(block.kept)]
        result[block.kept] = own / (block.size * self.per_objective) if scaled else own
        return result

    def on_cuts(self, values: Floats | Mask, scaled: bool = True) -> tuple[Cuts, Floats, Floats]:
        """All cuts so far, and the values of those of the links and of those of the curves."""
        every = sum((cuts for cuts, _ in self._cut_blocks[1:]), self._cut_blocks[0][0])
        parts = [
            np.split(self.by_row(block, cuts.size, values, scaled), [len(cuts.prices.sender)])
            for cuts, block in self._cut_blocks
        ]
        return every, *(np.concatenate(side) for side in zip(*parts, strict=True))  # type: ignore[return-value]

    def binding_cuts(self, among: Ints | None = None) -> Cuts:
        """For each sender, the one plane that does the work of all its binding ones, and does it better.

        Its prices are their sum, weighted by the multipliers. Without `among`, the binding curves count too.
        """
        multipliers = self.highs.duals()[0] if self.free.any() else np.zeros(0)
        every, on_links, on_curves = self.on_cuts(multipliers)
        prices, count = every.prices, len(self.program.links.time)
        time, energy = (
            np.bincount(prices.sender, on_links * side, count).astype(float) for side in prices[1:]
        )
        binding = np.bincount(prices.sender, on_links > 0, count)
        senders = np.flatnonzero(binding) if among is None else among[binding[among] > 1]
        lines = (on_curves > 0) & (among is None)
        return Cuts(Prices(senders, time[senders], energy[senders]), every.curve[lines], every.point[lines])
