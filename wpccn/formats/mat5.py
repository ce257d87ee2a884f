"""MATLAB files of versions 5 to 7: numbers, text, cells of text and single structs.

SciPy reads these too, but it inflates them without bound and can crash the interpreter on a damaged one.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wpccn.formats.variables import (
    NO_NUMBERS,
    Budget,
    Unread,
    Variables,
    Wanted,
    by_columns,
    cell_array,
    char_rows,
    or_unread,
)
from wpccn.support import limits
from wpccn.support.errors import InputError

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8, _UTF16, _UTF32 = 14, 15, 16, 17, 18
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
_HEAD_BYTES = 1024

Element = tuple[int, memoryview]


class _Head(NamedTuple):
    name: str
    shape: tuple[int, ...]
    flags: int
    rest: Iterator[Element]

    @property
    def is_struct(self) -> bool:
        return self.flags & 0xFF == _STRUCT and math.prod(self.shape) == 1


def read_mat5(content: bytes, wanted: Wanted) -> Variables:
    order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    if order is None:
        raise InputError("the .mat header is damaged")
    return _MatReader(order, wanted).variables(memoryview(content)[128:])


class _MatReader:
    def __init__(self, order: str, wanted: Wanted) -> None:
        self.order, self.wanted, self.budget = order, wanted, Budget()

    def variables(self, data: memoryview) -> Variables:
        found: Variables = {}
        for count, (kind, body) in enumerate(self.elements(data), 1):
            limits.require(count, limits.VARIABLES, "variables")
            start = (
                memoryview(zlib.decompressobj().decompress(body[:65536], _HEAD_BYTES))[8:]
                if kind == _COMPRESSED
                else body
            )
            try:
                head = self.head(start) if len(start) else None
            except (KeyError, StopIteration, IndexError, struct.error):
                raise InputError("a variable's head is damaged, or passes the limit on its length") from None
            if head is None or not head.name:  # MATLAB keeps its own bookkeeping in a nameless variable
                continue
            if head.name in found and self.wanted(head.name):
                raise InputError(f"duplicate variable {head.name!r}")
            is_read = self.wanted(head.name) or head.is_struct
            found[head.name] = (
                or_unread(partial(self.whole, kind, body), head.shape) if is_read else Unread(head.shape)
            )
        return found

    def whole(self, kind: int, body: memoryview) -> Any:
        if kind != _COMPRESSED:
            return self.value(body, 0)
        inflater = zlib.decompressobj()
        tag = inflater.decompress(body, 8)
        size = struct.unpack(self.order + "II", tag)[1]
        self.budget.take(size)
        inflated = inflater.decompress(inflater.unconsumed_tail, size + 16)
        if not inflater.eof:  # so its checksum was not seen
            raise InputError("the .mat file is cut short, or longer than it says")
        return self.value(memoryview(inflated)[:size], 0)

    def elements(self, data: memoryview) -> Iterator[Element]:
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

    def numbers(self, element: Element) -> Any:
        return np.frombuffer(element[1], self.order + _NUMBERS[element[0]])

    def head(self, body: memoryview) -> _Head:
        parts = self.elements(body)
        flags = int(self.numbers(next(parts))[0])
        shape = () if flags & 0xFF == _OPAQUE else tuple(self.numbers(next(parts))[:32].tolist())
        return _Head(bytes(next(parts)[1]).decode(errors="replace"), shape, flags, parts)

    def value(self, body: memoryview, depth: int) -> Any:
        limits.require(depth, limits.NESTING, "levels of nesting")
        self.budget.take(256)
        if not body:
            return np.empty((0, 0))
        head = _, shape, flags, parts = self.head(body)
        kind = flags & 0xFF
        if kind in _NUMERIC:
            self.budget.take(8 * math.prod(shape))
            return self.reals(parts, flags).reshape(shape, order="F")
        if kind == _SPARSE:
            rows, starts = self.numbers(next(parts)), self.numbers(next(parts))
            return by_columns(
                shape,
                rows,
                starts,
                np.ones(len(rows)) if flags & _LOGICAL else self.reals(parts, flags),
                self.budget,
            )
        if kind == _CHAR:
            self.budget.take(8 * math.prod(shape))
            return self.text(next(parts, (_UTF8, body[:0])), shape[0], math.prod(shape))
        if kind == _CELL:
            return cell_array([self.value(cell, depth + 1) for _, cell in parts], shape)
        if not head.is_struct:
            return Unread(shape, NO_NUMBERS)
        width, packed = int(self.numbers(next(parts))[0]), bytes(next(parts)[1])
        keys = (
            packed[at : at + width].split(b"\0")[0].decode(errors="replace")
            for at in range(0, len(packed), width)
        )
        return {key: self.field(key, part[1], depth + 1) for key, part in zip(keys, parts, strict=True)}

    def field(self, name: str, body: memoryview, depth: int) -> Any:
        self.budget.take(256)
        head = self.head(body) if body else None
        if head and not (self.wanted(name) or head.is_struct):
            return Unread(head.shape)
        return or_unread(partial(self.value, body, depth), head.shape if head else None)

    def reals(self, parts: Iterator[Element], flags: int) -> Any:
        stored = self.numbers(next(parts))
        if 8 * len(stored) > limits.DATA_BYTES:
            raise InputError("it holds more numbers than its shape")
        return (
            stored.astype(float) + 1j * self.numbers(next(parts))
            if flags & _COMPLEX
            else stored.astype(float)
        )

    def text(self, element: Element, rows: int, size: int) -> list[str]:
        kind, data = element
        ending = "le" if self.order == "<" else "be"
        if kind in (1, 2) or (kind == _UTF8 and rows > 1 and len(data) == size):
            return char_rows(bytes(data), rows)
        encoding = {_UTF8: "utf-8", _UTF32: f"utf-32-{ending}"}.get(kind, f"utf-16-{ending}")
        return char_rows(bytes(data).decode(encoding), rows)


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
