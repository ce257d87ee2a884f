"""Whether an outside solver could see all of a scaled model, and better scale factors where it could not.

The first scale factors are guesses from bounds and constraints. A solution tells the true sizes.
"""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.core.expr.visitor import identify_variables

from wpccn.models.intervals import range_of
from wpccn.models.loading import Values, trying, value_or_nan, within_bounds
from wpccn.solvers.changed.argument_scaling import Scaled, Sum
from wpccn.solvers.changed.feasibility_check import NOTHING
from wpccn.solvers.changed.scaled_model import ScaledModel, Sizes, size_at

# SCIP takes a number below 1e-9 for 0, and its tolerance is 1e-7.
_ZERO = 2e-9
_TOLERANCE = 1e-7
# A nonlinear term is known to 1e-9, which must stay within the 1e-4 that a claim may be off.
_LARGEST_NONLINEAR = 1e5
# A value below this share of its scale factor has too few digits left.
_SMALL = 1e-3
# A variable near 0 is worth another solve if one unit of it is this many times the rest of a sum.
_COARSE = 1e4
_MOST_SHRINKINGS = 12


def doubt(
    scaled: ScaledModel, objective: Any, solution: Values | None, coarse: float = 1 / _TOLERANCE
) -> str | None:
    """Why the solver's claim about this scaled model would be no proof, if there is a reason."""
    if scaled.has_milder_penalty:
        return f"a penalty in {objective.name} hides its other terms from the solver"
    for component, own in scaled.sums:
        if any(_vanishes(term, own, scaled) or _swamps(term, own, scaled) for term in own.terms):
            return f"the terms of {component.name} are too far apart for the solver's tolerance"
    for component, variable in _coarse_variables(scaled, solution, coarse):
        return f"{component.name} depends on values of {variable.name} below the solver's tolerance"
    for component, _ in _arguments_near_zero(scaled, solution):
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
    refined = refined or fitted
    changes = (new / old for new, old in zip(_scale_factors(refined), _scale_factors(scaled), strict=True))
    return None if all(0.1 < change < 10 for change in changes) else refined


def _scale_factors(scaled: ScaledModel) -> list[float]:
    """Of the objective, the variables and each sum's largest term. An exponential moves only the last."""
    largest = [max(abs(term.factor) for term in own.terms) or 1.0 for _, own in scaled.sums]
    return [scaled.objective_unit, *scaled.units.values(), *largest]


def first_scale(guessed: ScaledModel) -> ScaledModel:
    """A careless bound gives a scale in which the solver would search in vain, so that is not tried."""
    if not any(_coarse_variables(guessed, None, 1 / _TOLERANCE)):
        return guessed
    return _with_finer_zeros(guessed, None) or guessed


def _fitted(scaled: ScaledModel, objective: Any, solution: Values, is_valid: bool) -> Sizes:
    """A value near 0 may be the solver's noise. It becomes a scale factor only where it is seen to matter."""
    sizes = scaled.sizes
    telling = _away_from_zero(scaled, solution) if is_valid else set(scaled.units)
    for _, own in _arguments_near_zero(scaled, solution):
        telling |= {id(variable) for term in own.terms for variable in term.variables_among(scaled.units)}
    found = {id(variable): value for variable, value in solution if value and id(variable) in telling}
    return Sizes(
        [(variable, found.get(id(variable), value)) for variable, value in sizes.usual],
        [(variable, abs(found.get(id(variable), unit))) for variable, unit in sizes.units],
        size_at(objective.expr, solution) if is_valid else 0.0,
    )


def _with_finer_zeros(scaled: ScaledModel, solution: Values | None) -> ScaledModel | None:
    """A variable may be at 0 only because the values that matter are too small to see.

    None if no smaller scale factors help, as for e / t, where both shrink alike.
    """
    finer = scaled
    for _ in range(_MOST_SHRINKINGS):
        coarse = {id(variable) for _, variable in _coarse_variables(finer, solution, _COARSE)}
        if not coarse:
            return finer
        usual, units = (
            [(variable, _SMALL * value if id(variable) in coarse else value) for variable, value in values]
            for values in (finer.sizes.usual, finer.sizes.units)
        )
        finer = finer.with_sizes(finer.sizes._replace(usual=usual, units=units))
    return None


def _away_from_zero(scaled: ScaledModel, solution: Values | None) -> set[int]:
    """The ids of the variables that are so in the solution; or with none, by their bounds."""
    values = solution or [(variable, within_bounds(variable, 0.0)) for variable, _ in scaled.sizes.units]
    units = scaled.units
    return {id(v) for v, value in values if id(v) in units and abs(value) >= _SMALL * units[id(v)]}


def _vanishes(term: Scaled, own: Sum, scaled: ScaledModel) -> bool:
    """Whether the solver would drop a term that can matter."""
    coefficient = abs(term.factor) / own.unit
    if not 0 < coefficient < _ZERO:
        return False
    if term.expression is None:
        return own.role == "nonzero argument"
    if not term.is_linear:
        return bool(term.variables_among(scaled.units))
    [variable] = identify_variables(term.expression)
    if variable.is_continuous() and id(variable) not in scaled.units:
        return False
    reach = max(math.inf if side is None else abs(side) for side in variable.bounds)
    greatest = coefficient * reach / scaled.units.get(id(variable), 1.0)
    return own.role == "nonzero argument" or greatest > _TOLERANCE


def _swamps(term: Scaled, own: Sum, scaled: ScaledModel) -> bool:
    """Whether only the last digits of a nonlinear term count, as those of log(1 + 1e-9 x) do."""
    is_large = abs(term.factor) > _LARGEST_NONLINEAR * own.unit
    return is_large and not (term.is_linear or own.is_argument) and bool(term.variables_among(scaled.units))


def _coarse_variables(
    scaled: ScaledModel, solution: Values | None, ratio: float
) -> Iterator[tuple[Any, Any]]:
    """Each variable near 0 of which one unit dwarfs the rest of a sum, with the component that holds it.

    A variable that is linear everywhere counts only beside nonlinear terms: a large penalty is no misfit.
    """
    near_zero = scaled.units.keys() - _away_from_zero(scaled, solution)
    if not near_zero:
        return
    arguments = (term for _, own in scaled.sums if own.is_argument for term in own.terms)
    nonlinear = {id(variable) for term in arguments for variable in term.variables_among(scaled.units)}
    for component, own in scaled.sums if nonlinear else ():
        held = [(term, term.variables_among(scaled.units)) for term in own.terms]
        sizes = [abs(term.factor) for term, variables in held if variables or term.expression is None]
        least = min(filter(None, [*sizes, own.unit]))
        is_curved = own.role == "constraint" and any(
            variables and not term.is_linear for term, variables in held
        )
        suspects = near_zero if is_curved else near_zero & nonlinear
        for term, variables in held:
            if abs(term.factor) > ratio * least:
                yield from ((component, variable) for variable in variables if id(variable) in suspects)


def _arguments_near_zero(scaled: ScaledModel, solution: Values | None) -> list[tuple[Any, Sum]]:
    """Divisors and arguments of logarithms that are near 0 at the solution; with none, that can come near.

    SCIP keeps each 1e-9 away from 0. One that is exactly 0 belongs to an idle link or an unchosen disjunct.
    """
    nonzero = [
        (component, own)
        for component, own in scaled.sums
        if own.role == "nonzero argument" and any(term.variables_among(scaled.units) for term in own.terms)
    ]
    if not solution:
        ranges = [range_of(own.expression) for _, own in nonzero]
        return [entry for entry, (low, high) in zip(nonzero, ranges, strict=True) if max(low, -high) < _ZERO]
    with trying(solution):
        return [
            entry for entry in nonzero if NOTHING < abs(value_or_nan(entry[1].expression)) < 100 * _TOLERANCE
        ]
