"""MATLAB files of versions 4 to 7, through SciPy: numbers, text, cell arrays and single structs."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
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
    part_names,
)
from wpccn.support import limits
from wpccn.support.errors import InputError

_COMPRESSED, _STRUCT, _OBJECT = 15, 2, 17


def read_mat5(content: bytes, wanted: Wanted) -> Variables:
    from scipy.io import loadmat, whosmat

    order = {b"IM": "<", b"MI": ">"}.get(content[126:128]) if all(content[:4]) else None
    if order:
        header, options = content[:128], {"uint16_codec": "utf-16-le" if order == "<" else "utf-16-be"}
        listed = list(islice(_listed(memoryview(content), order), limits.VARIABLES + 1))
    else:  # version 4
        header, options = b"", {}
        listed = [(name, shape, 0, content) for name, shape, _ in whosmat(io.BytesIO(content))]
    limits.require(len(listed), limits.VARIABLES, "variables")
    found, budget = Variables(), Budget()

    def value(name: str, shape: tuple[int, ...], own: bytes) -> Any:
        Budget().take(8 * math.prod(shape))
        stored = loadmat(io.BytesIO(header + own), variable_names=[name], **options)[name]
        return _converted(stored, wanted, wanted(name), budget, 0)

    for name, sizes, kind, own in listed:
        shape = tuple(map(int, sizes))
        if name in found and wanted(name):
            raise InputError(f"duplicate variable {name!r}")
        if kind != _OBJECT and (wanted(name) or (kind, shape) == (_STRUCT, (1, 1))):
            found[name] = or_unread(partial(value, name, shape, own), shape)
        elif name:  # MATLAB keeps its own bookkeeping in a nameless variable
            found[name] = Unread(shape, NO_NUMBERS if wanted(name) else None)
    return found


def _listed(content: memoryview, order: str) -> Iterator[tuple[str, tuple[int, ...], int, Any]]:
    """Each variable's name, shape, class and bytes. `whosmat` fails on a table, a date or a string."""

    def element(data: Any) -> tuple[Any, Any]:
        kind, size = struct.unpack_from(order + "II", data)
        return (
            (data[4 : 4 + (kind >> 16)], data[8:])
            if kind >> 16
            else (data[8 : 8 + size], data[8 + size + -size % 8 :])
        )

    at = 128
    while at < len(content):
        kind, size = struct.unpack_from(order + "II", content, at)
        own, at = content[at : at + 8 + size], at + 8 + size
        if at > len(content):
            raise InputError("the .mat file is cut short")
        head = zlib.decompressobj().decompress(own[8:65536], 1024) if kind == _COMPRESSED else own[:1024]
        if len(head) > 8:
            kind = struct.unpack_from(order + "I", head, 16)[0] & 0xFF
            sizes, rest = (b"", head[24:]) if kind == _OBJECT else element(head[24:])
            name = bytes(element(rest)[0]).decode("latin-1")
            yield name, struct.unpack(f"{order}{len(sizes) // 4}i", sizes), kind, own


def _converted(stored: Any, wanted: Wanted, is_wanted: bool, budget: Budget, depth: int) -> Any:
    limits.require(depth, limits.NESTING, "levels of nesting")
    inner = partial(_converted, wanted=wanted, budget=budget, depth=depth + 1)
    if type(stored) is np.ndarray and stored.dtype.names and stored.size == 1:
        are_parts = is_wanted and part_names(stored.dtype.names) is not None
        return {
            key: or_unread(partial(inner, stored[key].item(), is_wanted=are_parts or wanted(key)))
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
