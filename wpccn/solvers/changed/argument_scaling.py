"""A user's expression for an outside solver, with every argument of a nonlinear term scaled to about 1.

SCIP takes numbers below 1e-9 for 0. Scaling a constraint does not reach a noise of 1e-12 W inside a quotient
or a logarithm. So each factor is moved outwards, by identities such as log(c u) = log(c) + log(u).
"""

import math
from collections.abc import Container, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.expr.visitor import identify_variables

from wpccn.conic.cones.curve import LARGEST_EXPONENT
from wpccn.conic.units import PADDING
from wpccn.models.extremes import without_extremes
from wpccn.models.loading import value_or_nan
from wpccn.models.nodes import nodes_of

# A constant below `PADDING` is dropped only if it is also below this share of its sum.
_PADDING_SHARE = 1e-12
_NEAR_ONE = 10.0


def is_near_one(factor: float) -> bool:
    """Whether a scale factor is so near to 1 that applying it would gain nothing."""
    return 1 / _NEAR_ONE < factor < _NEAR_ONE


class Scaled(NamedTuple):
    """The value is `factor * expression`, and the expression is of the order of 1. None stands for 1."""

    factor: float
    expression: Any = None
    is_linear: bool = True

    def variables_among(self, ids: Container[int]) -> list[Any]:
        return [variable for variable in identify_variables(self.expression) if id(variable) in ids]

    def over(self, unit: float) -> Any:
        """The term, divided by the unit."""
        if self.expression is None:
            return self.factor / unit
        return self.factor / unit * self.expression


class Sum(NamedTuple):
    """The solver gets these terms over `unit`. It keeps a divisor, or a logarithm's argument, away from 0."""

    terms: list[Scaled]
    unit: float
    role: Literal["constraint", "objective", "argument", "nonzero argument"]

    @property
    def expression(self) -> Any:
        return sum(term.over(self.unit) for term in self.terms)

    @property
    def is_argument(self) -> bool:
        return self.role in ("argument", "nonzero argument")


class ArgumentScaler:
    """For one constraint or objective. The variables must have their usual values.

    `units` has the size of each of the user's variables, and `kept` the subexpressions that a builder has
    scaled already, both by id. With the `indicator` of a disjunct, an argument that has a domain is 1
    unless that disjunct is chosen, so that it restricts no variable there.
    """

    def __init__(self, units: Mapping[int, float], kept: set[int], indicator: Any = None) -> None:
        self._units = units
        self._kept = kept
        self._indicator = indicator
        self.arguments: list[Sum] = []  # each one that was met
        self._scaled_variables: dict[int, Any] = {}

    def terms(self, expression: Any) -> list[Scaled]:
        """The summands, of which at most one is a constant."""
        if _has_extremes(expression):
            expression = without_extremes(expression)
        return self._terms(expression)

    def _terms(self, node: Any) -> list[Scaled]:
        alike: dict[int, list[Scaled]] = {}
        for term in self._summands(node, 1.0):
            alike.setdefault(id(term.expression), []).append(term)
        terms = []
        for group in alike.values():
            total = math.fsum(term.factor for term in group)
            terms.append(group[0]._replace(factor=total))
        return [term for term in terms if term.factor] or [Scaled(0.0)]

    def _summands(self, node: Any, factor: float) -> Iterator[Scaled]:
        if type(node) in native_numeric_types or node.is_fixed():
            yield Scaled(factor * pyo.value(node, exception=False))
        elif id(node) in self._kept:
            yield Scaled(factor, node, is_linear=False)
        elif node.is_variable_type():
            unit = self._units.get(id(node), 1.0)
            yield Scaled(factor * unit, self._scaled_variables.setdefault(id(node), node / unit))
        elif node.is_named_expression_type() or isinstance(node, ex.SumExpression):
            for part in node.args:
                yield from self._summands(part, factor)
        elif isinstance(node, ex.NegationExpression):
            yield from self._summands(node.args[0], -factor)
        elif isinstance(node, ex.ProductExpression) and pyo.is_fixed(node.args[0]):
            yield from self._summands(node.args[1], factor * pyo.value(node.args[0]))
        elif isinstance(node, ex.ProductExpression) and pyo.is_fixed(node.args[1]):
            yield from self._summands(node.args[0], factor * pyo.value(node.args[1]))
        elif isinstance(node, ex.DivisionExpression) and pyo.is_fixed(node.args[1]):
            yield from self._summands(node.args[0], factor / pyo.value(node.args[1]))
        else:
            for term in self._nonlinear(node):
                yield Scaled(factor * term.factor, term.expression, is_linear=term.expression is None)

    def _nonlinear(self, node: Any) -> list[Scaled]:
        name = node.getname()
        if isinstance(node, ex.ProductExpression):
            left, right = map(self._argument, node.args)
            return [Scaled(left.factor * right.factor, left.expression * right.expression)]
        if isinstance(node, ex.DivisionExpression):
            top = self._argument(node.args[0])
            bottom = self._in_domain(node.args[1], is_nonzero=True)
            return [Scaled(top.factor / bottom.factor, top.expression / bottom.expression)]
        if isinstance(node, ex.PowExpression):
            return [self._power(*node.args)]
        if name == "sqrt":
            return [self._power(node.args[0], 0.5)]
        if name == "exp":
            return [self._exponential(node.args[0])]
        if name == "abs":
            argument = self._argument(node.args[0])
            return [Scaled(argument.factor, abs(argument.expression))]
        if name in ("log", "log10"):
            argument = self._in_domain(node.args[0], is_nonzero=True)
            base = 1.0 if name == "log" else math.log(10)
            return [Scaled(1 / base, pyo.log(argument.expression)), Scaled(math.log(argument.factor) / base)]
        if isinstance(node, ex.UnaryFunctionExpression):
            return [Scaled(1.0, node.create_node_with_local_data((self._dimensionless(node.args[0]),)))]
        return [Scaled(1.0, node)]

    def _power(self, base: Any, exponent: Any) -> Scaled:
        if not pyo.is_fixed(exponent):
            if pyo.is_fixed(base) and pyo.value(base) <= 0:
                return Scaled(1.0, base**exponent)
            return self._exponential(exponent * pyo.log(base))
        power = pyo.value(exponent)
        is_defined_everywhere = power >= 0 and power == int(power)
        if is_defined_everywhere:
            scaled = self._argument(base)
        else:
            scaled = self._in_domain(base, is_nonzero=power < 0)
        if abs(power * math.log(scaled.factor)) > LARGEST_EXPONENT:
            return Scaled(1.0, scaled.over(1.0) ** power)
        return Scaled(scaled.factor**power, scaled.expression**power)

    def _exponential(self, node: Any) -> Scaled:
        """exp(u) is exp(c) exp(u - c), where c is the usual u: 10**(dbm / 10) may be 1e-12."""
        exponent = self._dimensionless(node)
        usual = value_or_nan(exponent)
        if not math.log(_NEAR_ONE) < abs(usual) < LARGEST_EXPONENT:
            usual = 0.0
        exponent = exponent - usual
        if self._indicator is not None:  # or it might overflow where the disjunct is not chosen
            exponent = self._indicator * exponent
        return Scaled(math.exp(usual), pyo.exp(exponent))

    def _argument(self, node: Any, is_nonzero: bool = False) -> Scaled:
        """An argument as a positive factor times a sum of about 1."""
        terms = _without_padding(self._terms(node))
        factor = self._size_of(terms)
        if is_near_one(factor):
            factor = 1.0
        argument = Sum(terms, factor, "nonzero argument" if is_nonzero else "argument")
        self.arguments.append(argument)
        return Scaled(factor, argument.expression)

    def _size_of(self, terms: list[Scaled]) -> float:
        """The geometric mean of the greatest term and the least that may be all of the sum.

        A term in a builder's variables is tiny where its link is, and then hardly counts.
        """
        greatest = max(abs(term.factor) for term in terms) or 1.0
        own = [term for term in terms if term.expression is None or term.variables_among(self._units)]
        least = min((abs(term.factor) for term in own if term.factor), default=greatest)
        return math.sqrt(least) * math.sqrt(greatest)

    def _dimensionless(self, node: Any) -> Any:
        """An exponent or an angle, out of which no factor can be moved."""
        argument = Sum(self._terms(node), 1.0, "argument")
        self.arguments.append(argument)
        return argument.expression

    def _in_domain(self, node: Any, is_nonzero: bool) -> Scaled:
        argument = self._argument(node, is_nonzero)
        if self._indicator is None:
            return argument
        return Scaled(argument.factor, self._indicator * argument.expression + 1 - self._indicator)


def _without_padding(terms: list[Scaled]) -> list[Scaled]:
    least = min(PADDING, _PADDING_SHARE * max(abs(term.factor) for term in terms))
    return [term for term in terms if term.expression is not None or abs(term.factor) >= least]


def _has_extremes(expression: Any) -> bool:
    return any(isinstance(node, ex.MaxExpression | ex.MinExpression) for node in nodes_of(expression))
