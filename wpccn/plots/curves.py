"""Curves with intervals, which stay apart to the eye where they coincide or overlap."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from wpccn.support.arrays import Floats


def draw_curve(ax: Axes, x: Floats, estimates: Floats, line: dict[str, Any]) -> None:
    """`estimates` has rows for the value and for both ends of its interval. A band gets thin edges."""
    value, low, high = estimates
    ax.plot(x, value, **line)
    if len(x) > 1:
        edge, face = to_rgba(line["color"], 0.4), to_rgba(line["color"], 0.07)
        ax.fill_between(x, low, high, facecolor=face, edgecolor=edge, linewidth=0.4)
    else:
        ax.vlines(x, low, high, color=line["color"])


def nest_markers(ax: Axes) -> None:
    """Where most of a curve lies on earlier ones, its open markers are larger, and so surround theirs."""
    ax.autoscale_view()
    to_axes = ax.transScale + ax.transLimits
    places = [to_axes.transform(np.column_stack(line.get_data()).astype(float)) for line in ax.lines]
    for at, line in enumerate(ax.lines):
        near = [
            np.linalg.norm(places[at][:, None] - other, axis=2).min(axis=1, initial=1) < 0.012
            for other in places[:at]
        ]
        line.set_markersize(
            line.get_markersize() + 2.5 * min(sum(own.mean() >= 0.5 for own in near if len(own)), 3)
        )


def percent_scale(ax: Axes, side: str, peaks: Floats) -> str:
    """Where one method's gaps dwarf another's, the scale is symmetric-log. Returns a line for its label."""
    peaks = peaks[(peaks > 1e-3) & np.isfinite(peaks)]
    if not (len(peaks) and peaks.max() > 8 * peaks.min()):
        return ""
    linear = 10.0 ** max(math.floor(math.log10(peaks.min())), math.ceil(math.log10(peaks.max())) - 4)
    getattr(ax, f"set_{side}scale")("symlog", linthresh=linear, linscale=0.7)
    getattr(ax, f"{side}axis").set_major_formatter("{x:g}")
    getattr(ax, f"set_{side}lim")(-0.15 * linear, 1.6 * peaks.max())
    return f"\n(symmetric log, linear below {linear:g})"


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
