"""HiGHS in this process, on arrays: a linear program that grows by rows, and the same with integers."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from wpccn.network.quantities import Floats, Ints

Ending = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]

_STATUS = highspy.HighsModelStatus
_ENDINGS: dict[Any, Ending] = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kTimeLimit: "stopped",
    _STATUS.kInterrupt: "stopped",
}
# The option `threads` is left alone: it holds for the whole process.
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 0.0,
}
# Between slices of this length, Python looks at the clock and at Ctrl-C.
_SLICE_S = 0.3


class Watcher(NamedTuple):
    """How a search for integers reports. It ends once either function returns True."""

    found: Callable[[Floats, float], bool]  # of a better point and its objective
    bounded: Callable[[float], bool]  # of the present bound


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
        """Rows with upper limits, as entries sorted by row. False if HiGHS would not take them."""
        starts = np.searchsorted(row, np.arange(len(limit))).astype(np.int32)
        arguments = (np.full(len(limit), -np.inf), limit, len(value), starts, column.astype(np.int32), value)
        return not len(limit) or self._highs.addRows(len(limit), *arguments) != highspy.HighsStatus.kError

    def solve(self, stopped: Callable[[], bool]) -> Ending:
        """Solve the linear program from the last basis. What is not an optimum must show afresh too."""
        ending = self._in_slices(stopped)
        if ending in ("optimal", "stopped"):
            return ending
        for strategy in (1, 4):  # the dual simplex method, then the primal one
            self._highs.clearSolver()
            self._set(simplex_strategy=strategy)
            ending = self._in_slices(stopped)
            if ending != "failed":
                break
        self._set(simplex_strategy=1)
        return ending

    def _in_slices(self, stopped: Callable[[], bool]) -> Ending:
        while True:
            self._set(time_limit=self._highs.getRunTime() + _SLICE_S)
            self._highs.run()
            ending = _ENDINGS.get(self._highs.getModelStatus(), "failed")
            if ending != "stopped" or stopped():
                return ending

    def point(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def duals(self) -> tuple[Floats, Floats]:
        """The rows' multipliers, which are not negative, and the columns' reduced costs."""
        solution = self._highs.getSolution()
        return np.maximum(-np.array(solution.row_dual), 0.0), np.array(solution.col_dual)

    def basic(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which rows and which columns are in the basis."""
        basis, basic = self._highs.getBasis(), highspy.HighsBasisStatus.kBasic
        rows, columns = (
            np.array([s == basic for s in side], bool) for side in (basis.row_status, basis.col_status)
        )
        return rows, columns

    def solve_with_integers(
        self, integer: NDArray[np.bool_], settings: dict[str, Any], watcher: Watcher
    ) -> tuple[Ending, float]:
        """How the search ended, and its bound. The object serves for nothing else afterwards."""
        highs, errors, last = self._highs, [], []
        highs.changeColsIntegrality(len(integer), self._all, integer.astype(np.uint8))
        highs.clearSolver()
        self._set(**{"presolve": "on", **settings})
        done = False

        def guarded(report: Callable[[Any], bool], event: Any) -> None:
            nonlocal done
            try:
                done = done or report(event.data_out)
            except BaseException as error:  # it must not pass through HiGHS
                errors.append(error)
                done = True

        def on_point(data: Any) -> bool:
            last[:] = [data.objective_function_value]
            return watcher.found(np.array(data.mip_solution), data.objective_function_value)

        def on_pause(event: Any) -> None:
            guarded(lambda data: watcher.bounded(data.mip_dual_bound), event)
            event.data_in.user_interrupt = done

        highs.cbMipImprovingSolution.subscribe(lambda event: guarded(on_point, event))
        highs.cbMipInterrupt.subscribe(on_pause)
        highs.run()
        highs.clearCallbacks()
        if errors:
            raise errors[0]
        ending, info = _ENDINGS.get(highs.getModelStatus(), "failed"), highs.getInfo()
        if ending == "optimal" and last != [info.objective_function_value]:
            watcher.found(self.point(), info.objective_function_value)
        if ending == "infeasible":
            return ending, math.inf
        return ending, info.mip_dual_bound if ending in ("optimal", "stopped") else -math.inf
