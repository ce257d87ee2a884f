"""The walk through a Pyomo expression, which gives a form over a draft's columns."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numvalue import native_numeric_types

from wpccn.conic.draft import Draft
from wpccn.models.reader.cones import Cones
from wpccn.models.reader.definitions import DefinedVariable
from wpccn.models.reader.forms import ONE, Form, Power, Unreadable, bounds_of, number_of, times
from wpccn.models.reader.operations import Operations
from wpccn.models.reader.summands import Summands

# An integer variable's bound this close to a whole number is that number.
_INTEGRAL = 1e-9


class Known(NamedTuple):
    """A variable or an expression that is a multiple of one key of a form."""

    key: Any
    factor: float


class Reader:
    def __init__(self, draft: Draft, definitions: Sequence[DefinedVariable] = ()) -> None:
        self.draft = draft
        self.cones = Cones(draft)
        self.operations = Operations(draft, self.cones)
        self.definitions = {id(defined.variable): defined for defined in definitions}
        self.known: dict[int, Known] = {}  # by the id of the variable or expression
        self.variables: list[tuple[Any, int]] = []  # the user's, with their columns
        self._defined_forms: dict[int, Form] = {}

    def form(self, expression: Any) -> Form:
        summands = Summands()
        self._add(expression, 1.0, summands)
        summands.group_integer_sums(self.cones)
        return summands.total()

    def _add(self, node: Any, factor: float, summands: Summands) -> None:
        """Add this multiple of a node."""
        if type(node) in native_numeric_types:
            summands.constants.append(factor * node)
        elif known := self.known.get(id(node)):
            is_rate = isinstance(known.key, Power) and known.key.gain is not None
            key = self.operations.capacity(known.key) if is_rate else known.key
            summands.terms.append((key, factor * known.factor))
        elif type(node) is ex.MonomialTermExpression:
            coefficient, variable = node.args
            self._add(variable, factor * number_of(coefficient), summands)
        elif isinstance(node, ex.SumExpression):
            for part in node.args:
                self._add(part, factor, summands)
        elif not node.is_potentially_variable():
            summands.constants.append(factor * number_of(node))
        elif node.is_variable_type():
            self._add_variable(node, factor, summands)
        elif node.is_named_expression_type():
            if node.expr is None:
                raise Unreadable(f"{node.name} has no expression")
            self._add(node.expr, factor, summands)
        elif isinstance(node, ex.NegationExpression):
            [negated] = node.args
            self._add(negated, -factor, summands)
        elif isinstance(node, ex.ProductExpression):
            self._add_product(node, factor, summands)
        else:
            summands.add_form(times(self._nonlinear(node), factor))

    def _add_variable(self, variable: Any, factor: float, summands: Summands) -> None:
        if variable.fixed:
            value, _ = bounds_of(variable)
            summands.constants.append(factor * value)
        elif id(variable) in self.definitions:
            summands.add_form(times(self._defined_form(variable), factor))
        else:
            summands.terms.append((self.column_of(variable), factor))

    def _add_product(self, node: Any, factor: float, summands: Summands) -> None:
        left, right = node.args
        if type(left) in native_numeric_types or not left.is_potentially_variable():
            self._add(right, factor * number_of(left), summands)
        elif energy := self._energy(left, right):
            summands.terms.append((energy.key, factor * energy.factor))
        else:
            product = self.operations.product(self.form(left), self.form(right))
            summands.add_form(times(product, factor))

    def _energy(self, left: Any, right: Any) -> Known | None:
        """A short way for the commonest product: a multiple of a link's time or power, times the other."""
        if type(left) is not ex.MonomialTermExpression:
            return None
        coefficient, variable = left.args
        first = self.known.get(id(variable))
        second = self.known.get(id(right))
        if first is None or second is None:
            return None
        for power, time in ((first, second), (second, first)):
            if isinstance(power.key, Power) and power.key.gain is None and time.key == power.key.slot.time:
                return Known(power.key.slot.energy, number_of(coefficient) * power.factor * time.factor)
        return None

    def _nonlinear(self, node: Any) -> Form:
        """The form of a node that is neither a sum nor a product."""
        form = None
        if isinstance(node, ex.DivisionExpression):
            form = self.operations.quotient(*map(self.form, node.args))
        elif isinstance(node, ex.PowExpression):
            form = self._power(*map(self.form, node.args))
        elif node.is_fixed():
            form = {ONE: number_of(node)}
        elif isinstance(node, ex.MaxExpression):
            form = self.cones.extreme(list(map(self.form, node.args)), 1)
        elif isinstance(node, ex.MinExpression):
            form = self.cones.extreme(list(map(self.form, node.args)), -1)
        elif isinstance(node, ex.UnaryFunctionExpression):
            form = self._function(node.getname(), *map(self.form, node.args))
        if form is None:
            raise Unreadable(
                f"it has a term with {node.getname()}, which is not among those that it knows to be convex"
            )
        return form

    def _power(self, base: Form, exponent: Form) -> Form | None:
        number = self.cones.constant(exponent)
        if number is not None:
            return self.operations.raised(base, number)
        number = self.cones.constant(base)
        if number is not None and number > 0:
            return self.operations.exponential(times(exponent, math.log(number)))
        return None

    def _function(self, name: str, argument: Form) -> Form | None:
        match name:
            case "log":
                return self.operations.logarithm(argument)
            case "log10":
                return times(self.operations.logarithm(argument), 1 / math.log(10))
            case "sqrt":
                return self.operations.raised(argument, 0.5)
            case "exp":
                return self.operations.exponential(argument)
            case "abs":
                return self.cones.norm([argument])
        return None

    def has_read(self, defined: DefinedVariable) -> bool:
        """Whether its equation has been read. That of a variable which nothing uses never is."""
        return id(defined.variable) in self._defined_forms

    def _defined_form(self, variable: Any) -> Form:
        """The variable's equation, solved for it. That holds in every disjunct, so it is read once."""
        key = id(variable)
        if key not in self._defined_forms:
            defined = self.definitions[key]
            indicator = self.cones.indicator
            self.cones.indicator = None
            self._defined_forms[key] = {}  # so that its own term is left out
            try:
                rest = self.form(defined.constraint.body - defined.constraint.ub)
            finally:
                self.cones.indicator = indicator
                del self._defined_forms[key]
            self._defined_forms[key] = times(rest, -1 / defined.coefficient)
        return self._defined_forms[key]

    def column_of(self, variable: Any) -> int:
        """The column of a variable of the user's, or of b. It is made on first use."""
        if known := self.known.get(id(variable)):
            return known.key
        if variable.ctype is not pyo.Var or not (variable.is_continuous() or variable.is_integer()):
            raise Unreadable(f"{variable.name} is neither continuous nor an integer")
        lower, upper = bounds_of(variable)
        if variable.is_integer() and math.isfinite(lower):
            lower = float(math.ceil(lower - _INTEGRAL))
        if variable.is_integer() and math.isfinite(upper):
            upper = float(math.floor(upper + _INTEGRAL))
        column = self.draft.column(lower, upper, integer=variable.is_integer())
        self.known[id(variable)] = Known(column, 1.0)
        self.variables.append((variable, column))
        return column
