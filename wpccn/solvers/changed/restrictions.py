"""Changes that only take assignments or long schedules away from Problem (5), so that POWMU still serves."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from wpccn.models.changes import Changes, Part, is_restricted, quantities
from wpccn.models.extremes import linear_part
from wpccn.models.variables import Model, sides
from wpccn.solvers.changed.feasibility_check import holds
from wpccn.solvers.paper.assignments import Allowed, SelectionConstraint
from wpccn.support.arrays import Ints
from wpccn.support.errors import InputError, some

_ROUNDING = 1e-14
# Beyond this ratio of its coefficients, rounding could blur a constraint, so it is also tested as written.
_WIDEST_RANGE = 1e6


class Beyond(Exception):
    """The model has a change of another kind. The message names it."""


@dataclass
class Restrictions:
    part: Part
    allowed: Allowed
    objective: tuple[float, float]  # its value is the first times the length in seconds, plus the second
    rows: list[SelectionConstraint] = field(default_factory=list)  # linear in b, and not implied by `allowed`
    on_b: list[Any] = field(default_factory=list)  # other constraints on b alone
    longest_s: float = math.inf  # the tightest deadline
    limits_more: bool = False  # whether anything else limits times or powers

    def admits(self, choice: Ints) -> bool:
        """Whether an assignment meets every constraint on b alone. It may leave b at its values."""
        sources = np.arange(len(choice))
        if not all(row.lower <= row.weights[sources, choice].sum() <= row.upper for row in self.rows):
            return False
        if self.on_b:
            chosen = np.arange(self.allowed.shape[1]) == choice[:, None]
            for b, value in zip(self.part.block.b.values(), chosen.flat, strict=True):
                if not b.fixed:
                    b.set_value(int(value), skip_validation=True)
        return all(map(holds, self.on_b))


def restrictions_in(changes: Changes, objective: Any) -> Restrictions:
    """Raises `Beyond` for whatever could make a schedule better than POWMU's."""
    part = _sole_part(changes)
    block, continuous, limits_more = part.block, set(), False
    for _, _, variable, derived in quantities(block):
        continuous.add(id(variable))
        if is_restricted(variable, derived):
            limits_more = True
            if variable.lb is None or variable.lb < 0:
                raise Beyond(f"{variable.name} may be negative")
    place = {id(b): at for at, b in enumerate(block.b.values())}
    affine = _in_lengths(block, objective.expr)
    if affine is None or affine[0] * objective.sense <= 0:
        raise Beyond(f"the objective {objective.name} does not ask for the shortest schedule")
    found = Restrictions(part, _allowed_routes(block), affine, limits_more=limits_more)
    if part.intact.get("horizon"):
        found.longest_s = part.layout.horizon_s or math.inf
    for constraint in changes.rows:
        free = list(identify_variables(constraint.body, include_fixed=False))
        if new := [
            variable.name for variable in free if id(variable) not in place and id(variable) not in continuous
        ]:
            raise Beyond(f"the constraint {constraint.name} uses {some(new)}, which Problem (5) lacks")
        lower = -math.inf if constraint.lb is None else constraint.lb
        upper = math.inf if constraint.ub is None else constraint.ub
        if all(id(variable) in place for variable in free):
            _add_row_on_b(found, constraint, place, lower, upper)
        elif affine := _in_lengths(block, constraint.body):
            shortest_s, longest_s = sorted((side - affine[1]) / affine[0] for side in (lower, upper))
            found.longest_s = min(found.longest_s, longest_s)
            found.limits_more |= shortest_s > 0
        else:
            found.limits_more = True
    return found


def _sole_part(changes: Changes) -> Part:
    for component in changes.logic:
        raise Beyond(f"it has the {component.ctype.__name__} {component.name}")
    if len(changes.parts) > 1:
        raise Beyond(f"it holds several networks, {some([part.block.name for part in changes.parts])}")
    if not changes.parts or changes.parts[0].layout.kind not in ("minlp", "convex"):
        raise Beyond("it is not, and does not hold, a model from wpccn.models.build_minlp")
    [part] = changes.parts
    if part.layout.additions:
        raise Beyond(f"it was built with {some(part.layout.additions)}, which Problem (5) lacks")
    for family, index, how in part.altered:
        if family != "horizon":
            raise Beyond(f"the constraint {family}[{','.join(np.atleast_1d(index))}] was {how}")
    return part


def _allowed_routes(block: Model) -> Allowed:
    def limits(b: Any) -> tuple[float, float]:
        lower, upper = b.bounds
        if not b.fixed and not b.is_integer():
            raise Beyond(f"{b.name} is not binary")
        if not b.fixed and (lower is None or lower < 0):
            raise Beyond(f"{b.name} may be negative")
        lower, upper = lower or 0, 1 if upper is None else upper
        if not b.fixed:
            return lower, upper
        if b.value is None:
            raise InputError(f"{b.name} is fixed without a value")
        if min(abs(b.value), abs(b.value - 1)) > 1e-4:
            raise Beyond(f"{b.name} is fixed at {b.value}, which is neither 0 nor 1")
        return max(lower, round(b.value)), min(upper, round(b.value))

    routes = block.layout.routes
    lower, upper = np.transpose([limits(b) for b in block.b.values()]).reshape(2, *routes.shape)
    off, on = (lower <= 0) & (upper >= 0), (lower <= 1) & (upper >= 1)
    for at in np.flatnonzero(on & ~routes)[:1]:
        raise Beyond(f"{list(block.b.values())[at].name} may be 1, although its route lacks a link")
    others_can_be_off = (~off).sum(axis=1, keepdims=True) == ~off
    return on & others_can_be_off


def _in_lengths(block: Model, expression: Any) -> tuple[float, float] | None:
    """Slope and offset, if the expression is a linear function of the length in seconds alone."""
    form = linear_part(expression)
    seconds = [(block.harvest_time, block.scale_s)]
    for side, _, hops in sides(block):
        seconds += zip(
            block.component(f"{side}_time").values(), (hop.time_s for hop in hops.values()), strict=True
        )
    free = {id(variable): unit_s for variable, unit_s in seconds if not variable.fixed}
    if not form.is_linear() or not free or set(map(id, form.linear_vars)) != free.keys():
        return None
    slopes = [
        weight / free[id(variable)]
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True)
    ]
    if not math.isclose(min(slopes), max(slopes), rel_tol=1e-12):
        return None
    fixed_s = sum(unit_s * pyo.value(variable) for variable, unit_s in seconds if variable.fixed)
    return slopes[0], form.constant - slopes[0] * fixed_s


def _add_row_on_b(
    found: Restrictions, constraint: Any, place: dict[int, int], lower: float, upper: float
) -> None:
    """Ban the routes that the constraint rules out by themselves, and keep it if it does more."""
    form = linear_part(constraint.body)
    sizes = np.abs(form.linear_coefs, dtype=float)
    if not form.is_linear() or not len(sizes) or sizes.max() > _WIDEST_RANGE * sizes.min():
        found.on_b.append(constraint)
    if not form.is_linear() or not len(sizes):
        return
    source, receiver = np.divmod([place[id(b)] for b in form.linear_vars], found.allowed.shape[1])
    touched, source = np.unique(source, return_inverse=True)
    weights = np.zeros((len(touched), found.allowed.shape[1]))
    weights[source, receiver] = form.linear_coefs
    slack = _ROUNDING * (sizes.sum() + abs(form.constant))
    lower, upper = lower - form.constant - slack, upper - form.constant + slack
    is_implied = True
    for signed, limit in ((weights, upper), (-weights, -lower)):
        least = np.where(found.allowed[touched], signed, np.inf).min(axis=1, keepdims=True)
        if np.isfinite(least).all():
            found.allowed[touched] &= signed - least + least.sum() <= limit
            is_implied &= np.where(found.allowed[touched], signed, -np.inf).max(axis=1).sum() <= limit
    if not is_implied:
        whole = np.zeros(found.allowed.shape)
        whole[touched] = weights
        found.rows.append(SelectionConstraint(whole, lower, upper))
