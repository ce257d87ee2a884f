"""Whether a model's constraints keep an expression from being negative, as its reading assumed.

No proof may use what it is to prove. So the bound of a term's column counts only once its premises are
proven, and a constraint that was restated on an assumption never counts.
"""

import math
from dataclasses import replace

from wpccn.conic.draft import Inequality
from wpccn.conic.linear import Box
from wpccn.conic.program import Program
from wpccn.conic.propagation import propagate
from wpccn.models.reader.cones import Cones, Sign
from wpccn.models.reader.forms import ONE, Form, multiple, varying

# Only rounding errors are excused, since f - 2.4e9 may be negative by a part in 10^9 of its terms.
_ROUNDING = 1e-14


def unproven_signs(cones: Cones) -> list[Sign]:
    """Prove signs in rounds, each of which may use those proven before. Returns those that are left."""
    if not cones.signs:
        return []
    rows = [row for row in cones.draft.rows if row.origin and not math.isnan(row.origin.factor)]
    stated = replace(cones.draft, rows=rows, indicators=[], curves=[], rotated=[], links=[]).literal()
    _bound_by_single_terms(stated.box, rows)
    unproven = set(range(len(cones.signs)))
    while unproven:
        box = _implied_bounds(stated, cones, unproven)
        if box is None:  # no solution is lost, since there is none
            return []
        forms = {at: cones.signs[at].form for at in unproven}
        proven = {at for at, form in forms.items() if _is_implied(form, box) or _is_stated(form, rows)}
        if not proven:
            break
        unproven -= proven
    return [cones.signs[at] for at in sorted(unproven)]


def _bound_by_single_terms(box: Box, rows: list[Inequality]) -> None:
    """A constraint such as x >= 0 is a bound. Propagation would loosen it by a share of the other bound."""
    for row in rows:
        if len(row.terms) == 1:
            [(column, a)] = row.terms.items()
            if a > 0:
                box.upper[column] = min(box.upper[column], max(row.limit / a, box.lower[column]))
            else:
                box.lower[column] = max(box.lower[column], min(row.limit / a, box.upper[column]))


def _implied_bounds(stated: Program, cones: Cones, unproven: set[int]) -> Box | None:
    box = stated.box.copy()
    for column, premises in cones.premises.items():
        if premises & unproven:
            box.lower[column] = -math.inf
    # A contradiction counts only beyond the tolerance with which the search would find it too.
    return propagate(stated, box, loosening=_ROUNDING) or propagate(stated, box)


def _is_implied(form: Form, box: Box) -> bool:
    """Whether the bounds say so."""
    least_terms = []
    for column, a in varying(form).items():
        bound = box.lower[column] if a > 0 else box.upper[column]
        least_terms.append(a * float(bound))
    least_terms.append(form.get(ONE, 0.0))
    size = sum(map(abs, least_terms))
    return size < math.inf and sum(least_terms) >= -10 * _ROUNDING * size


def _is_stated(form: Form, rows: list[Inequality]) -> bool:
    """Whether one constraint says so by itself."""
    terms = varying(form)
    constant = form.get(ONE, 0.0)
    for row in rows:
        factor = multiple(terms, row.terms) if len(row.terms) == len(terms) else None
        if factor is not None and factor < 0 and factor * row.limit + constant >= -_ROUNDING * abs(constant):
            return True
    return False
