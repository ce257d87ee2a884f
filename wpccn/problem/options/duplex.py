"""Whether the AP goes on charging while it receives. If it does, a node harvests until its slot starts."""

from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option, one_of

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core
    from wpccn.problem.model_terms import ModelTerms

_KINDS = ("half", "full")
IN_FULL_DUPLEX = {"duplex": "full"}  # for the options that have no effect without it


def _validated(kind: Any, problem: "Problem") -> str:
    return one_of("duplex", kind, _KINDS)


def _formulate(problem: "Problem", core: "Core") -> None:
    """The program has the given order. No engine that reads it takes a problem whose order is free."""
    if problem.duplex == "half":
        return
    core.charging_time_s = core.length_s
    start = core.harvest_time
    for sender in core.senders:
        sender.harvested_j = {start: float(core.hardware.harvest_w[sender.node])}
        if sender is not core.senders[-1]:
            start = core.column_for((1.0, {start: 1.0, sender.time: 1.0}))


def _express(problem: "Problem", terms: "ModelTerms") -> None:
    terms.full_duplex = problem.duplex == "full"


def _check(problem: "Problem", ledger: "Ledger") -> None:
    if problem.duplex == "full":
        from wpccn.problem.checker.order import enter_full_duplex  # it loads NumPy

        enter_full_duplex(ledger)


DUPLEX = Option(
    key="duplex",
    default="half",
    help="half, or full: the AP goes on charging while it receives.",
    validated=_validated,
    formulate=_formulate,
    express=_express,
    check=_check,
    constraints={"order": "each sender has one place in the order, and a relay follows its sources"},
    choices=_KINDS,
)
