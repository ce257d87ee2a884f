"""Random networks as in Section VIII."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from wpccn.network import channels
from wpccn.network.network import Network
from wpccn.network.nodes import HARVESTER, SCALARS, Nodes, default_names
from wpccn.network.quantities import combined_gain, in_stored_units, note_narrow_band, require_range
from wpccn.network.series import Varying, varied
from wpccn.support import limits
from wpccn.support.arrays import Floats
from wpccn.support.documents import Document, lower_keys
from wpccn.support.errors import InputError

_LINKS_PER_BATCH = 200_000
# The keys that place nodes at random, which a table of positions replaces.
PLACING = ("sources", "relays", "min_radius_m", "max_radius_m", "relay_radius_m", "sector_deg")


class Places(NamedTuple):
    """Where nodes stand, as complex numbers in metres from the AP."""

    source_names: tuple[str, ...]
    relay_names: tuple[str, ...]
    sources: Any
    relays: Any
    source_height_m: Any = 0.0  # above the AP
    relay_height_m: Any = 0.0


def _real(default: float, **bounds: Any) -> Any:
    return Field(default, allow_inf_nan=False, **bounds)


class Scenario(Document):
    """Every parameter of the generator. The defaults are the paper's; `docs/studies.md` explains each."""

    sources: int = Field(5, ge=1)
    relays: int = Field(2, ge=0)
    bandwidth_hz: float = 1e6
    noise_psd_dbm_per_hz: float = -90.0
    ap_power_w: float = 4.0
    max_power_w: float = 1e-3
    demand_bits: float = 50.0
    max_demand_bits: float | None = Field(None, allow_inf_nan=False)
    efficiency: float = 0.5
    saturation_w: float = 0.0
    steepness_per_w: float = 0.0
    threshold_w: float = 0.0
    min_radius_m: float = _real(3.0, ge=0, le=1e6)
    max_radius_m: float = _real(4.0, gt=0, le=1e6)
    relay_radius_m: float = _real(2.0, gt=0, le=1e6)
    sector_deg: float = _real(90.0, gt=0, le=360)
    path_loss_at_1m_db: float = _real(31.67, ge=0, le=300)
    path_loss_exponent: float = _real(2.0, ge=0, le=10)
    shadowing_variance_db2: float = _real(2.0, ge=0, le=1000)
    fading: bool = True
    rician_k: float = _real(0.0, ge=0, le=1e12)
    reciprocal: bool = False
    antennas: int = Field(1, ge=1)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """The scenario of options in any accepted unit."""
        stored = {key: _plain(value) for key, value in in_stored_units(lower_keys(options)).items()}
        if stored.get("max_power_w", 0) is None:
            stored["max_power_w"] = math.inf
        scenario = cls.parse(stored)
        note_narrow_band(scenario.bandwidth_hz)
        return scenario

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the newer keys, which then have their defaults."""
        defaults = {key: entry.default for key, entry in Scenario.model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        limits.require_network(self.sources, self.relays)
        limits.require_antennas(self.sources + self.relays, self.antennas)
        for key in (*SCALARS, *HARVESTER, "max_power_w", "demand_bits", "efficiency"):
            require_range(key, getattr(self, key))
        if self.min_radius_m > self.max_radius_m:
            raise InputError("min_radius_m is larger than max_radius_m")
        if self.max_demand_bits is not None and self.max_demand_bits < self.demand_bits:
            raise InputError("max_demand_bits is smaller than demand_bits")
        if self.rician_k and not self.fading:
            raise InputError("rician_k has no effect without fading")
        return self

    def network(self, seed: int, trial: int = 0, places: Places | None = None) -> Network:
        return next(self.networks(seed, range(trial, trial + 1), places))

    def networks(self, seed: int, trials: range, places: Places | None = None) -> Iterator[Network]:
        """The network of each trial. With `places`, the nodes stand there instead of at random."""
        per_batch = max(1, _LINKS_PER_BATCH // (self.sources * (self.relays + 3)))
        for start in range(0, len(trials), per_batch):
            batch = trials[start : start + per_batch]
            checked, arrays = self._batch(seed, batch, places)
            yield from varied(checked, arrays) if self.antennas == 1 else map(checked, range(len(batch)))

    def _batch(
        self, seed: int, trials: range, places: Places | None
    ) -> tuple[Callable[[int], Network], Varying]:
        n, k, count = self.sources, self.relays, len(trials)
        own, by_relay, phases = channels.uniforms(seed, trials, n, k, self.fading and self.rician_k > 0)
        if places is None:
            sector = math.radians(self.sector_deg)
            radius = np.sqrt(
                self.min_radius_m**2 + own[..., 0] * (self.max_radius_m**2 - self.min_radius_m**2)
            )
            sources = radius * np.exp(1j * sector * own[..., 1])
            relays = self.relay_radius_m * np.exp(1j * sector * (np.arange(k) + 0.5) / max(k, 1))
        else:
            sources, relays = np.tile(places.sources, (count, 1)), places.relays
            radius = np.hypot(np.abs(sources), places.source_height_m)
        high = (
            (np.zeros(n), np.zeros(k))
            if places is None
            else (np.zeros(n) + places[4], np.zeros(k) + places[5])
        )
        distance = np.empty((count, k, n + 2))
        distance[..., :2] = (
            self.relay_radius_m if places is None else np.hypot(np.abs(relays), high[1])[:, None]
        )
        distance[..., 2:] = np.abs(sources[:, None, :] - relays[:, None])
        if places is not None:
            distance[..., 2:] = np.hypot(distance[..., 2:], high[0] - high[1][:, None])
        source_phases = None if phases is None else phases[:, 0, : 2 * n].reshape(count, n, 2)
        source_gains = self._gains(radius[..., None], own[..., 3:].reshape(count, n, 2, 3), source_phases)
        relay_gains = self._gains(distance, by_relay, None if phases is None else phases[:, 1:, : n + 2])
        spread = 0.0 if self.max_demand_bits is None else self.max_demand_bits - self.demand_bits
        uplink = 0 if self.reciprocal else 1
        arrays = Varying(
            source_gains[..., 0],
            source_gains[..., uplink],
            relay_gains[..., 0],
            relay_gains[..., uplink],
            relay_gains[..., 2:].transpose(0, 2, 1),
            self.demand_bits + np.floor(own[..., 2] * (math.floor(spread) + 1)),
            sources.view(float).reshape(count, n, 2),
        )
        names = (
            (places.source_names, places.relay_names)
            if places
            else (default_names("source", n), default_names("relay", k))
        )

        def checked(at: int) -> Network:
            trial = Varying(*(array[at] for array in arrays))
            groups = [
                self._nodes("source", names[0], trial[:2], trial.source_position_m),
                self._nodes("relay", names[1], trial[2:4], relays.view(float).reshape(k, 2)),
            ]
            if self.antennas > 1:
                more = channels.antenna_uniforms(seed, trials[at], (n, k), self.antennas)
                first = own[at, :, 3:].reshape(n, 2, 3), by_relay[at, :, :2]
                if phases is not None:
                    more[0][:, :, 0, 1], more[1][:, :, 0, 1] = (
                        phases[at, 0, : 2 * n].reshape(n, 2),
                        phases[at, 1:, :2],
                    )
                groups = list(map(self._with_antennas, groups, high, first, more))
            return Network(
                self.bandwidth_hz,
                self.noise_psd_dbm_per_hz,
                self.ap_power_w,
                groups[0],
                groups[1],
                trial.demand_bits,
                trial.relay_gains,
            )

        return checked, arrays

    def _with_antennas(self, nodes: Nodes, height_m: Floats, first: Floats, more: Floats) -> Nodes:
        """All antennas share a link's path loss and shadowing. The first fades as a single antenna does."""
        if nodes.position_m is None:  # there are no such nodes
            return nodes
        place = nodes.position_m @ np.array([1, 1j])
        distance = np.hypot(np.abs(place), height_m)
        fades = channels.steering(place.imag / np.maximum(distance, 1e-9), self.antennas)[:, None]
        if self.fading:
            more[:, :, 0, 0] = first[..., 2]
            fades = channels.array_fades(more, self.rician_k, fades)
        links = np.sqrt(self._mean_gains(distance[:, None], first))[..., None] * fades
        links /= np.maximum(np.linalg.norm(links, axis=2, keepdims=True) * (1 + 1e-12), 1.0)
        return replace(
            nodes,
            downlink_gain=None,  # type: ignore[arg-type]
            downlink_channel=links[:, 0],
            uplink_gain=combined_gain(
                "uplink", links[:, 0 if self.reciprocal else 1], nodes.kind, nodes.names
            ),
        )

    def _mean_gains(self, distance: Floats, uniform: Floats) -> Floats:
        model = (self.path_loss_at_1m_db, self.path_loss_exponent, self.shadowing_variance_db2)
        return channels.mean_gains(distance, uniform, *model)

    def _gains(self, distance: Floats, uniform: Floats, phase: Floats | None) -> Floats:
        gains = self._mean_gains(distance, uniform)
        if self.fading:
            gains *= channels.fades(uniform, self.rician_k, phase)
        return np.minimum(gains, 1.0)

    def _nodes(self, kind: str, names: tuple[str, ...], gains: tuple[Floats, ...], position: Floats) -> Nodes:
        shared = {
            key: np.full(len(names), getattr(self, key)) for key in ("efficiency", "max_power_w", *HARVESTER)
        }
        return Nodes(kind, names, gains[0], gains[1], position_m=position, **shared)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
