"""How an AP with several antennas aims its power. With one antenna there is no choice.

Isotropic charging is a problem of one antenna, and solvers and builders get it in that form: see
`problem/equivalents.py`. So for them, the feature "beamforming" means that there are beams to choose.
"""

import math
from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option, no_terms, one_of
from wpccn.support import limits
from wpccn.support.errors import InputError, some

if TYPE_CHECKING:
    from wpccn.network.network import Network
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core

_KINDS = ("optimal", "isotropic")
ADVICE = 'beamforming="isotropic" (--beamforming isotropic)'


def has_free_beams(problem: "Problem") -> bool:
    return problem.network.antennas > 1 and problem.beamforming == "optimal"


def require_convex_beams(problem: "Problem") -> None:
    """For a problem with beams to choose."""
    if problem.duplex == "full":
        raise InputError(f"in full duplex, optimal beams would change with every slot: use {ADVICE}")
    require_linear_harvesters(problem.network)


def require_linear_harvesters(network: "Network") -> None:
    groups = (network.sources, network.relays)
    logistic = [nodes.names[at] for nodes in groups for at in nodes.saturation_w.nonzero()[0]]
    if logistic:
        raise InputError(
            f"optimal beams for the logistic harvester of {some(logistic)} are no convex problem: "
            f"use {ADVICE}"
        )


def require_few_nodes(network: "Network") -> None:
    count = len(network.sources) + len(network.relays)
    limits.require(count, limits.BEAMFORMED_NODES, f"nodes for optimal beams ({ADVICE} has no such limit)")


def _validated(kind: Any, problem: "Problem") -> str:
    return one_of("beamforming", kind, _KINDS)


def _formulate(problem: "Problem", core: "Core") -> None:
    """A node harvests as if a beam for it alone had lasted for some time. The beams decide those times."""
    from wpccn.network.beams import directions_of  # it loads NumPy

    senders = [sender for sender in core.senders if core.hardware.harvest_w[sender.node]]
    if problem.network.antennas == 1 or not senders:
        return
    draft = core.draft
    beam_times = []
    for sender in senders:
        harvest_w = float(core.hardware.harvest_w[sender.node])
        beam_time = draft.column(0, math.inf, draft.unit[sender.energy] / harvest_w)
        sender.harvested_j = {beam_time: harvest_w}
        beam_times.append(beam_time)
    directions = directions_of(problem.network)[[sender.node for sender in senders]]
    draft.add_beams(core.harvest_time, beam_times, directions)


def _check(problem: "Problem", ledger: "Ledger") -> None:
    """Isotropic charging gives each antenna the same power, and no two of them are correlated."""
    if problem.beamforming == "optimal" or problem.network.antennas == 1:
        return
    import numpy as np

    antennas = problem.network.antennas
    even_w = problem.network.ap_power_w / antennas
    uneven_w = np.abs(ledger.covariance_w - even_w * np.eye(antennas)).max()
    ledger.report("beams", float(np.fmin(uneven_w / even_w, 1.0)))


BEAMFORMING = Option(
    key="beamforming",
    default="optimal",
    help="optimal or isotropic, where the AP has several antennas.",
    validated=_validated,
    formulate=_formulate,
    express=no_terms,  # a builder writes beams for every network that still has several antennas
    check=_check,
    choices=_KINDS,
    has_effect=has_free_beams,
)
