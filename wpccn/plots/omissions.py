"""What a figure's curves leave out, written on the figure, so that no copy of it can lose that."""

import textwrap
from typing import Any

from matplotlib.axes import Axes

from wpccn.plots.canvas import width_of
from wpccn.solvers.comparison.trial_counts import NOT_FAILED, trial_counts

_TEXT: dict[str, Any] = {"fontsize": 7, "ha": "center", "va": "top", "textcoords": "offset points"}
_CHARACTERS_PER_INCH = 16
_MOST_LABELS = 12


def footnote(ax: Axes, text: str) -> None:
    """Below the label of the x axis."""
    wrapped = textwrap.fill(text, int(_CHARACTERS_PER_INCH * (width_of(ax) - 0.5)))
    ax.annotate(wrapped, (0.5, 0), (0, -3), xycoords=ax.xaxis.label, **_TEXT)


def mark_omissions(ax: Axes, summary: Any, positions: Any) -> None:
    """A footnote with the counts, and above each position that lacks trials, how many the curves have.

    `positions` has the place on the x axis of each row of the summary.
    """
    if not {"trials", *NOT_FAILED} <= set(summary.columns):
        return  # the user has kept only some columns
    counts = trial_counts(summary)
    totals, solves = counts.sum(), summary["trials"].sum()
    sentences = []
    if left_out := [f"{totals[kind]:,} {kind}" for kind in ("infeasible", "failed") if totals[kind]]:
        sentences.append(f"Left out: {' and '.join(left_out)} of {solves:,} solves.")
        used = summary["trials"] - counts["infeasible"] - counts["failed"]
        if _label_counts(ax, used.to_numpy(), summary["trials"].to_numpy(), positions.to_numpy(float)):
            sentences.append("At the top: trials behind each point.")
    if totals["unproven"]:
        sentences.append(f"{totals['unproven']:,} unproven solves count where they have a schedule.")
    if sentences:
        footnote(ax, " ".join(sentences))


def _label_counts(ax: Axes, used: Any, trials: Any, positions: Any) -> bool:
    """False if there are too many positions for their labels to be read."""
    lacking = sorted(set(positions[used < trials].tolist()))
    if len(lacking) > _MOST_LABELS:
        return False
    for position in lacking:
        here = positions == position
        fewest, most = used[here].min(), used[here].max()
        text = f"{most}/{trials[here].max()}" if fewest == most else f"{fewest}\u2013{most}"
        ax.update_datalim([(position, 1.0)], updatey=False)  # also where no curve has a point
        ax.annotate(text, (position, 1), (0, -3), xycoords=("data", "axes fraction"), **_TEXT)
    ax.margins(0.08, 0.12)  # room for the labels
    return True
