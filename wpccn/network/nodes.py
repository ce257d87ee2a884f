"""The sources or the relays of a network, and what every network value has in common."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from wpccn.network.quantities import (
    as_complexes,
    as_floats,
    combined_gain,
    require_range,
)
from wpccn.support import limits
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.errors import InputError, brief, note, some

AP = "AP"
SCALARS = ("bandwidth_hz", "noise_psd_dbm_per_hz", "ap_power_w")
HARVESTER = ("saturation_w", "steepness_per_w", "threshold_w")
NODE_COLUMNS = ("downlink_gain", "uplink_gain", "efficiency", "max_power_w", *HARVESTER)

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class Value:
    """Equality, hashing and pickling by the constructor's arguments, for dataclasses that hold arrays."""

    def _arguments(self: Any) -> Iterator[Any]:
        return (getattr(self, entry.name) for entry in fields(self) if entry.init)

    def _key(self) -> tuple[Any, ...]:
        return tuple(a.tobytes() if isinstance(a, np.ndarray) else a for a in self._arguments())

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._arguments())

    def _store(self, key: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(self, key, value)

    def _store_array(self, key: str, shape: tuple[int, ...], kind: str, names: tuple[str, ...]) -> None:
        values = as_floats(key, getattr(self, key))
        if values.shape != shape:
            raise InputError(f"{key} of the {kind}s has the shape {values.shape}, not {shape}")
        require_range(
            key, _without_near_field(values, names) if key == "relay_gains" else values, kind, names
        )
        self._store(key, values)


@dataclass(frozen=True, eq=False)
class Nodes(Value):
    """The sources or the relays, as read-only arrays in the order of `names`.

    `max_power_w` is infinite for no limit. A node with `saturation_w` of 0 has the linear harvester;
    any other has the logistic one, to which `efficiency` does not apply.

    If the AP has several antennas, `downlink_channel` has a row h for each node, and `downlink_gain` is the
    squared norm of that: the gain of a beam for this node alone. It may then be given as None.
    """

    kind: str
    names: tuple[str, ...]
    downlink_gain: Floats
    uplink_gain: Floats
    efficiency: Floats
    max_power_w: Floats
    saturation_w: Floats
    steepness_per_w: Floats
    threshold_w: Floats
    position_m: Floats | None = None
    downlink_channel: Complexes | None = None

    def __post_init__(self) -> None:
        self._store("names", tuple(_valid_name(name, self.kind) for name in self.names))
        if self.downlink_channel is not None:
            self._store_channel(as_complexes("downlink_channel", self.downlink_channel))
        for key in NODE_COLUMNS:
            self._store_array(key, (len(self),), self.kind, self.names)
        if self.position_m is not None and self.names:
            self._store_array("position_m", (len(self), 2), self.kind, self.names)
        else:
            self._store("position_m", None)
        incomplete = (self.saturation_w > 0) != (self.steepness_per_w > 0)
        if incomplete.any():
            raise InputError(
                f"{self.kind} {self.names[incomplete.argmax()]!r}: a logistic harvester needs "
                "both saturation_w and steepness_per_w to be positive"
            )

    def _store_channel(self, channel: Complexes) -> None:
        if channel.ndim != 2 or len(channel) != len(self) or (self.names and not channel.size):
            raise InputError(
                f"downlink_channel has the shape {channel.shape}, "
                f"but needs a row for each of the {len(self)} {self.kind}s and a column for each antenna"
            )
        limits.require_antennas(*channel.shape)
        gain, given = combined_gain("downlink_channel", channel, self.kind, self.names), self.downlink_gain
        if given is not None and not (np.shape(given) == gain.shape and np.allclose(given, gain, 1e-9, 0)):
            raise InputError(
                f"the {self.kind}s have both a downlink_gain and a downlink_channel, which differ: "
                "set one of them to None"
            )
        self._store("downlink_gain", gain)
        self._store("downlink_channel", channel if self.names and channel.shape[1] > 1 else None)

    def __len__(self) -> int:
        return len(self.names)

    def harvested_power_w(self, ap_power_w: float, downlink_gain: Floats | None = None) -> Floats:
        """The power that each node stores while the AP transmits: zeta P_A h, or the logistic curve."""
        received = ap_power_w * (self.downlink_gain if downlink_gain is None else downlink_gain)
        power = self.efficiency * received
        if self.saturation_w.any():
            # The sigmoid, shifted and rescaled to pass through zero, in a form that does not cancel.
            rise = -np.expm1(-self.steepness_per_w * received)
            sigmoid = np.exp(-np.logaddexp(0, self.steepness_per_w * (self.threshold_w - received)))
            logistic = self.saturation_w * rise * sigmoid
            power = np.where(self.saturation_w > 0, np.where(logistic < 1e-80, 0.0, logistic), power)
        return power


def antennas_of(nodes: Nodes) -> int:
    return 1 if nodes.downlink_channel is None else nodes.downlink_channel.shape[1]


def _without_near_field(relay_gains: Floats, names: tuple[str, ...]) -> Floats:
    """The gains to check for range: without isolated ones above 1, which get a note instead.

    A path-loss formula gives those to a source within centimetres of a relay. A wrong unit would
    show in whole rows or columns.
    """
    above = relay_gains > 1
    if not 0 < above.sum() <= above.size / 100 or above.sum(axis=1).max() > 1 or relay_gains.max() > 1e6:
        return relay_gains
    close = [names[i] for i in np.flatnonzero(above.any(axis=1))]
    note(f"relay_gains above 1, taken as given for sources right beside a relay: {some(close)}")
    return np.minimum(relay_gains, 1.0)


def _valid_name(name: object, kind: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a {kind}'s name must be text that is not blank, not {brief(name)}")
    if name.strip() == AP:
        raise InputError(f"the name 'AP' is reserved for the access point: rename that {kind}")
    if len(name) > limits.NAME_LENGTH:
        raise InputError(
            f"the {kind} name {brief(name)} is over the limit of {limits.NAME_LENGTH} characters"
        )
    if _UNPRINTABLE.search(name):
        raise InputError(f"the {kind} name {brief(name)} contains a control character")
    return str(name)


@lru_cache(maxsize=16)
def default_names(kind: str, count: int) -> tuple[str, ...]:
    return tuple(f"{kind[0].upper()}{number}" for number in range(1, count + 1))


class NetworkFields(Protocol):
    """What the writers of a network read."""

    @property
    def bandwidth_hz(self) -> float: ...
    @property
    def sources(self) -> Nodes: ...
    @property
    def relays(self) -> Nodes: ...
    @property
    def demand_bits(self) -> Floats: ...
    @property
    def relay_gains(self) -> Floats: ...
