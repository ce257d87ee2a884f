"""Random networks as in Section VIII."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from wpccn.network.network import HARVESTER, SCALARS, Network, Nodes
from wpccn.network.quantities import Floats, from_db, in_stored_units, require_range
from wpccn.support import limits
from wpccn.support.documents import Document, lower_keys
from wpccn.support.errors import InputError, brief

_STREAM_LENGTH = 2**64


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
    min_radius_m: float = _real(3.0, gt=0, le=1e6)
    max_radius_m: float = _real(4.0, gt=0, le=1e6)
    relay_radius_m: float = _real(2.0, gt=0, le=1e6)
    sector_deg: float = _real(90.0, gt=0, le=360)
    path_loss_at_1m_db: float = _real(31.67, ge=0, le=300)
    path_loss_exponent: float = _real(2.0, ge=0, le=10)
    shadowing_variance_db2: float = _real(2.0, ge=0, le=1000)
    fading: bool = True

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """The scenario of options in any accepted unit."""
        stored = {key: _plain(value) for key, value in in_stored_units(lower_keys(options)).items()}
        if stored.get("max_power_w", 0) is None:
            stored["max_power_w"] = math.inf
        return cls.parse(stored)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        limits.require_network(self.sources, self.relays)
        for key in (*SCALARS, *HARVESTER, "max_power_w", "demand_bits", "efficiency"):
            require_range(key, getattr(self, key))
        if self.min_radius_m > self.max_radius_m:
            raise InputError("min_radius_m is larger than max_radius_m")
        if self.max_demand_bits is not None and self.max_demand_bits < self.demand_bits:
            raise InputError("max_demand_bits is smaller than demand_bits")
        return self

    def network(self, seed: int, trial: int = 0) -> Network:
        """The network of one trial.

        Each receiver has its own stream of random numbers, used source by source. So scenarios
        share their draws: a larger network extends a smaller one with the same seed and trial.
        """
        n, k = self.sources, self.relays
        bits = np.random.PCG64([seed, trial])
        generator = np.random.Generator(bits)
        own = generator.random((n, 9))
        bits.advance(_STREAM_LENGTH - own.size)
        by_relay = np.empty((k, n + 2, 3))
        for block in by_relay:
            generator.random(out=block)
            bits.advance(_STREAM_LENGTH - block.size)

        sector = math.radians(self.sector_deg)
        radius = np.sqrt(self.min_radius_m**2 + own[:, 0] * (self.max_radius_m**2 - self.min_radius_m**2))
        sources = radius * np.exp(1j * sector * own[:, 1])
        relays = self.relay_radius_m * np.exp(1j * sector * (np.arange(k) + 0.5) / max(k, 1))
        distance = np.full((k, n + 2), self.relay_radius_m)
        distance[:, 2:] = np.abs(sources - relays[:, None])
        source_gains = self._gains(radius[:, None], own[:, 3:].reshape(n, 2, 3))
        relay_gains = self._gains(distance, by_relay)
        spread = 0.0 if self.max_demand_bits is None else self.max_demand_bits - self.demand_bits
        return Network(
            self.bandwidth_hz,
            self.noise_psd_dbm_per_hz,
            self.ap_power_w,
            self._nodes("source", sources, source_gains),
            self._nodes("relay", relays, relay_gains),
            self.demand_bits + np.floor(own[:, 2] * (math.floor(spread) + 1)),
            relay_gains[:, 2:].T,
        )

    def _gains(self, distance: Floats, uniform: Floats) -> Floats:
        """Log-distance path loss, log-normal shadowing and Rayleigh fading, from three uniforms a link."""
        normal = np.sqrt(-2 * np.log1p(-uniform[..., 0])) * np.cos(2 * np.pi * uniform[..., 1])
        loss_db = self.path_loss_at_1m_db + 10 * self.path_loss_exponent * np.log10(
            np.maximum(distance, 1e-9)
        )
        gains = from_db(math.sqrt(self.shadowing_variance_db2) * normal - loss_db)
        if self.fading:
            gains *= -np.log1p(-uniform[..., 2])
        return np.minimum(gains, 1.0)

    def _nodes(self, kind: str, places: Any, gains: Floats) -> Nodes:
        count = len(places)
        shared = {
            key: np.full(count, getattr(self, key)) for key in ("efficiency", "max_power_w", *HARVESTER)
        }
        position = places.view(float).reshape(count, 2)
        return Nodes(
            kind, default_names(kind, count), gains[:, 0], gains[:, 1], position_m=position, **shared
        )


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


@lru_cache(maxsize=16)
def default_names(kind: str, count: int) -> tuple[str, ...]:
    return tuple(f"{kind[0].upper()}{number}" for number in range(1, count + 1))


def generate(sources: int = 5, relays: int = 2, seed: int = 0, *, trial: int = 0, **scenario: Any) -> Network:
    """A random network as in Section VIII: that of the given trial in a study with this seed and scenario."""
    for key, value in (("seed", seed), ("trial", trial)):
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{key} must be a whole number of at least 0, not {brief(value)}")
    return Scenario.of({"sources": sources, "relays": relays, **scenario}).network(int(seed), int(trial))
