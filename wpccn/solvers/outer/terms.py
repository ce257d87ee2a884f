"""Pyomo expressions as linear forms over a draft's columns, with a new column for each nonlinear term."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numvalue import native_numeric_types

from wpccn.solvers.outer.curves import EXP, LOG, POWER
from wpccn.solvers.outer.draft import Draft, Row, Slot


class Power(NamedTuple):
    """A link's watts, or with a gain, log(1 + gain * watts). Either must meet its time to become a column."""

    slot: Slot
    gain: float | None = None


# A form maps columns and powers to their coefficients, and ONE to its constant.
Form = dict[Any, float]
ONE = None
# The builders keep energy / time defined by adding less than this share of its unit to the time.
_TIME_FLOOR = 1e-8


class Unreadable(Exception):
    """The expression is not convex, as far as we can tell. The message says why."""


class Reader:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.known: dict[
            int, tuple[Any, float]
        ] = {}  # by id: a builder's variable or term, as key and factor
        self.variables: list[tuple[Any, int]] = []  # the user's, with their columns
        self.slot_of_time: dict[int, Slot] = {}
        self.time_unit_s: dict[int, float] = {}
        # A column that stands for a concave term (+1) may only be pushed up, and a convex one's (-1) down.
        self.pushed: dict[int, int] = {}
        self.is_convex = True  # as written, with its integers relaxed
        self.logical: dict[int, tuple[int, ...]] = {}  # a binary that is not another, or is both of two
        self._made: dict[Any, int] = {}

    def form(self, expression: Any) -> Form:
        result: Form = {}
        self._add(expression, 1.0, result)
        if not all(map(math.isfinite, result.values())):
            raise Unreadable("it has a coefficient that is not a finite number")
        return {key: a for key, a in result.items() if a}

    def _add(self, node: Any, factor: float, into: Form) -> None:
        kind = node.__class__
        if kind in native_numeric_types:
            key, factor = ONE, factor * node
        elif known := self.known.get(id(node)):
            key, factor = known[0], factor * known[1]
            if key.__class__ is Power and key.gain is not None:
                key = self.capacity(key)
        elif kind is ex.MonomialTermExpression:
            return self._add(node.args[1], factor * number_of(node.args[0]), into)
        elif isinstance(node, ex.SumExpression):
            return self._add_sum(node.args, factor, into)
        elif not node.is_potentially_variable() or (node.is_variable_type() and node.fixed):
            key, factor = ONE, factor * number_of(node)
        elif node.is_variable_type():
            key = self._new_variable(node)
        elif node.is_named_expression_type():
            if node.expr is None:
                raise Unreadable(f"{node.name} has no expression")
            return self._add(node.expr, factor, into)
        elif isinstance(node, ex.NegationExpression):
            return self._add(node.args[0], -factor, into)
        else:
            for key, a in self._nonlinear(node).items():
                into[key] = into.get(key, 0.0) + factor * a
            return None
        into[key] = into.get(key, 0.0) + factor
        return None

    def _add_sum(self, parts: Any, factor: float, into: Form) -> None:
        """M (1 - b) keeps a column of its own: multiplied out, M would swallow the row's other constants."""
        own = into if len(parts) != 2 else {}
        for part in parts:
            self._add(part, factor, own)
        if own is not into:
            [key, *_] = [key for key in own if key is not ONE] or [ONE]
            if len(own) == 2 and own.get(ONE) == -own[key] and self._is_binary(key):
                own = {self._complement(key): own[ONE]}
            for key, a in own.items():
                into[key] = into.get(key, 0.0) + a

    def _new_variable(self, variable: Any) -> int:
        if variable.ctype is not pyo.Var or not (variable.is_continuous() or variable.is_integer()):
            raise Unreadable(f"{variable.name} is neither continuous nor an integer")
        column = self.draft.column(*bounds_of(variable), integer=variable.is_integer())
        self.known[id(variable)] = (column, 1.0)
        self.variables.append((variable, column))
        return column

    def _is_binary(self, key: Any) -> bool:
        return isinstance(key, int) and self.draft.is_binary(key)

    def _once(self, key: Any, make: Callable[[], int]) -> int:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _complement(self, column: int) -> int:
        def make() -> int:
            other = self.draft.column(0, 1, integer=True)
            self.draft.equation({column: 1.0, other: 1.0}, 1.0)
            self._made["not", other], self.logical[other] = column, (column,)
            return other

        return self._once(("not", column), make)

    def capacity(self, logarithm: Power) -> int:
        """The column of time * log(1 + gain * power)."""
        slot, gain = logarithm.slot, logarithm.gain or 0.0
        for known, column in slot.capacity.items():
            if math.isclose(known, gain, rel_tol=1e-12):
                return column
        time, energy = self.draft.unit[slot.time], self.draft.unit[slot.energy]
        column = slot.capacity[gain] = self.draft.column(0, math.inf, time * math.log1p(gain * energy / time))
        self.pushed[column] = 1
        return column

    def constant(self, form: Form) -> float | None:
        """The form's value, if all of its columns are fixed."""
        lower, upper = self.draft.lower, self.draft.upper
        if not all(key is ONE or (isinstance(key, int) and lower[key] == upper[key]) for key in form):
            return None
        return sum(a if key is ONE else a * lower[key] for key, a in form.items())

    def _nonlinear(self, node: Any) -> Form:
        if isinstance(node, ex.ProductExpression):
            return self._product(*map(self.form, node.args))
        if isinstance(node, ex.DivisionExpression):
            return self._quotient(*map(self.form, node.args))
        if isinstance(node, ex.PowExpression):
            base, exponent = map(self.form, node.args)
            if (power := self.constant(exponent)) is not None:
                return self._raised(base, power)
            if (number := self.constant(base)) is not None and number > 0:
                return self._curve(EXP, _times(exponent, math.log(number)))
        elif node.is_fixed():
            return {ONE: number_of(node)}
        elif isinstance(node, ex.UnaryFunctionExpression):
            name, argument = node.getname(), self.form(node.args[0])
            if name in ("log", "log10"):
                return _times(self._logarithm(argument), 1.0 if name == "log" else 1 / math.log(10))
            if name in ("sqrt", "exp", "abs"):
                by_name = {"sqrt": lambda form: self._raised(form, 0.5), "abs": self._absolute}
                return by_name.get(name, lambda form: self._curve(EXP, form))(argument)
        raise Unreadable(
            f"it has a term with {node.getname()}, which is not among those that it knows to be convex"
        )

    def _product(self, left: Form, right: Form) -> Form:
        meets_power = any(isinstance(key, Power) for key in (*left, *right))
        for one, other in ((left, right), (right, left)):
            number = self.constant(one) if not meets_power or one.keys() <= {ONE} else None
            if number is not None:
                return _times(other, number)
        if left == right:
            return self._raised(left, 2.0)
        result: Form = {}
        for first, a in self._without_floor(left, meets_power).items():
            for second, b in self._without_floor(right, meets_power).items():
                key = self._pair(first, second)
                result[key] = result.get(key, 0.0) + a * b
        return result

    def _without_floor(self, form: Form, meets_power: bool = True) -> Form:
        times = [key for key in form if key in self.slot_of_time]
        if not (meets_power and len(form) == 2 and times and ONE in form):
            return form
        is_floor = 0 < form[ONE] / form[times[0]] <= _TIME_FLOOR * self.time_unit_s[times[0]]
        return {times[0]: form[times[0]]} if is_floor else form

    def _pair(self, left: Any, right: Any) -> Any:
        for one, other in ((left, right), (right, left)):
            if one is ONE:
                return other
            if isinstance(one, Power) and other == one.slot.time:
                return one.slot.energy if one.gain is None else self.capacity(one)
        for one, other in ((left, right), (right, left)):
            if self._is_binary(one) and isinstance(other, int) and self.draft.lower[other] >= 0:
                return other if one == other else self._switched(one, other)
        raise Unreadable(
            "it multiplies two variables, of which neither is a binary with the other at least 0"
        )

    def _switched(self, switch: int, column: int) -> int:
        """The product with a binary. The column is split into a part for each of the binary's values."""
        draft, self.is_convex = self.draft, False

        def make() -> int:
            if draft.is_binary(column):
                both = draft.column(0, 1, integer=True)
                draft.rows += [Row({both: 1.0, side: -1.0}, 0.0) for side in (switch, column)]
                draft.rows.append(Row({switch: 1.0, column: 1.0, both: -1.0}, 1.0))
                self.logical[both] = (switch, column)
                return both
            on, off = (draft.column(0, math.inf, draft.unit[column]) for _ in range(2))
            draft.ties[on], draft.ties[off] = [switch], [self._complement(switch)]
            push = self.pushed.get(column, 0)
            for sign in (1, -1):
                if sign != -push:
                    draft.rows.append(Row({on: sign, off: sign, column: -sign}, 0.0))
            if push:
                self.pushed[on] = push
            return on

        return self._once(("product", switch, column), make)

    def _quotient(self, top: Form, bottom: Form) -> Form:
        if (number := self.constant(bottom)) is not None and not self._is_energy_over_time(top, bottom):
            if not number:
                raise Unreadable("it divides by 0")
            return _times(top, 1 / number)
        if slot := self._is_energy_over_time(top, bottom):
            return {Power(slot): top[slot.energy] / bottom[slot.time]}
        return self._product(top, self._raised(bottom, -1.0))

    def _is_energy_over_time(self, top: Form, bottom: Form) -> Slot | None:
        times = list(self._without_floor(bottom))
        slot = self.slot_of_time.get(times[0]) if len(times) == 1 else None
        return slot if slot and list(top) == [slot.energy] else None

    def _logarithm(self, argument: Form) -> Form:
        keys = [key for key in argument if key is not ONE]
        if len(keys) == 1 and isinstance(keys[0], Power) and keys[0].gain is None:
            noise, signal = argument.get(ONE, 0.0), argument[keys[0]]
            if noise > 0 and signal > 0:
                return {Power(keys[0].slot, signal / noise): 1.0} | (
                    {} if noise == 1 else {ONE: math.log(noise)}
                )
        return self._curve(LOG, argument)

    def _raised(self, base: Form, exponent: float) -> Form:
        if exponent in (0, 1):
            return base if exponent else {ONE: 1.0}
        return self._curve(POWER, base, exponent)

    def _absolute(self, argument: Form) -> Form:
        column = self.draft.column(0, math.inf)
        for sign in (1, -1):
            self.require({**_times(argument, sign), column: -1.0}, 0.0)
        self.pushed[column] = -1
        return {column: 1.0}

    def _curve(self, kind: int, argument: Form, exponent: float = 1.0) -> Form:
        if (number := self.constant(argument)) is not None:
            try:
                return {
                    ONE: (
                        math.pow(number, exponent),
                        math.log(number) if kind == LOG else 0,
                        math.exp(number) if kind == EXP else 0,
                    )[kind]
                }
            except (ValueError, OverflowError):
                raise Unreadable("it is undefined at the values that are fixed") from None
        if any(isinstance(key, Power) for key in argument):
            raise Unreadable("it has a nonlinear term in a power, other than the link's own rate")
        key = (kind, exponent, tuple(argument.items()))
        return {self._once(key, lambda: self._new_curve(kind, argument, exponent)): 1.0}

    def _new_curve(self, kind: int, argument: Form, exponent: float) -> int:
        draft = self.draft
        least = sum(
            a if key is ONE else a * (draft.lower if a > 0 else draft.upper)[key]
            for key, a in argument.items()
        )
        is_even = kind == POWER and exponent > 0 and exponent % 2 == 0
        if kind == POWER and exponent == int(exponent) and not is_even and not least >= 0:
            raise Unreadable(
                f"its term to the power {exponent:g} is convex only if a "
                "bound keeps its base from being negative"
            )
        on_all_reals = kind == EXP or (is_even and not least >= 0)
        sign = -1 if kind == LOG or (kind == POWER and 0 < exponent < 1) else 1
        at = draft.column(-math.inf if on_all_reals else 0.0, math.inf)
        # Where the term wants its argument large, the argument may be concave; where small, convex.
        wants = 0 if is_even and on_all_reals else 1 if sign < 0 or exponent < 0 else -1
        is_linear = not any(key in self.pushed for key in argument)
        for side in (1, -1) if is_linear or not wants else (wants,):
            self.require({**_times(argument, -side), at: side}, 0.0)
        if not is_linear and wants < 0 and kind == POWER and not least >= 0:
            raise Unreadable("it raises a nonlinear term that may be negative to a power")
        value = draft.column(-math.inf if kind == LOG else 0.0, math.inf)
        draft.curves.append((value, at, kind, exponent, sign))
        self.pushed[value] = -sign
        return value

    def require_convex(self, form: Form) -> None:
        """The form is to be small. Refuse it if that would push a nonlinear term the wrong way."""
        for key, a in form.items():
            if isinstance(key, Power):
                raise Unreadable(
                    "it adds a power to other terms, which is not convex in the link's energy and time"
                )
            if a * self.pushed.get(key, 0) > 0:
                shape, way = ("concave", "small") if self.pushed[key] > 0 else ("convex", "large")
                raise Unreadable(f"it needs a {shape} term to be {way}, which is not convex")

    def require(self, form: Form, limit: float, origin: Any = None) -> None:
        """Add the row `form <= limit`."""
        self.require_convex(form)
        terms = {key: a for key, a in form.items() if key is not ONE}
        self.draft.rows.append(Row(terms, limit - form.get(ONE, 0.0), origin))


def bounds_of(variable: Any) -> tuple[float, float]:
    lower, upper = variable.bounds
    lower, upper = -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)
    if variable.fixed:
        value = number_of(variable)
        value = round(value) if variable.is_integer() and abs(value - round(value)) < 1e-4 else value
        return max(lower, value), min(upper, value)
    return lower, upper


def _times(form: Form, factor: float) -> Form:
    return {key: a * factor for key, a in form.items()} if factor else {}


def number_of(node: Any) -> float:
    if node.__class__ in native_numeric_types:
        return float(node)
    try:
        value = pyo.value(node, exception=False)
    except (ArithmeticError, TypeError, ValueError):
        value = None
    if value is None or isinstance(value, complex):
        raise Unreadable(f"{node} has no value")
    return float(value)
