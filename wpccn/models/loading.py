"""Putting values into a model's variables, for good or for a while, and evaluating expressions there."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo

Values = Sequence[tuple[Any, float]]


def load(values: Iterable[tuple[Any, float | None]]) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)


def within_bounds(variable: Any, value: float) -> float:
    """The nearest value within the variable's bounds."""
    lower, upper = variable.bounds
    value = value if lower is None else max(value, lower)
    return value if upper is None else min(value, upper)


def value_or_nan(expression: Any) -> float:
    """NaN where the expression is undefined, or lacks a value."""
    try:
        with np.errstate(all="ignore"):
            return float(pyo.value(expression, exception=False))
    except (TypeError, ArithmeticError, ValueError):
        return math.nan


@contextmanager
def trying(values: Values) -> Iterator[None]:
    """The variables have these values within the block, and their own again afterwards."""
    before = [(variable, variable.value, variable.stale) for variable, _ in values]
    try:
        load(values)
        yield
    finally:
        load([entry[:2] for entry in before])
        for variable, _, stale in before:
            variable.stale = stale
