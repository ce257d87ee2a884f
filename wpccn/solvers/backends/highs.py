"""HiGHS in this process, on arrays: a linear program that grows by rows, and the same with integers."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np

from wpccn.support.arrays import Floats, Ints, Mask

Ending = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]

_STATUS = highspy.HighsModelStatus
_ENDINGS: dict[Any, Ending] = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kTimeLimit: "stopped",
    _STATUS.kInterrupt: "stopped",
}
# `threads` is left alone, since it holds for the whole process. So is `small_matrix_value`: the
# search for integers does not pass it on, and then crashes.
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
}
# Older releases of HiGHS lack some of these, and pass over them.
_WITH_INTEGERS = {
    "presolve": "on",
    "mip_abs_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
}
# Between slices of this length, Python looks at the clock and at Ctrl-C.
_SLICE_S = 0.3
_DUAL_SIMPLEX = 1
_PRIMAL_SIMPLEX = 4
# The cost of a unit of violation in phase 1. It lifts the multipliers well above the dual tolerance.
_VIOLATION_COST = 1e3
_SHORTEST_LIMIT_S = 1e-3
_NO_NODE_LIMIT = 2**31 - 1
# HiGHS gets these shares of our gap: as its own gap, and as its tolerance within these limits.
_GAP_SHARE = 1 / 4
_TOLERANCE_SHARE = 1 / 20
_LEAST_TOLERANCE = 1e-8
_GREATEST_TOLERANCE = 1e-6


class Limits(NamedTuple):
    gap: float
    cutoff: float
    time_s: float
    nodes: int | None


class Watcher(NamedTuple):
    """How a search for integers reports. It ends once either function returns True."""

    found: Callable[[Floats], bool]  # of a better solution
    bounded: Callable[[float], bool]  # of the present bound


@contextmanager
def own_threads() -> Iterator[None]:
    """HiGHS keeps the threads of its first run, and some releases then fail a run that asks for others."""
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


class Highs:
    """Minimise `cost @ x` within bounds, under rows that are added later."""

    def __init__(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        self._highs = highspy.Highs()
        self._set(**_OPTIONS)
        self._all = np.arange(len(cost), dtype=np.int32)
        self._highs.addVars(len(cost), lower, upper)
        self.set_cost(cost)

    def _set(self, **options: Any) -> None:
        for key, value in options.items():
            self._highs.setOptionValue(key, value)

    def set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), self._all, cost)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(lower), self._all, lower, upper)

    def add_rows(self, row: Ints, column: Ints, value: Floats, limit: Floats) -> bool:
        """Rows with upper limits, as entries sorted by row. False if HiGHS refused or altered them."""
        count = len(limit)
        if not count:
            return True
        lower = np.full(count, -np.inf)
        starts = np.searchsorted(row, np.arange(count)).astype(np.int32)
        status = self._highs.addRows(count, lower, limit, len(value), starts, column.astype(np.int32), value)
        return bool(status == highspy.HighsStatus.kOk)

    def drop_rows(self, which: Mask) -> None:
        if which.any():
            self._highs.deleteRows(int(which.sum()), np.flatnonzero(which).astype(np.int32))

    def solve(self, stopped: Callable[[], bool]) -> Ending:
        """Solve the linear program from the last basis. What is not an optimum must show afresh too."""
        ending = self._in_slices(stopped)
        if ending in ("optimal", "stopped"):
            return ending
        for strategy in (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX):
            self._highs.clearSolver()
            self._set(simplex_strategy=strategy)
            ending = self._in_slices(stopped)
            if ending != "failed":
                break
        self._set(simplex_strategy=_DUAL_SIMPLEX)
        return ending

    def _in_slices(self, stopped: Callable[[], bool]) -> Ending:
        while True:
            self._set(time_limit=self._highs.getRunTime() + _SLICE_S)
            self._highs.run()
            ending = _ENDINGS.get(self._highs.getModelStatus(), "failed")
            if ending != "stopped" or stopped():
                return ending

    def solution(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def duals(self) -> Floats:
        """The rows' multipliers, which are not negative."""
        return np.maximum(-np.array(self._highs.getSolution().row_dual), 0.0)

    def farkas_rays(self) -> Iterator[Floats]:
        """Multipliers that may show an infeasible program to be so: HiGHS's ray, then those of phase 1."""
        _, exists, ray = self._highs.getDualRay()
        if exists:
            yield np.maximum(-np.array(ray), 0.0)

        # Phase 1 gives each row a variable for its violation, and minimises the sum of those.
        program = self._highs.getLp()
        program.col_cost_ = np.zeros(program.num_col_)
        elastic = Highs(np.zeros(0), np.zeros(0), np.zeros(0))
        elastic._highs.passModel(program)
        count = program.num_row_
        cost = np.full(count, _VIOLATION_COST)
        lower = np.zeros(count)
        upper = np.full(count, np.inf)
        diagonal = np.arange(count, dtype=np.int32)
        elastic._highs.addCols(count, cost, lower, upper, count, diagonal, diagonal, -np.ones(count))
        if elastic.solve(lambda: True) == "optimal":
            yield elastic.duals()

    def basic(self) -> tuple[Mask, Mask]:
        """Which rows and which columns are in the basis."""
        basis = self._highs.getBasis()
        basic = highspy.HighsBasisStatus.kBasic
        rows = np.array([status == basic for status in basis.row_status], bool)
        columns = np.array([status == basic for status in basis.col_status], bool)
        return rows, columns

    def solve_with_integers(self, integer: Mask, limits: Limits, watcher: Watcher) -> float:
        """A bound on the solutions below the cutoff. The object serves for nothing else afterwards."""
        highs = self._highs
        highs.changeColsIntegrality(len(integer), self._all, integer.astype(np.uint8))
        highs.clearSolver()
        self._set(
            **_WITH_INTEGERS,
            time_limit=max(limits.time_s, _SHORTEST_LIMIT_S),
            objective_bound=float(limits.cutoff),
            mip_rel_gap=_GAP_SHARE * limits.gap,
            mip_feasibility_tolerance=min(
                max(_TOLERANCE_SHARE * limits.gap, _LEAST_TOLERANCE), _GREATEST_TOLERANCE
            ),
            mip_max_nodes=limits.nodes or _NO_NODE_LIMIT,
        )
        done = False
        errors = []

        def report(to: Callable[[Any], bool], news: Any) -> None:
            nonlocal done
            try:
                done = done or to(news)
            except BaseException as error:  # it must not pass through HiGHS
                errors.append(error)
                done = True

        def on_pause(event: Any) -> None:
            report(watcher.bounded, event.data_out.mip_dual_bound)
            event.data_in.user_interrupt = done

        def on_solution(event: Any) -> None:
            report(watcher.found, np.array(event.data_out.mip_solution))

        highs.cbMipImprovingSolution.subscribe(on_solution)
        highs.cbMipInterrupt.subscribe(on_pause)
        highs.run()
        highs.clearCallbacks()
        if errors:
            raise errors[0]
        ending = _ENDINGS.get(highs.getModelStatus(), "failed")
        if ending == "optimal":  # presolve may have found the solution without a word
            watcher.found(self.solution())
        if ending == "infeasible":
            return math.inf
        if ending in ("optimal", "stopped"):
            return highs.getInfo().mip_dual_bound
        return -math.inf
