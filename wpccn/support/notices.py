"""What the command line wants to hear of, without importing the modules that it happens in."""

from collections.abc import Callable

on_first_compile: list[Callable[[], object]] = []


def compiling() -> None:
    while on_first_compile:
        on_first_compile.pop()()
