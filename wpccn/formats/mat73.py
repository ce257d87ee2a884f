"""MATLAB files of version 7.3, which are HDF5 files.

The HDF5 library can crash or loop on a damaged file, so it runs in a child process: this module,
which turns the file into an uncompressed version 5 file.
"""

import io
import math
import subprocess
import sys
from typing import Any

import numpy as np

from wpccn.formats.mat5 import Unreadable, char_rows, names_in, read_mat5
from wpccn.support import limits
from wpccn.support.errors import InputError
from wpccn.support.files import parsing, too_large
from wpccn.support.processes import python_command

_BAD_INPUT = 2
_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def read_mat73(content: bytes) -> dict[str, Any]:
    deadline_s = 20 + len(content) / limits.MIB
    try:
        child = subprocess.run(
            python_command(__name__), input=content, capture_output=True, timeout=deadline_s
        )
    except subprocess.TimeoutExpired:
        raise InputError("the v7.3 .mat file is damaged: reading it does not end") from None
    if child.returncode == _BAD_INPUT:
        raise InputError(child.stderr.decode(errors="replace").strip())
    if child.returncode:
        raise InputError("the v7.3 .mat file is damaged: the HDF5 library crashed on it")
    return read_mat5(child.stdout)


class _Converter:
    def __init__(self) -> None:
        self.size = 0

    def group(self, group: Any, depth: int) -> dict[str, Any]:
        import h5py

        limits.require(depth, limits.NESTING, "levels of nesting")
        found = {}
        for name in group:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise InputError(f"{name} is a link to other data, which is not followed")
            if not name.startswith("#"):  # MATLAB's own storage
                found[name] = _storable(self.value(group[name], depth + 1))
        return found

    def value(self, item: Any, depth: int) -> Any:
        import h5py

        limits.require(depth, limits.NESTING, "levels of nesting")
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if isinstance(item, h5py.Group):
            return self.group(item, depth) if kind == "struct" else Unreadable()
        if item.external or item.is_virtual:
            raise InputError(f"{item.name} keeps its data in another file, which is not followed")
        self.size += 256 + math.prod(item.shape) * max(item.dtype.itemsize, 8)
        if self.size > limits.DATA_BYTES:
            raise too_large(limits.DATA_BYTES)
        if item.attrs.get("MATLAB_empty", 0):
            return np.empty((0, 0))
        # MATLAB stores columns first, so HDF5 shows every array with its axes reversed.
        values = np.asarray(item[()]).T
        if kind == "char":
            return char_rows(values.astype("<u2").tobytes(order="F").decode("utf-16-le"), len(values))
        if kind == "cell":
            return names_in([self.value(item.file[cell], depth + 1) for cell in values.ravel(order="F")])
        if kind and kind not in _NUMERIC:
            return Unreadable()
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _storable(value: Any) -> Any:
    if isinstance(value, Unreadable):
        return np.array([True])  # a logical array, which reads back as Unreadable
    return np.array(value, dtype=object) if isinstance(value, list) else value


def main() -> int:
    import h5py
    from scipy.io import savemat

    converted = io.BytesIO()
    try:
        with parsing("v7.3 .mat"), h5py.File(io.BytesIO(sys.stdin.buffer.read())) as file:
            savemat(converted, _Converter().group(file, depth=0), long_field_names=True)
    except InputError as error:
        sys.stderr.buffer.write(str(error).encode())
        return _BAD_INPUT
    sys.stdout.buffer.write(converted.getbuffer())
    return 0
