"""A network as named arrays: the layout of `Network.from_arrays` and of .mat and .npz files."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from wpccn.network.document import FORMAT, FORMATS, format_of
from wpccn.network.nodes import (
    HARVESTER,
    NODE_COLUMNS,
    SCALARS,
    NetworkFields,
    Nodes,
    default_names,
)
from wpccn.network.quantities import (
    as_any_array,
    as_complexes,
    as_floats,
    combined_gain,
    in_stored_units,
    stored_key,
)
from wpccn.support import limits
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.documents import lower_keys
from wpccn.support.errors import InputError, note, some, unknown

_KINDS = ("source", "relay")
_SHARED = ("efficiency", "max_power_w", *HARVESTER)
GAINS = ("relay_gains", *(f"{kind}_{way}_gain" for kind in _KINDS for way in ("downlink", "uplink")))
# Each of these has a column for each antenna, and stands for the gain of the same name.
BY_ANTENNA = {key.removesuffix("gain") + "channel": key for key in GAINS[1:]}
CHANNELS = (*GAINS, *BY_ANTENNA)
STACK_ADVICE = "A stack of realisations is input for `wpccn study`, under [stack]"
KEYS = (
    "format",
    *SCALARS,
    *_SHARED,
    "demand_bits",
    "relay_gains",
    *BY_ANTENNA,
    *(f"{kind}_{key}" for kind in _KINDS for key in ("names", "position_m", *NODE_COLUMNS)),
)


def fields_from_arrays(arrays: Mapping[str, Any], complex_channels: bool, from_file: bool) -> dict[str, Any]:
    given = stored_arrays(arrays, complex_channels)
    for key in GAINS[1:]:
        if np.size(given.get(key, 0)) and np.squeeze(given.get(key, 0)).ndim > 1:
            raise InputError(f"{key} has the shape {given[key].shape}, but must be a vector. {STACK_ADVICE}")
    for key in (*SCALARS, "demand_bits"):
        if given.get(key) is None:
            raise InputError(f"{key} is missing")
    n, k = _counts(given)
    limits.require_network(n, k)
    given |= _combined(given, {"source": n, "relay": k})
    if k and "relay_gains" not in given:
        raise InputError("relay_gains is missing")
    for message in _without_effect(given, _KINDS if k else _KINDS[:1]):
        if not from_file:
            raise InputError(message)
        note(message)  # a saved workspace may well hold the number that its vectors were made from
    return dict(
        **{key: given[key] for key in SCALARS},
        sources=_nodes(given, "source", n),
        relays=_nodes(given, "relay", k),
        demand_bits=_vector("demand_bits", given["demand_bits"], n),
        relay_gains=_matrix(
            "relay_gains", given.get("relay_gains", []), (n, k), "source and a column per relay"
        ),
    )


def _combined(given: Mapping[str, Any], counts: Mapping[str, int]) -> dict[str, Floats]:
    """The gain of each array of channels."""
    gains, antennas = {}, {}
    for key, gain in BY_ANTENNA.items():
        kind, _, column = key.partition("_")
        if key not in given or not (counts[kind] or given[key].size):
            continue
        if gain in given:
            raise InputError(f"both {gain} and {key} are given: give one of them")
        if len(given[key]) != counts[kind]:
            raise InputError(
                f"{key} has the shape {given[key].shape}, but needs a row for each of the {counts[kind]} "
                f"{kind}s and a column for each antenna"
                + (": transpose it, without conjugating" if given[key].shape[1] == counts[kind] else "")
            )
        antennas[key] = given[key].shape[1]
        gains[gain] = combined_gain(column, given[key], kind, default_names(kind, counts[kind]))
    if len(set(antennas.values())) > 1:
        found = ", ".join(f"{key} has {count}" for key, count in antennas.items())
        raise InputError(f"the channels have different lengths: {found}. Each needs a column per antenna")
    return gains


def _without_effect(given: Mapping[str, Any], kinds: tuple[str, ...]) -> Iterator[str]:
    """A message for each value for all nodes that would apply to none, and differs from theirs."""
    for key in _SHARED:
        own = [f"{kind}_{key}" for kind in kinds]
        if key in given and all(name in given for name in own):
            shared = math.inf if given[key] is None else given[key]
            if np.size(shared) != 1 or any(np.any(given[name] != np.ravel(shared)) for name in own):
                names = " and ".join(own)
                yield f"{key} has no effect beside {names}: change those, or use Network.replace"


def quantity_of(key: str) -> str:
    """The stored key, with a channel under that of the gain for which it stands."""
    return BY_ANTENNA.get(key, stored_key(key))


def overridden(arrays: Mapping[str, Any], others: Mapping[str, Any]) -> dict[str, Any]:
    """Let `others` replace the same quantities in any unit.

    A value for all nodes also replaces those for sources and for relays.
    """
    replaced = set(map(quantity_of, others))
    replaced |= {f"{kind}_{key}" for kind in _KINDS for key in replaced & set(_SHARED)}
    return {**{key: value for key, value in arrays.items() if quantity_of(key) not in replaced}, **others}


def missing_keys(arrays: Mapping[str, Any]) -> list[str]:
    """With no gain at all, a network with relays is assumed."""
    given = set(map(quantity_of, arrays))
    of_relays = [
        value for key, value in arrays.items() if stored_key(key) in CHANNELS and key.startswith("relay")
    ]
    has_relays = any(len(value) if isinstance(value, list) else np.size(value) for value in of_relays)
    kinds = _KINDS if has_relays or given.isdisjoint(CHANNELS) else _KINDS[:1]
    needed = [key for key in (*GAINS[1:], GAINS[0]) if key.startswith(kinds)] + [
        *SCALARS,
        "demand_bits",
    ]
    shared = [key for key in _SHARED[:2] if not all(f"{kind}_{key}" in given for kind in kinds)]
    return [key for key in needed + shared if key not in given]


def is_key(key: str) -> bool:
    return stored_key(key) in KEYS


def stored_arrays(arrays: Mapping[str, Any], complex_channels: bool) -> dict[str, Any]:
    """The arrays as real numbers, under the keys and in the units that a network keeps."""
    given = lower_keys(arrays)
    for key in given:
        if not is_key(key):
            raise InputError(unknown("array", key, KEYS))
    if [str(text) for text in np.ravel(given.pop("format", FORMAT))] not in [[name] for name in FORMATS]:
        raise InputError(f"format must be {' or '.join(map(repr, FORMATS))}")
    channels = {key: _coefficients(key, given.pop(key)) for key in BY_ANTENNA if key in given}
    if complex_channels:
        coefficients = [key for key in GAINS if given.get(key) is not None]
        if real := [
            key for key in coefficients if not _is_complex(given[key]) and np.size(as_floats(key, given[key]))
        ]:
            note(f"{some(real)} has no imaginary part, and was squared like the other coefficients")
        given |= {
            key: np.abs(given[key] if _is_complex(given[key]) else as_floats(key, given[key])) ** 2
            for key in coefficients
        }
        if faded := [
            key
            for key in coefficients
            if np.size(given[key]) and np.mean(given[key]) > 0.2 and key != "relay_gains"
        ]:
            raise InputError(
                f"{some(faded)} has a mean |h|^2 near 1 or above, as fading without path loss has: "
                "multiply the coefficients by the square root of the path gain"
            )
    return channels | {
        key: value if key.endswith("names") or value is None else as_floats(key, value)
        for key, value in in_stored_units(given).items()
    }


def _coefficients(key: str, value: Any) -> Complexes:
    channel = as_complexes(key, value)
    if not _is_complex(value) and channel.size and (channel.real > 0).all():
        note(f"{key} is real and positive, as gains are. It was taken as coefficients h, whose gain is |h|^2")
    return channel.reshape(channel.size, channel.size) if channel.size < 2 else channel


def _is_complex(value: Any) -> bool:
    return np.iscomplexobj(as_any_array(value))


def _counts(given: dict[str, Any]) -> tuple[int, int]:
    """The numbers of sources and relays: from their vectors, or else from the shape of `relay_gains`."""
    sizes: dict[str, list[int]] = {"source": [np.size(given["demand_bits"])], "relay": []}
    for kind in _KINDS:
        keys = (f"{kind}_{column}" for column in ("names", *NODE_COLUMNS))
        sizes[kind] += [np.size(given[key]) for key in keys if key in given]
        for key in (key for key in BY_ANTENNA if key.startswith(kind) and key in given):
            if given[key].ndim != 2:
                raise InputError(
                    f"{key} has the shape {given[key].shape}, but must be a complex matrix with a row per "
                    f"{kind} and a column per antenna" + (f". {STACK_ADVICE}" if given[key].ndim > 2 else "")
                )
            sizes[kind] += [len(given[key])] if max(sizes[kind], default=0) <= 1 else []
    n, k = max(sizes["source"]), max(sizes["relay"], default=0)
    gains = given.get("relay_gains")
    if (
        gains is not None and gains.ndim > 2
    ):  # its axes of length 1 can go only if the vectors say which they are
        if gains.squeeze().shape != tuple(size for size in (n, k) if size != 1):
            raise InputError(
                f"relay_gains has the shape {gains.shape}, and so three axes or more for {n} sources and "
                f"{k} relays. {STACK_ADVICE}"
            )
        gains = given["relay_gains"] = gains.reshape(n, k)
    if gains is not None and gains.size > 1 and gains.size != n * k:
        if gains.ndim == 2:
            n, k = (gains.shape[0] if n == 1 else n), (gains.shape[1] if k <= 1 else k)
        elif n == 1 and k <= 1:
            raise InputError("relay_gains must be a matrix with a row per source and a column per relay")
    if gains is not None and gains.size and not k:
        raise InputError("relay_gains is given, but relay_downlink_gain and relay_uplink_gain are missing")
    return int(n), int(k)


def _vector(key: str, values: Floats, count: int) -> Floats:
    if values.size == 1:
        return np.full(count, values.item())
    if values.size != count or (count and values.size not in values.shape):
        raise InputError(f"{key} has the shape {values.shape}, but must be one number or a vector of {count}")
    return values.ravel()


def _matrix(key: str, given: Any, shape: tuple[int, int], layout: str) -> Floats:
    values = as_floats(key, given)
    if values.size == 1 and shape[0] * shape[1]:
        return np.full(shape, values.item())
    if values.shape != shape and not (values.size == shape[0] * shape[1] and min(shape) <= 1):
        hint = ": transpose it" if values.shape == shape[::-1] else ""
        raise InputError(f"{key} has the shape {values.shape}, but needs a row per {layout}, {shape}{hint}")
    return values.reshape(shape)


def _nodes(given: Mapping[str, Any], kind: str, count: int) -> Nodes:
    columns = {}
    for column in NODE_COLUMNS:
        key = f"{kind}_{column}"
        if key not in given and column in _SHARED and column in given:
            key = column
            if np.size(given[key]) != 1:
                raise InputError(f"{key} must be one number: for vectors use source_{key} and relay_{key}")
        values = given.get(key, np.zeros(1) if column in HARVESTER or not count else None)
        if values is None and column == "max_power_w" and key in given:
            values = np.array(math.inf)
        if values is None:
            raise InputError(
                f"{key} is missing" + (f" (or {column}, for all nodes)" if column in _SHARED else "")
            )
        columns[column] = _vector(key, values, count)
    names = given.get(f"{kind}_names")
    names = default_names(kind, count) if names is None else tuple(np.array(names, dtype=object).ravel())
    if len(names) != count:
        raise InputError(f"{kind}_names has {len(names)} entries for {count} {kind}s")
    position = given.get(f"{kind}_position_m")
    if position is not None:
        position = _matrix(f"{kind}_position_m", position, (count, 2), kind)
    channel = given.get(f"{kind}_downlink_channel") if count else None
    return Nodes(kind, names, position_m=position, downlink_channel=channel, **columns)


def network_to_arrays(network: NetworkFields) -> dict[str, Any]:
    arrays = {"format": format_of(network)} | {
        key: getattr(network, key) for key in (*SCALARS, "demand_bits", "relay_gains")
    }
    for nodes in (network.sources, network.relays):
        arrays[f"{nodes.kind}_names"] = list(nodes.names)
        for key in (*NODE_COLUMNS, "position_m"):
            if getattr(nodes, key) is not None and (key not in HARVESTER or nodes.saturation_w.any()):
                arrays[f"{nodes.kind}_{key}"] = getattr(nodes, key)
        if nodes.downlink_channel is not None:
            del arrays[f"{nodes.kind}_downlink_gain"]
            arrays[f"{nodes.kind}_downlink_channel"] = nodes.downlink_channel
    return arrays
