"""A limit on the length of the schedule, such as a frame."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

from wpccn.problem.objectives import objective_named
from wpccn.problem.options import Option
from wpccn.support.errors import InputError, brief

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core
    from wpccn.problem.model_terms import ModelTerms

SHORTEST_S = 1e-15
LONGEST_S = 1e15


class DefaultHorizon(float):
    """The one second that a rate is measured over where the user has given no horizon.

    `dataclasses.replace` hands every field on to the new problem. By this type, that problem can tell that
    nobody asked for the horizon, and takes the default of its own objective.
    """


ONE_SECOND = DefaultHorizon(1.0)


def frame_s(problem: "Problem") -> float:
    """The horizon of a problem whose objective needs one."""
    if problem.horizon_s is None:
        raise InputError(f"{problem.objective} needs horizon_s")
    return float(problem.horizon_s)


def require_finite(objective: str, horizon_s: Any) -> None:
    if horizon_s == math.inf and objective_named(objective).is_rate:
        raise InputError(
            f"{objective} is measured over horizon_s, which must be finite. Leave it out for 1 s"
        )


def _validated(seconds: Any, problem: "Problem") -> float | None:
    if isinstance(seconds, DefaultHorizon):
        return None
    is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
    if is_number and seconds == math.inf:
        require_finite(problem.objective, seconds)
        return None
    if not (is_number and SHORTEST_S <= seconds <= LONGEST_S):
        raise InputError(
            f"horizon_s must be a positive number of seconds, from 1e-15 to 1e15, not {brief(seconds)}"
        )
    return float(seconds)


def _formulate(problem: "Problem", core: "Core") -> None:
    if problem.horizon_s is not None:
        core.limit_length(float(problem.horizon_s))


def _express(problem: "Problem", terms: "ModelTerms") -> None:
    if problem.horizon_s is not None:
        terms.horizon_s = float(problem.horizon_s)


def _check(problem: "Problem", ledger: "Ledger") -> None:
    if problem.horizon_s is not None:
        ledger.require_at_most("horizon", ledger.schedule.length_s, problem.horizon_s)


HORIZON = Option(
    key="horizon_s",
    default=None,
    help="The most seconds that the schedule may take.",
    validated=_validated,
    formulate=_formulate,
    express=_express,
    check=_check,
    constraints={"horizon": "the length is within the horizon"},
)
