"""Numbers and text from NumPy, MATLAB, Octave and HDF5 files. Nothing is unpickled."""

import io
import math
import struct
import zipfile
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from wpccn.formats.mat5_writing import cell_of_names, struct_of_columns
from wpccn.formats.octave import is_octave_text, read_octave
from wpccn.formats.variables import Budget, Unread, Variables, Wanted, or_unread
from wpccn.formats.workspace import wanting
from wpccn.support import limits
from wpccn.support.errors import InputError
from wpccn.support.files import PathLike, parsing, suffix_of, write_file

_HDF5 = b"\x89HDF\r\n\x1a\n"


def array_format(content: bytes) -> str | None:
    if content.startswith(b"PK"):
        return ".npz"
    if _HDF5 in (content[:8], content[512:520]):
        return "HDF5"
    if content.startswith(b"MATLAB"):
        return ".mat"
    return "Octave" if is_octave_text(content) else "version 4 .mat" if _is_mat4(content) else None


def read_arrays(content: bytes, named: Collection[str] = ()) -> Variables:
    """The file's variables. Only those with a network's names, or one of `named`, are read."""
    kind = array_format(content)
    if kind is None:
        raise InputError(
            "not a .npz, .mat or HDF5 file, nor Octave's text with names (in Octave, save with -v7)"
        )
    if kind not in (".npz", "Octave"):
        from wpccn.formats.apart import read_apart

        return read_apart(kind, content, named)
    with parsing(kind):
        return (read_npz if kind == ".npz" else read_octave)(content, wanting(named))


def read_npz(content: bytes, wanted: Wanted, most_bytes: int | None = None) -> Variables:
    archive, budget, found = zipfile.ZipFile(io.BytesIO(content)), Budget(most_bytes), {}
    limits.require(len(archive.namelist()), limits.VARIABLES, "variables")
    for member in archive.namelist():
        name = member.removesuffix(".npy")
        if name in found and wanted(name):
            raise InputError(f"duplicate array {name!r}")
        budget.take(256)
        found[name] = or_unread(partial(_member, archive, member, wanted(name), budget))
    return found


def _member(archive: zipfile.ZipFile, member: str, is_wanted: bool, budget: Budget) -> Any:
    with archive.open(member) as stream:
        head = io.BytesIO(stream.read(20_000))
    is_old = np.lib.format.read_magic(head) == (1, 0)
    shape, _, dtype = (
        np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
    )(head)
    if dtype.hasobject:
        remedy = "save numbers or strings (numpy.inf, not None, for no power limit)"
        return Unread(shape, f"holds pickled Python objects, which are never loaded: {remedy}")
    if not is_wanted:
        return Unread(shape)
    budget.take(max(math.prod(shape) * max(dtype.itemsize, 8), archive.getinfo(member).file_size))
    return np.lib.format.read_array(io.BytesIO(archive.read(member)), allow_pickle=False)


def _is_mat4(content: bytes) -> bool:
    """It has no mark, but starts with five small whole numbers that describe its first variable."""
    for order in "<>" if len(content) > 20 else "":
        kind, rows, columns, is_complex, letters = struct.unpack_from(order + "5I", content)
        if (
            kind in range(1000 * (order == ">"), 1000 * (order == ">") + 53)
            and is_complex < 2
            and 1 < letters < 100
        ):
            return max(rows, columns) < 2**31
    return False


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Write .npz or .mat. In a .mat file, vectors are columns and lists of names are cell arrays.

    A .mat file also takes mappings of such columns, as structs.
    """
    content = io.BytesIO()
    names = {key: value for key, value in arrays.items() if isinstance(value, list)}
    if suffix_of(path, (".mat", ".npz")) == ".npz":
        np.savez_compressed(
            content, **{**arrays, **{key: np.array(texts, dtype=str) for key, texts in names.items()}}
        )
    else:
        from scipy.io import savemat

        structs = {key: value for key, value in arrays.items() if isinstance(value, Mapping)}
        plain = {key: value for key, value in arrays.items() if key not in names and key not in structs}
        savemat(content, plain, oned_as="column", do_compression=True)
        content.write(b"".join(struct_of_columns(key, columns) for key, columns in structs.items()))
        content.write(b"".join(cell_of_names(key, texts) for key, texts in names.items()))
    write_file(path, content.getvalue())
