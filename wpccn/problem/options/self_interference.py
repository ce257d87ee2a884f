"""The share of its own power that a full-duplex AP fails to cancel. It adds to the noise at the AP alone.

More noise at the AP is the same as weaker uplinks, and solvers and builders get a problem in that form: see
`problem/equivalents.py`. The checker adds the noise itself.
"""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option, no_terms
from wpccn.problem.options.duplex import IN_FULL_DUPLEX
from wpccn.support.errors import InputError, brief

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem

_KEY = "self_interference_db"


def interference_w(problem: "Problem") -> float:
    """For the checker: the watts that the AP hears of its own signal."""
    if problem.self_interference_db is None:
        return 0.0
    return problem.network.ap_power_w * 10 ** (problem.self_interference_db / 10)


def _validated(decibels: Any, problem: "Problem") -> float | None:
    if isinstance(decibels, bool) or not isinstance(decibels, Real) or not -math.inf <= float(decibels) <= 0:
        raise InputError(
            f"{_KEY} is the share of the AP's power that is not cancelled, in dB, and so at most 0, "
            f"unlike {brief(decibels)}. For a cancellation of 110 dB, write -110"
        )
    return None if decibels == -math.inf else float(decibels)


def _check(problem: "Problem", ledger: "Ledger") -> None:
    ledger.interference_w += interference_w(problem)


SELF_INTERFERENCE = Option(
    key=_KEY,
    default=None,
    help="In full duplex: the share of the AP's power that adds to its noise, in dB, such as -110.",
    validated=_validated,
    formulate=no_terms,
    express=no_terms,
    check=_check,
    needs=IN_FULL_DUPLEX,
)
