"""Fig. 3: how much longer MAX-EH's schedule is than POWMU's, with every source sending directly."""

import numpy as np

import wpccn
from wpccn.plots.canvas import COLOURS, DASHES, MARKERS, new_axes
from wpccn.plots.curves import draw_curve
from wpccn.plots.legends import legend
from wpccn.studies.statistics import mean

NOISES = range(-150, -59, 10)
SOURCES = (1, 2, 5, 10)


def gap(sources, noise, trial):
    network = wpccn.generate(sources, 0, seed=1, trial=trial, noise_psd_dbm_per_hz=noise)
    direct = dict.fromkeys(network.sources.names, "AP")
    quick, best = (wpccn.schedule(network, direct, method).length_s for method in ("max-eh", "powmu"))
    return quick / best - 1


def compute(trials):
    """The mean gap with its interval, by sources and noise."""
    return {
        (sources, noise): mean(np.array([gap(sources, noise, trial) for trial in range(trials)]))
        for sources in SOURCES
        for noise in NOISES
    }


def draw(gaps):
    ax = new_axes()
    for sources, colour, marker, dash in zip(SOURCES, COLOURS, MARKERS, DASHES, strict=False):
        line = {
            "color": colour,
            "marker": marker,
            "linestyle": dash,
            "fillstyle": "none",
            "label": f"N = {sources}",
        }
        draw_curve(ax, np.array(NOISES), 100 * np.array([gaps[sources, noise] for noise in NOISES]).T, line)
    ax.set(xlabel="Noise density (dBm/Hz)", ylabel="Mean excess of MAX-EH over the optimum (%)")
    legend(ax)
    return ax
