"""Results go to standard output, and the exit code says how a command ended."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from wpccn.support.console import printable
from wpccn.support.errors import InputError


class Exit(IntEnum):
    DONE = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    SOLVER = 4
    INTERRUPTED = 130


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
        print(printable("\n".join(lines)))


def show_json(document: Mapping[str, Any]) -> None:
    from wpccn.network.document import document_text

    with _to_stdout():
        sys.stdout.buffer.write(document_text(document).encode())  # UTF-8, whatever the terminal's encoding
