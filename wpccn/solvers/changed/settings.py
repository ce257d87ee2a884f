"""What a plugin is asked, and its log."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from wpccn.solvers.clock import Clock
from wpccn.support.errors import InputError

_LOG_INTERVAL_S = 1.0


class Refusal(InputError):
    """One solver has no answer for a model. The plugin adds which others would take it."""


class FalseClaim(Refusal):
    """An outside solver called a solution optimal whose integers are far from integral."""


class Settings(NamedTuple):
    gap: float
    clock: Clock
    tee: bool = False
    executable: Any = None
    options: Mapping[str, Any] = {}  # those of the solver itself


class Log:
    """For `tee`: a line for each new incumbent, and one a second besides."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._last_best: float | None = None
        self._last_time_s: float | None = None

    def __call__(self, time_s: float, nodes: int, best: float | None, bound: float | None) -> None:
        if not self._shown:
            return
        if self._last_time_s is None:
            print(f"{'time (s)':>10} {'nodes':>8} {'objective':>16} {'bound':>16}")
        elif best == self._last_best and time_s < self._last_time_s + _LOG_INTERVAL_S:
            return
        self._last_best = best
        self._last_time_s = time_s
        print(f"{time_s:10.2f} {nodes:8d} {_cell(best):>16} {_cell(bound):>16}", flush=True)


def _cell(value: float | None) -> str:
    if value is None or math.isinf(value):
        return "-"
    return f"{value:.9g}"
