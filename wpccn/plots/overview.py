"""The figure that a study leaves in its folder."""

import math
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wpccn.plots.canvas import SIZE, styled
from wpccn.plots.dimensions import settings_text
from wpccn.plots.legends import as_panels
from wpccn.plots.sweep import plot_sweep
from wpccn.solvers.comparison.gaps import has_values
from wpccn.solvers.comparison.statistic import swept_keys

_MOST_PANELS = 12
_TITLE_WIDTH = 55


def summary_figure(summary: Any) -> Figure:
    """The first swept key along x, and a panel for each of the first combinations of the others.

    Panels of one quantity share their scale. A single panel of several methods has their gaps beside it.
    """
    others = swept_keys(summary)[1:]
    if has_values(summary) and summary["measure"].nunique() > 1:
        others = [key for key in others if key != "objective"] + ["measure"]
    groups = list(summary.groupby(others, sort=False))[:_MOST_PANELS] if others else [((), summary)]
    statistics = ["median"]
    if len(groups) == 1 and summary["method"].nunique() > 1:
        statistics.append("mean_gap")
    panels = [(values, rows, statistic) for values, rows in groups for statistic in statistics]
    across = min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure = Figure(SIZE if len(panels) == 1 else (4.5 * across, 3.8 * down), layout="constrained")

    first_of_kind: dict[tuple[str, str], Axes] = {}
    for number, (values, rows, statistic) in enumerate(panels, 1):
        kind = (statistic, rows["measure"].iloc[0] if has_values(rows) else "length")
        ax = styled(figure.add_subplot(down, across, number, sharey=first_of_kind.get(kind)))
        first_of_kind.setdefault(kind, ax)
        plot_sweep(rows, statistic=statistic, ax=ax)
        if len(panels) > 1:
            ax.set_title(textwrap.fill(settings_text(others, values, {}), _TITLE_WIDTH))
    return as_panels(figure) if len(panels) > 1 else figure
