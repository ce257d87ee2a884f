"""The check of a solution on the model as written, by Pyomo's expressions and not our reading."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct

from wpccn.models.beams import FAMILIES
from wpccn.models.changes import Changes, Part, own_upper_bound, quantities
from wpccn.models.layout import sender_of
from wpccn.models.loading import Values, trying, value_or_nan
from wpccn.models.values import repair_values
from wpccn.support.errors import InputError

TOLERANCE = 1e-6
_ROUNDING = 1e-14
_LEAST_LOGARITHM = 1e-9  # log(1 + x) has an absolute rounding error, however small x is
NOTHING = 1e-60  # an idle link of the user's gets a time below this, which keeps its quotient defined


class Split(NamedTuple):
    """A sum's terms: those of constants and integers alone, which no tolerance excuses, and the others."""

    exact: list[float]
    loose: list[float]

    @property
    def value(self) -> float:
        return math.fsum(self.exact) + math.fsum(self.loose)

    def times(self, factor: float) -> "Split":
        """Exact terms are summed first, so that M (1 - b) is one term, and 0 where b is 1."""
        return Split([factor * math.fsum(self.exact)], [factor * term for term in self.loose])


def split(node: Any) -> Split:
    if node.__class__ in native_numeric_types or not node.is_potentially_variable():
        return Split([pyo.value(node)], [])
    if node.is_variable_type():
        return (
            Split([], [node.value + 0.0])
            if node.is_continuous() and not node.fixed
            else Split([node.value + 0.0], [])
        )
    if node.is_named_expression_type():
        return split(node.expr)
    parts = [split(part) for part in node.args] if not isinstance(node, ex.Expr_ifExpression) else []
    if isinstance(node, ex.SumExpression):
        return Split(*([term for part in parts for term in part[side]] for side in (0, 1)))
    if isinstance(node, ex.NegationExpression):
        return Split(*([-term for term in side] for side in parts[0]))
    if isinstance(node, ex.ProductExpression | ex.DivisionExpression) and not parts[1].loose:
        return parts[0].times(parts[1].value ** (1 if isinstance(node, ex.ProductExpression) else -1))
    if isinstance(node, ex.ProductExpression) and not parts[0].loose:
        return parts[1].times(parts[0].value)
    if not parts or not any(part.loose for part in parts):
        value = float(pyo.value(node, exception=False))
        return Split([value], []) if parts else Split([], [value])
    value = float(node._apply_operation([part.value for part in parts]))
    size = max(_sensitivity(node, parts, value), _LEAST_LOGARITHM * node.getname().startswith("log"))
    return Split([], [value, size, -size] if size > 2 * abs(value) else [value])


def _sensitivity(node: Any, parts: list[Split], value: float) -> float:
    """How far a function moves with the largest terms of its arguments. In abs(x - y), these cancel."""
    arguments, changes = [part.value for part in parts], [0.0]
    for at, part in enumerate(parts):
        step = TOLERANCE * max(map(abs, part.loose), default=0.0)
        for moved in (arguments[at] - step, arguments[at] + step):
            with suppress(TypeError, ArithmeticError, ValueError):
                changes.append(
                    abs(node._apply_operation([*arguments[:at], moved, *arguments[at + 1 :]]) - value)
                )
    return max(changes) / TOLERANCE


def holds(constraint: Any, tolerance: float = TOLERANCE, floor: float = 0.0) -> bool:
    """Relative to the constraint's largest term, which may be nanojoules, or to `floor` if that is more."""
    try:
        exact, loose = split(constraint.body)
    except (TypeError, ArithmeticError, ValueError):  # undefined at this solution
        return False
    for sign, limit in ((1, constraint.ub), (-1, constraint.lb)):
        if limit is not None:
            constant = math.fsum([*exact, -limit])
            size = max(abs(constant), floor, *map(abs, loose)) if loose else 0.0
            allowed = tolerance * size + _ROUNDING * sum(map(abs, exact)) + NOTHING
            if not sign * (constant + math.fsum(loose)) <= allowed:
                return False
    return True


def within(lower: float | None, value: float, upper: float | None) -> bool:
    slack = TOLERANCE * abs(value)
    return (lower is None or value >= lower - slack) and (upper is None or value <= upper + slack)


class Verdict(NamedTuple):
    broken: list[str]  # what the solution breaks, by name
    values: Values  # with the physics repaired
    objective: float


def check_solution(changes: Changes, objective: Any, values: Values, within_bounds: bool = False) -> Verdict:
    """Repair the physics of an integral solution, then apply the checker and the user's constraints."""
    own = {id(variable) for part in changes.parts for _, _, variable, _ in quantities(part.block)}
    with trying(values), np.errstate(all="ignore"):
        broken = [fault for part in changes.parts for fault in _physics_faults(part, within_bounds)]
        broken += [row.name for row in changes.rows if not holds(row)]
        broken += _logic_faults(changes)
        broken += [v.name for v, _ in values if id(v) not in own and not within(v.lb, v.value, v.ub)]
        value = value_or_nan(objective.expr)
        if not math.isfinite(value):
            broken.append(f"the objective {objective.name}, which is undefined there")
        return Verdict(broken, [(variable, variable.value) for variable, _ in values], value)


def _logic_faults(changes: Changes) -> Iterator[str]:
    def is_on(binary: Any) -> bool:
        return binary is None or (binary.value or 0.0) > 0.5

    yield from (row.name for row, binary in changes.conditional if is_on(binary) and not holds(row))
    for disjunction, parent in changes.disjunctions:
        chosen = sum(is_on(disjunct.binary_indicator_var) for disjunct in disjunction.disjuncts)
        if chosen != is_on(parent) and (disjunction.xor or not (chosen and is_on(parent))):
            yield disjunction.name
    for sos in changes.sos:
        members = sorted(sos.get_items(), key=lambda item: item[1])
        nonzero = [at for at, (variable, _) in enumerate(members) if variable.value]
        if nonzero and nonzero[-1] - nonzero[0] >= sos.level:
            yield sos.name


def _rows_of_unselected_senders(part: Part) -> Iterator[Any]:
    """A schedule holds only the selected links, so the checker does not see what the others send."""
    used = {link for link, b in part.block.b.items() if (b.value or 0.0) > 0.5}
    used |= {link[1] for link in used if link in part.layout.source_hops}
    stray = {
        link: None for _, link, variable, _ in quantities(part.block) if variable.value and link not in used
    }
    indices = dict.fromkeys(index for link in stray if link for index in (link, sender_of(link)))
    return (rows[index] for rows in part.intact.values() for index in indices if index in rows)


def _physics_faults(part: Part, within_bounds: bool) -> Iterator[str]:
    families = [
        "horizon",
        *((*FAMILIES, "source_battery", "relay_battery") if part.layout.beamformed else ()),
    ]
    try:
        if not repair_values(part):
            families = list(part.intact)
    except InputError as error:
        yield f"the physics of {part.block.name} ({error})"
    rows = [row for family in families for row in part.intact.get(family, {}).values()]
    yield from (row.name for row in (*rows, *_rows_of_unselected_senders(part)) if not holds(row, floor=1.0))
    for _, _, variable, derived in () if within_bounds else quantities(part.block):
        value = variable.value
        is_integral = variable.is_continuous() or not value % 1
        if not (is_integral and within(variable.lb, value, own_upper_bound(variable, derived))):
            yield f"the bounds or domain of {variable.name}"


def fixed_outside_bounds(model: Any, changes: Changes, objective: Any) -> Iterator[tuple[Any, float]]:
    """Each fixed variable of a constraint or the objective that is outside its bounds, with the nearest."""
    outside = [
        v
        for v in model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
        if v.fixed
        and v.value is not None
        and not (v.lb is None or v.value >= v.lb) & (v.ub is None or v.value <= v.ub)
    ]
    if not outside:
        return
    derived = {id(v): most for part in changes.parts for _, _, v, most in quantities(part.block)}
    rows = [objective, *changes.constraints]
    used = {id(v) for row in rows for v in identify_variables(row.expr)}
    used |= {*derived, *(id(b) for part in changes.parts for b in part.block.b.values())}
    for v in outside:
        nearest = min(
            max(v.value, -math.inf if v.lb is None else v.lb),
            own_upper_bound(v, derived.get(id(v), math.nan)),
        )
        if id(v) in used and nearest != v.value:
            yield v, nearest


def is_noise(variable: Any, bound: float) -> bool:
    """Whether a value is outside its bound by no more than a solver may have left it."""
    allowed = 1e-4 if variable.is_integer() else TOLERANCE * abs(bound) or 1e-10
    return abs(variable.value - bound) <= allowed
