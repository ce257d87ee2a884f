"""In full duplex, whether a node may also spend what it harvests during its own slot."""

from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option
from wpccn.problem.options.duplex import IN_FULL_DUPLEX
from wpccn.support.errors import InputError, brief

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core
    from wpccn.problem.model_terms import ModelTerms

_KEY = "harvest_while_sending"


def _validated(given: Any, problem: "Problem") -> bool:
    import numpy as np

    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{_KEY} must be True or False, not {brief(given)}")
    return bool(given)


def _formulate(problem: "Problem", core: "Core") -> None:
    if problem.harvest_while_sending:
        for sender in core.senders:
            sender.gain(float(core.hardware.harvest_w[sender.node]), {sender.time: 1.0})


def _express(problem: "Problem", terms: "ModelTerms") -> None:
    terms.harvest_while_sending = problem.harvest_while_sending


def _check(problem: "Problem", ledger: "Ledger") -> None:
    if problem.harvest_while_sending:
        from wpccn.problem.checker.order import enter_harvest_while_sending  # it loads NumPy

        enter_harvest_while_sending(ledger)


HARVEST_WHILE_SENDING = Option(
    key=_KEY,
    default=False,
    help="In full duplex: a node may spend what it harvests until its slot ends. Alone, or true or false.",
    validated=_validated,
    formulate=_formulate,
    express=_express,
    check=_check,
    choices=(False, True),
    needs=IN_FULL_DUPLEX,
)
