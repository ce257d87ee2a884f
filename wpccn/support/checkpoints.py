"""Places in long work, such as building a model, at which whoever started it may look at the clock."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[], object] | None] = ContextVar("watcher", default=None)


class OutOfTime(Exception):
    """Raised at a checkpoint, by a watcher that wants the work abandoned."""


def checkpoint() -> None:
    if watcher := _watcher.get():
        watcher()


@contextmanager
def watched_by(watcher: Callable[[], object]) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
