"""What other modules want to hear of compiling, without importing Numba."""

from collections.abc import Callable

on_first_compile: list[Callable[[bool], object]] = []
filling_cache: list[bool] = []  # not empty once this process has compiled a kernel for later ones to find


def compiling(is_kept: bool) -> None:
    filling_cache[:] = [True] * is_kept
    while on_first_compile:
        on_first_compile.pop()(is_kept)
