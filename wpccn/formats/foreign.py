"""Files that we do not read, but can name: each is refused with the lines of Python that bring it in."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wpccn.support.errors import InputError
from wpccn.support.files import PathLike

_NETCDF_3 = (b"CDF\x01", b"CDF\x02")
_HEAD_BYTES = 200_000
_HEAD_LINES = 30
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# As MATLAB and R write it, or in the brackets of NumPy and pandas.
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_REAL} ?\+?[-+] ?|[-+]?){_REAL}[ij]\)?", re.IGNORECASE)
_BLANKS = r"\s+"


@contextmanager
def naming_foreign(content: object, path: PathLike) -> Iterator[None]:
    """If the block cannot read the content and that is of one of these kinds, say so instead."""
    try:
        yield
    except InputError:
        if isinstance(content, bytes) and (advice := _advice_for(content, path)):
            raise InputError(advice) from None
        raise


def _advice_for(content: bytes, path: PathLike) -> str | None:
    name = repr(str(path))
    archive = repr(f"{Path(path).name.partition('.')[0]}.npz")
    if content.startswith(b"\x93NUMPY"):
        kind = "a .npy file, which holds one array with no name"
        lines = [f"numpy.savez({archive}, H=numpy.load({name}))"]
    elif content.startswith(_NETCDF_3):
        kind = "a NetCDF 3 file"
        lines = [
            "from scipy.io import netcdf_file",
            f"variables = netcdf_file({name}, mmap=False, maskandscale=True).variables",
            f"numpy.savez({archive}, **{{key: values[...] for key, values in variables.items()}})",
        ]
    elif options := _options_of_complex_text(content):
        kind = "a matrix of complex numbers as text, such as the channels of several antennas"
        lines = [
            "import pandas",
            f"cells = pandas.read_csv({name}, header=None, dtype=str, {options})",
            "cells = cells.dropna(how='all').dropna(how='all', axis=1)",
            "texts = cells.replace({' ': '', r'[iI]\\b': 'j', r'\\+-': '-'}, regex=True).to_numpy()",
            f"numpy.savez({archive}, H=numpy.vectorize(complex)(texts))",
        ]
    else:
        return None
    code = "".join(f"\n  {line}" for line in ["import numpy", *lines])
    return (
        f"this is {kind}. These lines of Python save it as {archive}, which `wpccn convert` reads with "
        f"--name and --axes:{code}"
    )


def _options_of_complex_text(content: bytes) -> str | None:
    """Those with which pandas finds the numbers. None unless most cells of an early row are complex."""
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    lines = content[:_HEAD_BYTES].decode(encoding, "replace").splitlines()[:_HEAD_LINES]
    first = next((at for at, line in enumerate(lines) if re.search(r"\d[ijIJ]\b", line)), None)
    if first is None or "\0" in "".join(lines):
        return None
    separator = next((mark for mark in ";\t," if mark in lines[first]), _BLANKS)
    rows = [[cell.strip(' "') for cell in re.split(separator, line.strip(" "))] for line in lines]
    if 2 * sum(map(_is_complex, rows[first])) < len(rows[first]):
        return None
    while first and _is_data_row(rows[first - 1]):
        first -= 1
    options = [f"sep={separator!r}", f"skiprows={first}", f"encoding={encoding!r}"]
    if not any(_is_complex(cells[0]) for cells in rows[first:]):
        options.append("index_col=0")
    return ", ".join(options)


def _is_complex(cell: str) -> bool:
    return bool(_COMPLEX.fullmatch(cell))


def _is_data_row(cells: list[str]) -> bool:
    """Such as one of coefficients with no imaginary part, but no header that numbers the columns."""
    values = cells[1:] or cells
    is_numbering = all(map(str.isdecimal, values)) and any(cell.strip("0") for cell in values)
    return not is_numbering and all(re.match(rf"\(?[-+]?{_REAL}", cell) for cell in values)
