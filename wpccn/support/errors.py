"""What the package raises, and the wording that its messages share."""

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A file, a value or an option cannot be used. The message names the cause."""


class InputNote(UserWarning):
    """The input was read, but something in it was left out or had to be assumed."""


class SolverError(RuntimeError):
    """A solver is missing or failed. `solve` turns this into the status `error`."""


def note(message: str) -> None:
    """Python shows a warning with a line of code. That is the user's call, and not a line of ours."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "wpccn":
        frame = frame.f_back
        level += 1
    warnings.warn(message, InputNote, stacklevel=level)


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among `valid`, with the nearest one that is."""
    choices = list(valid)
    nearest = get_close_matches(str(name)[:100], choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from: {some(choices, 20)}"
    return f"unknown {kind} {brief(name)}; {hint}"


def brief(value: object) -> str:
    """A repr that fits in a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def some(items: Sequence[object], most: int = 10) -> str:
    listed = ", ".join(map(str, items[:most]))
    return listed if len(items) <= most else f"{listed} and {len(items) - most:,} more"


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any `InputError` from the block with where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def report(message: str) -> None:
    """Say what was read. The command line prints it, and `logging` shows it at the level INFO."""
    logging.getLogger("wpccn").info("%s", message)
