"""MATLAB files of versions 5 to 7: numbers, text, cells of text and single structs.

SciPy reads these too, but it inflates them without bound and can crash the interpreter on a damaged one.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from wpccn.support import limits
from wpccn.support.errors import InputError
from wpccn.support.files import too_large

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED, _UTF8, _UTF32 = 15, 16, 18
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_NUMERIC = range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200


class Unreadable:
    """Stands for a variable of another class, which only matters if the network needs it."""

    REASON = "is neither numbers nor text: save full arrays, and names with cellstr()"


def read_mat5(content: bytes) -> dict[str, Any]:
    order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    if order is None:
        raise InputError("the .mat header is damaged")
    return _Reader(order).variables(memoryview(content)[128:])


class _Reader:
    def __init__(self, order: str) -> None:
        self.order = order
        self.inflated = 0
        self.values = 0

    def variables(self, data: memoryview) -> dict[str, Any]:
        found = {}
        for kind, body in self.elements(data):
            if kind == _COMPRESSED:
                _, body = next(self.elements(self.inflate(body)))
            name, value = self.matrix(body, depth=0)
            if name in found:
                raise InputError(f"duplicate variable {name!r}")
            if name:  # MATLAB keeps its own bookkeeping in a nameless variable
                found[name] = value
        return found

    def inflate(self, body: memoryview) -> memoryview:
        inflater = zlib.decompressobj()
        pieces, rest = bytearray(), body
        while not inflater.eof:
            piece = inflater.decompress(rest, 16 * limits.MIB)
            rest = memoryview(inflater.unconsumed_tail)
            self.inflated += len(piece)
            if self.inflated > limits.DATA_BYTES:
                raise too_large(limits.DATA_BYTES)
            if not piece and not inflater.eof:
                raise InputError("the .mat file is cut short")
            pieces += piece
        return memoryview(pieces)

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, at)
            if kind >> 16:  # up to four bytes, packed into the tag
                yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise InputError("the .mat file is cut short")
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def numbers(self, element: tuple[int, memoryview]) -> Any:
        return np.frombuffer(element[1], self.order + _NUMBERS[element[0]])

    def matrix(self, body: memoryview, depth: int) -> tuple[str, Any]:
        limits.require(depth, limits.NESTING, "levels of nesting")
        self.values += 32  # so that countless empty variables also reach the limit
        if self.values * 8 > limits.DATA_BYTES:
            raise too_large(limits.DATA_BYTES)
        if not body:
            return "", np.empty((0, 0))
        parts = self.elements(body)
        flags = int(self.numbers(next(parts))[0])
        kind = flags & 0xFF
        shape = () if kind == _OPAQUE else tuple(self.numbers(next(parts))[:32].tolist())
        name = bytes(next(parts)[1]).decode()
        if kind in (_CHAR, *_NUMERIC):
            self.values += abs(math.prod(shape))
            if self.values * 8 > limits.DATA_BYTES:
                raise too_large(limits.DATA_BYTES)
        if kind in _NUMERIC and not flags & _LOGICAL:
            values = self.numbers(next(parts)).astype(float)
            if flags & _COMPLEX:
                values = values + 1j * self.numbers(next(parts))
            return name, values.reshape(shape, order="F")
        if kind == _CHAR:
            return name, self.text(next(parts, (_UTF8, body[:0])), shape[0])
        if kind == _CELL:
            return name, names_in([self.matrix(cell, depth + 1)[1] for _, cell in parts])
        if kind == _STRUCT and math.prod(shape) == 1:
            width, packed = int(self.numbers(next(parts))[0]), bytes(next(parts)[1])
            keys = (packed[at : at + width].split(b"\0")[0].decode() for at in range(0, len(packed), width))
            return name, {
                key: self.matrix(part[1], depth + 1)[1] for key, part in zip(keys, parts, strict=True)
            }
        return name, Unreadable()

    def text(self, element: tuple[int, memoryview], rows: int) -> list[str]:
        kind, data = element
        ending = "le" if self.order == "<" else "be"
        encoding = {1: "latin-1", 2: "latin-1", _UTF8: "utf-8", _UTF32: f"utf-32-{ending}"}.get(kind)
        return char_rows(bytes(data).decode(encoding or f"utf-16-{ending}"), rows)


def char_rows(by_column: str, rows: int) -> list[str]:
    """The rows of a MATLAB char matrix, which pads them with blanks to one length."""
    limits.require(rows, limits.SOURCES, "rows of text")
    return [by_column] if rows <= 1 else [by_column[row::rows].rstrip(" ") for row in range(rows)]


def names_in(cells: list[Any]) -> list[str] | Unreadable:
    if all(isinstance(cell, list) and len(cell) == 1 for cell in cells):
        return [cell[0] for cell in cells]
    return Unreadable()
