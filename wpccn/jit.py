"""The one way in which the package compiles a function."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _sources_digest() -> bytes:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(source for source in sources if b"\n@kernel\n" in source)).digest()


_DIGEST = _sources_digest()


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where any cache folder is writable."""
    try:
        compiled = numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:
        return cast(Function, numba.njit(error_model="numpy")(function))
    # Numba watches only a kernel's own file, and would keep running the old code of an edited callee.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _DIGEST
    return cast(Function, compiled)
