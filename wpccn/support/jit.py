"""The one way in which the package compiles a function, and a clock that leaves compiling out."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.options import DefaultOptions

from wpccn.support import notices

Function = TypeVar("Function", bound=Callable[..., Any])


def _sources_digest() -> bytes:
    sources = (
        path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(Path(__file__).parents[1].rglob("*.py"))
    )
    return hashlib.sha256(b"".join(source for source in sources if b"kernel\ndef " in source)).digest()


class _Preparing(event.Listener):
    """Adds up the time that Numba spends compiling or loading from its cache."""

    depth, started, total_s = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        if not self.depth:
            self.started = perf_counter()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.total_s += perf_counter() - self.started


class _Compiling(event.Listener):
    """Notices when one of our kernels is not in the cache."""

    happened, cached = False, True

    def on_start(self, happening: Any) -> None:
        if str(happening.data["dispatcher"].py_func.__module__).startswith("wpccn."):
            self.happened = True
            notices.compiling()

    def on_end(self, _: Any) -> None:
        """Only the start matters."""


_DIGEST = _sources_digest()
_PREPARING, _COMPILING = _Preparing(), _Compiling()
event.register("numba:compiler_lock", _PREPARING)
event.register("numba:compile", _COMPILING)


def clock() -> float:
    """Seconds from some fixed moment, so that a first run gets the same time to search as any other."""
    return perf_counter() - _PREPARING.total_s


def filling_cache() -> bool:
    """Whether this process has compiled a kernel that later ones will find on disk."""
    return _COMPILING.happened and _COMPILING.cached


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where any cache folder is writable."""
    return _compiled(function, counts_references=True)


def inner_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references: a quarter of a search's time."""
    return _compiled(function, counts_references=False)


def _compiled(function: Function, counts_references: bool) -> Function:
    options = {"error_model": "numpy", "nogil": True}
    if hasattr(DefaultOptions, "_nrt"):
        options["_nrt"] = counts_references
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _COMPILING.cached = False
        return cast(Function, numba.njit(**options)(function))
    # Numba watches only a kernel's own file, and would keep running the old code of an edited callee.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _DIGEST
    return cast(Function, compiled)
