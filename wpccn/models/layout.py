"""What a model was built from, and the units and bounds of each of its links."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpccn.network.hardware import Hardware
from wpccn.network.network import Network
from wpccn.support import limits
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError, brief


class Hop(NamedTuple):
    """One link's units. One unit of time at one unit of power carries `load_bits`.

    Energy causality is `harvest * (energy + circuit * time) <= harvests * harvest_time + battery`.
    """

    load_bits: float
    time_s: float
    power_w: float
    snr: float  # at one unit of power
    harvest: float  # the scaled harvest time that stores one unit of energy
    power_limit: float  # P^max; where there is none, `max_power`
    max_power: float
    max_time: float
    low_snr: bool  # 1 + SNR would round away its digits
    circuit: float = 0.0
    battery: float = 0.0
    harvests: bool = True
    max_load: float = 1.0  # under free demand


@dataclass(frozen=True, eq=False)
class Layout:
    """Every model keeps its own as `model.layout`. Fields with a default are absent from older pickles."""

    kind: str
    network: Network
    horizon_s: float | None
    routes: NDArray[np.bool_]  # by source and receiver: where b may be 1
    scale_s: float  # the unit of the objective and of the harvest time
    max_harvest: float
    source_hops: dict[tuple[str, str], Hop]
    relay_hops: dict[str, Hop]
    free_demand: bool = False
    battery_j: Floats | None = None  # of the sources, then the relays; None if there is none at all
    circuit_power_w: Floats | None = None
    beamformed: Mapping[str, float] | None = None  # with beams to choose, each node's unit of `beam_time`
    full_duplex: bool = False
    free_order: bool = False
    harvest_while_sending: bool = False

    def __deepcopy__(self, memo: object) -> "Layout":
        return self

    @property
    def additions(self) -> list[str]:
        """What the model has beyond Problem (5). A field with a default counts as soon as it is set."""
        optional = [field for field in fields(self) if field.default is not MISSING]
        added = [field.name for field in optional if getattr(self, field.name) is not field.default]
        return [*added, "antennas"] if self.network.antennas > 1 else added

    @property
    def hardware(self) -> Hardware:
        hardware = Hardware.of(self.network)
        if self.battery_j is not None:
            hardware = hardware._replace(battery_j=self.battery_j)
        if self.circuit_power_w is not None:
            hardware = hardware._replace(circuit_power_w=self.circuit_power_w)
        return hardware

    @property
    def senders(self) -> list[str]:
        """The nodes that have a link: the sources as they are listed, and then the relays."""
        sources = dict.fromkeys(source for source, _ in self.source_hops)
        return [*sources, *self.relay_hops]

    def unlimited_nodes(self) -> set[str]:
        """Those with no power limit. The number in their (5c) or (5d) is a bound that we derived."""
        groups = (self.network.sources, self.network.relays)
        return {nodes.names[at] for nodes in groups for at in np.flatnonzero(np.isinf(nodes.max_power_w))}


def require_model_size(network: Network) -> None:
    links = len(network.sources) * len(network.receivers)
    limits.require(links, limits.MODEL_LINKS, "links for a Pyomo model (the method exact needs no model)")


def layout_in(model: Any) -> Layout:
    layout = getattr(model, "layout", None)
    if not isinstance(layout, Layout):
        raise InputError(f"expected a model or block built by wpccn.models, not {brief(model)}")
    return layout


def sender_of(link: tuple[str, str] | str) -> str:
    """The node that transmits on a source link or a relay link."""
    return link if isinstance(link, str) else link[0]
