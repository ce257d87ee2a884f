"""MATLAB files of versions 4 to 7, through SciPy: numbers, text, cell arrays and single structs."""

import io
import math
import struct
import zlib
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from wpccn.formats.variables import (
    NO_NUMBERS,
    Budget,
    Unread,
    Variables,
    Wanted,
    cell_array,
    dense,
    or_unread,
)
from wpccn.support import limits
from wpccn.support.errors import InputError

_MATRIX, _COMPRESSED, _UTF16, _UTF32, _CELL, _CHAR = 14, 15, 17, 18, 1, 4


def read_mat5(content: bytes, wanted: Wanted) -> Variables:
    from scipy.io import loadmat, whosmat

    options = {"uint16_codec": "utf-16-le" if content[126:128] == b"IM" else "utf-16-be"}
    options = options if content.startswith(b"MATLAB") else {}  # version 4 has no header, and only bytes
    listed, budget = whosmat(io.BytesIO(content), chars_as_strings=False), Budget()
    limits.require(len(listed), limits.VARIABLES, "variables")
    for name, count in Counter(name for name, _, _ in listed).items():
        if count > 1 and wanted(name):
            raise InputError(f"duplicate variable {name!r}")

    def value(name: str, shape: tuple[int, ...]) -> Any:
        Budget().take(8 * math.prod(shape))
        stored = loadmat(io.BytesIO(content), variable_names=[name], **options)[name]
        return _converted(stored, wanted, wanted(name), budget, 0)

    shapes = [
        (name, tuple(map(int, shape)), kind) for name, shape, kind in listed if not name.startswith("__")
    ]
    return {
        name: or_unread(partial(value, name, shape), shape)
        if wanted(name) or (kind, shape) == ("struct", (1, 1))
        else Unread(shape)
        for name, shape, kind in shapes
    }


def _converted(stored: Any, wanted: Wanted, is_wanted: bool, budget: Budget, depth: int) -> Any:
    limits.require(depth, limits.NESTING, "levels of nesting")
    inner = partial(_converted, wanted=wanted, budget=budget, depth=depth + 1)
    if type(stored) is np.ndarray and stored.dtype.names and stored.size == 1:
        return {
            key: or_unread(partial(inner, stored[key].item(), is_wanted=wanted(key)))
            for key in stored.dtype.names
        }
    if not is_wanted:
        return Unread(tuple(map(int, stored.shape)))
    if hasattr(stored, "tocoo"):
        return dense(stored.shape, (entries := stored.tocoo()).row, entries.col, entries.data, budget)
    budget.take(256 + 8 * stored.size)
    if stored.dtype.kind == "U":
        return [text.rstrip(" ") if stored.size > 1 else text for text in stored.ravel().tolist()] or [""]
    if type(stored) is np.ndarray and stored.dtype.kind == "O":
        return cell_array([inner(cell, is_wanted=True) for cell in stored.ravel(order="F")], stored.shape)
    is_numeric = stored.dtype.kind in "biufc"
    return (
        stored.astype(np.result_type(stored, float), copy=False)
        if is_numeric
        else Unread(stored.shape, NO_NUMBERS)
    )


def cell_of_names(name: str, texts: list[str]) -> bytes:
    """A variable to append to a file, in this machine's byte order.

    SciPy would write the text as UTF-8, which Octave cuts short.
    """

    def element(kind: int, body: bytes) -> bytes:
        return struct.pack("=II", kind, len(body)) + body + bytes(-len(body) % 8)

    def matrix(kind: int, shape: tuple[int, int], label: str, body: bytes) -> bytes:
        head = element(6, struct.pack("=II", kind, 0)) + element(5, struct.pack("=ii", *shape))
        return element(_MATRIX, head + element(1, label.encode()) + body)

    def chars(text: str) -> bytes:
        kind, width = (_UTF16, 2) if max(text, default=" ") <= "\uffff" else (_UTF32, 4)
        return matrix(_CHAR, (1, len(text)), "", element(kind, text.encode(f"utf-{8 * width}")[width:]))

    packed = zlib.compress(matrix(_CELL, (len(texts), 1), name, b"".join(map(chars, texts))))
    return struct.pack("=II", _COMPRESSED, len(packed)) + packed
