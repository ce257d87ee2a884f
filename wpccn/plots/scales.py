"""The scales and ticks of a sweep's axes. A scale is linear unless the data span decades."""

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from wpccn.plots.canvas import literal, title_of, width_of
from wpccn.solvers.comparison.wording import heading, name_of, value_text
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError
from wpccn.support.units import prefixed

SCALES = ("auto", "linear", "log", "symlog")
# From this ratio on, a linear scale puts the least value within a marker's width of 0.
_DECADES = 50
_DOUBLINGS = range(5, 11)  # fewer values fit a linear scale, and more leave no room for a tick each
_NO_GAP_PERCENT = 1e-3
# The unit of each axes' curves, with its factor and its prefixed name.
_UNITS: WeakKeyDictionary[Axes, tuple[str, float, str]] = WeakKeyDictionary()


def spans_decades(values: Floats) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() >= _DECADES * values.min())


def shared_prefix(ax: Axes, largest: float, unit: str) -> tuple[float, str]:
    """As `prefixed`, but curves on the same y axis get the same prefix."""
    factor, shown = prefixed(largest, unit)
    for other in _sharing_y(ax):
        if other.lines and other in _UNITS and _UNITS[other][0] == unit:
            _, factor, shown = _UNITS[other]
    _UNITS[ax] = (unit, factor, shown)
    return factor, shown


def _sharing_y(ax: Axes) -> list[Axes]:
    return list(ax.get_shared_y_axes().get_siblings(ax))


def set_y_scale(ax: Axes, scale: str, is_gap: bool) -> str:
    """For the curves of all panels that share the axis. Returns a remark for its label, or none."""
    curves = [np.asarray(line.get_ydata(orig=False), float) for own in _sharing_y(ax) for line in own.lines]
    curves = [curve[np.isfinite(curve)] for curve in curves]
    values = np.concatenate([np.empty(0), *curves])
    peaks = np.array([np.abs(curve).max(initial=0) for curve in curves])
    peaks = peaks[peaks > (_NO_GAP_PERCENT if is_gap else 0)]
    is_positive = bool((values > 0).all())

    if scale == "symlog" or (scale == "auto" and is_gap and spans_decades(peaks)):
        return symmetric_log(ax, "y", peaks, values.min(initial=0))
    if scale == "log" and not is_positive:
        raise InputError(
            f'a log scale cannot show the value {values.min():g}: use scale="symlog" or "linear"'
        )
    if scale == "log" or (scale == "auto" and spans_decades(values)):
        ax.set_yscale("log")
        _plain_log_ticks(ax.yaxis, math.log10(values.max() / values.min()) if len(values) else 0)
    elif scale == "linear" or (ax.get_yscale() == "log" and not is_positive):
        ax.set_yscale("linear")
    return ""


def gap_scale_along_x(ax: Axes, gaps_percent: Floats) -> str:
    """Returns a remark for the label, or none."""
    peaks = gaps_percent[(gaps_percent > _NO_GAP_PERCENT) & np.isfinite(gaps_percent)]
    return symmetric_log(ax, "x", peaks, 0.0) if spans_decades(peaks) else ""


def symmetric_log(ax: Axes, side: str, peaks: Floats, least: float) -> str:
    """Linear around 0, so that one method's large gaps do not flatten another's. `peaks` are the curves'."""
    if not len(peaks):
        peaks = np.ones(1)
    linear = 10.0 ** max(math.floor(math.log10(peaks.min())), math.ceil(math.log10(peaks.max())) - 4)
    getattr(ax, f"set_{side}scale")("symlog", linthresh=linear, linscale=0.7)
    getattr(ax, f"{side}axis").set_major_formatter("{x:g}")
    getattr(ax, f"set_{side}lim")(min(-0.15 * linear, 1.6 * least), 1.6 * peaks.max())
    return f"(symmetric log, linear below {linear:g})"


def _plain_log_ticks(axis: Any, decades: float) -> None:
    """Ticks such as 0.02 and 0.05, as few as keep their labels apart."""
    if decades < 0.3:
        locator: Any = MaxNLocator(5)
    elif decades < 1:
        locator = LogLocator(subs=(1, 2, 3, 5), numticks=8)
    elif decades < 2.2:
        locator = LogLocator(subs=(1, 2, 5), numticks=8)
    else:
        locator = LogLocator(numticks=8)
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(_tick_text))
    axis.set_minor_formatter(NullFormatter())


def _tick_text(value: float, _: object) -> str:
    if 1e-4 <= value < 1e5:
        return f"{value:g}"
    mantissa, exponent = f"{value:.3e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    return rf"$\mathregular{{{factor}10^{{{int(exponent)}}}}}$"


def set_x_axis(ax: Axes, column: Any, key: str | None) -> dict[Any, float]:
    """Set up the axis, and return where each value goes. Unless all are finite numbers, evenly."""
    values = column.unique()
    name, _, unit = name_of(key or "")
    name = literal(name, 36)
    ax.set_xlabel(heading(name, unit))
    if column.dtype.kind not in "if" or not np.isfinite(values).all():
        labels = [title_of(value_text(value)) for value in values]
        is_tight = len(labels) * max(map(len, labels)) * 0.075 > width_of(ax) - 0.8
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_tight else {}
        ax.set_xticks(range(len(values)), labels, **slant)
        return {value: at for at, value in enumerate(values)}

    if _are_doublings(values):
        ax.set_xscale("log")
        ax.set_xticks(values, [f"{value:g}" for value in values])
        ax.set_xticks([], minor=True)
    elif spans_decades(values):
        ax.set_xscale("log")
        _plain_log_ticks(ax.xaxis, math.inf)
    else:
        largest = np.abs(values).max()
        is_tiny = unit in ("W", "J", "s") and largest < 0.1
        if is_tiny or (unit in ("Hz", "bit/s") and largest >= 1e4):  # or the ticks would be mostly zeros
            size, shown = prefixed(largest, unit)
            ax.set_xlabel(heading(name, shown))
            ax.xaxis.set_major_formatter(lambda value, _: f"{value / size:g}")
        are_integers = bool((values % 1 == 0).all())
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=are_integers))
    return {value: value for value in values}


def _are_doublings(values: Floats) -> bool:
    """Such as 1, 2, 4, 8 and 16 antennas, the first of which a linear scale would crowd together."""
    ordered = np.sort(values)
    return len(values) in _DOUBLINGS and np.array_equal(ordered[1:], 2 * ordered[:-1])
