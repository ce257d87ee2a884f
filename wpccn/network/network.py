"""The network of Section II: an access point, sources and relays."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wpccn.network.arrays import fields_from_arrays, network_to_arrays
from wpccn.network.axes import checked_axes
from wpccn.network.document import fields_from_document, network_to_document
from wpccn.network.nodes import AP, SCALARS, Nodes, Value, antennas_of
from wpccn.network.orientation import oriented
from wpccn.network.quantities import (
    as_number,
    from_db,
    note_unusual,
    note_unusual_power,
    require_range,
)
from wpccn.network.replacing import note_doubts, replaced_arrays, require_effect
from wpccn.support import limits
from wpccn.support.arrays import Floats
from wpccn.support.documents import lower_keys
from wpccn.support.errors import InputError, brief
from wpccn.support.html import MOST_ROWS, html_table
from wpccn.support.units import readable


@dataclass(frozen=True, eq=False, repr=False)
class Network(Value):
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
        if len(relays) and antennas_of(relays) != antennas_of(sources):
            raise InputError(
                f"the downlinks of the sources are for {antennas_of(sources)} antennas, "
                f"and those of the relays for {antennas_of(relays)}"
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
        note_unusual_power("max_power_w", {*sources.max_power_w.tolist(), *relays.max_power_w.tolist()})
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
        return antennas_of(self.sources)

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
        return Network(**fields_from_document(document))

    def to_dict(self) -> dict[str, Any]:
        """The content of a network file."""
        return network_to_document(self)

    @staticmethod
    def from_arrays(
        *, complex_channels: bool = False, axes: Sequence[str] | None = None, **arrays: Any
    ) -> "Network":
        """Build a network from named arrays, as a .mat or .npz file has them.

        Parameters
        ----------
        complex_channels : bool, default False
            Take every linear gain array as channel coefficients h, so that the gains are |h|^2.
        axes : sequence of str, optional
            The axes of the channel arrays, as for `wpccn.load`.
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
        arrays = oriented(lower_keys(arrays), checked_axes(axes), complex_channels)
        return Network(**fields_from_arrays(arrays, complex_channels, from_file=False))

    def to_arrays(self) -> dict[str, Any]:
        """The arguments of `from_arrays` that give this network."""
        return network_to_arrays(self)

    def replace(self, **quantities: Any) -> "Network":
        """A new network with some quantities changed. This one stays as it is.

        Parameters
        ----------
        **quantities
            Any array of `from_arrays`, in any of its units, such as `ap_power_dbm=30`, `max_power_w=0.1`
            or `efficiency=0.7`. One number holds for all nodes. A mapping, such as
            `demand_bits={"S1": 100}`, changes only the nodes that it names.

        Returns
        -------
        Network

        Raises
        ------
        InputError
            If a quantity is unknown, given twice or out of range, or would have no effect.

        Examples
        --------
        >>> import wpccn
        >>> wpccn.generate(sources=3).replace(ap_power_dbm=30).ap_power_w
        1.0
        """
        arrays = replaced_arrays(self, quantities)
        network = Network(**fields_from_arrays(arrays, complex_channels=False, from_file=False))
        require_effect(network, quantities)
        note_doubts(network, quantities)
        return network


def network_from_arrays(arrays: Mapping[str, Any], complex_channels: bool = False) -> Network:
    """For a file's arrays, with a row for each node, among which one that has no effect gets only a note."""
    return Network(**fields_from_arrays(arrays, complex_channels, from_file=True))


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(
            f"expected a Network, not {brief(network)}: make one with wpccn.load or Network.from_dict"
        )
