"""A link that the user wrote: its load t log(1 + e / t), or its energy t (exp(y / t) - 1).

Both are the cone y <= t log(1 + e / t), solved for y or for e.
"""

import math
from typing import NamedTuple

from wpccn.conic.cones.curve import LARGEST_EXPONENT
from wpccn.conic.draft import LinkLoad, Sender
from wpccn.models.reader.cones import Cones, Premises
from wpccn.models.reader.forms import ONE, Form, Term, is_kind, minus, multiple, plus, times, varying

# A user may keep a link's quotient defined by adding up to this much to its time.
_MOST_FLOOR = 1e-6


class Floor(NamedTuple):
    """A user's link whose quotient has `time + seconds` below it, where the program has the time alone."""

    load: int
    time: int
    seconds: float


def as_rate(argument: Form) -> Form | None:
    """The logarithm of a constant plus a ratio, in terms of log(1 + e / t). None for any other argument."""
    if (ratio := _one_ratio(argument)) is None:
        return None
    top, bottom = ratio
    noise = argument.get(ONE, 0.0)
    shared = [key for key in varying(bottom) if key in top]
    if not noise and shared:  # log((t + e) / t), or log(t / (t + e))
        noise = top[shared[0]] / bottom[shared[0]]
        top = minus(top, times(bottom, noise))
    if not noise > 0:
        return None
    return plus({Term.of("rate", times(top, 1 / noise), bottom): 1.0}, {ONE: math.log(noise)})


def as_snr(exponent: Form) -> Form | None:
    """The exponential of a constant plus a ratio, in terms of exp(y / t) - 1. None for any other exponent."""
    constant = exponent.get(ONE, 0.0)
    if (ratio := _one_ratio(exponent)) is None or abs(constant) > LARGEST_EXPONENT:
        return None
    return times({Term.of("snr", *ratio): 1.0, ONE: 1.0}, math.exp(constant))


def _one_ratio(form: Form) -> tuple[Form, Form] | None:
    """Numerator and denominator, if all but the form's constant is ratios with one denominator."""
    terms = varying(form)
    if not all(is_kind(key, "ratio") for key in terms) or len({key.second for key in terms}) != 1:
        return None
    top = plus(*(times(dict(key.first), a) for key, a in terms.items()))
    return top, dict(next(iter(terms)).second)


class OwnLinks:
    def __init__(self, cones: Cones) -> None:
        self._cones = cones
        self.floors: list[Floor] = []

    def times_divisor(self, term: Term, factor: Form) -> Form | None:
        """A ratio, a rate or an snr times a factor, if that is what the term divides by."""
        top, bottom = term.operands
        if term.kind == "rate":
            if (load := self._times_rate(top, bottom, factor)) is not None:
                return load
            # log(1 + e / t) is -log(1 - e / (t + e)), so the factor may also be the numerator.
            opposite = times(top, -1.0)
            load = self._times_rate(opposite, minus(bottom, opposite), factor)
            return None if load is None else times(load, -1.0)
        scale = multiple(factor, bottom)
        if scale is None:
            return None
        if term.kind == "ratio":
            return times(top, scale)
        size = max(map(abs, varying(bottom).values()))
        return {self._energy(times(bottom, 1 / size), times(top, 1 / size)): scale * size}

    def _times_rate(self, top: Form, bottom: Form, factor: Form) -> Form | None:
        """Here the divisor may exceed the factor by a tiny constant. Leaving that out is a relaxation."""
        scale = multiple(varying(factor), varying(bottom))
        if scale is None:
            return None
        floor = minus(bottom, times(factor, 1 / scale)).get(ONE, 0.0)
        size = max(map(abs, varying(bottom).values()))
        if not 0 <= floor <= _MOST_FLOOR * max(size, 1.0):
            return None
        time = plus(bottom, {ONE: -floor})
        return {self._load(times(time, 1 / size), times(top, 1 / size), floor / size): scale * size}

    def _load(self, time: Form, signal: Form, floor_s: float) -> int:
        """The column of time * log(1 + signal / time). The signal is the energy times its gain."""
        cones = self._cones
        time = cones.linear(time)
        signal = cones.linear(signal)

        def make() -> int:
            premises = self._signs(time, signal, "its link's energy")
            time_column = self._at_most(time)
            signal_column = self._at_most(signal)
            load = cones.term_column(0.0, 1, premises)
            self._add_cone(time_column, signal_column, load)
            if floor_s:
                self.floors.append(Floor(load, time_column, floor_s))
            else:
                cones.divisors.append(time)
            return load

        return cones.once(("load", tuple(time.items()), tuple(signal.items()), floor_s), make)

    def _energy(self, time: Form, load: Form) -> int:
        """The column of time * (exp(load / time) - 1). A load needs time, so it obeys its disjunct."""
        cones = self._cones
        time = cones.linear(time)
        load = cones.linear(load)

        def make() -> int:
            premises = self._signs(time, load, "the y of its exp(y / t)")
            time_column = self._at_most(time)
            load_column = cones.operand(load, -1, 0.0, idle=0.0)
            energy = cones.term_column(0.0, -1, premises)
            self._add_cone(time_column, energy, load_column)
            cones.divisors.append(time)
            return energy

        return cones.once(("energy", tuple(time.items()), tuple(load.items()), cones.indicator), make)

    def _signs(self, time: Form, other: Form, what: str) -> Premises:
        return self._cones.not_negative(time, "its link's time") | self._cones.not_negative(other, what)

    def _at_most(self, resource: Form) -> int:
        """More time or energy never hurts, so a column from 0 up to the form serves."""
        column = self._cones.draft.column(0, math.inf)
        self._cones.require({**times(resource, -1.0), column: 1.0}, 0.0)
        return column

    def _add_cone(self, time: int, energy: int, load: int) -> None:
        self._cones.draft.links.append(Sender(time, energy, math.inf, [LinkLoad(1.0, load, 1.0)]))
