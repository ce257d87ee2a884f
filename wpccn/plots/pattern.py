"""Where an AP with several antennas sends its power."""

import numpy as np
from matplotlib.axes import Axes

from wpccn.network.channels import steering
from wpccn.plots.canvas import COLOURS, GREY, schedule_to_draw
from wpccn.plots.legends import legend
from wpccn.plots.routes import draw_network
from wpccn.results.result import Result
from wpccn.support.errors import InputError, brief


def plot_beams(result: Result, ax: Axes | None = None) -> Axes:
    """The beam pattern over the network and its routes.

    The array is taken to be the generator's: along the y axis, with elements half a wavelength apart. The
    distance from the AP is proportional to the power on a direct path in that direction. Under fading, nodes
    also receive by other paths, so the lobes need not point at them.

    Parameters
    ----------
    result : Result
        For a network with several antennas and with positions.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result has no beams, or the network has no positions.
    """
    if not isinstance(result, Result) or result.network is None or result.beam_covariance_w is None:
        raise InputError(f"expected a result with a schedule for several antennas, not {brief(result)}")
    network, groups = result.network, (result.network.sources, result.network.relays)
    if any(nodes.names and nodes.position_m is None for nodes in groups):
        raise InputError("a beam pattern needs the nodes' position_m")
    places = np.concatenate([nodes.position_m for nodes in groups if nodes.position_m is not None])
    # A linear array radiates alike to its front and back, so an empty back is left out.
    widest = np.pi / 2 if (places[:, 0] >= 0).all() else np.pi
    angle = np.linspace(-widest, widest, 24 * network.antennas + 721)
    paths = steering(np.sin(angle), network.antennas)
    gain = ((paths.conj() @ result.beam_covariance_w) * paths).sum(axis=1).real / network.ap_power_w
    metres = np.linalg.norm(places, axis=1).max() / max(gain.max(), 1.0)
    ax, handles = draw_network(network, schedule_to_draw(result), ax)
    x, y = metres * np.cos(angle), metres * np.sin(angle)
    label = f"pattern, peak {10 * np.log10(max(gain.max(), 1e-30)):.1f} dB"
    handles += ax.fill(
        np.append(0, gain * x),
        np.append(0, gain * y),
        color=COLOURS[4],
        alpha=0.25,
        lw=0.8,
        label=label,
        zorder=0,
    )
    handles += ax.plot(x, y, color=GREY, ls=":", lw=1, label="isotropic")
    legend(ax, handles)
    return ax
