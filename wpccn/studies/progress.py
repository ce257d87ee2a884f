"""The bar that shows how far a study has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from wpccn.support import jit
from wpccn.support.console import status_line

_WIDTH = 24
_LEAST_SAMPLE_S = 0.5


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A function of the rows done and their total. The time left is judged from its first call on."""
    first: tuple[float, int] | None = None

    def show(done: int, total: int) -> None:
        nonlocal first
        first = first or (jit.clock(), done)
        started, done_before = first
        bar = ("#" * (_WIDTH * done // total)).ljust(_WIDTH, ".")
        text = f"[{bar}] {done:,} of {total:,} solves"
        if done > done_before and (elapsed_s := jit.clock() - started) >= _LEAST_SAMPLE_S:
            left = timedelta(seconds=round(elapsed_s * (total - done) / (done - done_before)))
            text += f", {left} left"
        update(text)

    with status_line() as update:
        yield show
