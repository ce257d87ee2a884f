"""Changes that only take assignments or long schedules away from Problem (5), so that POWMU still serves."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from wpccn.models.changes import Changes, Part, is_restricted, quantities
from wpccn.models.extremes import linear_part
from wpccn.models.variables import Model, sides
from wpccn.solvers.changed.feasibility_check import INTEGRALITY_TOLERANCE, holds
from wpccn.solvers.paper.assignments import Allowed, SelectionConstraint
from wpccn.support.arrays import Floats, Ints
from wpccn.support.errors import InputError, some

# The error of a sum of coefficients, as a share of their sizes.
_ROUNDING = 1e-14
# Times whose coefficients per second differ by less than this, relatively, add up to the length.
_SAME_SLOPE = 1e-12
# Beyond this ratio of its coefficients, rounding could blur a constraint, so it is also tested as written.
_WIDEST_RANGE = 1e6


class Beyond(Exception):
    """The model has a change of another kind. The message names it."""


class InLengths(NamedTuple):
    """An expression that is `slope` times the length in seconds, plus `offset`."""

    slope: float
    offset: float

    def at(self, length_s: float | None) -> float | None:
        if length_s is None:
            return None
        return self.slope * length_s + self.offset

    def length_s_at(self, value: float) -> float:
        return (value - self.offset) / self.slope


@dataclass
class Restrictions:
    part: Part
    allowed: Allowed
    objective: InLengths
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
    """Sort the user's changes. Raises `Beyond` for whatever could make a schedule better than POWMU's."""
    part = _sole_part(changes)
    block = part.block

    continuous = set()
    limits_more = False
    for _, _, variable, derived in quantities(block):
        continuous.add(id(variable))
        if is_restricted(variable, derived):
            limits_more = True
            if variable.lb is None or variable.lb < 0:
                raise Beyond(f"{variable.name} may be negative")

    goal = _in_lengths(block, objective.expr)
    if goal is None or goal.slope * objective.sense <= 0:
        raise Beyond(f"the objective {objective.name} does not ask for the shortest schedule")
    found = Restrictions(part, _allowed_routes(block), goal, limits_more=limits_more)
    if part.intact.get("horizon"):
        found.longest_s = part.layout.horizon_s or math.inf

    place_of_b = {id(b): at for at, b in enumerate(block.b.values())}
    for constraint in changes.rows:
        free = identify_variables(constraint.body, include_fixed=False)
        besides_b = [variable for variable in free if id(variable) not in place_of_b]
        new = [variable.name for variable in besides_b if id(variable) not in continuous]
        if new:
            raise Beyond(f"the constraint {constraint.name} uses {some(new)}, which Problem (5) lacks")
        if not besides_b:
            _add_constraint_on_b(found, constraint, place_of_b)
        elif body := _in_lengths(block, constraint.body):
            shortest_s, longest_s = sorted(map(body.length_s_at, _limits(constraint)))
            found.longest_s = min(found.longest_s, longest_s)
            found.limits_more |= shortest_s > 0
        else:
            found.limits_more = True
    return found


def _limits(constraint: Any) -> tuple[float, float]:
    lower = -math.inf if constraint.lb is None else constraint.lb
    upper = math.inf if constraint.ub is None else constraint.ub
    return lower, upper


def _sole_part(changes: Changes) -> Part:
    """The model's one network, which must be Problem (5) with all its constraints."""
    if changes.logic:
        component = changes.logic[0]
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
    """By source and receiver, whether b may be 1 while the source's other b are 0."""
    routes = block.layout.routes
    binaries = list(block.b.values())
    lower, upper = np.transpose([_range_of_b(b) for b in binaries]).reshape(2, *routes.shape)
    can_be_on = (lower <= 1) & (upper >= 1)
    without_link = np.flatnonzero(can_be_on & ~routes)
    if len(without_link):
        raise Beyond(f"{binaries[without_link[0]].name} may be 1, although its route lacks a link")
    can_be_off = (lower <= 0) & (upper >= 0)
    must_be_on = (~can_be_off).astype(int)
    others_that_must_be_on = must_be_on.sum(axis=1, keepdims=True) - must_be_on
    return can_be_on & (others_that_must_be_on == 0)


def _range_of_b(b: Any) -> tuple[float, float]:
    """Its least and greatest value. The first is above the second if it has none."""
    lower, upper = b.bounds
    if upper is None:
        upper = 1
    if not b.fixed:
        if not b.is_integer():
            raise Beyond(f"{b.name} is not binary")
        if lower is None or lower < 0:
            raise Beyond(f"{b.name} may be negative")
        return lower, upper
    if b.value is None:
        raise InputError(f"{b.name} is fixed without a value")
    if min(abs(b.value), abs(b.value - 1)) > INTEGRALITY_TOLERANCE:
        raise Beyond(f"{b.name} is fixed at {b.value}, which is neither 0 nor 1")
    return max(lower or 0, round(b.value)), min(upper, round(b.value))


def _in_lengths(block: Model, expression: Any) -> InLengths | None:
    """None unless the expression is a linear function of the length alone."""
    times = [(block.harvest_time, block.scale_s)]  # each with its unit in seconds
    for side, _, hops in sides(block):
        variables = block.component(f"{side}_time").values()
        times += zip(variables, (hop.time_s for hop in hops.values()), strict=True)
    unit_of_free = {id(variable): unit_s for variable, unit_s in times if not variable.fixed}

    form = linear_part(expression)
    if not form.is_linear() or not unit_of_free or set(map(id, form.linear_vars)) != unit_of_free.keys():
        return None
    terms = zip(form.linear_vars, form.linear_coefs, strict=True)
    slopes = [coefficient / unit_of_free[id(variable)] for variable, coefficient in terms]
    if not math.isclose(min(slopes), max(slopes), rel_tol=_SAME_SLOPE):
        return None
    fixed_s = sum(unit_s * pyo.value(variable) for variable, unit_s in times if variable.fixed)
    return InLengths(slopes[0], form.constant - slopes[0] * fixed_s)


def _add_constraint_on_b(found: Restrictions, constraint: Any, place_of_b: dict[int, int]) -> None:
    """Ban the routes that the constraint rules out by themselves, and keep it if it does more."""
    form = linear_part(constraint.body)
    sizes = np.abs(form.linear_coefs, dtype=float)
    if not form.is_linear() or not len(sizes):
        found.on_b.append(constraint)
        return
    if sizes.max() > _WIDEST_RANGE * sizes.min():
        found.on_b.append(constraint)

    # The coefficients get a row for each source that has one.
    receivers = found.allowed.shape[1]
    source, receiver = np.divmod([place_of_b[id(b)] for b in form.linear_vars], receivers)
    sources, row = np.unique(source, return_inverse=True)
    weights = np.zeros((len(sources), receivers))
    weights[row, receiver] = form.linear_coefs

    lower, upper = _limits(constraint)
    slack = _ROUNDING * (sizes.sum() + abs(form.constant))
    lower = lower - form.constant - slack
    upper = upper - form.constant + slack
    implies_upper = _ban_routes(found.allowed, sources, weights, upper)
    implies_lower = _ban_routes(found.allowed, sources, -weights, -lower)
    if not (implies_upper and implies_lower):
        for_all_sources = np.zeros(found.allowed.shape)
        for_all_sources[sources] = weights
        found.rows.append(SelectionConstraint(for_all_sources, lower, upper))


def _ban_routes(allowed: Allowed, sources: Ints, weights: Floats, limit: float) -> bool:
    """Ban each route with which the sum of the weights must pass the limit. True if it then never can."""
    least = np.where(allowed[sources], weights, np.inf).min(axis=1, keepdims=True)
    if not np.isfinite(least).all():  # a source has no route left
        return True
    allowed[sources] &= weights - least + least.sum() <= limit
    greatest = np.where(allowed[sources], weights, -np.inf).max(axis=1)
    return bool(greatest.sum() <= limit)
