"""Pyomo expressions as forms over a draft's columns."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numvalue import native_numeric_types

from wpccn.conic.cones.curve import EXP, LOG, POWER
from wpccn.conic.draft import Draft, Slot
from wpccn.models.reader.cones import Cones
from wpccn.models.reader.definitions import DefinedVariable
from wpccn.models.reader.forms import (
    ONE,
    Form,
    Power,
    Term,
    Unreadable,
    bounds_of,
    has_power,
    is_kind,
    multiple,
    number_of,
    plus,
    times,
    varying,
)
from wpccn.models.reader.own_links import OwnLinks, as_rate, as_snr

Summands = list[tuple[Any, float]]

# The builders keep energy / time defined by adding less than this share of its unit to the time.
_TIME_FLOOR = 1e-8


class Reader:
    def __init__(self, draft: Draft, definitions: Sequence[DefinedVariable] = ()) -> None:
        self.draft, self.cones = draft, Cones(draft)
        self.own_links = OwnLinks(self.cones)
        self.definitions = {id(defined.variable): defined for defined in definitions}
        self._defined_forms: dict[int, Form] = {}
        self.known: dict[int, tuple[Any, float]] = {}  # by id: a variable or term, as key and factor
        self.variables: list[tuple[Any, int]] = []  # the user's, with their columns
        self.slot_of_time: dict[int, Slot] = {}
        self.time_unit_s: dict[int, float] = {}

    def form(self, expression: Any) -> Form:
        summands: Summands = []
        constants: list[float] = []
        self._add(expression, 1.0, summands, constants)
        if constants and summands:
            summands = self._with_integer_sums(summands, constants)
        result = dict(summands)
        if len(result) < len(summands):
            groups = defaultdict(list)
            for key, a in summands:
                groups[key].append(a)
            result = {key: _sum(group) for key, group in groups.items()}
        result[ONE] = _sum(constants)
        if not all(map(math.isfinite, result.values())):
            raise Unreadable("it has a coefficient that is not a finite number")
        return {key: a for key, a in result.items() if a}

    def _add(self, node: Any, factor: float, into: Summands, constants: list[float]) -> None:
        kind = node.__class__
        if kind in native_numeric_types:
            constants.append(factor * node)
        elif known := self.known.get(id(node)):
            is_rate = known[0].__class__ is Power and known[0].gain is not None
            into.append((self.capacity(known[0]) if is_rate else known[0], factor * known[1]))
        elif kind is ex.MonomialTermExpression:
            self._add(node.args[1], factor * number_of(node.args[0]), into, constants)
        elif isinstance(node, ex.SumExpression):
            for part in node.args:
                self._add(part, factor, into, constants)
        elif not node.is_potentially_variable():
            constants.append(factor * number_of(node))
        elif node.is_variable_type():
            if node.fixed:
                constants.append(factor * bounds_of(node)[0])
            elif id(node) in self.definitions:
                _extend(into, constants, times(self._defined_form(node), factor))
            else:
                into.append((self.column_of(node), factor))
        elif node.is_named_expression_type():
            if node.expr is None:
                raise Unreadable(f"{node.name} has no expression")
            self._add(node.expr, factor, into, constants)
        elif isinstance(node, ex.NegationExpression):
            self._add(node.args[0], -factor, into, constants)
        elif isinstance(node, ex.ProductExpression) and _is_number(node.args[0]):
            self._add(node.args[1], factor * number_of(node.args[0]), into, constants)
        elif kind is ex.ProductExpression and (energy := self._energy(*node.args)):
            into.append((energy[0], factor * energy[1]))
        else:
            _extend(into, constants, times(self._nonlinear(node), factor))

    def has_read(self, defined: DefinedVariable) -> bool:
        """The equation of a variable that nothing uses is never read."""
        return id(defined.variable) in self._defined_forms

    def _defined_form(self, variable: Any) -> Form:
        """The variable's equation, solved for it. That holds in every disjunct, so it is read once."""
        key, cones = id(variable), self.cones
        if key not in self._defined_forms:
            defined = self.definitions[key]
            self._defined_forms[key] = {}  # so that its own term is left out
            indicator, cones.indicator = cones.indicator, None
            try:
                rest = self.form(defined.constraint.body - defined.constraint.ub)
            finally:
                cones.indicator = indicator
                del self._defined_forms[key]
            self._defined_forms[key] = times(rest, -1 / defined.coefficient)
        return self._defined_forms[key]

    def _energy(self, left: Any, right: Any) -> tuple[int, float] | None:
        """A short way for the commonest product: a multiple of a link's time or power, times the other."""
        if left.__class__ is ex.MonomialTermExpression:
            first, second = self.known.get(id(left.args[1])), self.known.get(id(right))
            for one, other in ((first, second), (second, first)):
                if (
                    one
                    and other
                    and one[0].__class__ is Power
                    and one[0].gain is None
                    and other[0] == one[0].slot.time
                ):
                    return one[0].slot.energy, number_of(left.args[0]) * one[1] * other[1]
        return None

    def _with_integer_sums(self, summands: Summands, constants: list[float]) -> Summands:
        """M (2 - a - b) keeps a column of its own: multiplied out, M would swallow the other terms.

        The constants that go into such a column are taken from the list.
        """
        integer, by_size = self.draft.integer, defaultdict(list)
        for at, (key, a) in enumerate(summands):
            if key.__class__ is Power:
                return summands
            if key.__class__ is int and integer[key] and 0 < abs(a) < math.inf:
                by_size[abs(a)].append(at)
        for size, places in (
            sorted(by_size.items(), reverse=True) if len(by_size) * len(constants) < 1e6 else ()
        ):
            taken = [c for c in constants if 0.5 < abs(c / size) < 1e9 and _is_integer(c / size)]
            count = round(math.fsum(taken) / size)
            is_all = len(places) == len(summands) > 1 and size == 1
            if count and not is_all and any(count * summands[at][1] < 0 for at in places):
                factor = math.copysign(size, count)
                form = plus(
                    {ONE: abs(count)}, *({summands[at][0]: summands[at][1] / factor} for at in places)
                )
                for constant in taken:
                    constants.remove(constant)
                for at in places:
                    summands[at] = (summands[at][0], 0.0)
                summands.append((self.cones.integer_sum(form), factor))
        return summands

    def column_of(self, variable: Any) -> int:
        """That of a variable of the user's, or of b."""
        if known := self.known.get(id(variable)):
            return known[0]
        if variable.ctype is not pyo.Var or not (variable.is_continuous() or variable.is_integer()):
            raise Unreadable(f"{variable.name} is neither continuous nor an integer")
        lower, upper = bounds_of(variable)
        if variable.is_integer():
            lower, upper = (
                side if math.isinf(side) else float(whole(side + margin))
                for side, whole, margin in ((lower, math.ceil, -1e-9), (upper, math.floor, 1e-9))
            )
        column = self.draft.column(lower, upper, integer=variable.is_integer())
        self.known[id(variable)] = (column, 1.0)
        self.variables.append((variable, column))
        return column

    def capacity(self, logarithm: Power) -> int:
        """The column of time * log(1 + gain * power)."""
        slot, gain = logarithm.slot, logarithm.gain or 0.0
        for known, column in slot.capacity.items():
            if math.isclose(known, gain, rel_tol=1e-12):
                return column
        time, energy = self.draft.unit[slot.time], self.draft.unit[slot.energy]
        column = slot.capacity[gain] = self.draft.column(0, math.inf, time * math.log1p(gain * energy / time))
        self.cones.pushed[column] = 1
        return column

    def _nonlinear(self, node: Any) -> Form:
        cones = self.cones
        if isinstance(node, ex.ProductExpression):
            return self._product(*map(self.form, node.args))
        if isinstance(node, ex.DivisionExpression):
            return self._quotient(*map(self.form, node.args))
        if isinstance(node, ex.PowExpression):
            base, exponent = map(self.form, node.args)
            if (power := cones.constant(exponent)) is not None:
                return self._raised(base, power)
            if (number := cones.constant(base)) is not None and number > 0:
                return self._exponential(times(exponent, math.log(number)))
        elif node.is_fixed():
            return {ONE: number_of(node)}
        elif isinstance(node, ex.MaxExpression | ex.MinExpression):
            return cones.extreme(
                list(map(self.form, node.args)), 1 if isinstance(node, ex.MaxExpression) else -1
            )
        elif isinstance(node, ex.UnaryFunctionExpression):
            name, argument = node.getname(), self.form(node.args[0])
            if name in ("log", "log10"):
                return times(self._logarithm(argument), 1.0 if name == "log" else 1 / math.log(10))
            if name == "sqrt":
                return self._raised(argument, 0.5)
            if name in ("exp", "abs"):
                return self._exponential(argument) if name == "exp" else cones.norm([argument])
        raise Unreadable(
            f"it has a term with {node.getname()}, which is not among those that it knows to be convex"
        )

    def _product(self, left: Form, right: Form) -> Form:
        cones, meets_power = self.cones, has_power(left) or has_power(right)
        for one, other in ((left, right), (right, left)):
            number = cones.constant(one) if not meets_power or one.keys() <= {ONE} else None
            if number is not None:
                return times(other, number)
        for one, other in ((left, right), (right, left)):
            for key, a in one.items():
                divides = is_kind(key, "rate", "snr", "ratio")
                if divides and (met := self.own_links.times_divisor(key, other)) is not None:
                    return plus(times(met, a), self._product(plus(one, {key: -a}), other))
        if not meets_power and (factor := multiple(left, right)) is not None:
            return times(self._raised(right, 2.0), factor)
        is_simple = any(all(key is ONE or cones.is_binary(key) for key in side) for side in (left, right))
        if not (meets_power or is_simple or all(self._has_binary(a, b) for a in left for b in right)):
            signs = [-1.0 if self._is_negated(side) else 1.0 for side in (left, right)]
            return {Term.of("product", *map(times, (left, right), signs)): math.prod(signs)}
        left, right = (
            self._without_floor(side) if meets_power else cones.linear(side) for side in (left, right)
        )
        result: Form = {}
        for first, a in left.items():
            for second, b in right.items():
                key = self._pair(first, second)
                result[key] = result.get(key, 0.0) + a * b
        return result

    def _has_binary(self, *keys: Any) -> bool:
        return any(key is ONE or self.cones.is_binary(key) for key in keys)

    def _without_floor(self, form: Form) -> Form:
        found = [key for key in form if key.__class__ is int and key in self.slot_of_time]
        if not (len(form) == 2 and found and ONE in form):
            return form
        is_floor = 0 < form[ONE] / form[found[0]] <= _TIME_FLOOR * self.time_unit_s[found[0]]
        return {found[0]: form[found[0]]} if is_floor else form

    def _pair(self, left: Any, right: Any) -> Any:
        for one, other in ((left, right), (right, left)):
            if one is ONE:
                return other
            if one.__class__ is Power and other == one.slot.time:
                return one.slot.energy if one.gain is None else self.capacity(one)
        for one, other in ((left, right), (right, left)):
            if self.cones.is_binary(one) and other.__class__ is int:
                return self.cones.times_column(one, other)
        raise Unreadable("it multiplies a power by something other than its link's time")

    def _quotient(self, top: Form, bottom: Form) -> Form:
        found = list(self._without_floor(bottom))
        slot = self.slot_of_time.get(found[0]) if len(found) == 1 else None
        if slot and list(top) == [slot.energy]:
            return {Power(slot): top[slot.energy] / bottom[slot.time]}
        if (number := self.cones.constant(bottom)) is not None:
            if not number:
                raise Unreadable("it divides by 0")
            return times(top, 1 / number)
        if has_power(top) or has_power(bottom):
            raise Unreadable("it has a nonlinear term in a power, other than the link's own rate")
        if self._greatest(bottom) <= 0:
            top, bottom = times(top, -1.0), times(bottom, -1.0)
        return {Term.of("ratio", top, bottom): 1.0} if top else {}

    def _greatest(self, form: Form) -> float:
        """Within its columns' own bounds. It is infinite for a form with a term that has no column yet."""
        has_columns_only = all(key is ONE or key.__class__ is int for key in form)
        return -self.cones.least(times(form, -1.0)) if has_columns_only else math.inf

    def _is_negated(self, factor: Form) -> bool:
        """Python reads -x * y as (-x) * y."""
        return max(factor.values()) < 0 and self._greatest(factor) <= 0

    def _exponential(self, exponent: Form) -> Form:
        return as_snr(exponent) or self.cones.curve(EXP, exponent)

    def _logarithm(self, argument: Form) -> Form:
        terms: list[tuple[Any, float]] = [*varying(argument).items()] or [(ONE, 0.0)]
        noise, [(key, signal), *others] = argument.get(ONE, 0.0), terms
        if key.__class__ is Power and key.gain is None and not others and noise > 0 and signal > 0:
            return plus({Power(key.slot, signal / noise): 1.0}, {ONE: math.log(noise)})
        if is_kind(key, "ratio") and not others and not noise:
            top, bottom = key.operands
            if (number := self.cones.constant(times(top, signal))) is not None and number > 0:
                return plus({ONE: math.log(number)}, times(self._logarithm(bottom), -1.0))
        return as_rate(argument) or self.cones.curve(LOG, argument)

    def _raised(self, base: Form, exponent: float) -> Form:
        cones = self.cones
        if exponent in (0, 1):
            return base if exponent else {ONE: 1.0}
        if cones.constant(base) is None and not has_power(base):
            if exponent == 2:
                return {Term.of("square", base, base): 1.0}
            if exponent == -1:
                return self._quotient({ONE: 1.0}, base)
            if exponent == int(exponent) and self._greatest(base) < 0:
                return times(cones.curve(POWER, times(base, -1.0), exponent), (-1.0) ** exponent)
            if exponent >= 0.5 and exponent < 1 and (entries := cones.squares_in(base)):
                return self._raised(cones.norm(entries), 2 * exponent)
            [(key, a), *others] = base.items()
            if exponent == 0.5 and not others and a > 0 and is_kind(key, "product"):
                return times(cones.geometric_mean(*key.operands), math.sqrt(a))
        return cones.curve(POWER, base, exponent)


def _extend(summands: Summands, constants: list[float], form: Form) -> None:
    summands.extend(varying(form).items())
    if ONE in form:
        constants.append(form[ONE])


def _is_number(node: Any) -> bool:
    return node.__class__ in native_numeric_types or not node.is_potentially_variable()


def _is_integer(number: float) -> bool:
    return abs(number - round(number)) <= 4e-16 * abs(number)


def _sum(numbers: list[float]) -> float:
    try:
        return math.fsum(numbers)
    except (OverflowError, ValueError):
        return math.nan
