"""New columns and constraints that stand for nonlinear terms. Nothing here looks at a Pyomo expression.

What is added must admit every solution of the user's model. So within a disjunct, a term that is not
defined everywhere sees its operand only while that disjunct is chosen.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from wpccn.conic.cones.curve import EXP, LOG, POWER
from wpccn.conic.draft import Curve, Draft, Inequality
from wpccn.models.reader.forms import ONE, Form, Power, Term, Unreadable, has_power, is_kind, times, varying

ADDS_POWER = "it adds a power to other terms, which is not convex in the link's energy and time"
NONLINEAR_IN_A_POWER = "it has a nonlinear term in a power, other than the link's own rate"
_PRODUCT = (
    "it multiplies two variables, of which neither is a binary. "
    "Write a link in its energy e, as t * log(1 + g * e / t), and a ratio as a quotient"
)


class Sign(NamedTuple):
    """A form that must turn out not to be negative, or the reading is wrong."""

    form: Form
    cause: str
    component: Any


# The signs that a fact rests on, by their places in `Cones.signs`.
Premises = frozenset[int]
NO_PREMISES: Premises = frozenset()


class Cones:
    """Adds the columns of nonlinear terms to a draft, and keeps track of their curvature."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        # A column that stands for a concave term (+1) may only be pushed up, and a convex one's (-1) down.
        self.pushed: dict[int, int] = {}
        self.is_convex = True  # as written, with its integers relaxed
        self.integer_sums: dict[int, Form] = {}  # integer columns that equal a form
        self.conjunctions: dict[int, tuple[int, int]] = {}  # binaries that are the product of two
        self.signs: list[Sign] = []
        self.premises: dict[int, Premises] = {}  # of a column's bounds: x**3 >= 0 holds only if x >= 0
        self.divisors: list[Form] = []  # what the user's links and bounded ratios divide by
        self.component: Any = None  # the one being read
        self.indicator: int | None = None  # and the binary that turns it on
        self._made: dict[Any, int] = {}

    def once(self, key: Any, make: Callable[[], int]) -> int:
        """The column that was made for this key, or else a new one."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def is_binary(self, key: Any) -> bool:
        return isinstance(key, int) and self.draft.is_binary(key)

    def constant(self, form: Form) -> float | None:
        """The form's value, if all of its columns are fixed."""
        lower = self.draft.lower
        for key in form:
            is_fixed = key is ONE or (isinstance(key, int) and lower[key] == self.draft.upper[key])
            if not is_fixed:
                return None
        return math.fsum(a if key is ONE else a * lower[key] for key, a in form.items())

    def least(self, form: Form) -> float:
        """The least value of a linear form, within its columns' own bounds."""
        total = 0.0
        for key, a in form.items():
            if key is ONE:
                total += a
            elif a > 0:
                total += a * self.draft.lower[key]
            else:
                total += a * self.draft.upper[key]
        return total

    def is_linear(self, form: Form) -> bool:
        return not any(key in self.pushed for key in form)

    def linear(self, form: Form) -> Form:
        """The form with a column for each of its terms."""
        if not any(isinstance(key, Term) for key in form):
            return form
        result: Form = {}
        for key, a in form.items():
            columns = self._column_for(key) if isinstance(key, Term) else {key: 1.0}
            for column, b in columns.items():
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
        if term.kind == "snr":
            return self._snr_alone(top, bottom)
        if squares := self.squares_in(top):
            return self.quadratic_over(squares, bottom)
        if all(key is ONE or self.is_binary(key) for key in top):
            [(reciprocal, scale)] = self.curve(POWER, bottom, -1.0).items()
            return {self.times_column(key, reciprocal): a * scale for key, a in top.items()}
        raise Unreadable(
            "it adds a ratio to other terms. A ratio must be the whole objective, or bounded by a constant"
        )

    def _snr_alone(self, top: Form, bottom: Form) -> Form:
        """Without its factor t, exp(y / t) - 1 is convex only if the ratio is."""
        try:
            ratio = self._column_for(Term.of("ratio", top, bottom))
        except Unreadable:
            raise Unreadable("it has exp(y / t), which is convex only when multiplied by that t") from None
        return {**self.curve(EXP, ratio), ONE: -1.0}

    def require_convex(self, form: Form) -> None:
        """The form is to be small. Refuse it if that would push a nonlinear term the wrong way."""
        for key, a in form.items():
            if isinstance(key, Power):
                raise Unreadable(ADDS_POWER)
            push = self.pushed.get(key, 0)
            if a > 0 and push > 0:
                raise Unreadable("it needs a concave term to be small, which is not convex")
            if a < 0 and push < 0:
                raise Unreadable("it needs a convex term to be large, which is not convex")

    def require(self, form: Form, limit: float, origin: Any = None, indicator: int | None = None) -> None:
        """Add the constraint `form <= limit`, to hold if the indicator variable is 1."""
        form = self.linear(form)
        self.require_convex(form)
        row = Inequality(varying(form), limit - form.get(ONE, 0.0), origin, indicator)
        if indicator is None:
            self.draft.rows.append(row)
        else:
            self.draft.indicators.append(row)

    def not_negative(self, form: Form, what: str) -> Premises:
        """Assume that the form is not negative. Where bounds do not show it, `signs` has to prove it."""
        if has_power(form):
            raise Unreadable(ADDS_POWER)
        if self.least(form) >= 0:
            return self._premises_of(form)
        cause = f"it is taken only if {what} cannot be negative, which no bound is seen to ensure"
        self.signs.append(Sign(form, cause, self.component))
        return frozenset([len(self.signs) - 1])

    def _premises_of(self, *forms: Form) -> Premises:
        return NO_PREMISES.union(*(self.premises.get(key, ()) for form in forms for key in form))

    def term_column(self, lower: float, push: int, premises: Premises = NO_PREMISES) -> int:
        """A column for a concave term (`push` 1) or a convex one (-1). Its bound rests on the premises."""
        column = self.draft.column(lower, math.inf)
        self.pushed[column] = push
        self.premises[column] = premises
        return column

    def column_at(self, form: Form, side: int, lower: float = -math.inf, indicator: int | None = None) -> int:
        """A column that equals the form. If that is nonlinear, it is below it (`side` 1) or above (-1)."""
        column = self.draft.column(lower, math.inf)
        is_one_sided = side and not self.is_linear(form)
        signs = [side] if is_one_sided else [1, -1]
        for sign in signs:
            self.require({**times(form, -sign), column: sign}, 0.0, None, indicator)
        return column

    def operand(self, form: Form, side: int, lower: float, idle: float) -> int:
        """As `column_at`, but while the disjunct being read is not chosen, the column is at `idle`."""
        column = self.column_at(form, side, lower, self.indicator)
        if self.indicator is not None:
            not_chosen = self.complement(self.indicator)
            for sign in (1.0, -1.0):
                self.draft.indicators.append(Inequality({column: sign}, sign * idle, None, not_chosen))
        return column

    def integer_sum(self, form: Form) -> int:
        """A column for a sum of integers, such as 1 - b."""

        def make() -> int:
            greatest = -self.least(times(form, -1.0))
            column = self.draft.column(self.least(form), greatest, integer=True)
            self.draft.equation({**times(varying(form), -1.0), column: 1.0}, form.get(ONE, 0.0))
            self.integer_sums[column] = form
            return column

        return self.once(frozenset(form.items()), make)

    def complement(self, binary: int) -> int:
        """The column of 1 - b."""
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
        if self.draft.is_binary(column):
            return self._conjunction(indicator, column)
        # Of a term that is pushed one way, only the inequality that limits it that way is convex.
        push = self.pushed.get(column, 0)
        signs = [sign for sign in (1, -1) if sign != -push]
        if self.draft.lower[column] >= 0:
            product = self._part_while_on(indicator, column, signs)
        else:
            product = self._copy_while_on(indicator, column, signs)
        if push:
            self.pushed[product] = push
        self.premises[product] = self._premises_of({column: 1.0})
        return product

    def _conjunction(self, first: int, second: int) -> int:
        draft = self.draft
        both = draft.column(0, 1, integer=True)
        draft.rows.append(Inequality({both: 1.0, first: -1.0}, 0.0))
        draft.rows.append(Inequality({both: 1.0, second: -1.0}, 0.0))
        draft.rows.append(Inequality({first: 1.0, second: 1.0, both: -1.0}, 1.0))
        self.conjunctions[both] = (first, second)
        return both

    def _part_while_on(self, indicator: int, column: int, signs: list[int]) -> int:
        """Split a column that is not negative into a part for each of the binary's values."""
        draft = self.draft
        on = draft.column(0, math.inf, draft.unit[column])
        off = draft.column(0, math.inf, draft.unit[column])
        draft.on_off[on] = [indicator]
        draft.on_off[off] = [self.complement(indicator)]
        draft.rows += [Inequality({on: sign, off: sign, column: -sign}, 0.0) for sign in signs]
        return on

    def _copy_while_on(self, indicator: int, column: int, signs: list[int]) -> int:
        """A new column that equals this one while the binary is 1, and is 0 otherwise."""
        draft = self.draft
        copy = draft.column(draft.lower[column], max(draft.upper[column], 0.0), draft.unit[column])
        draft.indicators += [Inequality({copy: sign, column: -sign}, 0.0, None, indicator) for sign in signs]
        while_off = self.complement(indicator)
        draft.indicators += [Inequality({copy: sign}, 0.0, None, while_off) for sign in (1, -1)]
        return copy

    def extreme(self, forms: list[Form], sign: int, lower: float = -math.inf) -> Form:
        """The greatest of the forms (`sign` 1), or the least (-1)."""
        forms = [self.linear(form) for form in forms]
        if not any(map(has_power, forms)):
            least = [self.least(form) for form in forms]
            lower = max(lower, max(least) if sign > 0 else min(least))
        column = self.draft.column(lower if lower == 0 or sign > 0 else -math.inf, math.inf)
        for form in forms:
            self.require({**times(form, sign), column: -sign}, 0.0)
        self.pushed[column] = -sign
        self.premises[column] = self._premises_of(*forms)
        return {column: 1.0}

    def curve(self, kind: int, argument: Form, exponent: float = 1.0) -> Form:
        """A power, the logarithm or the exponential of the argument."""
        argument = self.linear(argument)
        if (number := self.constant(argument)) is not None:
            function: Any = {POWER: lambda at: math.pow(at, exponent), LOG: math.log, EXP: math.exp}[kind]
            try:
                return {ONE: function(number)}
            except (ValueError, OverflowError):
                raise Unreadable("it is undefined at the values that are fixed") from None
        if has_power(argument):
            raise Unreadable(NONLINEAR_IN_A_POWER)
        key = (kind, exponent, tuple(argument.items()), self.indicator)
        return {self.once(key, lambda: self._new_curve(kind, argument, exponent)): 1.0}

    def _new_curve(self, kind: int, argument: Form, exponent: float) -> int:
        is_even = kind == POWER and exponent > 0 and exponent % 2 == 0
        is_concave = kind == LOG or (kind == POWER and 0 < exponent < 1)
        # Where the term wants its argument large, the argument may be concave; where small, convex.
        wants = 1 if is_concave or exponent < 0 else -1
        premises = NO_PREMISES
        if is_even and not self.least(argument) >= 0:  # it is defined everywhere, so it restricts nothing
            at = self.column_at(argument, 0)
        elif kind == EXP:  # so is this, but it may overflow
            at = self.operand(argument, wants, -math.inf, idle=0.0)
        else:
            # A root or a logarithm keeps its own argument from being negative, if that is linear or concave.
            if kind == POWER and (exponent == int(exponent) or (wants < 0 and not self.is_linear(argument))):
                premises = self.not_negative(argument, f"the base of its term to the power {exponent:g}")
            at = self.operand(argument, wants, 0.0, idle=1.0)
        push = 1 if is_concave else -1
        is_odd = exponent % 2 == 1  # no other power can be negative, whatever its base
        value = self.term_column(-math.inf if kind == LOG else 0.0, push, premises if is_odd else NO_PREMISES)
        self.draft.curves.append(Curve(value, at, kind, exponent, -push))
        return value

    def squares_in(self, form: Form) -> list[Form]:
        """If the form is a sum of squares and a constant that is not negative, what is squared."""
        is_sum = all(a > 0 and (key is ONE or is_kind(key, "square")) for key, a in form.items())
        if not (is_sum and varying(form)):
            return []
        entries = []
        for key, a in form.items():
            base = {ONE: 1.0} if key is ONE else dict(key.first)
            entries.append(times(base, math.sqrt(a)))
        return entries

    def is_convex_ratio(self, ratio: Term, factor: float) -> bool:
        """Whether this multiple of a ratio has a positive constant or a sum of squares as its numerator."""
        top, _ = ratio.operands
        is_reciprocal = top.keys() == {ONE} and top[ONE] > 0
        return factor > 0 and (is_reciprocal or bool(self.squares_in(top)))

    def _squares_over(self, entries: list[Form], divisor: int, premises: Premises) -> Form:
        """A form that is at least the sum of the entries' squares over the divisor's column.

        The divisor can be 0 only with every entry, so a disjunct that is not chosen has entries of 0.
        """
        total: Form = {}
        for entry in map(self.linear, entries):
            if has_power(entry):
                raise Unreadable(ADDS_POWER)
            argument = self.operand(entry, -1 if self.least(entry) >= 0 else 0, -math.inf, idle=0.0)
            value = self.term_column(0.0, -1, premises)
            self.draft.rotated.append((value, argument, divisor))
            total[value] = 1.0
        return total

    def quadratic_over(self, entries: list[Form], divisor: Form) -> Form:
        """A form that is at least the sum of the entries' squares over the divisor."""
        divisor = self.linear(divisor)
        premises = self.not_negative(divisor, "what a square is divided by, or compared with,")
        return self._squares_over(entries, self.column_at(divisor, 1, 0.0), premises)

    def norm(self, entries: list[Form]) -> Form:
        """A form that is at least the Euclidean norm of the entries."""
        [norm] = self.extreme([side for entry in entries for side in self._both_signs(entry)], 1, 0.0)
        if self.draft.lower[norm] == 0:  # that much holds for any entries
            self.premises[norm] = NO_PREMISES
        if len(entries) > 1:
            squares = self._squares_over(entries, norm, NO_PREMISES)
            self.draft.rows.append(Inequality({**squares, norm: -1.0}, 0.0))
        return {norm: 1.0}

    def _both_signs(self, form: Form) -> list[Form]:
        form = self.linear(form)
        if not has_power(form) and self.least(form) >= 0:
            return [form]
        return [form, times(form, -1.0)]

    def geometric_mean(self, first: Form, second: Form) -> Form:
        """A form that is at most the root of their product."""
        mean = self.term_column(0.0, 1)
        second = self.linear(second)
        self.not_negative(second, "each factor under its root")
        first = self.linear(first)
        self.not_negative(first, "each factor under its root")
        # The mean itself is the cone's argument. It may always be 0, so it restricts nothing.
        quotient = self.draft.column(0, math.inf)
        self.draft.rotated.append((quotient, mean, self.column_at(first, 1, 0.0)))
        self.require({**times(second, -1.0), quotient: 1.0}, 0.0)
        return {mean: 1.0}
