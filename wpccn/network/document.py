"""The JSON network file, `wpccn-network/1`, and `/2` for several antennas."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from wpccn.network.nodes import (
    HARVESTER,
    NODE_COLUMNS,
    SCALARS,
    NetworkFields,
    Nodes,
    antennas_of,
)
from wpccn.network.quantities import as_pairs, combined_gain, in_stored_units, require_range
from wpccn.support import limits
from wpccn.support.documents import Document
from wpccn.support.errors import InputError, located

FORMAT, ANTENNA_FORMAT = FORMATS = "wpccn-network/1", "wpccn-network/2"
Pairs = Annotated[list[Annotated[list[float], Field(min_length=2, max_length=2)]], Field(fail_fast=True)]
_UNUSED_EFFICIENCY = 1.0
_WAYS, _KEYS = ("downlink", "uplink"), ("downlink_channel", "uplink_channel")


class _Harvester(Document):
    saturation_w: float = Field(gt=0)
    steepness_per_w: float = Field(gt=0)
    threshold_w: float


class _Hardware(Document):
    """What the network sets for all nodes, and a node for itself."""

    efficiency: float | None = None
    max_power_w: float | None = None
    max_power_dbm: float | None = None
    harvester: _Harvester | None = None


class _Relay(_Hardware):
    name: str
    downlink_gain: float | None = None
    downlink_gain_db: float | None = None
    downlink_channel: Pairs | None = None
    uplink_channel: Pairs | None = None
    uplink_gain: float | None = None
    uplink_gain_db: float | None = None
    position_m: list[float] | None = Field(None, min_length=2, max_length=2)


class _Source(_Relay):
    demand_bits: float
    relay_gains: list[float] = Field([], fail_fast=True)
    relay_gains_db: list[float | None] = Field([], fail_fast=True)


class _NetworkFile(_Hardware):
    format: str = FORMAT
    bandwidth_hz: float
    noise_psd_dbm_per_hz: float | None = None
    noise_psd_w_per_hz: float | None = None
    ap_power_w: float | None = None
    ap_power_dbm: float | None = None
    sources: list[_Source] = Field(fail_fast=True)
    relays: list[_Relay] = Field([], fail_fast=True)


def fields_from_document(document: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(document, Mapping) and document.get("format", FORMAT) not in FORMATS:
        raise InputError(
            f"format is {str(document['format'])[:60]!r}, "
            f"but a network file has {FORMAT!r} or {ANTENNA_FORMAT!r}"
        )
    file = _NetworkFile.parse(_with_brackets(document))
    limits.require_network(len(file.sources), len(file.relays))
    top = _given(file)
    _require(top, SCALARS)
    for key in ("efficiency", "max_power_w"):
        if top.get(key) is not None:
            require_range(key, top[key])
    shared: dict[str, Any] = {
        key: top[key] for key in ("efficiency", "max_power_w", "harvester") if key in top
    }
    sources = [_row("source", node, shared) for node in file.sources]
    relays = [_row("relay", node, shared) for node in file.relays]
    _require_one_array(sources + relays)
    for source in sources:
        count = np.size(source.setdefault("relay_gains", []))
        if count != len(relays):
            raise InputError(
                f"source {source['name']!r}: relay_gains has {count} values for {len(relays)} relays"
            )
    return dict(
        **{key: top[key] for key in SCALARS},
        sources=_nodes("source", sources),
        relays=_nodes("relay", relays),
        demand_bits=np.array([source["demand_bits"] for source in sources]),
        relay_gains=np.array([source["relay_gains"] for source in sources]),
    )


def _with_brackets(document: Any) -> Any:
    """MATLAB's jsonencode writes a list of one as its entry."""
    if not isinstance(document, Mapping):
        return document

    def node(entry: Any) -> Any:
        keys = (
            [key for key in entry if str(key).lower().startswith("relay_gains")]
            if isinstance(entry, Mapping)
            else []
        )
        bare = [
            key
            for key in keys
            if isinstance(entry[key], int | float) or (entry[key] is None and str(key).endswith("db"))
        ]
        return {**entry, **{key: [entry[key]] for key in bare}} if bare else entry

    lists = {
        key: [value] if isinstance(value, Mapping) else value
        for key, value in document.items()
        if str(key).lower() in ("sources", "relays")
    }
    return {
        **document,
        **{key: list(map(node, value)) for key, value in lists.items() if isinstance(value, list)},
    }


def _given(table: Document) -> dict[str, Any]:
    return in_stored_units({key: getattr(table, key) for key in table.model_fields_set})


def _require(given: Mapping[str, Any], keys: tuple[str, ...]) -> None:
    for key in keys:
        if given.get(key) is None:
            raise InputError(f"{key} is missing" + (" (write 0 for no link)" if "gain" in key else ""))


def _row(kind: str, node: _Relay, shared: Mapping[str, Any]) -> dict[str, Any]:
    with located(f"{kind} {node.name[: limits.NAME_LENGTH]!r}"):
        row = {**shared, **_given(node)}
        harvester = row.get("harvester")
        if harvester and row.get("efficiency") is None:
            row["efficiency"] = _UNUSED_EFFICIENCY
        for way in _WAYS:
            if (pairs := row.get(f"{way}_channel")) is None:
                _require(row, (f"{way}_gain",))
            elif f"{way}_gain" in row:
                raise InputError(f"it has both {way}_gain and {way}_channel: give one of them")
            elif not pairs:
                raise InputError(f"{way}_channel is empty: it needs a pair [re, im] for each antenna")
        _require(row, ("efficiency",))
        if "max_power_w" not in row:
            raise InputError("max_power_w is missing, here and for the network (write null for no limit)")
        if row["max_power_w"] is None:
            row["max_power_w"] = math.inf
        elif row["max_power_w"] == math.inf:
            raise InputError("max_power_w is infinite: write null for no limit")
    for way in _WAYS:
        if (pairs := row.get(f"{way}_channel")) is not None:
            channel = row[f"{way}_channel"] = np.array(pairs, float).view(complex).ravel()
            [row[f"{way}_gain"]] = combined_gain(f"{way}_channel", channel[None], kind, [node.name])
    return row | {key: getattr(harvester, key, 0.0) for key in HARVESTER}


def _require_one_array(rows: list[dict[str, Any]]) -> None:
    """Every channel is for the same antennas. Beside those, a downlink may be a gain only if that is 0."""
    channels = [
        (row["name"], key, len(row[key])) for row in rows for key in _KEYS if row.get(key) is not None
    ]
    for name, key, count in channels:
        if count != channels[0][2]:
            raise InputError(
                f"the channels have different lengths: {channels[0][1]} of {channels[0][0]!r} has "
                f"{channels[0][2]} antennas, and {key} of {name!r} has {count}"
            )
    if any(key == "downlink_channel" and count > 1 for _, key, count in channels):
        limits.require_antennas(len(rows), channels[0][2])
        for row in rows:
            if row.get("downlink_channel") is None:
                if row["downlink_gain"]:
                    raise InputError(
                        f"{row['name']!r} has a downlink_gain, but the AP has {channels[0][2]} antennas: "
                        "give it a downlink_channel"
                    )
                row["downlink_channel"] = np.zeros(channels[0][2], complex)


def _nodes(kind: str, rows: list[dict[str, Any]]) -> Nodes:
    columns = {key: np.array([row[key] for row in rows], dtype=float) for key in NODE_COLUMNS}
    unplaced = [row["name"] for row in rows if row.get("position_m") is None]
    if 0 < len(unplaced) < len(rows):
        raise InputError(f"{kind} {unplaced[0]!r}: position_m is missing, but other {kind}s have one")
    position = None if unplaced else np.array([row["position_m"] for row in rows])
    channels = [row["downlink_channel"] for row in rows if np.size(row.get("downlink_channel", 0)) > 1]
    return Nodes(
        kind,
        tuple(row["name"] for row in rows),
        position_m=position,
        downlink_channel=np.array(channels) if channels else None,
        **columns,
    )


def format_of(network: NetworkFields) -> str:
    return FORMAT if antennas_of(network.sources) == 1 else ANTENNA_FORMAT


def network_to_document(network: NetworkFields) -> dict[str, Any]:
    all_limits = [*network.sources.max_power_w.tolist(), *network.relays.max_power_w.tolist()]
    usual_limit = Counter(all_limits).most_common(1)[0][0]
    sources = _entries(network.sources, usual_limit)
    demands, gains = network.demand_bits.tolist(), network.relay_gains.tolist()
    return {
        "format": format_of(network),
        **{key: getattr(network, key) for key in SCALARS},
        "max_power_w": _limit(usual_limit),
        "sources": [
            {"name": entry["name"], "demand_bits": int(d) if d.is_integer() else d, **entry, "relay_gains": g}
            for entry, d, g in zip(sources, demands, gains, strict=True)
        ],
        "relays": _entries(network.relays, usual_limit),
    }


def _limit(watts: float) -> float | None:
    return None if math.isinf(watts) else watts


def _entries(nodes: Nodes, usual_limit: float) -> list[dict[str, Any]]:
    columns = {key: getattr(nodes, key).tolist() for key in NODE_COLUMNS}
    entries = []
    for n, name in enumerate(nodes.names):
        entry = {"name": name} | {
            key: columns[key][n] for key in ("efficiency", "downlink_gain", "uplink_gain")
        }
        if nodes.downlink_channel is not None:
            del entry["downlink_gain"]
            entry["downlink_channel"] = as_pairs(nodes.downlink_channel[n])
        if columns["max_power_w"][n] != usual_limit:
            entry["max_power_w"] = _limit(columns["max_power_w"][n])
        if columns["saturation_w"][n]:
            entry["harvester"] = {key: columns[key][n] for key in HARVESTER}
        if nodes.position_m is not None:
            entry["position_m"] = nodes.position_m[n].tolist()
        entries.append(entry)
    return entries


def document_text(document: Mapping[str, Any]) -> str:
    """JSON with each entry of a list on one line, so that a large network stays readable."""

    def compact(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    def block(value: Any) -> str:
        if not isinstance(value, list) or not value:
            return compact(value)
        return "[\n" + ",\n".join(f"    {compact(entry)}" for entry in value) + "\n  ]"

    return (
        "{\n" + ",\n".join(f"  {compact(key)}: {block(value)}" for key, value in document.items()) + "\n}\n"
    )
