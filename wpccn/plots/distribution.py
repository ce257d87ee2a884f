"""The distribution of a study's gaps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wpccn.plots.canvas import axes, label_y, legend, looks, title_of
from wpccn.plots.curves import percent_scale
from wpccn.plots.omissions import footnote
from wpccn.plots.sweep import REFERENCES, gap_words
from wpccn.solvers.comparison.gaps import has_values, reference_of, with_gaps
from wpccn.support.errors import InputError


def plot_gaps(trials: Any, ax: Axes | None = None) -> Axes:
    """For each method, the share of trials within each distance of the optimum: a CDF.

    A trial on which a method gave no schedule counts against it, so its curve then ends below 100%.
    A trial on which none did is left out, and counted in a footnote.
    Where a trial has no proven optimum, the axis says that the gap is to the best method.

    Parameters
    ----------
    trials : pandas.DataFrame or StudyResult
        A study's `trials`. All of its points are pooled, so select rows first to show one.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If `trials` is something else, or has no schedule.
    """
    trials = trials.trials if hasattr(trials, "summary") else trials
    columns = list(getattr(trials, "columns", ()))
    is_study = {"trial", "method", "status", "length_s"} <= set(columns)
    if not is_study or trials[figure := "value" if has_values(trials) else "length_s"].isna().all():
        raise InputError(
            "expected a study's trials, with some lengths: result.trials, or trials.csv as read by pandas"
        )
    keys = columns[: columns.index("trial")]
    rows = with_gaps(trials, keys)
    is_solved = rows.groupby([*keys, "trial"])[figure].transform("count") > 0
    unsolved, rows = rows[~is_solved], rows[is_solved]
    ax, lines, widest = (
        axes(ax),
        looks(rows["method"]),
        max(100 * rows["gap"][np.isfinite(rows["gap"])].max(), 1e-3),
    )
    for number, (method, own) in enumerate(rows.groupby("method", sort=False)):
        gaps = np.sort(100 * own["gap"][np.isfinite(own["gap"])].to_numpy())
        shares = 100 * np.arange(len(gaps) + 1) / len(own)
        ax.step(
            [0, *gaps, widest],
            [*shares, shares[-1]],
            where="post",
            label=title_of(method),
            **lines[method],
            markevery=(0.03 * number, 0.2),
        )
    usual = 100 * rows[rows["gap"] > 1e-5].groupby("method")["gap"].median()
    scale = percent_scale(ax, "x", np.append(usual, widest))
    ax.set(xlabel=f"{gap_words(rows)} {REFERENCES[reference_of(rows)]} (%){scale}", ylim=(0, 103))
    label_y(ax, "trials within it (%)")
    if len(unsolved):
        footnote(ax, _left_out(unsolved, rows, [*keys, "trial"]))
    ax.grid(alpha=0.25)
    legend(ax)
    return ax


def _left_out(unsolved: Any, solved: Any, by_trial: list[str]) -> str:
    count, others = (len(rows.drop_duplicates(by_trial)) for rows in (unsolved, solved))
    infeasible = len(unsolved[unsolved["status"] == "infeasible"].drop_duplicates(by_trial))
    return f"Left out: {count:,} of {count + others:,} trials with no schedule ({infeasible:,} infeasible)."
