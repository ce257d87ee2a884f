"""HDF5 files: MATLAB's version 7.3, Octave's -hdf5, and plain ones as h5py writes them."""

import io
import math
from functools import partial
from typing import Any

import numpy as np

from wpccn.formats.octave import octave_range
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
    part_names,
    text_of,
    with_parts_joined,
)
from wpccn.support import limits
from wpccn.support.errors import InputError, note

_NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_MOST_VARIABLES = 20_000


def read_hdf5(content: bytes, wanted: Wanted) -> Variables:
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        reader = _Hdf5Reader(wanted, content.startswith(b"MATLAB"))
        found = reader.group(file, depth=0)
    if reader.count > _MOST_VARIABLES:
        note(
            f"the file has over {_MOST_VARIABLES:,} datasets and groups, and only those with a network's "
            "names were looked at beyond that. Give the path of any other with --name"
        )
    if reader.square:
        note(
            f"{reader.square} is square, and its rows were taken as h5py shows them. "
            "If MATLAB's h5write or Julia wrote it, transpose it first"
        )
    return found


class _Hdf5Reader:
    def __init__(self, wanted: Wanted, from_matlab: bool) -> None:
        import h5py

        self.h5py, self.wanted, self.from_matlab = h5py, wanted, from_matlab
        self.budget, self.count = Budget(), 0
        self.square: str | None = None  # a matrix whose orientation its shape cannot show

    def group(self, group: Any, depth: int, is_wanted: bool = False) -> Variables:
        limits.require(depth, limits.NESTING, "levels of nesting")
        if is_wanted and len(group) == 2 and part_names(group):
            return {name: self.member(group, name, depth + 1, True) for name in group}
        found = {
            name: or_unread(lambda name=name: self.plain(np.asarray(group.attrs[name]), name))  # type: ignore[misc]
            for name in group.attrs
            if self.wanted(name)
        }
        # What is wanted comes first, so that a group of countless others cannot use up the limits.
        for name in sorted(group, key=lambda name: not self.wanted(name)):
            self.count += 1
            if not name.startswith("#") and (
                self.count <= _MOST_VARIABLES or (self.wanted(name) and self.count <= 2 * _MOST_VARIABLES)
            ):
                found[name] = or_unread(partial(self.member, group, name, depth + 1, self.wanted(name)))
        return found

    def child(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self.h5py.HardLink):
            raise InputError("it is a link to other data, which is not followed")
        return group[name]

    def data(self, item: Any) -> Any:
        if item.external or item.is_virtual:
            raise InputError("it keeps its data in another file, which is not followed")
        self.budget.take(256 + math.prod(item.shape) * max(item.dtype.itemsize, 8))
        return with_parts_joined(np.asarray(item[()]))

    def member(self, group: Any, name: str, depth: int, is_wanted: bool) -> Any:
        item = self.child(group, name)
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            return self.octave(item, depth, is_wanted)
        if self.from_matlab or "MATLAB_class" in item.attrs:
            return self.matlab(item, depth, is_wanted)
        if isinstance(item, self.h5py.Group):
            return self.group(item, depth, is_wanted)
        return self.plain(self.data(item), name) if is_wanted else Unread(item.shape)

    def plain(self, values: Any, name: str) -> Any:
        if values.dtype.kind in "SOU":
            return [text if isinstance(text, str) else text_of(text) for text in values.ravel().tolist()]
        if (
            values.ndim == 2
            and values.shape[0] == values.shape[1]
            and not np.array_equal(values, values.T)
            and "position" not in name
        ):
            self.square = name
        return _numbers(values)

    def matlab(self, item: Any, depth: int, is_wanted: bool) -> Any:
        """MATLAB stores columns first, so HDF5 shows every array with its axes reversed."""
        limits.require(depth, limits.NESTING, "levels of nesting")
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if "MATLAB_sparse" in item.attrs:
            shape = (int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1)
            rows, starts, values = (
                self.data(self.child(item, key)) if key in item and is_wanted else np.zeros(0)
                for key in ("ir", "jc", "data")
            )
            return by_columns(shape, rows, starts, values, self.budget) if is_wanted else Unread(shape)
        if isinstance(item, self.h5py.Group):
            return self.group(item, depth, is_wanted) if kind in ("struct", "") else Unread(None, NO_NUMBERS)
        if not is_wanted:
            return Unread(item.shape[::-1])
        if item.attrs.get("MATLAB_empty", 0):
            return np.empty((0, 0))
        values = self.data(item).T
        if kind == "char":
            return char_rows(values.astype("<u2").tobytes(order="F").decode("utf-16-le"), len(values))
        if kind == "cell":
            return cell_array(
                [self.matlab(item.file[cell], depth + 1, True) for cell in values.ravel(order="F")],
                values.shape,
            )
        return Unread(values.shape, NO_NUMBERS) if kind and kind not in _NUMERIC else _numbers(values)

    def octave(self, group: Any, depth: int, is_wanted: bool) -> Any:
        """Each variable is a group of its type and its value."""
        limits.require(depth, limits.NESTING, "levels of nesting")
        kind, item = self.data(self.child(group, "type")).item().decode(), self.child(group, "value")
        if kind == "scalar struct":
            return self.group(item, depth, is_wanted)
        if not is_wanted:
            return Unread(getattr(item, "shape", None) and item.shape[::-1])
        if "OCTAVE_EMPTY_MATRIX" in item.attrs:
            return np.empty((0, 0))
        if kind.startswith("sparse"):
            keys = ("nr", "nc", "ridx", "cidx", "data")
            height, width, rows, starts, values = (self.data(self.child(item, key)).ravel() for key in keys)
            return by_columns((int(height[0]), int(width[0])), rows, starts, values, self.budget)
        if kind == "cell":
            cells = sorted((name for name in item if name != "dims"), key=lambda name: int(name[1:]))
            return cell_array(
                [self.octave(self.child(item, name), depth + 1, True) for name in cells],
                tuple(self.data(self.child(item, "dims")).tolist()),
            )
        if isinstance(item, self.h5py.Group):
            return Unread(None, NO_NUMBERS)
        values = self.data(item).T
        if "string" in kind:
            return char_rows(values.astype("u1").tobytes(order="F"), len(values))
        if "range" in kind:
            first, last, step = values.item()[:3]
            return octave_range(first, last, step, self.budget)
        return _numbers(values)


def _numbers(values: Any) -> Any:
    if values.dtype.kind not in "biufc":
        return Unread(values.shape, NO_NUMBERS)
    return values.astype(float) if values.dtype.kind == "b" else values
