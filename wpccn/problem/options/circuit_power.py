"""Watts that a node draws from its store while it sends, beside its transmit power."""

from typing import TYPE_CHECKING

from wpccn.problem.options import Option
from wpccn.problem.options.nodes import validated_by_node

if TYPE_CHECKING:
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core


def _add_terms(problem: "Problem", core: "Core") -> None:
    for sender in core.senders:
        sender.spent_j[sender.time] = float(core.hardware.circuit_power_w[sender.node])


CIRCUIT_POWER = Option(
    "circuit_power_w",
    0.0,
    "Watts that each node draws while it sends, or NAME=WATTS between commas.",
    validated_by_node("circuit_power_w"),
    _add_terms,
)
