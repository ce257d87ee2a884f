"""An AP with several antennas. With the transmit covariance S, a node of channel h receives h* S h watts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpccn.network.network import Network
from wpccn.network.quantities import LEAST_GAIN
from wpccn.support.arrays import Complexes, Floats


class Beams(NamedTuple):
    """The AP sends each beam at full power, for its share of the harvest time.

    Attributes
    ----------
    share : numpy.ndarray
        From the largest down. Their sum is at most 1.
    weights : numpy.ndarray
        A row v of norm 1 for each beam, from which a node receives P_A |h* v|^2 watts.
    """

    share: Floats
    weights: Complexes


def channels_of(network: Network) -> Complexes:
    """A row for each source, and then for each relay."""
    groups = (network.sources.downlink_channel, network.relays.downlink_channel)
    return np.concatenate([channel for channel in groups if channel is not None])


def directions_of(network: Network) -> Complexes:
    """The channels with a norm of 1. A zero channel stays."""
    channels = channels_of(network)
    norms = np.linalg.norm(channels, axis=1, keepdims=True)
    return channels / np.where(norms > 0, norms, 1.0)


def isotropic(network: Network) -> Complexes:
    return np.eye(network.antennas, dtype=complex) * (network.ap_power_w / network.antennas)


def covariance_of(network: Network, factor: Complexes) -> Complexes:
    """At full power, from a column for each beam. Isotropic if there is none."""
    size = float(np.linalg.norm(factor))
    return (factor / size) @ (factor / size).conj().T * network.ap_power_w if size > 0 else isotropic(network)


def with_beams(network: Network, covariance_w: Complexes) -> Network:
    """The network of one antenna in which each node receives as much."""
    channels, n = channels_of(network), len(network.sources)
    gains = ((channels.conj() @ covariance_w) * channels).sum(axis=1).real / network.ap_power_w
    gains = np.where(gains < LEAST_GAIN, 0.0, np.minimum(gains, 1.0))
    return replace(
        network,
        sources=replace(network.sources, downlink_gain=gains[:n], downlink_channel=None),
        relays=replace(network.relays, downlink_gain=gains[n:], downlink_channel=None),
    )


def beams_of(covariance_w: Complexes, ap_power_w: float) -> Beams:
    """Its eigenvectors, each with a real largest entry."""
    powers, vectors = np.linalg.eigh(covariance_w)
    kept = np.flatnonzero(powers > 1e-14 * ap_power_w)[::-1]
    weights = vectors.T[kept]
    largest = weights[np.arange(len(kept)), np.abs(weights).argmax(axis=1)]
    return Beams(powers[kept] / ap_power_w, weights * (np.abs(largest) / largest)[:, None])
