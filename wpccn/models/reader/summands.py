"""The terms of a sum while it is being read. They are added up only at the end, and then exactly."""

import math
from collections import defaultdict
from typing import Any

from wpccn.models.reader.cones import Cones
from wpccn.models.reader.forms import ONE, Form, Power, Unreadable, plus, varying

# Beyond so many pairs of a coefficient and a constant, no integer sums are looked for.
_MOST_PAIRS = 1_000_000
# A constant counts as a multiple of a coefficient up to this, if it is whole to within two rounding errors.
_LARGEST_MULTIPLE = 1e9
_ROUNDING = 4e-16


class Summands:
    def __init__(self) -> None:
        self.terms: list[tuple[Any, float]] = []  # keys with their coefficients; a key may come again
        self.constants: list[float] = []

    def add_form(self, form: Form) -> None:
        self.terms.extend(varying(form).items())
        if ONE in form:
            self.constants.append(form[ONE])

    def total(self) -> Form:
        total = dict(self.terms)
        if len(total) < len(self.terms):
            by_key = defaultdict(list)
            for key, a in self.terms:
                by_key[key].append(a)
            total = {key: _exact_sum(coefficients) for key, coefficients in by_key.items()}
        total[ONE] = _exact_sum(self.constants)
        if not all(map(math.isfinite, total.values())):
            raise Unreadable("it has a coefficient that is not a finite number")
        return {key: a for key, a in total.items() if a}

    def group_integer_sums(self, cones: Cones) -> None:
        """Give M (2 - a - b) a column for its bracket. Multiplied out, M would swallow the other terms."""
        if not self.constants:
            return
        places_by_size = defaultdict(list)
        for at, (key, a) in enumerate(self.terms):
            if isinstance(key, Power):  # such a constraint is recognised by its b
                return
            if isinstance(key, int) and cones.draft.integer[key] and 0 < abs(a) < math.inf:
                places_by_size[abs(a)].append(at)
        if len(places_by_size) * len(self.constants) < _MOST_PAIRS:
            for size, places in sorted(places_by_size.items(), reverse=True):
                self._group(cones, size, places)

    def _group(self, cones: Cones, size: float, places: list[int]) -> None:
        """Join the integers at these places, whose coefficients have this size, and multiples of that."""
        multiples = [constant for constant in self.constants if _is_whole(constant / size)]
        count = round(math.fsum(multiples) / size)
        integers = [self.terms[at] for at in places]
        can_cancel = any(count * a < 0 for _, a in integers)
        is_plain_count = size == 1 and len(places) == len(self.terms) > 1  # nothing is there to be swallowed
        if not can_cancel or is_plain_count:
            return
        factor = math.copysign(size, count)
        bracket = plus({ONE: abs(count)}, *({key: a / factor} for key, a in integers))
        for constant in multiples:
            self.constants.remove(constant)
        for at, (key, _) in zip(places, integers, strict=True):
            self.terms[at] = (key, 0.0)
        self.terms.append((cones.integer_sum(bracket), factor))


def _is_whole(number: float) -> bool:
    return 0.5 < abs(number) < _LARGEST_MULTIPLE and abs(number - round(number)) <= _ROUNDING * abs(number)


def _exact_sum(numbers: list[float]) -> float:
    try:
        return math.fsum(numbers)
    except (OverflowError, ValueError):
        return math.nan
