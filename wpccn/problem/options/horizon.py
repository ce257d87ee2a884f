"""A limit on the length of the schedule, such as a frame."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option
from wpccn.support.errors import InputError, brief

if TYPE_CHECKING:
    from wpccn.network.network import Network
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core

_SHORTEST_S, _LONGEST_S = 1e-15, 1e15


def _validated(seconds: Any, network: "Network") -> float | None:
    is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
    if seconds is None or (is_number and seconds == math.inf):
        return None
    if not (is_number and _SHORTEST_S <= seconds <= _LONGEST_S):
        raise InputError(
            f"horizon_s must be a positive number of seconds, from 1e-15 to 1e15, not {brief(seconds)}"
        )
    return float(seconds)


def _add_terms(problem: "Problem", core: "Core") -> None:
    if problem.horizon_s is not None:
        core.at_most(problem.horizon_s, (1.0, core.length_s))


HORIZON = Option("horizon_s", None, "The most seconds that the schedule may take.", _validated, _add_terms)
