"""Whether an outside solver could see all of a scaled model, and better scale factors where it could not.

The first scale factors are guesses from bounds and constraints. A solution tells the true sizes.
"""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.core.expr.visitor import identify_variables

from wpccn.models.loading import Values
from wpccn.solvers.plugins.argument_scaling import Scaled
from wpccn.solvers.plugins.scaled_model import ScaledModel, Sizes, Sum, size_at

# SCIP takes a number below 1e-9 for 0, and its tolerance is 1e-7.
_ZERO = 2e-9
_TOLERANCE = 1e-7
# A nonlinear term is known to 1e-9, which must stay within the 1e-4 that a claim may be off.
_LARGEST_NONLINEAR = 1e5
# A scale factor that is off by this much is worth another solve.
_MISFIT = 1e3
_MOST_SHRINKINGS = 5


def doubt(scaled: ScaledModel, objective: Any, solution: Values | None) -> str | None:
    """Why the solver's claim about this scaled model would be no proof, if there is a reason."""
    for own in scaled.sums:
        if any(_vanishes(term, own, scaled) or _swamps(term, own, scaled) for term in own.terms):
            return f"the terms of {own.component.name} are too far apart for the solver's tolerance"
    for own, variable in _coarse_variables(scaled, solution, 1 / _TOLERANCE):
        return (
            f"{own.component.name} depends on values of {variable.name} that are below the solver's tolerance"
        )
    if solution and 0 < size_at(objective.expr, solution) < scaled.objective_unit / _MISFIT:
        return f"the objective {objective.name} is below the solver's tolerance"
    return None


def rescaled(scaled: ScaledModel, objective: Any, solution: Values | None) -> ScaledModel | None:
    """The model in the scale of a solution, or None if it has about that scale already."""
    fitted = scaled.with_sizes(_fitted(scaled.sizes, objective, solution)) if solution else scaled
    refined = _with_finer_zeros(fitted, solution)
    before, after = _factors(scaled), _factors(refined)
    changes = [new / old for old, new in zip(before, after, strict=True)]
    if min(changes, default=1.0) < 1 / _MISFIT:
        return refined
    # Large values are harmless by themselves, since a solver's tolerance is relative there.
    is_cured = doubt(scaled, objective, solution) and not doubt(refined, objective, solution)
    return refined if is_cured else None


def _fitted(sizes: Sizes, objective: Any, solution: Values) -> Sizes:
    """A variable at 0 keeps its scale factor."""
    own = {id(variable) for variable, _ in sizes.units if variable.is_continuous()}
    found = {id(variable): value for variable, value in solution if value and id(variable) in own}
    return Sizes(
        [(variable, found.get(id(variable), value)) for variable, value in sizes.usual],
        [(variable, abs(found.get(id(variable), unit))) for variable, unit in sizes.units],
        size_at(objective.expr, solution) or sizes.objective,
    )


def _with_finer_zeros(scaled: ScaledModel, solution: Values | None) -> ScaledModel:
    """A variable at 0 may be there only because the values that matter are too small to see."""
    finer = scaled
    for _ in range(_MOST_SHRINKINGS):
        coarse = {id(variable) for _, variable in _coarse_variables(finer, solution, 10 * _MISFIT)}
        if not coarse:
            return finer
        usual, units = (
            [(variable, value / _MISFIT if id(variable) in coarse else value) for variable, value in values]
            for values in (finer.sizes.usual, finer.sizes.units)
        )
        finer = finer.with_sizes(finer.sizes._replace(usual=usual, units=units))
    return scaled


def _factors(scaled: ScaledModel) -> list[float]:
    nonlinear = _in_nonlinear_terms(scaled)
    return [*(own.unit for own in scaled.sums), *(scaled.units[key] for key in nonlinear)]


def _users_variables(term: Scaled, scaled: ScaledModel) -> list[Any]:
    return [variable for variable in identify_variables(term.expression) if id(variable) in scaled.units]


def _in_nonlinear_terms(scaled: ScaledModel) -> dict[int, Any]:
    terms = (term for own in scaled.sums for term in own.terms if own.is_argument)
    return {id(variable): variable for term in terms for variable in _users_variables(term, scaled)}


def _vanishes(term: Scaled, own: Sum, scaled: ScaledModel) -> bool:
    """Whether the solver would drop a term that can matter. A builder's variables stay of the order of 1."""
    coefficient = abs(term.factor) / own.unit
    if not 0 < coefficient < _ZERO:
        return False
    if term.expression is None:
        return own.is_argument
    if not term.is_linear:
        return bool(_users_variables(term, scaled))
    [variable] = identify_variables(term.expression)
    if id(variable) not in scaled.units and variable.is_continuous():
        return False
    reach = max(math.inf if side is None else abs(side) for side in variable.bounds)
    return own.is_argument or coefficient * reach / scaled.units.get(id(variable), 1.0) > _TOLERANCE


def _swamps(term: Scaled, own: Sum, scaled: ScaledModel) -> bool:
    """Whether only the last digits of a nonlinear term count, as those of log(1 + 1e-9 x) do."""
    is_large = abs(term.factor) > _LARGEST_NONLINEAR * own.unit
    return is_large and not (term.is_linear or own.is_argument) and bool(_users_variables(term, scaled))


def _coarse_variables(
    scaled: ScaledModel, solution: Values | None, ratio: float
) -> Iterator[tuple[Sum, Any]]:
    """Each variable of a nonlinear term that is at 0, while one unit of it dwarfs the rest of some sum."""
    away = {id(variable) for variable, value in solution or () if value}
    at_zero = _in_nonlinear_terms(scaled).keys() - away
    for own in scaled.sums if at_zero else ():
        holders = [(term, _users_variables(term, scaled)) for term in own.terms]
        sizes = [abs(term.factor) for term, held in holders if held or term.expression is None]
        least = min(filter(None, [*sizes, own.unit]))
        for term, held in holders:
            if abs(term.factor) > ratio * least:
                yield from ((own, variable) for variable in held if id(variable) in at_zero)
