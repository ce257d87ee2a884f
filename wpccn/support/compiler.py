"""The one place that imports Numba."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numba
from numba.core import event
from numba.core.options import DefaultOptions

from wpccn.support import kernel_cache, notices

# `_nrt` is not a documented option. Without it the kernels are as right, and a quarter slower.
CAN_SKIP_COUNTING = hasattr(DefaultOptions, "_nrt")

on_prepared: list[Callable[[float], object]] = []
nothing = numba.njit(lambda: None)


def dispatcher(function: Any, counts_references: bool) -> Any:
    options = {"error_model": "numpy", "nogil": True} | (
        {"_nrt": counts_references} if CAN_SKIP_COUNTING else {}
    )
    folder, usual = kernel_cache.folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)  # a dispatcher reads it as it is made
    try:
        return numba.njit(cache=folder is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = usual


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


class _Compiling(event.Listener):
    """Notices when one of our kernels is not in the cache."""

    def on_start(self, happening: Any) -> None:
        module = str(happening.data["dispatcher"].py_func.__module__)
        if module.startswith("wpccn.") and module != __name__:
            notices.compiling(is_kept=kernel_cache.folder() is not None)

    def on_end(self, _: Any) -> None:
        """Only the start matters."""


event.register("numba:compiler_lock", _Preparing())
event.register("numba:compile", _Compiling())
