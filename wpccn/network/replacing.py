"""A network's arrays with some quantities replaced: for all nodes at once, or for some by name."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wpccn.network.arrays import KEYS, is_key, network_to_arrays, overridden, quantity_of
from wpccn.network.nodes import NODE_COLUMNS, NetworkFields, Nodes
from wpccn.network.quantities import as_number, in_stored_units, note_narrow_band, stored_key
from wpccn.support.documents import lower_keys
from wpccn.support.errors import InputError, note, unknown

_ELSEWHERE = "A setting such as battery_j belongs to Problem, and a number of nodes or antennas to generate."


def replaced_arrays(network: NetworkFields, quantities: Mapping[str, Any]) -> dict[str, Any]:
    given = lower_keys(quantities)
    for key in given:
        if not is_key(key):
            raise InputError(f"{unknown('quantity', key, KEYS)}\n{_ELSEWHERE}")
    if network.sources.downlink_channel is not None and any(map(_is_downlink_gain, given)):
        raise InputError(
            "the AP has several antennas, so its downlinks are channels and not gains: "
            "replace source_downlink_channel and relay_downlink_channel"
        )
    changes: dict[str, Any] = {}
    for key, value in given.items():
        if value is None and stored_key(key).endswith("max_power_w"):
            value = math.inf
        own = _by_name(network, key, value) if hasattr(value, "items") else {key: value}
        for clash in set(map(quantity_of, own)) & set(map(quantity_of, changes)):
            raise InputError(f"{clash} is given twice, the second time as {key}: give it once")
        changes |= own
    return overridden(network_to_arrays(network), changes)


def _is_downlink_gain(key: str) -> bool:
    return stored_key(key).endswith("downlink_gain")


def _by_name(network: NetworkFields, key: str, values: Any) -> dict[str, Any]:
    """Whole arrays in the stored unit, in which the nodes that are not named keep their values."""
    stored = stored_key(key)
    arrays = {}
    places: dict[str, tuple[str, int]] = {}
    for array_key, (nodes, present) in _columns(network, stored).items():
        arrays[array_key] = np.array(present)
        places |= {name: (array_key, at) for at, name in enumerate(nodes.names)}
    for name, value in values.items():
        if name not in places:
            raise InputError(f"{key}: {unknown('node', name, places)}")
        if value is None and stored.endswith("max_power_w"):
            value = math.inf
        array_key, at = places[name]
        arrays[array_key][at] = as_number(key, in_stored_units({key: value})[stored])
    return arrays


def _columns(network: NetworkFields, key: str) -> dict[str, tuple[Nodes, Any]]:
    """The arrays that a key stands for, each with its nodes and its present values."""
    if key == "demand_bits":
        return {key: (network.sources, network.demand_bits)}
    columns = {}
    for nodes in (network.sources, network.relays):
        column = key.removeprefix(f"{nodes.kind}_")
        if column in NODE_COLUMNS:
            columns[f"{nodes.kind}_{column}"] = (nodes, getattr(nodes, column))
    if not columns:
        raise InputError(f"{key} has no single value for each node, so it cannot be given by name")
    return columns


def require_effect(network: NetworkFields, quantities: Mapping[str, Any]) -> None:
    """Refuse an efficiency that no node of the new network uses."""
    given = lower_keys(quantities)
    for key in given.keys() & {"efficiency", "source_efficiency", "relay_efficiency"}:
        is_logistic = {
            name: saturation_w > 0
            for nodes, _ in _columns(network, key).values()
            for name, saturation_w in zip(nodes.names, nodes.saturation_w, strict=True)
        }
        named = given[key].keys() if hasattr(given[key], "items") else is_logistic
        if len(named) and all(is_logistic[name] for name in named):
            raise InputError(
                f"{key} has no effect on a logistic harvester: change its saturation_w, "
                "or set saturation_w and steepness_per_w to 0 for a linear one"
            )


def note_doubts(network: NetworkFields, quantities: Mapping[str, Any]) -> None:
    """Of changes that made this network, and may not do what was meant."""
    keys = [stored_key(key) for key in lower_keys(quantities)]
    if "bandwidth_hz" in keys:
        note_narrow_band(network.bandwidth_hz)
    moves_nodes = any(key.endswith("position_m") for key in keys)
    changes_links = any(key.endswith(("gain", "gains", "channel")) for key in keys)
    if moves_nodes and not changes_links:
        note("positions are only drawn, and the gains stay as they were: replace those too to move a node")
