"""Joules that a node holds before it harvests."""

from typing import TYPE_CHECKING

from wpccn.problem.options import Option
from wpccn.problem.options.nodes import validated_by_node

if TYPE_CHECKING:
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core


def _add_terms(problem: "Problem", core: "Core") -> None:
    for sender in core.senders:
        sender.stored_j += float(core.hardware.battery_j[sender.node])


BATTERY = Option(
    "battery_j",
    0.0,
    "Joules that each node holds before harvesting, or NAME=JOULES between commas.",
    validated_by_node("battery_j"),
    _add_terms,
)
