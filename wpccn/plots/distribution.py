"""The distribution of the gaps of a study's methods, or of a dataset's scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wpccn.plots.canvas import axes, grid, label_y, looks, title_of
from wpccn.plots.legends import legend
from wpccn.plots.omissions import footnote
from wpccn.plots.scales import gap_scale_along_x
from wpccn.solvers.comparison.gaps import has_values, reference_of, with_gaps
from wpccn.solvers.comparison.statistic import REFERENCES
from wpccn.support.errors import InputError

# Two proofs of one optimum differ by less.
_NO_GAP = 1e-5


def plot_gaps(trials: Any, ax: Axes | None = None) -> Axes:
    """For each method, the share of trials within each distance of the optimum: a CDF.

    A trial on which a method gave no schedule counts against it, so its curve then ends below 100%.
    A trial on which none did is left out, and counted in a footnote.
    Where a trial has no proven optimum, the axis says that the gap is to the best method.

    Parameters
    ----------
    trials : pandas.DataFrame, StudyResult or mapping
        A study's `trials`. All of its points are pooled, so select rows first to show one.
        Or what a dataset's `score` returned, or several of those by the names of their policies.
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
    if (scores := _scores_in(trials)) is not None:
        return _curves(scores, "optimum", ax)
    columns = list(getattr(trials, "columns", ()))
    is_study = {"trial", "method", "status", "length_s"} <= set(columns)
    if not is_study or trials[figure := "value" if has_values(trials) else "length_s"].isna().all():
        raise InputError(
            "expected a study's trials, with some lengths: result.trials, or trials.csv as read by pandas. "
            "A dataset's scores will do too"
        )
    keys = columns[: columns.index("trial")]
    rows = with_gaps(trials, keys)
    is_solved = rows.groupby([*keys, "trial"])[figure].transform("count") > 0
    unsolved, rows = rows[~is_solved], rows[is_solved]
    ax = _curves(rows, reference_of(rows), ax)
    if len(unsolved):
        footnote(ax, _left_out(unsolved, rows, [*keys, "trial"]))
    return ax


def _scores_in(given: Any) -> pd.DataFrame | None:
    """What `Dataset.score` returned, with a column `method`. None if it is something else."""
    if isinstance(given, Mapping):
        frames = {name: _scores_in(scores) for name, scores in given.items()}
        named = [frame.assign(method=str(name)) for name, frame in frames.items() if frame is not None]
        return pd.concat(named, ignore_index=True) if named and len(named) == len(given) else None
    if not isinstance(given, pd.DataFrame) or given.empty or not {"optimum", "gap"} <= set(given.columns):
        return None
    return given if "method" in given else given.assign(method="predicted")


def _curves(rows: Any, reference: str, ax: Axes | None) -> Axes:
    """A curve for each `method`, from the column `gap`."""
    ax = axes(ax)
    lines = looks(rows["method"])
    finite = rows[np.isfinite(rows["gap"])]
    widest = 100 * finite["gap"].to_numpy().max(initial=_NO_GAP)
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
    usual = 100 * finite[finite["gap"] > _NO_GAP].groupby("method")["gap"].median()
    remark = gap_scale_along_x(ax, np.append(usual, widest))
    ax.set(xlabel=f"Gap to {REFERENCES[reference]} (%)\n{remark}".strip(), ylim=(0, 103))
    label_y(ax, "Trials within the gap (%)")
    grid(ax)
    legend(ax)
    return ax


def _left_out(unsolved: Any, solved: Any, by_trial: list[str]) -> str:
    count, others = (len(rows.drop_duplicates(by_trial)) for rows in (unsolved, solved))
    infeasible = len(unsolved[unsolved["status"] == "infeasible"].drop_duplicates(by_trial))
    return f"Left out: {count:,} of {count + others:,} trials with no schedule ({infeasible:,} infeasible)."
