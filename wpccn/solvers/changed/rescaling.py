"""Whether an outside solver could see all of a scaled model, and better scale factors where it could not.

The first scale factors are guesses from bounds and constraints. A solution tells the true sizes.
"""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.core.expr.visitor import identify_variables

from wpccn.models.intervals import range_of
from wpccn.models.loading import Values, trying, value_or_nan, within_bounds
from wpccn.solvers.changed.argument_scaling import Scaled, Sum, is_near_one
from wpccn.solvers.changed.feasibility_check import NOTHING
from wpccn.solvers.changed.scaled_model import ScaledModel, Sizes, size_at

# SCIP takes a number below 1e-9 for 0, and its tolerance is 1e-7.
_ZERO = 2e-9
_TOLERANCE = 1e-7
# An argument of a logarithm or a divisor below this has hardly a digit that the solver can trust.
_NEAR_ZERO = 100 * _TOLERANCE
# A nonlinear term is known to 1e-9, which must stay within the 1e-4 that a claim may be off.
_LARGEST_NONLINEAR = 1e5
# A value below this share of its scale factor has too few digits left.
_SMALL = 1e-3
# A variable near 0 is worth another solve if one unit of it is this many times the rest of a sum.
_COARSE = 1e4
# From this ratio on, the rest of the sum is below the tolerance, and a claim is void.
_TOO_COARSE = 1 / _TOLERANCE
_MOST_SHRINKINGS = 12


def doubt(
    scaled: ScaledModel, objective: Any, solution: Values | None, coarse: float = _TOO_COARSE
) -> str | None:
    """Why the solver's claim about this scaled model would be no proof, if there is a reason."""
    if scaled.has_milder_penalty:
        return f"a penalty in {objective.name} hides its other terms from the solver"
    for component, whole in scaled.sums:
        if any(_vanishes(term, whole, scaled) or _swamps(term, whole, scaled) for term in whole.terms):
            return f"the terms of {component.name} are too far apart for the solver's tolerance"
    if first := next(_coarse_variables(scaled, solution, coarse), None):
        component, variable = first
        return f"{component.name} depends on values of {variable.name} below the solver's tolerance"
    if near_zero := _arguments_near_zero(scaled, solution):
        component, _ = near_zero[0]
        return f"{component.name} has a logarithm or a quotient that the solver cannot follow close to 0"
    if solution and 0 < size_at(objective.expr, solution) < _SMALL * scaled.objective_unit:
        return f"the objective {objective.name} is below the solver's tolerance"
    return None


def rescaled(
    scaled: ScaledModel, objective: Any, solution: Values | None, is_valid: bool
) -> ScaledModel | None:
    """The model in the scale of a solution, or None if another solve would gain nothing."""
    if is_valid and not doubt(scaled, objective, solution, _COARSE):
        return None
    sizes = _fitted(scaled, objective, solution, is_valid) if solution else scaled.sizes
    fitted = scaled.with_sizes(sizes)
    refined = _with_finer_zeros(fitted, solution)
    if refined is None and sizes.objective:  # the objective may be tiny only since a variable was not seen
        refined = _with_finer_zeros(scaled.with_sizes(sizes._replace(objective=0.0)), solution)
    if refined is None:
        refined = fitted
    pairs = zip(_scale_factors(refined), _scale_factors(scaled), strict=True)
    if all(is_near_one(new / old) for new, old in pairs):
        return None
    return refined


def _scale_factors(scaled: ScaledModel) -> list[float]:
    """Of the objective, the variables and each sum's largest term. An exponential moves only the last."""
    largest = [max(abs(term.factor) for term in whole.terms) or 1.0 for _, whole in scaled.sums]
    return [scaled.objective_unit, *scaled.units.values(), *largest]


def first_scale(guessed: ScaledModel) -> ScaledModel:
    """The scale to start with. A careless bound gives one in which the solver would search in vain."""
    if not any(_coarse_variables(guessed, None, _TOO_COARSE)):
        return guessed
    return _with_finer_zeros(guessed, None) or guessed


def _fitted(scaled: ScaledModel, objective: Any, solution: Values, is_valid: bool) -> Sizes:
    """A value near 0 may be the solver's noise. It becomes a scale factor only where it is seen to matter."""
    telling = _away_from_zero(scaled, solution) if is_valid else set(scaled.units)
    for _, argument in _arguments_near_zero(scaled, solution):
        telling |= _users_variables_in(argument, scaled)
    found = {id(variable): value for variable, value in solution if value and id(variable) in telling}
    return Sizes(
        usual=[(variable, found.get(id(variable), value)) for variable, value in scaled.sizes.usual],
        units=[(variable, abs(found.get(id(variable), unit))) for variable, unit in scaled.sizes.units],
        objective=size_at(objective.expr, solution) if is_valid else 0.0,
    )


def _users_variables_in(whole: Sum, scaled: ScaledModel) -> set[int]:
    """The ids of the user's continuous variables in a sum."""
    return {id(variable) for term in whole.terms for variable in term.variables_among(scaled.units)}


def _with_finer_zeros(scaled: ScaledModel, solution: Values | None) -> ScaledModel | None:
    """Shrink the scale of each variable that may be at 0 only because the values that matter are too small.

    None if no smaller scale factors help, as for e / t, where both shrink alike.
    """
    for _ in range(_MOST_SHRINKINGS):
        coarse = {id(variable) for _, variable in _coarse_variables(scaled, solution, _COARSE)}
        if not coarse:
            return scaled
        sizes = scaled.sizes
        finer = sizes._replace(usual=_shrunk(sizes.usual, coarse), units=_shrunk(sizes.units, coarse))
        scaled = scaled.with_sizes(finer)
    return None


def _shrunk(values: Values, ids: set[int]) -> Values:
    return [(variable, _SMALL * value if id(variable) in ids else value) for variable, value in values]


def _away_from_zero(scaled: ScaledModel, solution: Values | None) -> set[int]:
    """The ids of the variables that are away from 0 in the solution; or with none, by their bounds."""
    values = solution or [(variable, within_bounds(variable, 0.0)) for variable, _ in scaled.sizes.units]
    units = scaled.units
    return {id(v) for v, value in values if id(v) in units and abs(value) >= _SMALL * units[id(v)]}


def _vanishes(term: Scaled, whole: Sum, scaled: ScaledModel) -> bool:
    """Whether the solver would drop a term that can matter."""
    coefficient = abs(term.factor) / whole.unit
    if not 0 < coefficient < _ZERO:
        return False
    if term.expression is None:
        return whole.role == "nonzero argument"
    if not term.is_linear:
        return bool(term.variables_among(scaled.units))
    [variable] = identify_variables(term.expression)
    is_builders = variable.is_continuous() and id(variable) not in scaled.units
    if is_builders:
        return False
    reach = max(math.inf if side is None else abs(side) for side in variable.bounds)
    greatest = coefficient * reach / scaled.units.get(id(variable), 1.0)
    return whole.role == "nonzero argument" or greatest > _TOLERANCE


def _swamps(term: Scaled, whole: Sum, scaled: ScaledModel) -> bool:
    """Whether only the last digits of a nonlinear term count, as those of log(1 + 1e-9 x) do."""
    if term.is_linear or whole.is_argument:
        return False
    is_large = abs(term.factor) > _LARGEST_NONLINEAR * whole.unit
    return is_large and bool(term.variables_among(scaled.units))


def _coarse_variables(
    scaled: ScaledModel, solution: Values | None, ratio: float
) -> Iterator[tuple[Any, Any]]:
    """Each variable near 0 of which one unit dwarfs the rest of a sum, after the component that holds it.

    A variable that is linear everywhere counts only beside nonlinear terms: a large penalty is no misfit.
    """
    near_zero = scaled.units.keys() - _away_from_zero(scaled, solution)
    if not near_zero:
        return
    in_arguments: set[int] = set()
    for _, whole in scaled.sums:
        if whole.is_argument:
            in_arguments |= _users_variables_in(whole, scaled)
    if not in_arguments:
        return

    for component, whole in scaled.sums:
        terms = [(term, term.variables_among(scaled.units)) for term in whole.terms]
        sizes = [abs(term.factor) for term, variables in terms if variables or term.expression is None]
        least = min(size for size in [*sizes, whole.unit] if size)
        is_nonlinear = any(variables and not term.is_linear for term, variables in terms)
        suspects = near_zero if is_nonlinear and whole.role == "constraint" else near_zero & in_arguments
        for term, variables in terms:
            if abs(term.factor) > ratio * least:
                yield from ((component, variable) for variable in variables if id(variable) in suspects)


def _arguments_near_zero(scaled: ScaledModel, solution: Values | None) -> list[tuple[Any, Sum]]:
    """Divisors and arguments of logarithms that are near 0 at the solution; with none, that can come near.

    SCIP keeps each 1e-9 away from 0. One that is exactly 0 belongs to an idle link or an unchosen disjunct.
    """
    found = []
    with trying(solution or ()):
        for component, argument in scaled.sums:
            if argument.role != "nonzero argument" or not _users_variables_in(argument, scaled):
                continue
            if solution:
                is_near = NOTHING < abs(value_or_nan(argument.expression)) < _NEAR_ZERO
            else:
                least, greatest = range_of(argument.expression)
                is_near = max(least, -greatest) < _ZERO
            if is_near:
                found.append((component, argument))
    return found
