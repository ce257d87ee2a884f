"""What each node has to send with, and values that are given for all nodes at once or by name."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError, brief, unknown

if TYPE_CHECKING:
    from wpccn.network.network import Network

ByNode = float | Mapping[str, float]

_LARGEST = 1e20


class Hardware(NamedTuple):
    """By node: the sources, then the relays."""

    harvest_w: Floats  # with several antennas, the most that any beam can give the node
    battery_j: Floats
    circuit_power_w: Floats
    max_power_w: Floats

    @staticmethod
    def of(network: "Network", battery_j: ByNode = 0.0, circuit_power_w: ByNode = 0.0) -> "Hardware":
        names = network.sources.names + network.relays.names
        return Hardware(
            np.concatenate((network.source_harvest_w, network.relay_harvest_w)),
            by_node("battery_j", battery_j, names),
            by_node("circuit_power_w", circuit_power_w, names),
            np.concatenate((network.sources.max_power_w, network.relays.max_power_w)),
        )


def by_node(key: str, given: ByNode, names: Sequence[str]) -> Floats:
    """One number for every node, or a mapping by name in which a node that is left out has 0."""
    if isinstance(given, float) and given == 0:
        return np.zeros(len(names))
    if not hasattr(given, "items"):
        return np.full(len(names), amount(key, given))
    place = {name: at for at, name in enumerate(names)}
    values = np.zeros(len(names))
    for name, value in given.items():
        if name not in place:
            raise InputError(f"{key}: {unknown('node', name, names)}")
        values[place[name]] = amount(key, value, f" of {name!r}")
    return values


def amount(key: str, value: object, owner: str = "") -> float:
    """One node's value, or that of all. `owner` names the node for a message."""
    if isinstance(value, bool) or not isinstance(value, float | Real) or not 0 <= float(value) <= _LARGEST:
        also = "" if owner else ", or a mapping from names to such numbers"
        raise InputError(f"{key}{owner} must be a finite number of at least 0{also}, not {brief(value)}")
    return math.fabs(value)
