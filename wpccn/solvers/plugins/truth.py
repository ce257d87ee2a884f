"""The test of a point on the model as the user wrote it, by Pyomo's expressions and not our reading."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as ex
from pyomo.core.expr.numvalue import native_numeric_types

from wpccn.models.changes import Changes, Part, own_upper_bound, quantities
from wpccn.models.values import mend_values
from wpccn.support.errors import InputError

Values = Sequence[tuple[Any, float]]

TOLERANCE = 1e-6
_ROUNDING = 1e-14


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
    value = float(pyo.value(node, exception=False))
    if node.getname() in ("log", "log10"):  # its error is relative to its argument, even where it is 0
        return Split([], [value, 1.0, -1.0])
    return Split([], [value]) if not parts or any(part.loose for part in parts) else Split([value], [])


def holds(constraint: Any, tolerance: float = TOLERANCE, floor: float = 0.0) -> bool:
    """Relative to the row's largest term, which may be nanojoules, or to `floor` if that is more."""
    try:
        exact, loose = split(constraint.body)
    except (TypeError, ArithmeticError, ValueError):  # undefined at this point
        return False
    for sign, limit in ((1, constraint.ub), (-1, constraint.lb)):
        if limit is not None:
            constant = math.fsum([*exact, -limit])
            size = max(abs(constant), floor, *map(abs, loose)) if loose else 0.0
            if not sign * (constant + math.fsum(loose)) <= tolerance * size + _ROUNDING * sum(
                map(abs, exact)
            ):
                return False
    return True


def within(lower: float | None, value: float, upper: float | None) -> bool:
    slack = TOLERANCE * abs(value)
    return (lower is None or value >= lower - slack) and (upper is None or value <= upper + slack)


@contextmanager
def trying(values: Values) -> Iterator[None]:
    """The variables have these values within the block, and their own again afterwards."""
    before = [(variable, variable.value, variable.stale) for variable, _ in values]
    try:
        load(values)
        yield
    finally:
        load([entry[:2] for entry in before])
        for variable, _, stale in before:
            variable.stale = stale


def load(values: Iterable[tuple[Any, float | None]]) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)


class Verdict(NamedTuple):
    broken: list[str]  # what the point breaks, by name
    values: Values  # with the physics mended
    objective: float


def judge(changes: Changes, objective: Any, values: Values, within_bounds: bool = False) -> Verdict:
    """Mend the physics of a point with whole integers, then apply the checker and the user's rows."""
    with trying(values):
        broken = [fault for part in changes.parts for fault in _physics_faults(part, within_bounds)]
        broken += [row.name for row in changes.rows if not holds(row)]
        try:
            value = float(pyo.value(objective.expr, exception=False))
        except (TypeError, ArithmeticError, ValueError):
            broken, value = [*broken, f"the objective {objective.name}, which is undefined there"], math.nan
        return Verdict(broken, [(variable, variable.value) for variable, _ in values], value)


def _physics_faults(part: Part, within_bounds: bool) -> Iterator[str]:
    families = ["horizon"]
    try:
        if not mend_values(part):
            families = list(part.intact)
    except InputError as error:
        yield f"the physics of {part.block.name} ({error})"
    for family in families:
        yield from (row.name for row in part.intact.get(family, {}).values() if not holds(row, floor=1.0))
    for _, _, variable, derived in () if within_bounds else quantities(part.block):
        value = variable.value
        is_whole = variable.is_continuous() or not value % 1
        if not (is_whole and within(variable.lb, value, own_upper_bound(variable, derived))):
            yield f"the bounds or domain of {variable.name}"
