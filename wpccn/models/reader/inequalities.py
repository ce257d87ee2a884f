"""A model's inequality in a draft. A bounded ratio or a squared cone is convex only as a whole."""

import math
from typing import Any

from wpccn.models.reader.cones import Cones
from wpccn.models.reader.forms import ONE, Form, Term, is_kind, plus, times, varying


def add_inequality(cones: Cones, form: Form, limit: float, origin: Any = None) -> None:
    """Add the model's constraint `form <= limit`. It may be convex as a whole where its terms are not."""
    terms = varying(form)
    if any(isinstance(key, Term) for key in terms):
        constant = form.get(ONE, 0.0) - limit
        if (whole := _as_a_whole(cones, terms, constant)) is not None:
            form = whole
            limit = 0.0
            if origin is not None:  # the row is no longer a multiple of its constraint, and gives no dual
                origin = origin._replace(factor=math.nan)
    cones.require(form, limit, origin, cones.indicator)


def _as_a_whole(cones: Cones, terms: Form, constant: float) -> Form | None:
    """An equivalent form for `terms + constant <= 0`, if that is one of the two kinds."""
    [(key, a), *others] = terms.items()
    if is_kind(key, "ratio") and not others:
        return _bounded_ratio(cones, key, a, constant)
    return _squared_cone(cones, terms, constant)


def _bounded_ratio(cones: Cones, ratio: Term, a: float, constant: float) -> Form | None:
    """`a * top / bottom + constant <= 0`, multiplied by its denominator."""
    if cones.is_convex_ratio(ratio, a):
        return None
    top, bottom = ratio.operands
    bottom = cones.linear(bottom)
    cones.is_convex = False
    cones.not_negative(bottom, "its denominator")
    cones.divisors.append(bottom)
    return plus(times(top, a), times(bottom, constant))


def _squared_cone(cones: Cones, terms: Form, constant: float) -> Form | None:
    """A sum of squares that is at most one square, or one product, as a second-order cone."""
    larger_side = [(key, a) for key, a in terms.items() if a < 0 and is_kind(key, "square", "product")]
    if len(larger_side) != 1:
        return None
    [(key, a)] = larger_side
    smaller_side = plus(terms, {key: -a, ONE: constant})
    entries = cones.squares_in(smaller_side)
    if key.kind == "product" and smaller_side.keys() == {ONE} and constant > 0:  # as in x * y >= 1
        entries = [{ONE: math.sqrt(constant)}]
    if not entries:
        return None
    first, second = map(cones.linear, key.operands)
    cones.is_convex = False
    cones.not_negative(second, "the larger side of its cone")
    if key.kind == "square":
        return plus(cones.norm(entries), times(second, -math.sqrt(-a)))
    return plus(cones.quadratic_over(entries, first), times(second, a))
