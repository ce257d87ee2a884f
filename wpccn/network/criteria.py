"""The relay selection criteria of Section VII."""

import numpy as np
from numpy.typing import NDArray

from wpccn.network.network import Network
from wpccn.support.arrays import Floats


def relay_scores(network: Network) -> Floats:
    """The quantity that (20) maximises, for each source and receiver. Column 0 is the direct product g h.

    The paper's nodes share one efficiency, so h ranks them by harvested power. That power stands
    for h here, which gives the same ranking and also covers nodes with different harvesters.
    """
    scores = np.column_stack((network.sources.uplink_gain, network.relay_gains))
    scores *= network.source_harvest_w[:, None]
    np.minimum(scores[:, 1:], network.relays.uplink_gain * network.relay_harvest_w, out=scores[:, 1:])
    return scores


def relay_helps(network: Network) -> NDArray[np.bool_]:
    """Criterion (19): whether both hops through a relay beat the direct link.

    Parameters
    ----------
    network : Network
        The network to judge.

    Returns
    -------
    numpy.ndarray of bool
        With a row for each source and a column for each relay.
    """
    scores = relay_scores(network)
    return scores[:, 1:] > scores[:, :1]


def best_relays(network: Network) -> dict[str, str]:
    """Criterion (20): for each source, the receiver whose weaker hop is strongest.

    Parameters
    ----------
    network : Network
        The network to judge.

    Returns
    -------
    dict
        An assignment: by each source's name, "AP" or a relay's name.
    """
    receivers = network.receivers
    best = relay_scores(network).argmax(axis=1)
    return {name: receivers[j] for name, j in zip(network.sources.names, best, strict=True)}
