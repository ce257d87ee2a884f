"""Fig. 4: one source at (4, 0), and one relay that moves along y = 2. Gains depend on distance alone."""

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import wpccn
from wpccn.plots.canvas import COLOURS, GREY, new_axes, styled
from wpccn.plots.legends import as_panels, legend

POSITIONS = np.linspace(-2, 5, 141)
# The paper says only "moderate noise". Its crossings are those of this density.
NOISE = -70.0
LIMITS = {"none": math.inf, "10 mW": 1e-2, "1 mW": 1e-3}


def network(x, max_power_w=math.inf, noise=NOISE):
    def gain(distance):
        return 10**-3.167 / distance**2

    return wpccn.Network.from_arrays(
        bandwidth_hz=1e6,
        noise_psd_dbm_per_hz=noise,
        ap_power_w=4,
        max_power_w=max_power_w,
        efficiency=0.5,
        demand_bits=50,
        source_downlink_gain=gain(4),
        source_uplink_gain=gain(4),
        relay_downlink_gain=gain(math.hypot(x, 2)),
        relay_uplink_gain=gain(math.hypot(x, 2)),
        relay_gains=gain(math.hypot(4 - x, 2)),
    )


def length(x, via, *setting):
    return wpccn.schedule(network(x, *setting), {"S1": via}).length_s


def crossings(*setting):
    """Between these two positions the relay shortens the schedule."""

    def saving(x):
        return length(x, "AP", *setting) - length(x, "R1", *setting)

    return brentq(saving, -2, 2, xtol=1e-10), brentq(saving, 2, 5, xtol=1e-10)


def criterion_edges():
    """Between these two positions criterion (19) holds."""

    def holds(x):
        return wpccn.relay_helps(network(x))[0, 0] - 0.5

    return brentq(holds, -2, 2, xtol=1e-10), brentq(holds, 2, 5, xtol=1e-10)


def _axes(ylabel, ax=None):
    ax = ax or new_axes()
    ax.axvspan(*criterion_edges(), color=GREY, alpha=0.15, linewidth=0, label="(19) holds")
    ax.set(xlabel="Relay position x (m)", ylabel=ylabel)
    return ax


def draw_lengths():
    """A panel for each power limit, since the curves of two limits lie on each other."""
    figure = Figure((7, 2.9), layout="constrained")
    for (name, limit), ax in zip(LIMITS.items(), figure.subplots(1, 3, sharey=True), strict=True):
        _axes("Schedule length (s)" if limit == math.inf else "", styled(ax)).set_title(
            f"power limit: {name}", size=9
        )
        ax.plot(POSITIONS, [length(x, "R1", limit) for x in POSITIONS], color=COLOURS[0], label="relayed")
        ax.axhline(length(0, "AP", limit), color=COLOURS[4], linestyle="--", label="direct")
        best = [wpccn.solve(network(x, limit)).length_s for x in POSITIONS[::10]]
        ax.plot(POSITIONS[::10], best, "ko", mfc="none", ms=5, label="proven optimum")
    return as_panels(figure)


def draw_criterion():
    ax = _axes("Uplink gain times downlink gain")
    networks = [network(x) for x in POSITIONS]
    products = {
        "source to relay": [n.relay_gains[0, 0] * n.sources.downlink_gain[0] for n in networks],
        "relay to AP": [n.relays.uplink_gain[0] * n.relays.downlink_gain[0] for n in networks],
        "source to AP": [n.sources.uplink_gain[0] * n.sources.downlink_gain[0] for n in networks],
    }
    for (name, values), colour, style in zip(products.items(), COLOURS, ("-", "-.", "--"), strict=False):
        ax.semilogy(POSITIONS, values, color=colour, linestyle=style, label=name)
    legend(ax)
    return ax
