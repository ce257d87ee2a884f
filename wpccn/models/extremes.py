"""`MaxExpression` and `MinExpression`, which Pyomo's own writers and linear forms do not know."""

from typing import Any

from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor
from pyomo.repn import generate_standard_repn


class _Replacer(ExpressionReplacementVisitor):
    def exitNode(self, node: Any, data: Any) -> Any:
        node = super().exitNode(node, data)
        if isinstance(node, MaxExpression | MinExpression):
            return _by_absolute_values(list(node.args), 1 if isinstance(node, MaxExpression) else -1)
        return node


def _by_absolute_values(terms: list[Any], sign: int) -> Any:
    if len(terms) == 1:
        return terms[0]
    first, second = (_by_absolute_values(terms[half::2], sign) for half in (0, 1))
    return (first + second + sign * abs(first - second)) / 2


def without_extremes(expression: Any) -> Any:
    """The same function, with max(a, b) written as (a + b + |a - b|) / 2."""
    return _Replacer().walk_expression(expression)


def linear_part(expression: Any) -> Any:
    """Pyomo's standard form of an expression."""
    try:
        return generate_standard_repn(expression, quadratic=False)
    except ValueError:
        return generate_standard_repn(without_extremes(expression), quadratic=False)
