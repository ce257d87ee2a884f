"""Variables to append to a MATLAB file of version 5, in this machine's byte order.

SciPy would write their text as UTF-8, which Octave cuts short.
"""

import struct
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from wpccn.support.errors import InputError

# The types of data elements, and the classes of arrays.
_INT8, _INT32, _UINT32, _DOUBLES, _MATRIX, _COMPRESSED, _UTF16, _UTF32 = 1, 5, 6, 9, 14, 15, 17, 18
_CELL, _STRUCT, _CHAR, _DOUBLE = 1, 2, 4, 6
NAME_LENGTH = 63
_MOST_BYTES = 2**31 - 1


def cell_of_names(name: str, texts: Sequence[str]) -> bytes:
    return _compressed(_cell(name, texts))


def struct_of_columns(name: str, columns: Mapping[str, Any]) -> bytes:
    """Each field is a column: a cell array for a list of texts, and doubles for an array."""
    fields = b"".join(key.encode("ascii").ljust(NAME_LENGTH + 1, b"\0") for key in columns)
    field_length = struct.pack("=Ii", 4 << 16 | _INT32, NAME_LENGTH + 1)  # in the short form of an element
    values = [_cell("", own) if isinstance(own, list) else _doubles(own) for own in columns.values()]
    body = b"".join((field_length, _element(_INT8, fields), *values))
    return _compressed(_matrix(_STRUCT, (1, 1), name, body))


def _cell(name: str, texts: Sequence[str]) -> bytes:
    return _matrix(_CELL, (len(texts), 1), name, b"".join(map(_chars, texts)))


@lru_cache(maxsize=256)
def _chars(text: str) -> bytes:
    kind, width = (_UTF16, 2) if max(text, default=" ") <= "\uffff" else (_UTF32, 4)
    without_mark = text.encode(f"utf-{8 * width}")[width:]
    return _matrix(_CHAR, (int(bool(text)), len(text)), "", _element(kind, without_mark))


def _doubles(values: Any) -> bytes:
    return _matrix(_DOUBLE, (len(values), 1), "", _element(_DOUBLES, np.asarray(values, float).tobytes()))


def _matrix(kind: int, shape: tuple[int, int], name: str, body: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("=II", kind, 0))
    dimensions = _element(_INT32, struct.pack("=ii", *shape))
    return _element(_MATRIX, flags + dimensions + _element(_INT8, name.encode()) + body)


def _element(kind: int, body: bytes) -> bytes:
    if len(body) > _MOST_BYTES:
        raise InputError("a variable of a .mat file cannot hold more than 2 GiB")
    return struct.pack("=II", kind, len(body)) + body + bytes(-len(body) % 8)


def _compressed(variable: bytes) -> bytes:
    packed = zlib.compress(variable)
    return struct.pack("=II", _COMPRESSED, len(packed)) + packed
