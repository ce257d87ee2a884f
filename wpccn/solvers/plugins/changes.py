"""What a user has changed in the model of Problem (5), sorted by how branch-and-bound can honour it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.compare import convert_expression_to_prefix_notation
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from wpccn.models import build_minlp
from wpccn.models.layout import Layout
from wpccn.models.variables import Model
from wpccn.models.writers import sole_objective
from wpccn.network.quantities import Ints
from wpccn.solvers.paper.relaxation import Allowed, Row
from wpccn.support.errors import InputError, some

_TOLERANCE = 1e-9
_UNDERSTOOD = (
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar),
)


def refuse(cause: str) -> NoReturn:
    raise InputError(f"wpccn.bba cannot solve this model globally: {cause}. Try wpccn.scip or wpccn.couenne")


@dataclass
class Changes:
    block: Model
    allowed: Allowed
    objective: tuple[float, float]  # its value is the first times the scaled length, plus the second
    rows: list[Row] = field(default_factory=list)  # linear in b
    on_b: list[Any] = field(default_factory=list)  # other constraints on b alone
    longest: float = math.inf  # the tightest deadline, as a scaled length
    others: list[Any] = field(default_factory=list)  # on times and powers: checked at the end

    def admits(self, choice: Ints) -> bool:
        """Whether an assignment meets every constraint on b alone."""
        sources = np.arange(len(choice))
        if not all(row.lower <= row.weights[sources, choice].sum() <= row.upper for row in self.rows):
            return False
        if self.on_b:
            chosen = np.arange(self.allowed.shape[1]) == choice[:, None]
            for b, value in zip(self.block.b.values(), chosen.flat, strict=True):
                if not b.fixed:
                    b.set_value(int(value), skip_validation=True)
        return all(map(_holds, self.on_b))

    def violated(self) -> list[str]:
        """The names of the constraints and variable bounds that the model's present values break."""
        names = [constraint.name for constraint in self.others if not _holds(constraint)]
        for variable in _continuous(self.block):
            value = variable.value
            if not _within(variable.lb, value, variable.ub) or (not variable.is_continuous() and value % 1):
                names.append(f"the bounds or domain of {variable.name}")
        return names


def changes_in(model: Model) -> Changes:
    """Compare the model with a fresh one. Whatever could make a schedule shorter than POWMU's is refused."""
    block = _network_block(model)
    for component in model.component_objects(active=True):
        if component.ctype not in _UNDERSTOOD:
            refuse(f"it has the {component.ctype.__name__} {component.name}")
    fresh = build_minlp(block.layout.network, horizon_s=block.layout.horizon_s)
    own = _require_intact(block, fresh)
    place = {id(b): at for at, b in enumerate(block.b.values())}
    length = {
        id(_twin(block, variable)): weight
        for variable, weight in _linear_terms(fresh.objective.expr)[0] or ()
    }
    known = {*place, *(id(variable) for variable in _continuous(block))}
    changes = Changes(block, _allowed_routes(block), _objective(model, block, length))
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if id(constraint) in own:
            continue
        free = list(identify_variables(constraint.body, include_fixed=False))
        if new := [variable.name for variable in free if id(variable) not in known]:
            refuse(f"the constraint {constraint.name} uses {some(new)}, which Problem (5) lacks")
        _sort_in(changes, constraint, all(id(variable) in place for variable in free), place, length)
    return changes


def _network_block(model: Model) -> Model:
    blocks = model.block_data_objects(active=True) if hasattr(model, "block_data_objects") else ()
    found = [block for block in blocks if isinstance(getattr(block, "layout", None), Layout)]
    if len(found) > 1:
        refuse(f"it holds several networks, {some([block.name for block in found])}")
    if not found or found[0].layout.kind != "minlp":
        refuse("it is not, and does not hold, a model from wpccn.models.build_minlp")
    return found[0]


def _twin(block: Model, item: Any) -> Any:
    """The entry of `block` that stands where `item` does in a fresh model."""
    component = block.component(item.parent_component().local_name)
    if component is None or component.ctype is not item.ctype or item.index() not in component:
        refuse(f"{item.name} of Problem (5) was removed")
    return component[item.index()]


def _require_intact(block: Model, fresh: Model) -> set[int]:
    """The ids of the constraints of Problem (5), all of which must be as they were built."""
    twins = {id(variable): _twin(block, variable) for variable in fresh.component_data_objects(pyo.Var)}
    for variable in _continuous(block):
        if variable.lb is None or variable.lb < 0:
            refuse(f"{variable.name} may be negative")

    def terms(constraint: Any) -> list[Any]:
        return [
            ("variable", id(twins.get(id(term), term))) if getattr(term, "ctype", None) is pyo.Var else term
            for term in convert_expression_to_prefix_notation(constraint.expr)
        ]

    own = set()
    for original in fresh.component_data_objects(pyo.Constraint):
        if original.parent_component().local_name == "horizon":
            continue  # a deadline like any other
        constraint = _twin(block, original)
        if not constraint.active or repr(terms(constraint)) != repr(terms(original)):
            refuse(
                f"the constraint {constraint.name} was {'changed' if constraint.active else 'deactivated'}"
            )
        own.add(id(constraint))
    return own


def _continuous(block: Model) -> Iterator[Any]:
    for name in ("harvest_time", "source_time", "source_power", "relay_time", "relay_power"):
        yield from block.component(name).values()


def _allowed_routes(block: Model) -> Allowed:
    def may_be(b: Any, value: int) -> bool:
        if b.fixed and b.value is None:
            raise InputError(f"{b.name} is fixed without a value")
        if not b.fixed and not b.is_integer():
            refuse(f"{b.name} is not binary")
        if not b.fixed and (b.lb is None or b.lb < 0):
            refuse(f"{b.name} may be negative")
        if b.fixed and min(abs(b.value), abs(b.value - 1)) > 1e-4:
            refuse(f"{b.name} is fixed at {b.value}, which is neither 0 nor 1")
        return _within(b.lb, value, b.ub) and (not b.fixed or round(b.value) == value)

    routes = block.layout.routes
    off, on = (np.reshape([may_be(b, value) for b in block.b.values()], routes.shape) for value in (0, 1))
    others_can_be_off = (~off).sum(axis=1, keepdims=True) == ~off
    return routes & on & others_can_be_off


def _linear_terms(expression: Any) -> tuple[list[tuple[Any, float]], float] | tuple[None, float]:
    form = generate_standard_repn(expression, quadratic=False)
    if not form.is_linear():
        return None, 0.0
    return list(zip(form.linear_vars, map(float, form.linear_coefs), strict=True)), float(form.constant)


def _in_lengths(block: Model, expression: Any, length: dict[int, float]) -> tuple[float, float] | None:
    """Slope and offset, if the expression is a linear function of the scaled length alone."""
    terms, constant = _linear_terms(expression)
    free = {id(v) for v in _continuous(block) if id(v) in length and not v.fixed}
    if not terms or {id(variable) for variable, _ in terms} != free:
        return None
    slopes = [weight / length[id(variable)] for variable, weight in terms]
    if not all(math.isclose(slope, slopes[0], rel_tol=1e-12) for slope in slopes):
        return None
    fixed = sum(length[id(v)] * v.value for v in _continuous(block) if id(v) in length and v.fixed)
    return slopes[0], constant - slopes[0] * fixed


def _objective(model: Model, block: Model, length: dict[int, float]) -> tuple[float, float]:
    objective = sole_objective(model)
    line = _in_lengths(block, objective.expr, length)
    if line is None or line[0] * objective.sense <= 0:
        refuse(f"the objective {objective.name} does not ask for the shortest schedule")
    return line


def _sort_in(
    changes: Changes, constraint: Any, on_b: bool, place: dict[int, int], length: dict[int, float]
) -> None:
    lower = -math.inf if constraint.lb is None else constraint.lb
    upper = math.inf if constraint.ub is None else constraint.ub
    terms, constant = _linear_terms(constraint.body)
    if on_b and terms is not None:
        weights = np.zeros(changes.allowed.shape)
        for variable, weight in terms:
            weights.flat[place[id(variable)]] = weight
        slack = _TOLERANCE * max(np.abs(weights).max(), abs(constant))
        changes.rows.append(Row(weights, lower - constant - slack, upper - constant + slack))
    elif on_b:
        changes.on_b.append(constraint)
    else:
        if line := _in_lengths(changes.block, constraint.body, length):
            changes.longest = min(changes.longest, ((upper if line[0] > 0 else lower) - line[1]) / line[0])
        changes.others.append(constraint)


def _holds(constraint: Any) -> bool:
    """Relative to the size of the constraint's own terms, which in SI units may be nanojoules."""
    form = generate_standard_repn(constraint.body, quadratic=False)
    terms = [
        weight * variable.value for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True)
    ]
    try:
        terms += [
            form.constant,
            pyo.value(form.nonlinear_expr, exception=False) if form.nonlinear_expr is not None else 0,
        ]
        return _within(constraint.lb, sum(terms), constraint.ub, max(map(abs, terms)))
    except (TypeError, ArithmeticError, ValueError):  # undefined at this point
        return False


def _within(lower: float | None, value: float, upper: float | None, size: float = 0.0) -> bool:
    slack = _TOLERANCE * max(abs(value), size)
    return (lower is None or value >= lower - slack) and (upper is None or value <= upper + slack)
