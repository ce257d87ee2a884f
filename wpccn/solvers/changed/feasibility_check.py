"""The check of a solution on the model as written, by Pyomo's expressions and not our reading."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct

from wpccn.models.beams import FAMILIES
from wpccn.models.changes import (
    Changes,
    Part,
    built_variables,
    continuous_variables,
    derived_bound_by_id,
    own_upper_bound,
    quantities,
)
from wpccn.models.duplex import ORDER_FAMILIES
from wpccn.models.layout import sender_of
from wpccn.models.loading import Values, trying, value_or_nan
from wpccn.models.values import repair_values
from wpccn.solvers.changed.terms import TOLERANCE, UNDEFINED, split
from wpccn.support.errors import InputError

# An idle link of the user's gets a time below this, which keeps its quotient defined.
NOTHING = 1e-60
# Solvers leave an integer variable up to this far from an integer.
INTEGRALITY_TOLERANCE = 1e-4
# And a continuous variable up to this far beyond a bound of 0.
_NOISE_AT_ZERO = 1e-10
# The error of a sum of exact terms, as a share of their sizes.
_ROUNDING = 1e-14


class Verdict(NamedTuple):
    broken: list[str]  # what the solution breaks, by name
    values: Values  # with the physics repaired
    objective: float


def check_solution(changes: Changes, objective: Any, values: Values, within_bounds: bool = False) -> Verdict:
    """Repair the physics of an integral solution, then apply the checker and the user's constraints.

    With `within_bounds`, the caller vouches for the bounds of the builders' variables.
    """
    built = {id(variable) for part in changes.parts for variable in continuous_variables(part.block)}
    users_variables = [variable for variable, _ in values if id(variable) not in built]
    broken: list[str] = []
    with trying(values), np.errstate(all="ignore"):
        for part in changes.parts:
            broken += _physics_faults(part)
            if not within_bounds:
                broken += _bound_faults(part)
        broken += [constraint.name for constraint in changes.rows if not holds(constraint)]
        broken += _logic_faults(changes)
        broken += [v.name for v in users_variables if not _is_within(v.lb, v.value, v.ub)]
        value = value_or_nan(objective.expr)
        if not math.isfinite(value):
            broken.append(f"the objective {objective.name}, which is undefined there")
        return Verdict(broken, [(variable, variable.value) for variable, _ in values], value)


def holds(constraint: Any, floor: float = 0.0) -> bool:
    """Whether a constraint holds, relative to its largest term, which may be nanojoules, or to `floor`."""
    try:
        exact, loose = split(constraint.body)
    except UNDEFINED:
        return False
    for sign, limit in ((1, constraint.ub), (-1, constraint.lb)):
        if limit is None:
            continue
        constant = math.fsum([*exact, -limit])
        violation = sign * (constant + math.fsum(loose))
        size = max(abs(constant), floor, *map(abs, loose)) if loose else 0.0
        allowed = TOLERANCE * size + _ROUNDING * sum(map(abs, exact)) + NOTHING
        if not violation <= allowed:  # written so that NaN fails
            return False
    return True


def _is_within(lower: float | None, value: float, upper: float | None) -> bool:
    slack = TOLERANCE * abs(value)
    meets_lower = lower is None or value >= lower - slack
    meets_upper = upper is None or value <= upper + slack
    return meets_lower and meets_upper


def _is_on(binary: Any) -> bool:
    """None stands for the top level of a model, which is always on."""
    return binary is None or (binary.value or 0.0) > 0.5


def _logic_faults(changes: Changes) -> Iterator[str]:
    for constraint, binary in changes.conditional:
        if _is_on(binary) and not holds(constraint):
            yield constraint.name
    for disjunction, parent in changes.disjunctions:
        if not _disjunction_holds(disjunction, parent):
            yield disjunction.name
    for sos in changes.sos:
        nonzero = [at for at, variable in enumerate(members_of(sos)) if variable.value]
        if nonzero and nonzero[-1] - nonzero[0] >= sos.level:
            yield sos.name


def _disjunction_holds(disjunction: Any, parent: Any) -> bool:
    chosen = sum(_is_on(disjunct.binary_indicator_var) for disjunct in disjunction.disjuncts)
    if not _is_on(parent):
        return chosen == 0
    if disjunction.xor:
        return chosen == 1
    return chosen >= 1


def members_of(sos: Any) -> list[Any]:
    """The variables of an SOS set, in the order of their weights."""
    items = sorted(sos.get_items(), key=lambda item: item[1])
    return [variable for variable, _ in items]


def _physics_faults(part: Part) -> Iterator[str]:
    """Repair the network's values through the checker, and test the constraints that it does not cover."""
    families = ["horizon"]
    if part.layout.beamformed:
        families += [*FAMILIES, "source_battery", "relay_battery"]
    if part.layout.full_duplex:
        families += [*ORDER_FAMILIES, "source_battery", "relay_battery"]
    try:
        if not repair_values(part):
            families = list(part.intact)
    except InputError as error:
        yield f"the physics of {part.block.name} ({error})"
    constraints = [row for family in families for row in part.intact.get(family, {}).values()]
    constraints += _constraints_of_unselected_senders(part)
    for constraint in constraints:
        if not holds(constraint, floor=1.0):  # a builder's constraints are scaled to about 1
            yield constraint.name


def selected_links(part: Part) -> set[Any]:
    """At the present values of b: the chosen routes, and the relays that forward for them."""
    routes = {route for route, b in part.block.b.items() if _is_on(b)}
    receivers = {receiver for _, receiver in routes & part.layout.source_hops.keys()}
    return routes | receivers


def _constraints_of_unselected_senders(part: Part) -> list[Any]:
    """A schedule holds only the selected links, so the checker does not see what the others send."""
    selected = selected_links(part)
    indices: dict[Any, None] = {}  # a set that keeps its order
    for _, link, variable, _ in quantities(part.block):
        if link and variable.value and link not in selected:
            indices[link] = None
            indices[sender_of(link)] = None
    return [family[index] for family in part.intact.values() for index in indices if index in family]


def _bound_faults(part: Part) -> Iterator[str]:
    for _, _, variable, derived in quantities(part.block):
        is_in_domain = variable.is_continuous() or variable.value % 1 == 0
        upper = own_upper_bound(variable, derived)
        if not (is_in_domain and _is_within(variable.lb, variable.value, upper)):
            yield f"the bounds or domain of {variable.name}"


def fixed_outside_bounds(model: Any, changes: Changes, objective: Any) -> Iterator[tuple[Any, float]]:
    """Each fixed variable of a constraint or the objective that is outside its bounds, with the nearest."""
    variables = model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
    suspects = [variable for variable in variables if _is_fixed_outside_bounds(variable)]
    if not suspects:
        return
    used = {id(variable) for variable in built_variables(changes)}
    for component in (objective, *changes.constraints):
        used.update(map(id, identify_variables(component.expr)))
    derived = derived_bound_by_id(changes)
    for variable in suspects:
        nearest = within_own_bounds(variable, variable.value, derived)
        if id(variable) in used and nearest != variable.value:
            yield variable, nearest


def _is_fixed_outside_bounds(variable: Any) -> bool:
    if not variable.fixed or variable.value is None:
        return False
    meets_lower = variable.lb is None or variable.value >= variable.lb
    meets_upper = variable.ub is None or variable.value <= variable.ub
    return not (meets_lower and meets_upper)


def within_own_bounds(variable: Any, value: float, derived: dict[int, float]) -> float:
    """The nearest value within the variable's bounds. One that a builder derived does not count."""
    if variable.lb is not None:
        value = max(value, variable.lb)
    return min(value, own_upper_bound(variable, derived.get(id(variable), math.nan)))


def is_noise(variable: Any, bound: float) -> bool:
    """Whether a value is outside its bound by no more than a solver may have left it."""
    if variable.is_integer():
        allowed = INTEGRALITY_TOLERANCE
    elif bound:
        allowed = TOLERANCE * abs(bound)
    else:
        allowed = _NOISE_AT_ZERO
    return abs(variable.value - bound) <= allowed
