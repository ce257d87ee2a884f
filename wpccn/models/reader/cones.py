"""New columns and constraints that stand for nonlinear terms. Nothing here looks at a Pyomo expression."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from wpccn.conic.cones.curve import EXP, LOG, POWER
from wpccn.conic.draft import Draft, Inequality, Sender
from wpccn.models.reader.forms import ONE, Form, Power, Term, Unreadable, has_power, is_kind, times, varying

ADDS_POWER = "it adds a power to other terms, which is not convex in the link's energy and time"
_PRODUCT = (
    "it multiplies two variables, of which neither is a binary. "
    "Write a link in its energy e, as t * log(1 + g * e / t), and a ratio as a quotient"
)


class Sign(NamedTuple):
    """A form that must turn out not to be negative, or the model is not convex."""

    form: Form
    cause: str
    component: Any


class Floor(NamedTuple):
    """A user's link whose quotient has `time + seconds` below it, where the program has the time alone."""

    load: int
    time: int
    seconds: float


class Cones:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        # A column that stands for a concave term (+1) may only be pushed up, and a convex one's (-1) down.
        self.pushed: dict[int, int] = {}
        self.is_convex = True  # as written, with its integers relaxed
        self.integer_sums: dict[int, Form] = {}  # integer columns that equal a form
        self.conjunctions: dict[int, tuple[int, int]] = {}  # binaries that are the product of two
        self.signs: list[Sign] = []
        self.floors: list[Floor] = []
        self.divisors: list[Form] = []  # what the user's links and bounded ratios divide by
        self.component: Any = None  # the one being read
        self.indicator: int | None = None  # and the binary that turns it on
        self._made: dict[Any, int] = {}

    def once(self, key: Any, make: Callable[[], int]) -> int:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def is_binary(self, key: Any) -> bool:
        return key.__class__ is int and self.draft.is_binary(key)

    def constant(self, form: Form) -> float | None:
        """The form's value, if all of its columns are fixed."""
        lower, upper = self.draft.lower, self.draft.upper
        if not all(key is ONE or (key.__class__ is int and lower[key] == upper[key]) for key in form):
            return None
        return math.fsum(a if key is ONE else a * lower[key] for key, a in form.items())

    def least(self, form: Form) -> float:
        """Of a linear form, within its columns' own bounds."""
        lower, upper = self.draft.lower, self.draft.upper
        return sum(a if key is ONE else a * (lower if a > 0 else upper)[key] for key, a in form.items())

    def is_linear(self, form: Form) -> bool:
        return not any(key in self.pushed for key in form)

    def linear(self, form: Form) -> Form:
        """The form with a column for each of its terms."""
        if not any(key.__class__ is Term for key in form):
            return form
        result: Form = {}
        for key, a in form.items():
            for column, b in (self._column_for(key) if key.__class__ is Term else {key: 1.0}).items():
                result[column] = result.get(column, 0.0) + a * b
        return {key: a for key, a in result.items() if a}

    def _column_for(self, term: Term) -> Form:
        top, bottom = term.operands
        if term.kind == "square":
            return self.curve(POWER, top, 2.0)
        if term.kind == "product":
            raise Unreadable(_PRODUCT)
        if term.kind == "rate":
            raise Unreadable("it has log(1 + g * e / t), which is concave only when multiplied by that t")
        if squares := self.squares_in(top):
            return self.quadratic_over(squares, bottom)
        if all(key is ONE or self.is_binary(key) for key in top):
            [(reciprocal, scale)] = self.curve(POWER, bottom, -1.0).items()
            return {self.times_column(key, reciprocal): a * scale for key, a in top.items()}
        raise Unreadable(
            "it adds a ratio to other terms. A ratio must be the whole objective, or bounded by a constant"
        )

    def require_convex(self, form: Form) -> None:
        """The form is to be small. Refuse it if that would push a nonlinear term the wrong way."""
        for key, a in form.items():
            if key.__class__ is Power:
                raise Unreadable(ADDS_POWER)
            if a * self.pushed.get(key, 0) > 0:
                shape, way = ("concave", "small") if self.pushed[key] > 0 else ("convex", "large")
                raise Unreadable(f"it needs a {shape} term to be {way}, which is not convex")

    def require(self, form: Form, limit: float, origin: Any = None, indicator: int | None = None) -> None:
        """Add the constraint `form <= limit`, to hold if the indicator variable is 1."""
        form = self.linear(form)
        self.require_convex(form)
        row = Inequality(varying(form), limit - form.get(ONE, 0.0), origin, indicator)
        (self.draft.rows if indicator is None else self.draft.indicators).append(row)

    def not_negative(self, form: Form, what: str) -> None:
        if has_power(form):
            raise Unreadable(ADDS_POWER)
        if not self.least(form) >= 0:
            cause = f"it is convex only if {what} cannot be negative, which no bound ensures"
            self.signs.append(Sign(form, cause, self.component))

    def column_at(self, form: Form, side: int, lower: float = -math.inf, indicator: int | None = None) -> int:
        """A column that equals the form. If that is nonlinear, it is below it (`side` 1) or above (-1)."""
        column = self.draft.column(lower, math.inf)
        for sign in (side,) if side and not self.is_linear(form) else (1, -1):
            self.require({**times(form, -sign), column: sign}, 0.0, None, indicator)
        return column

    def integer_sum(self, form: Form) -> int:
        """A column for a sum of integers, such as 1 - b."""

        def make() -> int:
            draft, constant = self.draft, form.get(ONE, 0.0)
            column = draft.column(self.least(form), -self.least(times(form, -1.0)), integer=True)
            draft.equation({**times(varying(form), -1.0), column: 1.0}, constant)
            self.integer_sums[column] = form
            return column

        return self.once(frozenset(form.items()), make)

    def complement(self, binary: int) -> int:
        known = self.integer_sums.get(binary, {})
        other = next(iter(varying(known)), binary)
        if known == {ONE: 1, other: -1} and self.is_binary(other):
            return other
        return self.integer_sum({ONE: 1.0, binary: -1.0})

    def times_column(self, indicator: int | None, column: int) -> int:
        """The product with a binary, or with ONE."""
        if indicator is ONE or indicator == column:
            return column
        self.is_convex = False
        return self.once(("product", indicator, column), lambda: self._new_product(indicator, column))

    def _new_product(self, indicator: int, column: int) -> int:
        draft, push = self.draft, self.pushed.get(column, 0)
        if draft.is_binary(column):
            both = draft.column(0, 1, integer=True)
            draft.rows += [Inequality({both: 1.0, side: -1.0}, 0.0) for side in (indicator, column)]
            draft.rows.append(Inequality({indicator: 1.0, column: 1.0, both: -1.0}, 1.0))
            self.conjunctions[both] = (indicator, column)
            return both
        if draft.lower[column] >= 0:  # it is split into a part for each of the binary's values
            on, off = (draft.column(0, math.inf, draft.unit[column]) for _ in range(2))
            draft.on_off[on], draft.on_off[off] = [indicator], [self.complement(indicator)]
            draft.rows += [Inequality({on: s, off: s, column: -s}, 0.0) for s in (1, -1) if s != -push]
        else:
            on = draft.column(draft.lower[column], max(draft.upper[column], 0.0), draft.unit[column])
            draft.indicators += [
                Inequality({on: s, column: -s}, 0.0, None, indicator) for s in (1, -1) if s != -push
            ]
            draft.indicators += [Inequality({on: s}, 0.0, None, self.complement(indicator)) for s in (1, -1)]
        if push:
            self.pushed[on] = push
        return on

    def extreme(self, forms: list[Form], sign: int, lower: float = -math.inf) -> Form:
        """The greatest of the forms (`sign` 1), or the least (-1)."""
        forms = [self.linear(form) for form in forms]
        if not any(map(has_power, forms)):
            lower = max(lower, (max if sign > 0 else min)(map(self.least, forms)))
        column = self.draft.column(lower if lower == 0 or sign > 0 else -math.inf, math.inf)
        for form in forms:
            self.require({**times(form, sign), column: -sign}, 0.0)
        self.pushed[column] = -sign
        return {column: 1.0}

    def curve(self, kind: int, argument: Form, exponent: float = 1.0) -> Form:
        argument = self.linear(argument)
        if (number := self.constant(argument)) is not None:
            function: Any = {POWER: lambda at: math.pow(at, exponent), LOG: math.log, EXP: math.exp}[kind]
            try:
                return {ONE: function(number)}
            except (ValueError, OverflowError):
                raise Unreadable("it is undefined at the values that are fixed") from None
        if has_power(argument):
            raise Unreadable("it has a nonlinear term in a power, other than the link's own rate")
        key = (kind, exponent, tuple(argument.items()), self.indicator)
        return {self.once(key, lambda: self._new_curve(kind, argument, exponent)): 1.0}

    def _new_curve(self, kind: int, argument: Form, exponent: float) -> int:
        draft, is_signed = self.draft, not self.least(argument) >= 0
        is_even = kind == POWER and exponent > 0 and exponent % 2 == 0
        on_all_reals = kind == EXP or (is_even and is_signed)
        sign = -1 if kind == LOG or (kind == POWER and 0 < exponent < 1) else 1
        # Where the term wants its argument large, the argument may be concave; where small, convex.
        wants = 0 if is_even and is_signed else 1 if sign < 0 or exponent < 0 else -1
        if (
            kind == POWER
            and not on_all_reals
            and (exponent == int(exponent) or (wants < 0 and not self.is_linear(argument)))
        ):
            self.not_negative(argument, f"the base of its term to the power {exponent:g}")
        # A disjunct that is not chosen must not hold the argument within the function's domain.
        indicator = None if on_all_reals else self.indicator
        at = self.column_at(argument, wants, -math.inf if on_all_reals else 0.0, indicator)
        if indicator is not None:
            draft.indicators += [
                Inequality({at: s}, s, None, self.complement(indicator)) for s in (1.0, -1.0)
            ]
        value = draft.column(-math.inf if kind == LOG else 0.0, math.inf)
        draft.curves.append((value, at, kind, exponent, sign))
        self.pushed[value] = -sign
        return value

    def squares_in(self, form: Form) -> list[Form]:
        """If the form is a sum of squares and a constant that is not negative, what is squared."""
        is_sum = all(a > 0 and (key is ONE or is_kind(key, "square")) for key, a in form.items())
        if not (is_sum and varying(form)):
            return []
        return [times({ONE: 1.0} if key is ONE else key.operands[0], math.sqrt(a)) for key, a in form.items()]

    def _squares_over(self, entries: list[Form], divisor: int) -> Form:
        """A form that is at least the sum of the entries' squares over the divisor's column."""
        total: Form = {}
        for entry in map(self.linear, entries):
            if has_power(entry):
                raise Unreadable(ADDS_POWER)
            argument = self.column_at(entry, -1 if self.least(entry) >= 0 else 0)
            value = self.draft.column(0, math.inf)
            self.draft.rotated.append((value, argument, divisor))
            self.pushed[value], total[value] = -1, 1.0
        return total

    def quadratic_over(self, entries: list[Form], divisor: Form) -> Form:
        divisor = self.linear(divisor)
        self.not_negative(divisor, "what a square is divided by, or compared with,")
        return self._squares_over(entries, self.column_at(divisor, 1, 0.0))

    def norm(self, entries: list[Form]) -> Form:
        [norm] = self.extreme([side for entry in entries for side in self._both_signs(entry)], 1, 0.0)
        if len(entries) > 1:
            self.draft.rows.append(Inequality({**self._squares_over(entries, norm), norm: -1.0}, 0.0))
        return {norm: 1.0}

    def _both_signs(self, form: Form) -> list[Form]:
        form = self.linear(form)
        return [form] if not has_power(form) and self.least(form) >= 0 else [form, times(form, -1.0)]

    def geometric_mean(self, first: Form, second: Form) -> Form:
        mean, second = self.draft.column(0, math.inf), self.linear(second)
        self.not_negative(second, "each factor under its root")
        self.require({**self.quadratic_over([{mean: 1.0}], first), **times(second, -1.0)}, 0.0)
        self.pushed[mean] = 1
        return {mean: 1.0}

    def own_link(self, time: Form, signal: Form, floor_s: float) -> int:
        """The column of time * log(1 + signal / time). The signal is the energy times its gain."""

        def make() -> int:
            for form, what in ((time, "its link's time"), (signal, "its link's energy")):
                self.not_negative(form, what)
            columns = [self.draft.column(0, math.inf) for _ in range(2)]
            for column, form in zip(columns, (time, signal), strict=True):  # more of either never hurts
                self.require({**times(form, -1.0), column: 1.0}, 0.0)
            load = self.draft.column(0, math.inf)
            self.draft.links.append(Sender(columns[0], columns[1], math.inf, [(1.0, load, 1.0)]))
            self.pushed[load] = 1
            if floor_s:
                self.floors.append(Floor(load, columns[0], floor_s))
            else:
                self.divisors.append(time)
            return load

        time, signal = self.linear(time), self.linear(signal)
        return self.once(("link", tuple(time.items()), tuple(signal.items()), floor_s), make)
