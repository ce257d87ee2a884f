"""Kernels: functions that run as plain Python until the work done pays for compiled code.

Importing Numba and loading its cache takes about a second, and compiling takes a few minutes. Both
modes give the same bits. Each mode has its own copy of a module's names, so that its kernels call each
other directly.
"""

import math
import threading
from collections.abc import Callable
from functools import wraps
from time import perf_counter
from types import FunctionType, SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

from wpccn.support import kernel_cache
from wpccn.support.checkpoints import checkpoint
from wpccn.support.compiling import fill_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# The seconds of interpreted work after which to change over: to load, to compile once, to compile each time.
_PATIENCE_S = {"filled": 0.4, "empty": 4.0, "none": 30.0}


class Mode:
    """The state of this process."""

    compiled = False
    interpreted_s = 0.0
    preparing_s = 0.0  # spent on compiling and loading, or on work that was then done again
    patience_s: float | None = None


class Twins:
    """One mode's version of every kernel, made on first use."""

    def __init__(self, make: Callable[[Any, bool], Any], replaced: dict[int, Any]) -> None:
        self._make, self._replaced = make, replaced
        self._names: dict[str, dict[str, Any]] = {}
        self.ready: dict[Any, Any] = {}
        self._made: dict[Any, Any] = {}

    def of(self, function: Any) -> Any:
        with _LOCK:
            self.ready[function] = self._twin(function)
        return self.ready[function]

    def _twin(self, function: Any) -> Any:
        is_new = function.__module__ not in self._names
        names = self._names.setdefault(function.__module__, {})
        if is_new:
            names.update(function.__globals__)
            for name, value in function.__globals__.items():
                names[name] = (
                    self._twin(_KERNELS[id(value)])
                    if id(value) in _KERNELS
                    else self._replaced.get(id(value), value)
                )
        if function not in self._made:
            copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__)
            self._made[function] = self._make(copy, function in _INNER)
        return self._made[function]


def _as_in_c(function: Callable[[float], float], fallback: Any) -> Callable[[float], float]:
    """Python raises where C returns an infinity or NaN. A NumPy float also divides by zero as C does."""
    real = np.float64

    def tolerant(x: float) -> float:
        try:
            return real(function(x))
        except (ValueError, OverflowError):
            return fallback(x)

    return tolerant


_MATH = SimpleNamespace(**vars(math))
vars(_MATH).update(
    {name: _as_in_c(getattr(math, name), getattr(np, name)) for name in ("expm1", "log", "log1p", "sqrt")}
)
_LOCK = threading.RLock()
_KERNELS: dict[int, Any] = {}  # by the id of what the decorator returned
_INNER: set[Any] = set()
_interpreted = Twins(lambda function, _: function, {id(math): _MATH})
_compiled: list[Twins] = []


def kernel(function: Function) -> Function:
    """Code that Numba can compile. Its floats overflow and divide by zero as NumPy's do."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not Mode.compiled:
            return _interpret(function, arguments)
        return (_compiled[0].ready.get(function) or _compiled[0].of(function))(*arguments)

    _KERNELS[id(call)] = function
    return cast(Function, call)


def inner_kernel(function: Function) -> Function:
    """A kernel that makes no array. It counts no references, and is compiled into its callers.

    Counting would take a quarter of a search's time, and passing records of arrays a third of a flow's.
    """
    _INNER.add(function)
    return kernel(function)


@kernel
def exp(x: float) -> float:
    """The exponential function, from the one that rounds alike in both modes."""
    return math.expm1(x) + 1 if x > 0 else 1 / (math.expm1(-x) + 1)


def prepare(function: Callable[..., Any], *arguments: Any) -> None:
    """Compile or load a kernel for arguments like these, without running it. The mode must be compiled."""
    from wpccn.support import compiler

    compiler.prepare(_compiled[0].of(_KERNELS[id(function)]), arguments)


def _interpret(function: Any, arguments: tuple[Any, ...]) -> Any:
    started = perf_counter()
    try:
        with np.errstate(all="ignore"):
            twin = _interpreted.ready.get(function) or _interpreted.of(function)
            result = twin(*(np.float64(value) if type(value) is float else value for value in arguments))
    finally:
        Mode.interpreted_s += perf_counter() - started
    expect(0.0)
    return _plain(result)


def _plain(value: Any) -> Any:
    """With Python's own numbers, as compiled code returns them."""
    if isinstance(value, tuple):
        rebuild = getattr(value, "_make", tuple)  # a named tuple keeps its type
        return rebuild(map(_plain, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value


def is_worth_compiling(more_s: float) -> bool:
    """Whether the interpreted work so far, and this much more, pays for compiled code."""
    if Mode.interpreted_s + more_s < min(_PATIENCE_S.values()) and Mode.patience_s is None:
        return False
    if Mode.patience_s is None:
        Mode.patience_s = _PATIENCE_S[kernel_cache.state()]
    return Mode.interpreted_s + more_s >= Mode.patience_s


def expect(interpreted_s: float) -> None:
    """Announce work that would take about this long as plain Python."""
    if not Mode.compiled and is_worth_compiling(interpreted_s):
        use_compiled()


def use_compiled() -> None:
    with _LOCK:
        if not _compiled:
            started = perf_counter()
            fill_cache()
            _compiled.append(_new_compiled())
            _keep_freed_memory()
            Mode.preparing_s += perf_counter() - started
        Mode.compiled = True


def _keep_freed_memory() -> None:
    """A large search makes and frees megabytes at each node, and would spend half its time on page faults.

    Once glibc has freed a block of this size, it keeps up to twice as much for reuse. Nothing is touched.
    """
    np.empty(30_000_000, np.uint8)


def _new_compiled() -> Twins:
    from wpccn.support import compiler

    def prepared(seconds: float) -> None:
        Mode.preparing_s += seconds

    compiler.on_prepared[:] = [prepared]
    return Twins(compiler.dispatcher, {id(checkpoint): compiler.nothing})


def clock() -> float:
    """Seconds from some fixed moment, so that a first run gets the same time to search as any other."""
    return perf_counter() - Mode.preparing_s
