"""When a solve must stop: at its time limit, or on Ctrl-C."""

import math
import signal
import sys
import time
import warnings
from typing import Any, Literal, Self

from wpccn.support.checkpoints import OutOfTime
from wpccn.support.jit import clock
from wpccn.support.units import percent

# A solve that ends this soon is one of many in a loop, and Ctrl-C is meant for the loop.
_QUICK_S = 0.5
# A press this soon after one that only ended a solve counts as the second.
_SECOND_PRESS_S = 3.0
WARN_AFTER_S = 5.0
# The functions of `signal` convert to and from enums, which would add a sixth to a small solve.
_signals: Any = sys.modules.get("_signal", signal)


class Clock:
    """Within its `with` block, Ctrl-C waits until the solver asks whether to stop.

    Neither compiled code nor Ipopt survives an exception raised in its midst. If the press did not
    cut a search short, it is raised as the block ends.
    """

    _last_absorbed = -math.inf

    def __init__(self, time_limit: float | None) -> None:
        self._started = clock()
        self._time_limit = math.inf if time_limit is None else time_limit
        self._handles = self._pressed = self._absorbed = self._warned = False
        self.reason: Literal["time_limit", "interrupted"] | None = None

    def __enter__(self) -> Self:
        if _signals.getsignal(_signals.SIGINT) is signal.default_int_handler:
            try:
                _signals.signal(_signals.SIGINT, self._press)
                self._handles = True
            except ValueError:  # only the main thread gets signals
                pass
        return self

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        if self._handles:
            _signals.signal(_signals.SIGINT, signal.default_int_handler)
        if self._pressed and not isinstance(error, KeyboardInterrupt) and (error or not self._absorbed):
            raise KeyboardInterrupt from None

    def _press(self, *_: object) -> None:
        again, self._pressed = self._pressed, True
        if again or time.monotonic() < Clock._last_absorbed + _SECOND_PRESS_S:
            Clock._last_absorbed = -math.inf
            raise KeyboardInterrupt

    def elapsed_s(self) -> float:
        return clock() - self._started

    def remaining_s(self) -> float:
        return max(self._time_limit - self.elapsed_s(), 0.0)

    def stopped(self) -> bool:
        if self.reason is None:
            elapsed_s = self.elapsed_s()
            if self._pressed and elapsed_s >= _QUICK_S:
                self.reason = "interrupted"
            elif elapsed_s >= self._time_limit:
                self.reason = "time_limit"
        return self.reason is not None

    def require_time(self, needed_s: float = 0.0) -> None:
        """Abandon the solve if it must stop, or if its next step would outlast the limit."""
        if self.reason is None and needed_s > self.remaining_s():
            self.reason = "time_limit"
        if self.stopped():
            raise OutOfTime

    def warn_of_long_run(self, gap: float | None) -> None:
        """Once, and only where nothing would end the search."""
        if self._time_limit == math.inf and not self._warned:
            self._warned = True
            standing = "has no gap to report yet" if gap is None else f"its gap is {percent(gap)}"
            warnings.warn(
                f"the search has run for {self.elapsed_s():.0f} s, and {standing}. "
                "It may go on for very long: Ctrl-C returns the best answer so far, "
                "and a time limit or a wider gap ends the search by itself",
                RuntimeWarning,
                stacklevel=2,
            )

    def absorb_press(self) -> None:
        """The press cut the search short, and the caller gets what it had found."""
        self._absorbed = True
        if self._pressed:
            warnings.warn(
                "Ctrl-C ended the search, and the best answer so far is returned. "
                "Press it again to stop the program.",
                RuntimeWarning,
                stacklevel=4,
            )
            Clock._last_absorbed = time.monotonic()
