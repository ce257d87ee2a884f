"""What a figure's curves leave out, written on the figure, so that no copy of it can lose that."""

import textwrap
from typing import Any

from matplotlib.axes import Axes

from wpccn.plots.canvas import width_of
from wpccn.solvers.trial_counts import trial_counts

_TEXT: dict[str, Any] = {"fontsize": 7, "ha": "center", "va": "top", "textcoords": "offset points"}
_CHARACTERS_PER_INCH = 16
_MOST_LABELS = 12


def footnote(ax: Axes, text: str) -> None:
    """Below the label of the x axis."""
    wrapped = textwrap.fill(text, int(_CHARACTERS_PER_INCH * (width_of(ax) - 0.5)))
    ax.annotate(wrapped, (0.5, 0), (0, -3), xycoords=ax.xaxis.label, **_TEXT)


def mark_omissions(ax: Axes, summary: Any, positions: Any) -> None:
    """A footnote with the counts, and above each position that lacks trials, the fewest that a curve has.

    `positions` has the place on the x axis of each row of the summary.
    """
    if not {"trials", "optimal", "feasible", "time_limit", "infeasible"} <= set(summary.columns):
        return  # the user has kept only some columns
    counts = trial_counts(summary)
    totals, solves = counts.sum(), summary["trials"].sum()
    sentences = []
    if left_out := [f"{totals[kind]:,} {kind}" for kind in ("infeasible", "failed") if totals[kind]]:
        sentences.append(f"Left out: {' and '.join(left_out)} of {solves:,} solves.")
        used = summary["trials"] - counts["infeasible"] - counts["failed"]
        if _label_fewest(ax, used.to_numpy(), summary["trials"].to_numpy(), positions.to_numpy(float)):
            sentences.append("Fractions give the fewest trials behind a point.")
    if totals["unproven"]:
        sentences.append(f"{totals['unproven']:,} unproven solves count where they have a schedule.")
    if sentences:
        footnote(ax, " ".join(sentences))


def _label_fewest(ax: Axes, used: Any, trials: Any, positions: Any) -> bool:
    """False if there are too many positions for their labels to be read."""
    lacking = sorted(set(positions[used < trials].tolist()))
    if len(lacking) > _MOST_LABELS:
        return False
    for position in lacking:
        rows = ((positions == position) & (used < trials)).nonzero()[0]
        row = rows[used[rows].argmin()]
        ax.update_datalim([(position, 1.0)], updatey=False)  # also where no curve has a point
        text = f"{used[row]}/{trials[row]}"
        ax.annotate(text, (position, 1), (0, -3), xycoords=("data", "axes fraction"), **_TEXT)
    ax.set_ymargin(0.12)  # room for the labels above the curves
    return True
