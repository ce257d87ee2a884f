"""The one place that imports Numba."""

from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.options import DefaultOptions

from wpccn.support import kernel_cache
from wpccn.support.compiling import Compiling, announce
from wpccn.support.errors import note

# `_nrt` is not a documented option. Without it the kernels are as right, and a quarter slower.
CAN_SKIP_COUNTING = hasattr(DefaultOptions, "_nrt")

on_prepared: list[Callable[[float], object]] = []
_told: list[str] = []
nothing = numba.njit(lambda: None)


def dispatcher(function: Any, is_inner: bool) -> Any:
    options = {"error_model": "numpy", "nogil": True, "forceinline": is_inner}
    if CAN_SKIP_COUNTING:
        options["_nrt"] = not is_inner
    compiled = numba.njit(**options)(function)
    folder = kernel_cache.folder()
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)  # a cache reads it as it is made
    try:
        # Where Numba cannot write to our folder it takes another, which would miss an edited callee.
        if folder is not None and Path((cache := _Cache(function)).cache_path).is_relative_to(folder):
            compiled._cache = cache
        elif folder is not None:
            _cannot_keep("it is read-only")
    except (OSError, RuntimeError):
        _cannot_keep("it is read-only")
    finally:
        numba.config.CACHE_DIR = usual
    return compiled


def prepare(compiled: Any, arguments: tuple[Any, ...]) -> None:
    compiled.compile(tuple(numba.typeof(argument) for argument in arguments))


class _Cache(FunctionCache):
    """No fault of the cache may end a solve."""

    def load_overload(self, *key: Any) -> Any:
        try:
            return super().load_overload(*key)
        except kernel_cache.DAMAGE:
            kernel_cache.clear()
            return None

    def save_overload(self, *entry: Any) -> None:
        try:
            super().save_overload(*entry)
        except kernel_cache.DAMAGE as error:
            _cannot_keep(getattr(error, "strerror", None) or "it is damaged")


def _cannot_keep(cause: str) -> None:
    if not _told:
        _told.append(cause)
        note(
            f"compiled code is not kept in {kernel_cache.folder()} ({cause}), so each run compiles again. "
            "Set NUMBA_CACHE_DIR to a folder that can be written"
        )


class _Preparing(event.Listener):
    """Reports the time that Numba spends compiling or loading from its cache."""

    depth, started = 0, 0.0

    def on_start(self, _: Any) -> None:
        if not self.depth:
            self.started = perf_counter()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        for listener in () if self.depth else on_prepared:
            listener(perf_counter() - self.started)


class _CacheMisses(event.Listener):
    """Notices when one of our kernels is not in the cache."""

    def on_start(self, happening: Any) -> None:
        if _is_kernel(happening):
            Compiling.under_way += 1
            announce()

    def on_end(self, happening: Any) -> None:
        if _is_kernel(happening):
            Compiling.under_way -= 1


def _is_kernel(happening: Any) -> bool:
    module = str(happening.data["dispatcher"].py_func.__module__)
    return module.startswith("wpccn.") and module != __name__


event.register("numba:compiler_lock", _Preparing())
event.register("numba:compile", _CacheMisses())
