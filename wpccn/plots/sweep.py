"""A study's summary: a curve for each method, with its interval."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wpccn.plots.canvas import COLOURS, MARKERS, SIZE, axes
from wpccn.solvers.catalogue import METHODS
from wpccn.support.errors import InputError, unknown

# The label, the columns' suffix, and the factor from the columns' unit to the label's.
_STATISTICS = {
    "median": ("median length (s)", "_s", 1),
    "mean": ("mean length (s)", "_s", 1),
    "mean_gap": ("mean excess over the best method (%)", "", 100),
    "median_gap": ("median excess over the best method (%)", "", 100),
    "median_solve_time": ("median solve time (s)", "_s", 1),
}
_UNITS = {
    "_dbm_per_hz": "dBm/Hz",
    "_w_per_hz": "W/Hz",
    "_per_w": "1/W",
    "_w": "W",
    "_dbm": "dBm",
    "_db": "dB",
    "_db2": "dB\u00b2",
    "_hz": "Hz",
    "_m": "m",
    "_bits": "bits",
    "_deg": "degrees",
}
_MOST_PANELS = 12


def plot_sweep(summary: Any, x: str | None = None, statistic: str = "median", ax: Axes | None = None) -> Axes:
    """Draw `statistic` from a study's summary against the swept key `x`, by default the first.

    It is "median", "mean", "mean_gap", "median_gap" or "median_solve_time". Bands are 95% intervals.
    """
    keys = _swept_keys(summary)
    if statistic not in _STATISTICS:
        raise InputError(unknown("statistic", statistic, _STATISTICS))
    if x is not None and x not in keys:
        raise InputError(unknown("swept key", x, keys))
    ax, x = axes(ax), x or next(iter(keys), None)
    label, suffix, factor = _STATISTICS[statistic]
    columns = [f"{statistic}{end}{suffix}" for end in ("", "_low", "_high")]
    others = [key for key in keys if key != x and summary[key].nunique() > 1]
    positions = _x_axis(ax, summary[x or "method"], x)
    for number, (names, rows) in enumerate(summary.groupby(["method", *others], sort=False)):
        at = rows[x or "method"].map(positions).to_numpy(float)
        order = np.argsort(at)
        value, low, high = (factor * rows[columns].to_numpy(float))[order].T
        # A method keeps its look from figure to figure.
        look = list(METHODS).index(names[0]) if names[0] in METHODS and not others else number
        colour, name = COLOURS[look % len(COLOURS)], ", ".join([names[0], *map(_setting, others, names[1:])])
        ax.plot(
            at[order],
            value,
            color=colour,
            marker=MARKERS[look % len(MARKERS)],
            mfc="none",
            lw=1.2,
            label=name,
        )
        if len(at) > 1:
            ax.fill_between(at[order], low, high, color=colour, alpha=0.13, linewidth=0)
        else:
            ax.vlines(at, low, high, color=colour)
    values = summary[columns[0]]
    if suffix and values.min() > 0 and values.max() > 10 * values.min():
        ax.set_yscale("log")
    ax.set_ylabel(label)
    ax.grid(alpha=0.25)
    if x:
        ax.legend(frameon=False, fontsize=8)
    return ax


def summary_figure(summary: Any) -> Figure:
    """The first swept key along x, and a panel for each of the first combinations of the others."""
    others = _swept_keys(summary)[1:]
    panels = list(summary.groupby(others, sort=False))[:_MOST_PANELS] if others else [((), summary)]
    across = min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure = Figure(SIZE if len(panels) == 1 else (4.5 * across, 3.5 * down), layout="constrained")
    for number, (values, rows) in enumerate(panels, 1):
        ax = plot_sweep(rows, ax=figure.add_subplot(down, across, number))
        ax.set_title(", ".join(map(_setting, others, values)), size=10)
    return figure


def _swept_keys(summary: Any) -> list[str]:
    columns = list(getattr(summary, "columns", ()))
    if "method" not in columns or "median_s" not in columns:
        raise InputError("expected a study's summary: result.summary, or summary.csv as read by pandas")
    return columns[: columns.index("method")]


def _setting(key: str, value: Any) -> str:
    return f"{key} = {value}"


def _x_axis(ax: Axes, column: Any, key: str | None) -> dict[Any, float]:
    """Set up the axis, and return where each value goes. Unless all are finite numbers, evenly."""
    values = column.unique()
    ending = next((ending for ending in _UNITS if key and key.endswith(ending)), "")
    ax.set_xlabel(
        (key or "").removesuffix(ending).replace("_", " ") + (f" ({_UNITS[ending]})" if ending else "")
    )
    if column.dtype.kind not in "if" or not np.isfinite(values).all():
        ax.set_xticks(range(len(values)), [str(value) for value in values])
        return {value: at for at, value in enumerate(values)}
    if values.min() > 0 and values.max() >= 50 * values.min():
        ax.set_xscale("log")
    elif column.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return {value: value for value in values}
