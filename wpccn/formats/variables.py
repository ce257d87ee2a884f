"""What a reader of array files returns for a name: numbers, text, a struct, or an unread variable."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.quantities import from_parts
from wpccn.support import limits
from wpccn.support.errors import InputError, some
from wpccn.support.files import too_large

Variables = dict[str, Any]  # an array, a list of strings, a tuple of arrays, Variables, or Unread
Wanted = Callable[[str], bool]  # whether a variable of this name could matter

# What tools call the two parts of a complex number, in a group, a struct or a compound type.
_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))

NO_NUMBERS = "is neither numbers nor text: save plain arrays, and names with cellstr()"


class Unread(NamedTuple):
    """It only matters if the network needs it."""

    shape: tuple[int, ...] | None = None
    fault: str | None = None  # why it could not be read; None if nobody asked for it


class Budget:
    """Counts the bytes that a file unpacks to."""

    def __init__(self, most: int | None = None) -> None:
        self.spent, self._most = 0, most or limits.DATA_BYTES

    def take(self, size: int) -> None:
        if not 0 <= size <= self._most - self.spent:
            raise too_large(self._most)
        self.spent += size


def or_unread(read: Callable[[], Any], shape: tuple[int, ...] | None = None) -> Any:
    """One variable's fault stops no other from loading."""
    try:
        return read()
    except InputError as error:
        return Unread(shape, f"cannot be read: {error}")
    except MemoryError:
        return Unread(shape, f"cannot be read: {too_large(limits.DATA_BYTES)}")
    except Exception as error:
        return Unread(shape, f"is damaged ({type(error).__name__}: {error})")


def part_names(names: Iterable[str] | None) -> tuple[str, str] | None:
    """That of the real part and that of the imaginary part, if there are just those two."""
    spellings = {name.lower(): name for name in names or ()}
    for real, imaginary in _PART_NAMES:
        if spellings.keys() == {real, imaginary}:
            return spellings[real], spellings[imaginary]
    return None


def with_parts_joined(value: Any) -> Any:
    """A struct or a compound array of two parts as a complex array. Any other value stays as it is."""
    if isinstance(value, dict):
        names = part_names(value)
    else:
        names = part_names(value.dtype.names) if isinstance(value, np.ndarray) else None
    if names is None:
        return value
    real, imaginary = (value[name] for name in names)
    for part in (real, imaginary):
        if isinstance(part, Unread):
            return part
        if not isinstance(part, np.ndarray) or part.dtype.kind not in "fiu":
            return Unread(None, NO_NUMBERS)
    if real.shape != imaginary.shape:
        return Unread(None, f"has a real part of {real.shape}, but an imaginary part of {imaginary.shape}")
    return from_parts(real, imaginary)


def dense(shape: tuple[int, ...], rows: Any, columns: Any, values: Any, budget: Budget) -> Any:
    """A sparse matrix in full."""
    budget.take(16 * math.prod(shape))
    if min(np.min(rows, initial=0), np.min(columns, initial=0)) < 0:
        raise InputError("it has a negative index")
    matrix = np.zeros(shape, np.result_type(values, float))
    matrix[rows, columns] = values
    return matrix


def by_columns(shape: tuple[int, ...], rows: Any, starts: Any, values: Any, budget: Budget) -> Any:
    """The same from compressed columns, which may have more room than entries."""
    counts: Any = np.diff(np.asarray(starts, np.int64))
    if counts.min(initial=0) < 0 or counts.sum() > len(rows):
        raise InputError("its columns are damaged")
    columns = np.repeat(np.arange(len(counts)), counts)
    return dense(shape, np.asarray(rows, np.int64)[: len(columns)], columns, values[: len(columns)], budget)


def char_rows(by_column: Any, rows: int) -> list[str]:
    """The rows of a char matrix, which pads them with blanks to one length. Octave's hold bytes of UTF-8."""
    limits.require(rows, limits.SOURCES, "rows of text")
    found = [by_column] if rows <= 1 else [by_column[row::rows] for row in range(rows)]
    texts = [text if isinstance(text, str) else text_of(text) for text in found]
    return texts if rows <= 1 else [text.rstrip(" ") for text in texts]


def text_of(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


def cell_array(cells: list[Any], shape: tuple[int, ...]) -> Any:
    """Names as a list, and a row or column of arrays, one for each realisation, as a tuple."""
    if all(isinstance(cell, list) and len(cell) == 1 for cell in cells):
        return [cell[0] for cell in cells]
    if len(cells) not in shape or not all(isinstance(cell, np.ndarray) for cell in cells):
        return Unread(shape, NO_NUMBERS)
    shapes = {cell.squeeze().shape for cell in cells}
    if len(shapes) > 1:
        return Unread(shape, f"has cells of different shapes: {some(sorted({cell.shape for cell in cells}))}")
    return tuple(cell.reshape(cells[0].shape) for cell in cells)
