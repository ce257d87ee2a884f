"""From a changed Pyomo model to a conic program. `read` and `read_leniently` are the ways in."""

from typing import Any

import pyomo.environ as pyo

from wpccn.models.changes import Changes
from wpccn.models.reader.definitions import defined_variables
from wpccn.models.reader.forms import Unreadable
from wpccn.models.reader.reading import Leniency, Misread, Reading


def read(changes: Changes, objective: Any) -> Reading:
    """The model as it is written; or if that is not convex, with expressions for its defined variables.

    Linear definitions come last, since a variable and its bounds tell more than a long sum does.
    """
    try:
        return Reading(changes, objective)
    except Unreadable as error:
        refusal = error
    try:
        nonlinear, every = defined_variables(changes)
    except RecursionError:
        raise refusal from None
    if nonlinear:
        try:
            return Reading(changes, objective, definitions=nonlinear)
        except Unreadable as error:
            refusal = error
    if len(every) > len(nonlinear):
        try:
            return Reading(changes, objective, definitions=every)
        except Unreadable:
            raise refusal from None
    raise refusal


def read_leniently(changes: Changes, objective: Any) -> Reading:
    """A relaxation. Of a component that cannot be read, its nonlinear terms go first, and then all of it."""
    opaque: dict[int, Any] = {}
    skipped: dict[int, Any] = {}
    while True:
        try:
            reading = Reading(changes, objective, Leniency(list(skipped.values()), list(opaque.values())))
        except Misread as error:
            failed = error.args[0]
        else:
            failed = [item for item in reading.unread if _has_terms(item) and id(item) not in opaque]
            if not failed:
                return reading
        for key, component in {id(item): item for item in failed if _has_terms(item)}.items():
            if key in opaque:
                skipped[key] = component
            else:
                opaque[key] = component


def _has_terms(component: Any) -> bool:
    return component.ctype in (pyo.Constraint, pyo.Objective)
