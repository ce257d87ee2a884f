"""The way in for a user's Pyomo model: find its changes, and hand them to one of our solvers."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException

from wpccn.models.changes import Changes, changes_in
from wpccn.models.loading import trying
from wpccn.models.numbers import require_numbers
from wpccn.models.variables import Model
from wpccn.models.writers import sole_objective
from wpccn.solvers.changed import network_search, proof
from wpccn.solvers.changed.feasibility_check import fixed_outside_bounds, is_noise
from wpccn.solvers.changed.settings import Settings
from wpccn.solvers.outcome import Outcome
from wpccn.support.checkpoints import OutOfTime
from wpccn.support.errors import InputError, SolverError

Solve = Callable[[Changes, Any, Settings], Outcome]


def outcome_of(solver: str | Solve, model: Model, settings: Settings) -> Outcome:
    """What a solver finds for the model, which it leaves as it was."""
    changes = changes_in(model)
    objective = sole_objective(model)
    require_numbers(changes, objective)
    outside = list(fixed_outside_bounds(model, changes, objective))
    for variable, bound in outside:
        if not is_noise(variable, bound):
            message = f"{variable.name} is fixed at {variable.value:.9g}, beyond its bound of {bound:.9g}"
            return Outcome("infeasible", message)
    solve = _named(solver) if isinstance(solver, str) else solver
    try:
        with trying(outside):  # those that are outside by noise alone count as being at their bounds
            return solve(changes, objective, settings)
    except InfeasibleConstraintException as error:  # Pyomo's writer met a constraint on fixed variables alone
        return Outcome("infeasible", str(error))
    except RecursionError:
        raise InputError(
            "an expression of the model is nested too deeply: give its parts variables"
        ) from None
    except OutOfTime:
        return Outcome(settings.clock.reason or "time_limit", "stopped while reading the model")
    except SolverError as error:
        return Outcome("error", str(error))


def _named(solver: str) -> Solve:
    if solver == "wpccn":
        return proof.solve
    if solver == "bba":
        return network_search.by_bba
    from wpccn.solvers.changed import outside  # it loads CasADi

    return partial(outside.solve, solver)
