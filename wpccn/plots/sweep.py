"""A study's summary, or a frame of the user's own: a curve for each method, with its interval."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from wpccn.plots.canvas import axes, grid, label_y, literal
from wpccn.plots.curves import draw_curve, estimate, nest_markers
from wpccn.plots.dimensions import KeyValues, dimensions_of, line_of
from wpccn.plots.legends import legend, stacked_legends
from wpccn.plots.omissions import footnote, mark_omissions
from wpccn.plots.scales import SCALES, set_x_axis, set_y_scale, shared_prefix
from wpccn.solvers.comparison.gaps import has_values
from wpccn.solvers.comparison.statistic import statistic_of, swept_keys
from wpccn.solvers.comparison.wording import heading, name_of
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError, brief, unknown


class _Curves(NamedTuple):
    """What there is to draw. The x axis is set up already."""

    keys: list[str]  # in which the curves differ; the method first
    points: dict[KeyValues, tuple[Floats, Floats]]  # x, and the rows of `draw_curve`
    y_label: str
    is_gap: bool = False
    has_legend: bool = True


def plot_sweep(
    summary: Any,
    x: str | None = None,
    statistic: str = "median",
    ax: Axes | None = None,
    *,
    y: str | None = None,
    by: str | Sequence[str] = "method",
    labels: Mapping[Any, str] | None = None,
    scale: str = "auto",
    bands: bool = True,
) -> Axes:
    """Draw a curve for each method of a study, with a band for its 95% interval.

    The method has the colour and the marker. A second swept key has the dashes, and a legend of its own.
    Trials that were infeasible, unproven or failed are counted in a footnote.

    Parameters
    ----------
    summary : StudyResult or pandas.DataFrame
        A study, its `summary`, or `summary.csv` as read by pandas. With `y`, any tidy frame of your own.
    x : str, optional
        The swept key along the axis; by default the first.
    statistic : {"median", "mean", "mean_gap", "median_gap", "median_solve_time"}, default "median"
        The first two are of the objective.
        The axis of a gap says whether it is to proven optima, or only to the best method that ran.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new pyplot figure. Axes that share their y axis get one scale and one unit.
    y, by : str, optional and default "method"
        In your own frame, the column to draw against `x`, and the one whose values name the curves.
        `by` may be a list, whose second column gets the dashes.
        Rows that share both `x` and `by` give their median or mean, with its interval.
    labels : mapping, optional
        Your text for a curve, by its method or name; and for an axis or a legend's key, by its column or
        the statistic.
    scale : {"auto", "linear", "log", "symlog"}, default "auto"
        Of the y axis. "auto" is linear unless the largest value is 50 times the least. It is then
        logarithmic, or for gaps, which can be 0, symmetric-log.
    bands : bool, default True
        Whether to draw the intervals.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If `summary` is something else; the key, statistic or scale is unknown; or a log scale meets a 0.
    """
    labels = labels or {}
    if scale not in SCALES:
        raise InputError(unknown("scale", scale, SCALES))
    if y is None:
        summary = summary if hasattr(summary, "columns") else getattr(summary, "summary", None)
        x = _key_along_x(summary, x)
        statistic_of(summary, statistic)  # so that a refusal leaves no empty figure
        ax = axes(ax)
        curves = _of_study(ax, summary, x, statistic)
    else:
        keys = _keys_of_own_frame(summary, x, y, by, statistic)
        ax = axes(ax)
        curves = _of_own_frame(ax, summary, str(x), y, keys, statistic)

    dimensions = dimensions_of(curves.keys, list(curves.points), labels)
    for settings, (along_x, estimates) in curves.points.items():
        draw_curve(ax, along_x, estimates, line_of(settings, dimensions), bands)
    remark = set_y_scale(ax, scale, curves.is_gap)
    ax.set_xlabel(labels.get(x) or ax.get_xlabel())
    label_y(ax, labels.get(statistic if y is None else y, curves.y_label), remark)
    grid(ax)
    nest_markers(ax)
    if len(dimensions) > 1:
        stacked_legends(ax, [dimension.handles() for dimension in dimensions])
    elif curves.has_legend:
        legend(ax)
    return ax


def _key_along_x(summary: Any, x: str | None) -> str | None:
    """None if nothing was swept. The methods then stand along the axis."""
    keys = swept_keys(summary)
    if x is not None and x not in keys:
        raise InputError(unknown("swept key", x, keys))
    return x or next(iter(keys), None)


def _of_study(ax: Axes, summary: Any, x: str | None, name: str) -> _Curves:
    statistic = statistic_of(summary, name)
    factor = statistic.factor
    unit = statistic.unit
    if name in ("median", "mean") and has_values(summary):
        size, unit = shared_prefix(ax, summary[statistic.columns[0]].abs().max(), unit)
        factor = 1 / size
    keys = ["method", *(key for key in swept_keys(summary) if key != x and summary[key].nunique() > 1)]
    positions = set_x_axis(ax, summary[x or "method"], x)

    points = {}
    for settings, rows in summary.groupby(keys, sort=False):
        along_x = rows[x or "method"].map(positions).to_numpy(float)
        order = np.argsort(along_x)
        points[settings] = (along_x[order], factor * rows[statistic.columns].to_numpy(float)[order].T)
    mark_omissions(ax, summary, summary[x or "method"].map(positions))
    return _Curves(keys, points, heading(statistic.name, unit), statistic.is_gap, has_legend=bool(x))


def _keys_of_own_frame(frame: Any, x: str | None, y: str, by: Any, statistic: str) -> list[str]:
    """The columns that name the curves. Raises `InputError` unless the frame can be drawn."""
    columns = list(getattr(frame, "columns", ()))
    if not columns or not len(frame):
        raise InputError(f"expected a pandas DataFrame with some rows, not {brief(frame)}")
    keys = list(by) if isinstance(by, list | tuple) else [by]
    if keys == ["method"] and "method" not in columns:
        keys = []
    for argument, name in (("x", x), ("y", y), *(("by", key) for key in keys)):
        if name not in columns:
            raise InputError(f"{argument}: {unknown('column', name, map(str, columns))}")
    if statistic not in ("median", "mean") or frame[y].dtype.kind not in "iufb":
        raise InputError(f"the column {y!r} must hold numbers, and its statistic be the median or the mean")
    return keys


def _of_own_frame(ax: Axes, frame: Any, x: str, y: str, keys: list[str], statistic: str) -> _Curves:
    positions = set_x_axis(ax, frame[x].dropna(), x)
    points = {}
    for settings, rows in frame.groupby(keys, sort=False, observed=True) if keys else [((y,), frame)]:
        groups = list(rows[y].astype(float).groupby(rows[x].map(positions).astype(float)))
        estimates = np.array([estimate(values.to_numpy(), statistic) for _, values in groups])
        points[settings] = (np.array([at for at, _ in groups]), estimates.reshape(-1, 3).T)
    if missing := int(frame[y].isna().sum()):
        footnote(ax, f"Left out: {missing:,} of {len(frame):,} rows, which have no {literal(str(y), 36)}.")

    name, _, unit = name_of(str(y))
    name = literal(name, 36)
    if frame.duplicated([x, *keys]).any():
        name = f"{statistic} {name}"
    return _Curves(keys or [y], points, heading(name, unit), has_legend=bool(keys))
