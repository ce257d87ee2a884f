"""What a plugin is asked and what it found, before it is put in Pyomo's terms."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyomo.opt import TerminationCondition

from wpccn.solvers.clock import Clock
from wpccn.support.errors import InputError

CONDITIONS = {
    "optimal": TerminationCondition.optimal,
    "feasible": TerminationCondition.feasible,
    "time_limit": TerminationCondition.maxTimeLimit,
    "limit": TerminationCondition.maxEvaluations,
    "interrupted": TerminationCondition.userInterrupt,
    "infeasible": TerminationCondition.infeasible,
    "unbounded": TerminationCondition.unbounded,
    "error": TerminationCondition.error,
    "other": TerminationCondition.error,
}


class FalseClaim(InputError):
    """An outside solver called a solution optimal whose integers are far from whole."""


class Settings(NamedTuple):
    gap: float
    clock: Clock
    tee: bool = False
    executable: Any = None
    options: Mapping[str, Any] = {}  # those of the solver itself


class Outcome(NamedTuple):
    condition: TerminationCondition
    message: str
    values: Sequence[tuple[Any, float]] | None = None  # variables with their values
    bound: float | None = None  # on the objective
    nodes: int | None = None
    objective: float | None = None  # at those values
    duals: Sequence[tuple[Any, float]] | None = None  # constraints with theirs


class Log:
    """For `tee`: a line for each new incumbent, and one a second besides."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._best, self._time_s = shown, math.nan, -math.inf

    def __call__(self, time_s: float, nodes: int, best: float | None, bound: float | None) -> None:
        if not self._shown or (best == self._best and time_s < self._time_s + 1):
            return
        if self._time_s == -math.inf:
            print(f"{'time (s)':>10} {'nodes':>8} {'objective':>16} {'bound':>16}")
        self._best, self._time_s = best, time_s  # type: ignore[assignment]
        shown = ("-" if value is None or math.isinf(value) else f"{value:.9g}" for value in (best, bound))
        print(f"{time_s:10.2f} {nodes:8d} {next(shown):>16} {next(shown):>16}", flush=True)
