"""Watts that a node draws from its store while it sends, beside its transmit power."""

from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option
from wpccn.problem.options.nodes import node_values, validated_by_node

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core
    from wpccn.problem.model_terms import ModelTerms

_KEY = "circuit_power_w"


def _validated(given: Any, problem: "Problem") -> float | dict[str, float]:
    from wpccn.network.quantities import note_unusual_power  # it loads NumPy

    value = validated_by_node(_KEY)(given, problem)
    note_unusual_power(_KEY, value.values() if isinstance(value, dict) else [value])
    return value


def _formulate(problem: "Problem", core: "Core") -> None:
    circuit_w = node_values(problem, _KEY).tolist()
    for sender in core.senders:
        sender.spend(circuit_w[sender.node], {sender.time: 1.0})


def _express(problem: "Problem", terms: "ModelTerms") -> None:
    terms.hardware.circuit_power_w[:] += node_values(problem, _KEY)


def _check(problem: "Problem", ledger: "Ledger") -> None:
    if problem.circuit_power_w:
        ledger.drawn_w += node_values(problem, _KEY)


CIRCUIT_POWER = Option(
    key=_KEY,
    default=0.0,
    help="Watts that each node draws while it sends, or NAME=WATTS between commas.",
    validated=_validated,
    formulate=_formulate,
    express=_express,
    check=_check,
)
