"""A study's summary: a curve for each method, with its interval."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wpccn.plots.canvas import (
    DASHES,
    SIZE,
    as_panels,
    axes,
    label_y,
    legend,
    literal,
    looks,
    plain_log_ticks,
    styled,
    title_of,
    width_of,
    with_unit,
)
from wpccn.plots.curves import draw_curve, estimate, nest_markers, percent_scale
from wpccn.plots.omissions import footnote, mark_omissions
from wpccn.solvers.comparison.gaps import has_values, title_and_unit
from wpccn.support.errors import InputError, brief, some, unknown
from wpccn.support.units import prefixed

# The label, the columns' suffix, and the factor from the columns' unit to the label's.
_STATISTICS: dict[str, tuple[str, str, float]] = {
    "median": ("median length (s)", "_s", 1),
    "mean": ("mean length (s)", "_s", 1),
    "mean_gap": ("mean {} {} (%)", "", 100),
    "median_gap": ("median {} {} (%)", "", 100),
    "median_solve_time": ("median solve time (s)", "_s", 1),
}
_UNITS = {
    "_bits_per_s": "bit/s",
    "_dbm_per_hz": "dBm/Hz",
    "_w_per_hz": "W/Hz",
    "_per_w": "1/W",
    "_w": "W",
    "_dbm": "dBm",
    "_db": "dB",
    "_db2": "dB\u00b2",
    "_hz": "Hz",
    "_s": "s",
    "_j": "J",
    "_m": "m",
    "_bits": "bits",
    "_deg": "degrees",
}
REFERENCES = {"optimum": "the proven optimum", "best method": "the best method that ran"}
_MOST_PANELS = 12


def plot_sweep(
    summary: Any,
    x: str | None = None,
    statistic: str = "median",
    ax: Axes | None = None,
    *,
    y: str | None = None,
    by: str = "method",
    labels: Mapping[Any, str] | None = None,
) -> Axes:
    """Draw a curve for each method of a study, with a band for its 95% interval.

    Trials that were infeasible, unproven or failed are counted in a footnote.

    Parameters
    ----------
    summary : pandas.DataFrame
        A study's `summary`, or `summary.csv` as read by pandas. With `y`, any tidy frame of your own.
    x : str, optional
        The swept key along the axis; by default the first.
    statistic : {"median", "mean", "mean_gap", "median_gap", "median_solve_time"}, default "median"
        The first two are of the objective.
        The axis of a gap says whether it is to proven optima, or only to the best method that ran.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new pyplot figure.
    y, by : str, optional and default "method"
        In your own frame, the column to draw against `x`, and the one whose values name the curves.
        Rows that share both `x` and `by` give their median or mean, with its interval.
    labels : mapping, optional
        Your text for a curve, by its method or name; and for an axis, by its column or the statistic.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If `summary` is something else, or the key or statistic is unknown.
    """
    labels = labels or {}
    if y is not None:
        return _own_frame(summary, (x, y, by), statistic, ax, labels)
    keys = _swept_keys(summary)
    if statistic not in _STATISTICS:
        raise InputError(unknown("statistic", statistic, _STATISTICS))
    if x is not None and x not in keys:
        raise InputError(unknown("swept key", x, keys))
    ax, x = axes(ax), x or next(iter(keys), None)
    label, suffix, factor = _STATISTICS[statistic]
    columns = [f"{statistic}{end}{suffix}" for end in ("", "_low", "_high")]
    if statistic in ("median", "mean") and has_values(summary):
        if len(measures := summary["measure"].unique()) > 1:
            raise InputError(
                f"the rows have different objectives, {some(list(measures))}: "
                "select those of one, by the column measure"
            )
        columns, (title, unit) = (
            [f"{statistic}_value{end}" for end in ("", "_low", "_high")],
            title_and_unit(measures[0]),
        )
        size, unit = prefixed(summary[columns[0]].abs().max(), unit)
        label, factor = with_unit(f"{statistic} {title}", unit), 1 / size
    others = [key for key in keys if key != x and summary[key].nunique() > 1]
    positions = _x_axis(ax, summary[x or "method"], x)
    lines, variants = looks(summary["method"]), Counter[str]()
    for (method, *settings), rows in summary.groupby(["method", *others], sort=False):
        at = rows[x or "method"].map(positions).to_numpy(float)
        order = np.argsort(at)
        line: dict[str, Any] = lines[method] | (
            {"linestyle": DASHES[variants[method] % len(DASHES)]} if others else {}
        )
        variants[method] += 1
        line["label"] = ", ".join([labels.get(method) or title_of(method), *map(_setting, others, settings)])
        draw_curve(ax, at[order], (factor * rows[columns].to_numpy(float))[order].T, line)
    mark_omissions(ax, summary, summary[x or "method"].map(positions))
    values = summary[columns[0]]
    scale = (
        _y_scale(ax, values)
        if suffix
        else percent_scale(ax, "y", factor * values.groupby(summary["method"]).max().to_numpy())
    )
    is_proven = "gap_to" in summary and (summary["gap_to"] == "optimum").all()
    label = label.format(gap_words(summary), REFERENCES["optimum" if is_proven else "best method"])
    return _finished(ax, labels.get(x), labels.get(statistic, label) + scale, bool(x))


def _own_frame(
    frame: Any, names: tuple[str | None, str, str], statistic: str, ax: Axes | None, labels: Mapping[Any, str]
) -> Axes:
    (x, y, by), columns = names, list(getattr(frame, "columns", ()))
    if not columns or not len(frame):
        raise InputError(f"expected a pandas DataFrame with some rows, not {brief(frame)}")
    for key, name in (("x", x), ("y", y), *([("by", by)] if by != "method" else [])):
        if name not in columns:
            raise InputError(f"{key}: {unknown('column', name, map(str, columns))}")
    if statistic not in ("median", "mean") or frame[y].dtype.kind not in "iufb":
        raise InputError(f"the column {y!r} must hold numbers, and its statistic be the median or the mean")
    ax = axes(ax)
    positions, centres = _x_axis(ax, frame[x].dropna(), str(x)), []
    curves = list(frame.groupby(by, sort=False, observed=True)) if by in columns else [(y, frame)]
    lines = looks(str(name) for name, _ in curves)
    for name, rows in curves:
        groups = list(rows[y].astype(float).groupby(rows[x].map(positions).astype(float)))
        estimates = (
            np.array([estimate(values.to_numpy(), statistic) for _, values in groups]).reshape(-1, 3).T
        )
        line = lines[str(name)] | {"label": labels.get(name) or title_of(str(name))}
        draw_curve(ax, np.array([at for at, _ in groups]), estimates, line)
        centres += estimates[0].tolist()
    if missing := int(frame[y].isna().sum()):
        footnote(ax, f"Left out: {missing:,} of {len(frame):,} rows, which have no {literal(str(y), 36)}.")
    _y_scale(ax, np.array(centres))
    is_repeated = frame.duplicated([x, *([by] if by in columns else [])]).any()
    label = f"{statistic} {_axis_label(y)}" if is_repeated else _axis_label(y)
    return _finished(ax, labels.get(x), labels.get(y, label), by in columns)


def _y_scale(ax: Axes, values: Any) -> str:
    """Logarithmic where the largest curve would flatten the rest. Its ticks say so."""
    values = np.asarray(values, float)[np.isfinite(values)]
    if len(values) and values.min() > 0 and values.max() > 2.5 * values.min():
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis, math.log10(values.max() / values.min()))
    return ""


def _finished(ax: Axes, x_label: str | None, y_label: str, has_legend: bool) -> Axes:
    ax.set_xlabel(x_label or ax.get_xlabel())
    label_y(ax, y_label)
    ax.grid(alpha=0.25)
    nest_markers(ax)
    if has_legend:
        legend(ax)
    return ax


def gap_words(rows: Any) -> str:
    is_length = not has_values(rows) or (rows["measure"] == "length").all()
    return "excess over" if is_length else "gap to"


def summary_figure(summary: Any) -> Figure:
    """The first swept key along x, and a panel for each of the first combinations of the others.

    A single panel of several methods has their gaps beside it.
    """
    others = _swept_keys(summary)[1:]
    if has_values(summary) and summary["measure"].nunique() > 1:
        others = [key for key in others if key != "objective"] + ["measure"]
    groups = list(summary.groupby(others, sort=False))[:_MOST_PANELS] if others else [((), summary)]
    statistics = ["median"] + ["mean_gap"] * (len(groups) == 1 and summary["method"].nunique() > 1)
    panels = [(*group, statistic) for group in groups for statistic in statistics]
    across = min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure = Figure(SIZE if len(panels) == 1 else (4.5 * across, 3.8 * down), layout="constrained")
    for number, (values, rows, statistic) in enumerate(panels, 1):
        ax = plot_sweep(rows, statistic=statistic, ax=styled(figure.add_subplot(down, across, number)))
        ax.set_xlabel("\n".join([ax.get_xlabel(), *map(_setting, others, values)]))
    return as_panels(figure) if len(panels) > 1 else figure


def _swept_keys(summary: Any) -> list[str]:
    columns = list(getattr(summary, "columns", ()))
    if "method" not in columns or "median_s" not in columns:
        raise InputError(
            "expected a study's summary: result.summary, or summary.csv as read by pandas. "
            "For a frame of your own, give x and y"
        )
    return columns[: columns.index("method")]


def _setting(key: str, value: Any) -> str:
    return f"{literal(key, 24)} = {literal(str(value))}"


def _name_and_ending(key: str) -> tuple[str, str]:
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    return literal(key.removesuffix(ending).replace("_", " "), 36), ending


def _axis_label(key: str) -> str:
    name, ending = _name_and_ending(str(key))
    return with_unit(name, _UNITS.get(ending, ""))


def _x_axis(ax: Axes, column: Any, key: str | None) -> dict[Any, float]:
    """Set up the axis, and return where each value goes. Unless all are finite numbers, evenly."""
    values = column.unique()
    name, ending = _name_and_ending(key or "")
    ax.set_xlabel(_axis_label(key or ""))
    if column.dtype.kind not in "if" or not np.isfinite(values).all():
        labels = [title_of(str(value)) for value in values]
        is_tight = len(labels) * max(map(len, labels)) * 0.075 > width_of(ax) - 0.8
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_tight else {}
        ax.set_xticks(range(len(values)), labels, **slant)
        return {value: at for at, value in enumerate(values)}
    if len(values) > 3 and values.min() > 0 and np.array_equal(np.sort(values)[1:], 2 * np.sort(values)[:-1]):
        ax.set_xscale("log")
        ax.set_xticks(values, [f"{value:g}" for value in values])
        ax.set_xticks([], minor=True)
    elif values.min() > 0 and values.max() >= 50 * values.min():
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis, math.inf)
    else:
        if ending in ("_w", "_j", "_s") and np.abs(values).max() < 0.1:  # or the ticks would be all zeros
            size, unit = prefixed(np.abs(values).max(), _UNITS[ending])
            ax.set_xlabel(with_unit(name, unit))
            ax.xaxis.set_major_formatter(lambda value, _: f"{value / size:g}")
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=column.dtype.kind == "i"))
    return {value: value for value in values}
