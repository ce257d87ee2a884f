"""What a plugin is asked, and its log."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from wpccn.solvers.clock import Clock
from wpccn.support.errors import InputError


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
        self._shown, self._best, self._time_s = shown, math.nan, -math.inf

    def __call__(self, time_s: float, nodes: int, best: float | None, bound: float | None) -> None:
        if not self._shown or (best == self._best and time_s < self._time_s + 1):
            return
        if self._time_s == -math.inf:
            print(f"{'time (s)':>10} {'nodes':>8} {'objective':>16} {'bound':>16}")
        self._best, self._time_s = best, time_s  # type: ignore[assignment]
        shown = ("-" if value is None or math.isinf(value) else f"{value:.9g}" for value in (best, bound))
        print(f"{time_s:10.2f} {nodes:8d} {next(shown):>16} {next(shown):>16}", flush=True)
