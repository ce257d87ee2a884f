"""Messages and progress on standard error: in a terminal, a notebook or a log. No text is taken as markup."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_QUIET_S = 1.0
_REWRITE_EVERY_S = 0.2
_LOG_EVERY_S = 5.0


class _Shown:
    status = ""  # the line that is being rewritten, if there is one


def printable(text: str) -> str:
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def tell(message: str) -> None:
    _rewrite("")
    _write(printable(message) + "\n")


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """A line that a long run keeps rewriting. Where nobody watches, it is printed now and then."""
    is_watched = _is_watched()
    due = time.monotonic() + _QUIET_S

    def update(text: str) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        if is_watched:
            _rewrite(text)
            due = time.monotonic() + _REWRITE_EVERY_S
        else:
            tell(text)
            due = time.monotonic() + _LOG_EVERY_S

    try:
        yield update
    finally:
        _rewrite("")


def _is_watched() -> bool:
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def _rewrite(status: str) -> None:
    """Blanks cover the old line, since a notebook knows no escape code that erases."""
    if status:
        _write("\r" + status.ljust(len(_Shown.status)))
    elif _Shown.status:
        _write("\r" + " " * len(_Shown.status) + "\r")
    _Shown.status = status


def _write(text: str) -> None:
    """A program may have no standard error, or a closed one. That must not end its work."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            print(text, end="", file=sys.stderr, flush=True)
