"""The terms of an expression at its variables' values, against which a tolerance is measured."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numvalue import native_numeric_types

# A constraint may be violated by this share of its largest term.
TOLERANCE = 1e-6
# What evaluating an expression raises where it is undefined, or a variable has no value.
UNDEFINED = (TypeError, ArithmeticError, ValueError)
# log(1 + x) has an absolute rounding error, however small x is.
_LEAST_LOGARITHM = 1e-9


class Split(NamedTuple):
    """A sum's terms: those of constants and integers alone, which no tolerance excuses, and the others."""

    exact: list[float]
    loose: list[float]

    @property
    def value(self) -> float:
        return math.fsum(self.exact) + math.fsum(self.loose)

    def times(self, factor: float) -> "Split":
        """Exact terms are summed first, so that M (1 - b) is one term, and 0 where b is 1."""
        return Split([factor * math.fsum(self.exact)], [factor * term for term in self.loose])


def split(node: Any) -> Split:
    """The terms of an expression, with constant factors multiplied out."""
    if type(node) in native_numeric_types or not node.is_potentially_variable():
        return Split([pyo.value(node)], [])
    if node.is_variable_type():
        if node.is_continuous() and not node.fixed:
            return Split([], [float(node.value)])
        return Split([float(node.value)], [])
    if node.is_named_expression_type():
        return split(node.expr)
    if isinstance(node, ex.Expr_ifExpression) or not node.args:  # a branch that is not taken may be undefined
        return Split([], [float(pyo.value(node, exception=False))])

    parts = [split(part) for part in node.args]
    if isinstance(node, ex.SumExpression):
        exact = [term for part in parts for term in part.exact]
        loose = [term for part in parts for term in part.loose]
        return Split(exact, loose)
    if isinstance(node, ex.NegationExpression):
        [part] = parts
        return Split([-term for term in part.exact], [-term for term in part.loose])
    if isinstance(node, ex.ProductExpression):
        left, right = parts
        if not right.loose:
            return left.times(right.value)
        if not left.loose:
            return right.times(left.value)
    if isinstance(node, ex.DivisionExpression):
        numerator, denominator = parts
        if not denominator.loose:
            return numerator.times(denominator.value**-1)
    if not any(part.loose for part in parts):
        return Split([float(pyo.value(node, exception=False))], [])
    return _nonlinear(node, parts)


def _nonlinear(node: Any, parts: list[Split]) -> Split:
    """One term. If it is small only because its arguments cancel, two that cancel show its true size."""
    value = float(node._apply_operation([part.value for part in parts]))
    size = _sensitivity(node, parts, value)
    if node.getname().startswith("log"):
        size = max(size, _LEAST_LOGARITHM)
    if size > 2 * abs(value):
        return Split([], [value, size, -size])
    return Split([], [value])


def _sensitivity(node: Any, parts: list[Split], value: float) -> float:
    """How far a function moves with the largest terms of its arguments. In abs(x - y), these cancel."""
    arguments = [part.value for part in parts]
    largest_change = 0.0
    for at, part in enumerate(parts):
        step = TOLERANCE * max(map(abs, part.loose), default=0.0)
        for signed_step in (-step, step):
            moved = arguments.copy()
            moved[at] += signed_step
            with suppress(*UNDEFINED):
                largest_change = max(largest_change, abs(node._apply_operation(moved) - value))
    return largest_change / TOLERANCE
