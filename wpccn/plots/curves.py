"""Curves with intervals, which stay apart to the eye where they coincide or overlap."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from wpccn.support.arrays import Floats

BAND = "_interval"  # the label of each band, which no legend shows
_SAME_PLACE = 0.012  # as a share of the axes
_GROWTH_PT = 2.0
_MOST_NESTED = 3


def draw_curve(ax: Axes, x: Floats, estimates: Floats, line: dict[str, Any], has_band: bool = True) -> None:
    """`estimates` has rows for the value and for both ends of its interval. A band gets thin edges."""
    value, low, high = estimates
    ax.plot(x, value, **line)
    if not has_band:
        return
    if len(x) > 1:
        edge, face = to_rgba(line["color"], 0.4), to_rgba(line["color"], 0.07)
        ax.fill_between(x, low, high, facecolor=face, edgecolor=edge, linewidth=0.4, label=BAND)
    else:
        ax.vlines(x, low, high, color=line["color"])


def nest_markers(ax: Axes) -> None:
    """Where most of a curve lies on earlier ones, its open markers are larger, and so surround theirs."""
    ax.autoscale_view()
    to_axes = ax.transScale + ax.transLimits
    places = [to_axes.transform(np.column_stack(line.get_data()).astype(float)) for line in ax.lines]
    for at, line in enumerate(ax.lines):
        covered = set()
        for other, its_places in zip(ax.lines[:at], places, strict=False):
            distances = np.linalg.norm(places[at][:, None] - its_places, axis=2).min(axis=1, initial=1)
            if len(distances) and np.mean(distances < _SAME_PLACE) >= 0.5:
                covered.add(str(other.get_marker()))
        covered.discard(str(line.get_marker()))
        line.set_markersize(line.get_markersize() + _GROWTH_PT * min(len(covered), _MOST_NESTED))


def estimate(values: Floats, statistic: str) -> Floats:
    """The median or the mean of a sample, with a 95% interval: by order statistics, or by Student's t."""
    from scipy import stats

    values, count = np.sort(values[~np.isnan(values)]), np.count_nonzero(~np.isnan(values))
    if count < 2:
        return np.full(3, values[0] if count else np.nan)
    if statistic == "mean":
        return values.mean() + np.array([0, -1, 1]) * stats.t.ppf(0.975, count - 1) * stats.sem(values)
    rank = max(int(stats.binom.ppf(0.025, count, 0.5)) - 1, 0)
    return np.array([np.median(values), values[rank], values[-1 - rank]])
