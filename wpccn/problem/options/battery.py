"""Joules that a node holds before it harvests."""

from typing import TYPE_CHECKING

from wpccn.problem.options import Option
from wpccn.problem.options.nodes import node_values, validated_by_node

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core
    from wpccn.problem.model_terms import ModelTerms

_KEY = "battery_j"


def _formulate(problem: "Problem", core: "Core") -> None:
    battery_j = node_values(problem, _KEY).tolist()
    for sender in core.senders:
        sender.stored_j += battery_j[sender.node]


def _express(problem: "Problem", terms: "ModelTerms") -> None:
    terms.hardware.battery_j[:] += node_values(problem, _KEY)


def _check(problem: "Problem", ledger: "Ledger") -> None:
    if problem.battery_j:
        ledger.gained_j += node_values(problem, _KEY)


BATTERY = Option(
    key=_KEY,
    default=0.0,
    help="Joules that each node holds before harvesting, or NAME=JOULES between commas.",
    validated=validated_by_node(_KEY),
    formulate=_formulate,
    express=_express,
    check=_check,
)
