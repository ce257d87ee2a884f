"""Named arrays in NumPy and MATLAB files. Only numbers and text are read; nothing is unpickled."""

import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wpccn.formats.mat5 import read_mat5
from wpccn.formats.mat73 import read_mat73
from wpccn.support import limits
from wpccn.support.errors import InputError
from wpccn.support.files import PathLike, open_archive, parsing, suffix_of, too_large, write_file

_HDF5 = b"\x89HDF\r\n\x1a\n"


def array_format(content: bytes) -> str | None:
    if content.startswith(b"PK"):
        return "npz"
    if _HDF5 in (content[:8], content[512:520]):
        return "mat73"
    return "mat5" if content.startswith(b"MATLAB") else None


def read_arrays(content: bytes) -> dict[str, Any]:
    """The file's arrays by name. A variable that holds neither numbers nor text comes as an `Unreadable`."""
    kind = array_format(content)
    if kind is None:
        raise InputError("not a .npz file, nor a .mat file of version 5 to 7.3 (in Octave, save with -v7)")
    with parsing(".npz" if kind == "npz" else ".mat"):
        arrays = {"npz": _read_npz, "mat5": read_mat5, "mat73": read_mat73}[kind](content)
    only = next(iter(arrays.values())) if len(arrays) == 1 else None
    return only if isinstance(only, dict) else arrays  # a file of one struct stands for its fields


def _read_npz(content: bytes) -> dict[str, Any]:
    archive = open_archive(content)
    arrays = {}
    for member in archive.namelist():
        name = member.removesuffix(".npy")
        if name in arrays:
            raise InputError(f"duplicate array {name!r}")
        stream = io.BytesIO(archive.read(member))
        old = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )(stream)
        if dtype.hasobject:
            raise InputError(
                f"{name} holds pickled Python objects, which are never loaded: save numbers or strings "
                "(numpy.inf, not None, for no power limit)"
            )
        if math.prod(shape) * max(dtype.itemsize, 8) > limits.DATA_BYTES:
            raise too_large(limits.DATA_BYTES)
        stream.seek(0)
        arrays[name] = np.lib.format.read_array(stream, allow_pickle=False)
    return arrays


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Write .npz or .mat. In a .mat file, vectors are columns and lists of names are cell arrays."""
    content = io.BytesIO()
    if suffix_of(path, (".mat", ".npz")) == ".npz":
        named: dict[str, Any] = {
            key: np.array(value, dtype=str) if isinstance(value, list) else value
            for key, value in arrays.items()
        }
        np.savez_compressed(content, **named)
    else:
        from scipy.io import savemat

        cells = {
            key: np.array(value, dtype=object) for key, value in arrays.items() if isinstance(value, list)
        }
        savemat(content, {**arrays, **cells}, oned_as="column", do_compression=True)
    write_file(path, content.getvalue())
