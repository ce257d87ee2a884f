"""When a solve must stop: at its time limit, or on Ctrl-C."""

import math
import signal
import sys
import time
import warnings
from typing import Any, Literal, Self

from wpccn.support.checkpoints import OutOfTime
from wpccn.support.compiling import Compiling
from wpccn.support.jit import clock
from wpccn.support.units import percent

# A solve that ends this soon is one of many in a loop, and Ctrl-C is meant for the loop.
_QUICK_S = 0.5
# A press this soon after one that only ended a solve counts as the second.
_SECOND_PRESS_S = 3.0
WARN_AFTER_S = 5.0
# A side task gets this long even past the limit, since it may turn what has been found into a proof.
_SHORTEST_SIDE_TASK_S = 0.2
# The functions of `signal` convert to and from enums, which would add a sixth to a small solve.
_signals: Any = sys.modules.get("_signal", signal)


class Clock:
    """Within its `with` block, Ctrl-C waits until the solver asks whether to stop.

    Neither compiled code nor Ipopt survives an exception raised in its midst. If the press did not
    cut a search short, it is raised as the block ends.
    """

    absorbed_presses = 0  # how many presses have ended a search of this process, and nothing else
    _last_absorbed = -math.inf

    def __init__(self, time_limit: float | None, parent: "Clock | None" = None) -> None:
        """A clock with a `parent` also stops on that one's Ctrl-C."""
        self._started = clock()
        self._time_limit = math.inf if time_limit is None else time_limit
        self._parent = parent
        self._has_handler = False
        self._is_pressed = False
        self._is_absorbed = False
        self._has_warned = False
        self.reason: Literal["time_limit", "interrupted"] | None = None

    def briefly(self, seconds: float) -> "Clock":
        """A clock for a side task of at most these seconds, and at most half of the time that is left."""
        return Clock(min(seconds, max(self.remaining_s() / 2, _SHORTEST_SIDE_TASK_S)), parent=self)

    def __enter__(self) -> Self:
        if _signals.getsignal(_signals.SIGINT) is signal.default_int_handler:
            try:
                _signals.signal(_signals.SIGINT, self._press)
                self._has_handler = True
            except ValueError:  # only the main thread gets signals
                pass
        return self

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        if self._has_handler:
            _signals.signal(_signals.SIGINT, signal.default_int_handler)
        if self._is_pressed and not isinstance(error, KeyboardInterrupt) and (error or not self._is_absorbed):
            raise KeyboardInterrupt from None

    def _press(self, *_: object) -> None:
        is_second = self._is_pressed or time.monotonic() < Clock._last_absorbed + _SECOND_PRESS_S
        self._is_pressed = True
        if is_second or Compiling.under_way:  # a search that waits for its code cannot be asked to stop
            Clock._last_absorbed = -math.inf
            raise KeyboardInterrupt

    def elapsed_s(self) -> float:
        return clock() - self._started

    def remaining_s(self) -> float:
        return max(self._time_limit - self.elapsed_s(), 0.0)

    def stopped(self) -> bool:
        if self.reason is None:
            if (self._parent or self)._is_interrupted():
                self.reason = "interrupted"
            elif self.elapsed_s() >= self._time_limit:
                self.reason = "time_limit"
        return self.reason is not None

    def _is_interrupted(self) -> bool:
        return self._is_pressed and self.elapsed_s() >= _QUICK_S

    def require_time(self, needed_s: float = 0.0) -> None:
        """Abandon the solve if it must stop, or if its next step would outlast the limit."""
        if self.reason is None and needed_s > self.remaining_s():
            self.reason = "time_limit"
        if self.stopped():
            raise OutOfTime

    def warn_of_long_run(self, gap: float | None) -> None:
        """Once, and only where nothing would end the search."""
        if self._time_limit == math.inf and not self._has_warned:
            self._has_warned = True
            state = "has no gap to report yet" if gap is None else f"its gap is {percent(gap)}"
            warnings.warn(
                f"the search has run for {self.elapsed_s():.0f} s, and {state}. "
                "It may go on for very long: Ctrl-C returns the best answer so far, "
                "and a time limit or a wider gap ends the search by itself",
                RuntimeWarning,
                stacklevel=2,
            )

    def absorb_press(self) -> None:
        """The press cut the search short, and the caller gets what it had found."""
        self._is_absorbed = True
        if self._is_pressed:
            Clock.absorbed_presses += 1
            warnings.warn(
                "Ctrl-C ended the search, and the best answer so far is returned. "
                "Press it again to stop the program.",
                RuntimeWarning,
                stacklevel=4,
            )
            Clock._last_absorbed = time.monotonic()
