"""The network of Section II: an access point, sources and relays."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from wpccn.network.quantities import (
    as_complexes,
    as_floats,
    as_number,
    combined_gain,
    from_db,
    note_unusual,
    require_range,
)
from wpccn.support import limits
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.errors import InputError, brief, note, some
from wpccn.support.html import MOST_ROWS, html_table
from wpccn.support.units import readable

AP = "AP"
SCALARS = ("bandwidth_hz", "noise_psd_dbm_per_hz", "ap_power_w")
HARVESTER = ("saturation_w", "steepness_per_w", "threshold_w")
NODE_COLUMNS = ("downlink_gain", "uplink_gain", "efficiency", "max_power_w", *HARVESTER)

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class _Value:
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
class Nodes(_Value):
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


def _antennas(nodes: Nodes) -> int:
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


@dataclass(frozen=True, eq=False, repr=False)
class Network(_Value):
    """A validated, immutable network. Build one with `load`, `generate`, `from_dict` or `from_arrays`.

    Gains are linear power gains, and 0 means that there is no such link.

    Attributes
    ----------
    bandwidth_hz, noise_psd_dbm_per_hz, ap_power_w : float
        W, N0 and P_A of the paper. `noise_w` is W N0 in watts.
    sources, relays : Nodes
        Each has `names`, and the arrays `downlink_gain`, `uplink_gain`, `efficiency`, `max_power_w`
        (infinite for no limit) and `position_m` (or None).
    demand_bits : numpy.ndarray
        What each source must deliver.
    relay_gains : numpy.ndarray
        With a row for each source and a column for each relay.
    source_harvest_w, relay_harvest_w : numpy.ndarray
        The power that each node stores while the AP transmits. With several antennas, that is the most
        that it can store: from a beam for it alone.
    antennas : int
        Of the AP. With several, `sources` and `relays` each have a `downlink_channel`: a row h for each node,
        which receives h* S h watts from the transmit covariance S.
    """

    bandwidth_hz: float
    noise_psd_dbm_per_hz: float
    ap_power_w: float
    sources: Nodes
    relays: Nodes
    demand_bits: Floats
    relay_gains: Floats
    noise_w: float = field(init=False)
    source_harvest_w: Floats = field(init=False)
    relay_harvest_w: Floats = field(init=False)

    def __post_init__(self) -> None:
        sources, relays = self.sources, self.relays
        if not len(sources):
            raise InputError("sources is empty: a network needs at least one source")
        limits.require_network(len(sources), len(relays))
        if len(relays) and _antennas(relays) != _antennas(sources):
            raise InputError(
                f"the downlinks of the sources are for {_antennas(sources)} antennas, "
                f"and those of the relays for {_antennas(relays)}"
            )
        names = sources.names + relays.names
        if len(set(names)) < len(names):
            raise InputError(f"the name {Counter(names).most_common(1)[0][0]!r} is used more than once")
        for key in SCALARS:
            self._store(key, as_number(key, getattr(self, key)))
            require_range(key, getattr(self, key))
        if 0 < self.noise_psd_dbm_per_hz < 1e-3:
            raise InputError(
                f"noise_psd_dbm_per_hz is {self.noise_psd_dbm_per_hz:g}, which looks like W/Hz: "
                "use the key noise_psd_w_per_hz"
            )
        for key in SCALARS:
            note_unusual(key, getattr(self, key))
        self._store_array("demand_bits", (len(sources),), "source", sources.names)
        self._store_array("relay_gains", (len(sources), len(relays)), "source", sources.names)
        self._store("noise_w", self.bandwidth_hz * float(from_db(self.noise_psd_dbm_per_hz - 30)))
        self._store("source_harvest_w", sources.harvested_power_w(self.ap_power_w))
        self._store("relay_harvest_w", relays.harvested_power_w(self.ap_power_w))

    def __repr__(self) -> str:
        array = f", with {self.antennas} antennas" if self.antennas > 1 else ""
        return f"<Network of {len(self.sources)} sources and {len(self.relays)} relays{array}>"

    @property
    def antennas(self) -> int:
        return _antennas(self.sources)

    def _repr_html_(self) -> str:
        rows = []
        for nodes, harvest_w in ((self.sources, self.source_harvest_w), (self.relays, self.relay_harvest_w)):
            for at, name in enumerate(nodes.names[: MOST_ROWS // 2]):
                bits = f"{self.demand_bits[at]:g}" if nodes is self.sources else ""
                gains = [
                    f"{10 * np.log10(g[at]):.1f}" if g[at] else "none"
                    for g in (nodes.downlink_gain, nodes.uplink_gain)
                ]
                rows.append(
                    [
                        name,
                        nodes.kind,
                        bits,
                        *gains,
                        f"{1e6 * harvest_w[at]:.4g}",
                        f"{1e3 * nodes.max_power_w[at]:g}",
                    ]
                )
        header = [
            "node",
            "role",
            "bits",
            "downlink (dB)",
            "uplink (dB)",
            "harvest (\u00b5W)",
            "power limit (mW)",
        ]
        band, power = readable(self.bandwidth_hz, "Hz"), readable(self.ap_power_w, "W")
        caption = f"{repr(self)[1:-1]}, on {band}, with an AP of {power}"
        return html_table(caption, header, rows, len(self.sources) + len(self.relays) - len(rows))

    @property
    def receivers(self) -> tuple[str, ...]:
        """Where a source can send, in the paper's order j = 0..K: the AP, then the relays."""
        return (AP, *self.relays.names)

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "Network":
        """Build a network from the content of a network file.

        Parameters
        ----------
        document : mapping
            As `json.load` gives it, or `to_dict`.

        Returns
        -------
        Network

        Raises
        ------
        InputError
            If a key is missing or unknown, or a value is out of range.
        """
        from wpccn.network.document import network_from_document

        return network_from_document(document)

    def to_dict(self) -> dict[str, Any]:
        """The content of a network file."""
        from wpccn.network.document import network_to_document

        return network_to_document(self)

    @staticmethod
    def from_arrays(*, complex_channels: bool = False, **arrays: Any) -> "Network":
        """Build a network from named arrays, as a .mat or .npz file has them.

        Parameters
        ----------
        complex_channels : bool, default False
            Take every linear gain array as channel coefficients h, so that the gains are |h|^2.
        **arrays
            `bandwidth_hz`, `noise_psd_dbm_per_hz`, `ap_power_w`, `max_power_w`, `efficiency`,
            `demand_bits`, `source_downlink_gain` and `source_uplink_gain`; and for relays,
            `relay_downlink_gain`, `relay_uplink_gain` and `relay_gains`. The manual's page on
            file formats has the optional ones, those in dB, and the channels of several antennas.

        Returns
        -------
        Network

        Raises
        ------
        InputError
            If an array is missing, unknown, of the wrong shape or out of range, or would have no effect.
        """
        from wpccn.network.arrays import network_from_arrays

        return network_from_arrays(arrays, complex_channels, from_file=False)

    def to_arrays(self) -> dict[str, Any]:
        """The arguments of `from_arrays` that give this network."""
        from wpccn.network.arrays import network_to_arrays

        return network_to_arrays(self)


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(
            f"expected a Network, not {brief(network)}: make one with wpccn.load or Network.from_dict"
        )
