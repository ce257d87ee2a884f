"""Results to standard output; progress and notes to standard error. No text is ever taken as markup."""

import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from wpccn.support.errors import InputError

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_QUIET_S = 1.0
_LOG_EVERY_S = 5.0


class Exit(IntEnum):
    DONE = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    SOLVER = 4
    INTERRUPTED = 130


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def tell(message: str) -> None:
    print(("\r\x1b[K" if sys.stderr.isatty() else "") + _printable(message), file=sys.stderr, flush=True)


@contextmanager
def _to_stdout() -> Iterator[None]:
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write to standard output: {error.strerror}") from None


def show(*lines: str) -> None:
    with _to_stdout():
        print(_printable("\n".join(lines)))


def show_json(document: Mapping[str, Any]) -> None:
    from wpccn.network.document import document_text

    with _to_stdout():
        sys.stdout.buffer.write(document_text(document).encode())  # UTF-8, whatever the terminal's encoding


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """A line that a long run keeps rewriting. Where nobody watches, it is printed now and then."""
    live, due = sys.stderr.isatty(), time.monotonic() + _QUIET_S

    def update(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + (0.1 if live else _LOG_EVERY_S)
            print(f"\r\x1b[K{text}" if live else text, end="" if live else "\n", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        if live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
