"""Whether a model's parameters, fixed variables and limits are numbers. No solver could do without."""

import math
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numvalue import native_numeric_types

from wpccn.models.changes import Changes, built_variables, described
from wpccn.models.loading import value_or_nan
from wpccn.models.nodes import nodes_of
from wpccn.support.errors import InputError, brief


def require_numbers(changes: Changes, objective: Any) -> None:
    """Raises `InputError`, which names the component. A disjunct that is fixed off may hold anything."""
    components = [*changes.rows, *(row for row, _ in changes.choosable), *changes.sos]
    is_built = any(
        objective.expr is getattr(part.block, "built_objective", [None])[0] for part in changes.parts
    )
    require_numbers_in(components if is_built else [objective, *components])
    for variable in built_variables(changes):
        _require_variable(variable)


def require_numbers_in(components: Iterable[Any]) -> None:
    seen: set[int] = set()
    fixed: set[int] = set()
    for component in components:
        try:
            for root in _expressions_of(component):
                for node in nodes_of(root, seen):
                    _require_node(node, fixed)
            if component.ctype is pyo.Constraint:
                _require_limits(component)
        except InputError as error:  # `located` would build the name of every component, which is slow
            raise InputError(f"{described(component)}: {error}") from None


def _expressions_of(component: Any) -> Iterable[Any]:
    if component.ctype is pyo.SOSConstraint:
        return component.get_variables()
    return component.expr.args if component.ctype is pyo.Constraint else [component.expr]


def _require_node(node: Any, fixed: set[int]) -> None:
    """Its arguments have passed. `fixed` has the ids of the nodes that no solver can change."""
    if node.is_variable_type():
        _require_variable(node)
        if node.fixed:
            fixed.add(id(node))
    elif not node.is_expression_type():
        if math.isnan(value_or_nan(node)):
            raise InputError(f"the parameter {node} has no value that is a number")
        fixed.add(id(node))
    elif node.is_named_expression_type() and node.expr is None:
        raise InputError(f"{node.name} has no expression")
    else:
        numbers = [part for part in node.args if part.__class__ in native_numeric_types or id(part) in fixed]
        if len(numbers) == node.nargs():
            fixed.add(id(node))
            if math.isnan(value_or_nan(node)):
                raise InputError(f"{brief(str(node))} is undefined at the values that are fixed")
        elif numbers and isinstance(node, ex.NumericExpression):
            _require_coefficients(node, numbers)


def _require_coefficients(node: Any, numbers: list[Any]) -> None:
    for number in numbers:
        value = number if number.__class__ in native_numeric_types else value_or_nan(number)
        if not math.isfinite(value):
            raise InputError(f"it has a coefficient that is not a finite number: {brief(str(number))}")
        if value == 0 and isinstance(node, ex.DivisionExpression) and number is node.args[1]:
            raise InputError(f"it divides by {brief(str(number))}, which is fixed at 0")


def _require_limits(constraint: Any) -> None:
    """An infinite limit is none, or one that nothing meets."""
    for side in constraint.expr.args:
        if side.__class__ in native_numeric_types and math.isnan(side):
            raise InputError("its limit is NaN")


def _require_variable(variable: Any) -> None:
    if variable.fixed and not math.isfinite(value_or_nan(variable)):
        raise InputError(f"{variable.name} is fixed without a value that is a finite number")
    try:
        lower, upper = variable.bounds
        has_bounds = not (math.isnan(lower or 0) or math.isnan(upper or 0))
    except (TypeError, ArithmeticError, ValueError):
        has_bounds = False
    if not has_bounds:
        raise InputError(f"a bound of {variable.name} has no value that is a number")
