"""Products, quotients, powers, logarithms and exponentials of forms. Nothing here looks at Pyomo."""

import math
from typing import Any

from wpccn.conic.cones.curve import EXP, LOG, POWER
from wpccn.conic.draft import Draft, Slot
from wpccn.models.reader.cones import NONLINEAR_IN_A_POWER, Cones
from wpccn.models.reader.forms import (
    ONE,
    Form,
    Power,
    Term,
    Unreadable,
    has_power,
    is_kind,
    multiple,
    plus,
    times,
    varying,
)
from wpccn.models.reader.own_links import OwnLinks, as_rate, as_snr

# The builders keep energy / time defined by adding less than this share of its unit to the time.
_TIME_FLOOR = 1e-8
# Two gains this close are the same, reached by different arithmetic.
_SAME_GAIN = 1e-12


class Operations:
    """Each gives a form for its result, or raises `Unreadable` if that is not known to be convex."""

    def __init__(self, draft: Draft, cones: Cones) -> None:
        self.own_links = OwnLinks(cones)
        self._draft = draft
        self._cones = cones
        self._slot_of_time: dict[int, Slot] = {}
        self._time_unit_s: dict[int, float] = {}

    def know_slot(self, slot: Slot, time_unit_s: float) -> None:
        """Make a builder's link known, so that its energy over its time is read as its power."""
        self._slot_of_time[slot.time] = slot
        self._time_unit_s[slot.time] = time_unit_s

    def capacity(self, logarithm: Power) -> int:
        """The column of time * log(1 + gain * power)."""
        slot = logarithm.slot
        gain = logarithm.gain or 0.0
        for known_gain, column in slot.capacity.items():
            if math.isclose(known_gain, gain, rel_tol=_SAME_GAIN):
                return column
        time = self._draft.unit[slot.time]
        energy = self._draft.unit[slot.energy]
        column = self._draft.column(0, math.inf, time * math.log1p(gain * energy / time))
        slot.capacity[gain] = column
        self._cones.pushed[column] = 1
        return column

    def product(self, left: Form, right: Form) -> Form:
        cones = self._cones
        meets_power = has_power(left) or has_power(right)
        both_ways = ((left, right), (right, left))

        # One factor is a number. Beside a power, a time that is fixed must still make an energy.
        for one, other in both_ways:
            if not meets_power or one.keys() <= {ONE}:
                number = cones.constant(one)
                if number is not None:
                    return times(other, number)

        # One factor is what a term of the other divides by, as in a link.
        for one, other in both_ways:
            for key, a in one.items():
                if is_kind(key, "rate", "snr", "ratio"):
                    met = self.own_links.times_divisor(key, other)
                    if met is not None:
                        return plus(times(met, a), self.product(plus(one, {key: -a}), other))

        if meets_power:
            return self._multiplied_out(self._without_floor(left), self._without_floor(right))
        if (factor := multiple(left, right)) is not None:
            return times(self.raised(right, 2.0), factor)
        if self._has_only_binaries(left) or self._has_only_binaries(right):
            return self._multiplied_out(cones.linear(left), cones.linear(right))

        # What the product means depends on where it ends up. Python reads -x * y as (-x) * y.
        left_sign = -1.0 if self._is_negated(left) else 1.0
        right_sign = -1.0 if self._is_negated(right) else 1.0
        return {Term.of("product", times(left, left_sign), times(right, right_sign)): left_sign * right_sign}

    def _has_only_binaries(self, form: Form) -> bool:
        return all(key is ONE or self._cones.is_binary(key) for key in form)

    def _is_negated(self, factor: Form) -> bool:
        return max(factor.values()) < 0 and self._greatest(factor) <= 0

    def _multiplied_out(self, left: Form, right: Form) -> Form:
        result: Form = {}
        for first, a in left.items():
            for second, b in right.items():
                key = self._product_of_keys(first, second)
                result[key] = result.get(key, 0.0) + a * b
        return result

    def _product_of_keys(self, left: Any, right: Any) -> Any:
        both_ways = ((left, right), (right, left))
        for one, other in both_ways:
            if one is ONE:
                return other
            if isinstance(one, Power) and other == one.slot.time:
                return one.slot.energy if one.gain is None else self.capacity(one)
        for one, other in both_ways:
            if self._cones.is_binary(one) and isinstance(other, int):
                return self._cones.times_column(one, other)
        raise Unreadable("it multiplies a power by something other than its link's time")

    def _without_floor(self, form: Form) -> Form:
        """A link's time alone, if the form is that time plus the builder's tiny constant."""
        if len(form) != 2 or ONE not in form:
            return form
        [(time, a)] = varying(form).items()
        if time in self._slot_of_time and 0 < form[ONE] / a <= _TIME_FLOOR * self._time_unit_s[time]:
            return {time: a}
        return form

    def quotient(self, top: Form, bottom: Form) -> Form:
        divisors = list(self._without_floor(bottom))
        slot = self._slot_of_time.get(divisors[0]) if len(divisors) == 1 else None
        if slot and list(top) == [slot.energy]:
            return {Power(slot): top[slot.energy] / bottom[slot.time]}
        number = self._cones.constant(bottom)
        if number == 0:
            raise Unreadable("it divides by 0")
        if number is not None:
            return times(top, 1 / number)
        if has_power(top) or has_power(bottom):
            raise Unreadable(NONLINEAR_IN_A_POWER)
        if not top:
            return {}
        sign = -1.0 if self._greatest(bottom) <= 0 else 1.0  # a ratio's denominator must not be negative
        return {Term.of("ratio", times(top, sign), times(bottom, sign)): 1.0}

    def _greatest(self, form: Form) -> float:
        """Within its columns' own bounds. It is infinite for a form with a term that has no column yet."""
        if not all(key is ONE or isinstance(key, int) for key in form):
            return math.inf
        return -self._cones.least(times(form, -1.0))

    def exponential(self, exponent: Form) -> Form:
        return as_snr(exponent) or self._cones.curve(EXP, exponent)

    def logarithm(self, argument: Form) -> Form:
        terms = varying(argument)
        constant = argument.get(ONE, 0.0)
        if len(terms) == 1:
            [(key, a)] = terms.items()
            # log(noise + gain * power) is a builder's rate plus a constant.
            if isinstance(key, Power) and key.gain is None and constant > 0 and a > 0:
                return plus({Power(key.slot, a / constant): 1.0}, {ONE: math.log(constant)})
            # log(c / x) is log(c) - log(x).
            if is_kind(key, "ratio") and not constant:
                top, bottom = key.operands
                number = self._cones.constant(times(top, a))
                if number is not None and number > 0:
                    return plus({ONE: math.log(number)}, times(self.logarithm(bottom), -1.0))
        return as_rate(argument) or self._cones.curve(LOG, argument)

    def raised(self, base: Form, exponent: float) -> Form:
        cones = self._cones
        if exponent == 0:
            return {ONE: 1.0}
        if exponent == 1:
            return base
        if cones.constant(base) is not None or has_power(base):
            return cones.curve(POWER, base, exponent)
        if exponent == 2:
            return {Term.of("square", base, base): 1.0}
        if exponent == -1:
            return self.quotient({ONE: 1.0}, base)
        if exponent == int(exponent) and self._greatest(base) < 0:
            return times(cones.curve(POWER, times(base, -1.0), exponent), (-1.0) ** exponent)
        if 0.5 <= exponent < 1 and (entries := cones.squares_in(base)):  # a power of a norm
            return self.raised(cones.norm(entries), 2 * exponent)
        if exponent == 0.5 and len(base) == 1:
            [(key, a)] = base.items()
            if a > 0 and is_kind(key, "product"):
                return times(cones.geometric_mean(*key.operands), math.sqrt(a))
        return cones.curve(POWER, base, exponent)
