"""The channel model of Section VIII, on the random numbers of many trials at once."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.network.quantities import from_db
from wpccn.support.arrays import Complexes, Floats

_STREAM_LENGTH = 2**64


class Uniforms(NamedTuple):
    """The first axis is the trial. A link takes two random numbers for shadowing, and one for fading."""

    own: Floats  # by source: its radius, angle and demand, then its downlink and uplink
    by_relay: Floats  # by relay: its downlink and uplink, then its link from each source
    phases: Floats | None  # under Rician fading, one more for each link, in a stream of their own


def uniforms(seed: int, trials: range, sources: int, relays: int, with_phases: bool) -> Uniforms:
    """Each receiver has its own stream of random numbers, used source by source.

    So scenarios share their draws: a larger network extends a smaller one with the same seed and trial.
    """
    own, by_relay = np.empty((len(trials), sources, 9)), np.empty((len(trials), relays, sources + 2, 3))
    phases = np.empty((len(trials), relays + 1, 2 * sources + 2)) if with_phases else None
    for at, trial in enumerate(trials):
        _fill([seed, trial], [own[at], *by_relay[at]])
        if phases is not None:
            _fill([seed, trial, 1], list(phases[at]))
    return Uniforms(own, by_relay, phases)


def _fill(entropy: list[int], blocks: list[Floats]) -> None:
    bits = np.random.PCG64(entropy)
    random = np.random.Generator(bits).random
    for block in blocks:
        random(out=block)
        if block is not blocks[-1]:
            bits.advance(_STREAM_LENGTH - block.size)


def mean_gains(
    distance_m: Floats, uniform: Floats, at_1m_db: float, exponent: float, variance_db2: float
) -> Floats:
    """Log-distance path loss and log-normal shadowing."""
    normal = np.sqrt(-2 * np.log1p(-uniform[..., 0])) * np.cos(2 * np.pi * uniform[..., 1])
    loss_db = at_1m_db + 10 * exponent * np.log10(np.maximum(distance_m, 1e-9))
    return from_db(math.sqrt(variance_db2) * normal - loss_db)


def fades(uniform: Floats, k_factor: float, phase: Floats | None) -> Floats:
    """Power gains with a mean of 1. The direct path has `k_factor` times the scattered power."""
    scattered = -np.log1p(-uniform[..., 2])
    if phase is None:
        return scattered
    crossed = 2 * np.sqrt(k_factor * scattered) * np.cos(2 * np.pi * phase)
    return np.maximum((k_factor + scattered + crossed) / (k_factor + 1), 1e-30)


def antenna_uniforms(seed: int, trial: int, counts: tuple[int, int], antennas: int) -> list[Floats]:
    """For the sources and the relays, by node, link and antenna: two numbers for the scattered wave.

    Each antenna has its own streams, so more antennas or nodes extend the same draws.
    """
    blocks = [np.empty((antennas, count, 2, 2)) for count in counts]
    for antenna in range(antennas):
        _fill([seed, trial, 2, antenna + 1], [block[antenna] for block in blocks])
    return [np.moveaxis(block, 0, 2) for block in blocks]


def steering(sine: Floats, antennas: int) -> Complexes:
    """The direct path of a linear array along the y axis, whose elements are half a wavelength apart.

    `sine` is that of the angle from broadside: y over the distance.
    """
    return np.exp(-1j * np.pi * sine[..., None] * np.arange(antennas))


def array_fades(uniform: Floats, k_factor: float, direct: Complexes) -> Complexes:
    """Coefficients with a mean power of 1. The last axis of `uniform` gives the scattered power and phase."""
    scattered = np.sqrt(-np.log1p(-uniform[..., 0])) * np.exp(2j * np.pi * uniform[..., 1])
    return (math.sqrt(k_factor) * direct + scattered) / math.sqrt(k_factor + 1)
