"""Nonlinear terms that a lenient reading knows only by their range, such as x * y in `length + x * y`.

The rest of such a component can then be read, and tells which bounds on the network are valid.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.visitor import identify_variables

from wpccn.models.intervals import range_of
from wpccn.models.reader.expressions import Known, Reader


def add_opaque_terms(reader: Reader, component: Any, network_variables: set[int]) -> None:
    """Give a column to each nonlinear summand that holds none of these variables, by their ids."""
    for term in _nonlinear_summands(component.expr if component.ctype is pyo.Objective else component.body):
        is_apart = network_variables.isdisjoint(map(id, identify_variables(term)))
        if is_apart and id(term) not in reader.known:
            reader.known[id(term)] = Known(reader.draft.column(*range_of(term)), 1.0)


def _nonlinear_summands(expression: Any) -> Iterator[Any]:
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        if pyo.is_fixed(node) or node.is_variable_type():
            continue
        if _is_linear_in_its_arguments(node):
            waiting += node.args
        else:
            yield node


def _is_linear_in_its_arguments(node: Any) -> bool:
    if isinstance(node, ex.ProductExpression):
        return any(map(pyo.is_fixed, node.args))
    if isinstance(node, ex.DivisionExpression):
        return pyo.is_fixed(node.args[1])
    return node.is_named_expression_type() or isinstance(node, ex.SumExpression | ex.NegationExpression)
