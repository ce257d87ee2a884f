"""The objective of a draft: a convex function, or one ratio."""

from wpccn.models.reader.cones import Cones
from wpccn.models.reader.forms import ONE, Form, is_kind, times, varying


def is_ratio(cones: Cones, form: Form) -> bool:
    """Whether the objective is a constant plus one ratio that is not convex as it stands."""
    terms = varying(form)
    if len(terms) != 1:
        return False
    [(key, a)] = terms.items()
    return is_kind(key, "ratio") and not cones.is_convex_ratio(key, a)


def minimise(cones: Cones, form: Form) -> None:
    """Make a convex form the objective."""
    form = cones.linear(form)
    cones.require_convex(form)
    cones.draft.cost = varying(form)
    cones.draft.offset = form.get(ONE, 0.0)


def minimise_ratio(cones: Cones, form: Form) -> None:
    """Make a constant plus one ratio the objective."""
    draft = cones.draft
    [(ratio, a)] = varying(form).items()
    top, bottom = ratio.operands
    top = cones.linear(times(top, a))
    bottom = cones.linear(bottom)
    cones.require_convex(top)
    cones.not_negative(bottom, "its denominator")
    # A convex denominator needs a ratio that is not positive, and a concave one the opposite.
    side = _curvature(cones, bottom)
    if side:
        cones.not_negative(times(top, side), "the numerator of its ratio")
    draft.denominator = cones.column_at(bottom, side, 0.0)
    draft.cost = varying(top)
    draft.offset = form.get(ONE, 0.0)
    if ONE in top:
        draft.add_to_numerator(top[ONE])


def _curvature(cones: Cones, form: Form) -> int:
    """By its first nonlinear term: 1 if concave and -1 if convex. It is 0 for a linear form."""
    for key, a in form.items():
        if key in cones.pushed:
            return cones.pushed[key] if a > 0 else -cones.pushed[key]
    return 0
