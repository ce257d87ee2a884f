"""End Python code that never looks at a clock, such as a user's function or Pyomo's writer."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_TICK_S = 0.1
# An exception in the midst of these would leave a module half imported, or pass through foreign code.
# Nor does the wait for compiled code count against a time limit.
_NOT_TO_BE_CUT = ("importlib", "numba", "llvmlite", "casadi", "highspy", "wpccn.support.compiling")


class TimeIsUp(BaseException):
    """Like `KeyboardInterrupt`, it passes through a user's `except Exception`."""


@contextmanager
def ended_when(is_late: Callable[[], bool]) -> Iterator[None]:
    """Raise `TimeIsUp` within the block, once `is_late` says so.

    This needs the alarm signal. On Windows, outside the main thread, or where the program uses that signal
    itself, the block runs to its end.
    """
    if not _is_alarm_free():
        yield
        return

    def on_tick(number: int, frame: FrameType | None) -> None:
        if is_late() and _may_be_cut(frame):
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise TimeIsUp

    signal.signal(signal.SIGALRM, on_tick)
    try:
        signal.setitimer(signal.ITIMER_REAL, _TICK_S, _TICK_S)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def _is_alarm_free() -> bool:
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        return False
    return signal.getsignal(signal.SIGALRM) == signal.SIG_DFL and not any(
        signal.getitimer(signal.ITIMER_REAL)
    )


def _may_be_cut(frame: FrameType | None) -> bool:
    """Whether none of the calls under way is one that must run to its end."""
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(_NOT_TO_BE_CUT):
            return False
        frame = frame.f_back
    return True
