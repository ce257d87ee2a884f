"""What an expression is read into: a linear combination of columns, and of terms that have none yet."""

import math
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import native_numeric_types

from wpccn.conic.draft import Slot

# A form maps columns, powers and terms to their coefficients, and ONE to its constant.
Form = dict[Any, float]
ONE = None

# Coefficients that agree to this share are the same number, reached by different arithmetic.
_ROUNDING = 1e-14
# An integer that was fixed at a solver's value may be this far from the whole number that it stands for.
_INTEGRAL = 1e-4


class Power(NamedTuple):
    """A link's watts, or with a gain, log(1 + gain * watts). Either must meet its time to become a column."""

    slot: Slot
    gain: float | None = None


class Term(NamedTuple):
    """A term whose meaning depends on what it meets: a square may be part of a norm, a ratio of a link.

    A "rate" is log(1 + first / second), and an "snr" is exp(first / second) - 1, which such a rate needs.
    The operands are forms, as tuples of their items.
    """

    kind: Literal["square", "product", "ratio", "rate", "snr"]
    first: tuple[tuple[Any, float], ...]
    second: tuple[tuple[Any, float], ...]

    @classmethod
    def of(cls, kind: Any, first: Form, second: Form) -> "Term":
        return cls(kind, tuple(first.items()), tuple(second.items()))

    @property
    def operands(self) -> tuple[Form, Form]:
        return dict(self.first), dict(self.second)


class Unreadable(Exception):
    """The expression is not convex, as far as we can tell. The message says why."""


def is_kind(key: Any, *kinds: str) -> bool:
    return isinstance(key, Term) and key.kind in kinds


def has_power(form: Form) -> bool:
    return any(isinstance(key, Power) for key in form)


def times(form: Form, factor: float) -> Form:
    return {key: a * factor for key, a in form.items()} if factor else {}


def plus(*forms: Form) -> Form:
    total: Form = {}
    for form in forms:
        for key, a in form.items():
            total[key] = total.get(key, 0.0) + a
    return {key: a for key, a in total.items() if a}


def minus(form: Form, other: Form) -> Form:
    """The difference, without the terms of which only a rounding error is left."""
    difference = plus(form, times(other, -1.0))
    return {key: a for key, a in difference.items() if abs(a) > _ROUNDING * abs(form.get(key, 0.0))}


def varying(form: Form) -> Form:
    return {key: a for key, a in form.items() if key is not ONE}


def multiple(form: Form, of: Form) -> float | None:
    """The factor that turns the second form into the first, if there is one."""
    if not of or form.keys() != of.keys():
        return None
    first, *others = (form[key] / a for key, a in of.items())
    return first if all(math.isclose(first, other, rel_tol=_ROUNDING) for other in others) else None


def bounds_of(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        value = number_of(variable)
        if variable.is_integer() and abs(value - round(value)) < _INTEGRAL:
            value = round(value)
        return value, value
    lower, upper = variable.bounds
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def number_of(node: Any) -> float:
    if type(node) in native_numeric_types:
        return float(node)
    try:
        value = pyo.value(node, exception=False)
    except (ArithmeticError, TypeError, ValueError):
        value = None
    if value is None or isinstance(value, complex):
        raise Unreadable(f"{node} has no value")
    return float(value)
