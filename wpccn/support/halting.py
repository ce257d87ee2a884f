"""End a long kernel early. Compiled code cannot look at a clock, but it can look at a flag."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Answer = TypeVar("Answer")

_POLL_S = 0.02


def in_second_thread(
    work: Callable[[], Answer], stopped: Callable[[], bool], halt: Callable[[], None]
) -> Answer:
    """Do the work in a second thread, so that this one can halt it at the time limit or on Ctrl-C.

    The kernel must have been prepared in this thread, or the clock would count the time that compiling takes.
    """
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(work)
        try:
            while not (wait([future], _POLL_S).done or stopped()):
                pass
        finally:
            if not future.done():
                halt()
    return future.result()
