"""How an AP with several antennas aims its power. With one antenna there is no choice."""

import math
from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option
from wpccn.support import limits
from wpccn.support.errors import InputError, some, unknown

if TYPE_CHECKING:
    from wpccn.network.network import Network
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core

KINDS = ("optimal", "isotropic")
ADVICE = 'beamforming="isotropic" (--beamforming isotropic)'


def _validated(kind: Any, network: "Network") -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(unknown("beamforming", kind, KINDS))
    return kind


def require_linear_harvesters(network: "Network") -> None:
    groups = (network.sources, network.relays)
    if names := [nodes.names[at] for nodes in groups for at in nodes.saturation_w.nonzero()[0]]:
        raise InputError(
            f"optimal beams for the logistic harvester of {some(names)} are no convex problem: use {ADVICE}"
        )


def require_few_nodes(network: "Network") -> None:
    count = len(network.sources) + len(network.relays)
    limits.require(count, limits.BEAMFORMED_NODES, f"nodes for optimal beams ({ADVICE} has no such limit)")


def _add_terms(problem: "Problem", core: "Core") -> None:
    """A node harvests as if a beam for it alone had lasted for some time. The beams decide those times."""
    from wpccn.network.beams import directions_of

    senders, draft = [sender for sender in core.senders if core.hardware.harvest_w[sender.node]], core.draft
    if problem.network.antennas == 1 or not senders:
        return
    columns = []
    for sender in senders:
        harvest_w = float(core.hardware.harvest_w[sender.node])
        columns.append(draft.column(0, math.inf, draft.unit[sender.energy] / harvest_w))
        sender.harvested_j = {columns[-1]: harvest_w}
    draft.add_beams(core.harvest_time, columns, directions_of(problem.network)[[s.node for s in senders]])


BEAMFORMING = Option(
    "beamforming",
    "optimal",
    "optimal or isotropic, where the AP has several antennas.",
    _validated,
    _add_terms,
)
