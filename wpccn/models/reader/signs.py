"""Whether a model's linear constraints keep an expression from being negative, as convexity may need."""

import math
from collections.abc import Iterator
from dataclasses import replace

from wpccn.conic.draft import Draft, Inequality
from wpccn.conic.propagation import propagate
from wpccn.models.reader.cones import Sign
from wpccn.models.reader.forms import ONE, Form, multiple, varying


def unproven_signs(draft: Draft, signs: list[Sign]) -> Iterator[Sign]:
    """Only the model's own constraints count: the others were written on the assumption that is tested."""
    if not signs:
        return
    rows = [row for row in draft.rows if row.origin and not math.isnan(row.origin.factor)]
    own = replace(draft, rows=rows, indicators=[], curves=[], rotated=[], links=[]).literal()
    box = propagate(own, own.box)
    for sign in signs:
        if box is None:  # no solution is lost, since there is none
            return
        sides = {
            key: float((box.lower if a > 0 else box.upper)[key]) for key, a in varying(sign.form).items()
        }
        terms = [a * sides.get(key, 1.0) for key, a in sign.form.items()]
        # Propagated bounds are loosened by about 1e-9 of the terms that they come from.
        if not (sum(terms) >= -1e-8 * sum(map(abs, terms)) > -math.inf or _is_stated(sign.form, rows)):
            yield sign


def _is_stated(form: Form, rows: list[Inequality]) -> bool:
    """Whether one constraint says so by itself."""
    terms, constant = varying(form), form.get(ONE, 0.0)
    factors = ((multiple(terms, row.terms), row) for row in rows if len(row.terms) == len(terms))
    return any(
        f is not None and f < 0 and f * row.limit + constant >= -1e-14 * abs(constant) for f, row in factors
    )
