"""A search's bound and incumbent over time."""

import numpy as np
from matplotlib.axes import Axes

from wpccn.plots.canvas import COLOURS, axes
from wpccn.plots.legends import legend
from wpccn.problem.objectives import objective_named
from wpccn.results.result import Result
from wpccn.solvers.comparison.wording import heading
from wpccn.support.errors import InputError
from wpccn.support.units import prefixed


def plot_progress(result: Result, ax: Axes | None = None) -> Axes:
    """The best value so far and the proven bound. The optimum lies in the band between them.

    Parameters
    ----------
    result : Result
        Of a method that searches: `exact`, `oa`, `bba` or `enumerate`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result has no history.
    """
    if not isinstance(result, Result) or not result.history:
        raise InputError("this result has no history: exact, bba and enumerate record one")
    ax = axes(ax)
    end = (result.solve_time_s, result.nodes, result.value, result.bound)
    goal = objective_named(result.problem.objective if result.problem else "length")
    time_s, _, values, bounds = np.array([*result.history, end], dtype=float).T
    (time_factor, time_unit), (factor, unit) = (
        prefixed(time_s[-1], "s"),
        prefixed(result.value or 1.0, goal.unit),
    )
    time, value, bound = time_s / time_factor, values / factor, bounds / factor
    ax.step(time, value, where="post", color=COLOURS[0], label="best schedule")
    ax.step(
        time,
        bound,
        where="post",
        color=COLOURS[4],
        linestyle="--",
        label="lower bound" if goal.sense > 0 else "upper bound",
    )
    ax.fill_between(time, bound, value, step="post", color=COLOURS[0], alpha=0.1, linewidth=0)
    ax.set(
        xlabel=f"Solve time ({time_unit})",
        ylabel=heading("schedule length" if goal.unit == "s" else goal.title, unit),
        xlim=(0, None),
    )
    legend(ax)
    return ax
