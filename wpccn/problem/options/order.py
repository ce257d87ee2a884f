"""The order of the slots in full duplex: the best one, or the sources as listed and then the relays.

The given order is a convex problem once the relays are chosen, and the best order is not. So for solvers and
builders, the feature "order" means that there is an order to choose.
"""

from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option, no_terms, one_of
from wpccn.problem.options.duplex import IN_FULL_DUPLEX
from wpccn.support.errors import InputError

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.model_terms import ModelTerms

_KINDS = ("optimal", "given")
ADVICE = 'order="given" (--order given)'
# By objective, the options that the search for the order knows. A new option is refused until it is here.
_OF_THE_AP = {"duplex", "harvest_while_sending", "self_interference_db", "beamforming"}
_PROVEN_WITH = {
    "length": _OF_THE_AP | {"horizon_s", "circuit_power_w", "battery_j"},
    "common_rate": _OF_THE_AP | {"horizon_s", "circuit_power_w", "weights"},
}


def has_free_order(problem: "Problem") -> bool:
    return problem.duplex == "full" and problem.order == "optimal"


def require_shortest_schedule(objective: str, options: set[str]) -> None:
    """We can prove an order only where the problem comes down to the shortest schedule for fixed bits."""
    unproven = objective
    if objective in _PROVEN_WITH:
        keys = sorted(options - _PROVEN_WITH[objective])
        if not keys:
            return
        unproven += f" with {' and '.join(keys)}"
    raise InputError(
        f"in full duplex, the best order is for length and common_rate, and not for {unproven}: use {ADVICE}"
    )


def _validated(kind: Any, problem: "Problem") -> str:
    if isinstance(kind, list | tuple):
        raise InputError(
            "order is optimal or given. An order of your own goes to wpccn.schedule(..., order=)"
        )
    return one_of("order", kind, _KINDS)


def _express(problem: "Problem", terms: "ModelTerms") -> None:
    terms.free_order = has_free_order(problem)


def _check(problem: "Problem", ledger: "Ledger") -> None:
    if problem.order == "given":
        from wpccn.problem.checker.order import enter_given_order  # it loads NumPy

        enter_given_order(ledger)


ORDER = Option(
    key="order",
    default="optimal",
    help="In full duplex: optimal, or given, which is the sources as listed and then the relays.",
    validated=_validated,
    formulate=no_terms,  # `duplex` writes the given order
    express=_express,
    check=_check,
    constraints={"given_order": "the nodes send as they are listed"},
    choices=_KINDS,
    has_effect=has_free_order,
    needs=IN_FULL_DUPLEX,
)
