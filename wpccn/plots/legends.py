"""Legends above the axes, where they hide nothing, and one set of them for several panels."""

import string
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from wpccn.plots.canvas import width_of

_STYLE: dict[str, Any] = {
    "fontsize": 8,
    "frameon": False,
    "handlelength": 2.6,
    "columnspacing": 1,
    "handletextpad": 0.4,
    "labelspacing": 0.25,
    "borderpad": 0,
}
_Y_LABELS_IN = 0.65  # the width that the y axis takes, with its ticks and its label
_BETWEEN_IN = 0.03
_PLACES_IN_FIGURE = ("outside upper center", "outside lower center")


def legend(ax: Axes, handles: Any = None) -> None:
    """Of these handles, or else of all that has a label."""
    stacked_legends(ax, [handles or ax.get_legend_handles_labels()[0]])


def stacked_legends(ax: Axes, groups: Sequence[Sequence[Any]]) -> None:
    """A legend for each group, from the top down. The first is the one that `ax.get_legend()` gives."""
    for earlier in _legends_of(ax):
        earlier.remove()
    raised_in = _BETWEEN_IN
    for number, handles in reversed(list(enumerate(groups))):
        above = ax.transAxes + ScaledTranslation(0, raised_in, ax.figure.dpi_scale_trans)
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "bbox_transform": above, "borderaxespad": 0}
        drawn = _in_few_rows(ax.legend, handles, width_of(ax) - _Y_LABELS_IN, place)
        raised_in += _size_in(drawn)[1] + _BETWEEN_IN
        if number:  # or the next legend would replace it
            ax.legend_ = None
            ax.add_artist(drawn).set_clip_on(False)


def as_panels(figure: Any) -> Figure:
    """Letter a figure's axes, and give them one legend for the methods and one for the other keys."""
    entries: list[dict[str, Any]] = [{}, {}]
    for letter, ax in zip(string.ascii_lowercase, figure.axes, strict=False):
        ax.set_title(f"({letter}) {ax.get_title()}".strip(), loc="left", size=9)
        ax.set_title("")
        own = _legends_of(ax)
        groups = [drawn.legend_handles for drawn in own] or [ax.get_legend_handles_labels()[0]]
        for number, handles in enumerate(groups):
            for handle in handles:
                entries[min(number, 1)].setdefault(handle.get_label(), handle)
        for drawn in own:
            drawn.remove()
    for named, place in zip(entries, _PLACES_IN_FIGURE, strict=True):
        if named:
            _in_few_rows(figure.legend, list(named.values()), figure.get_figwidth() - 0.2, {"loc": place})
    return figure


def _legends_of(ax: Axes) -> list[Any]:
    further = [child for child in ax.artists if isinstance(child, Legend)]
    return [drawn for drawn in (ax.get_legend(), *reversed(further)) if drawn]


def _in_few_rows(
    draw: Callable[..., Legend], handles: Sequence[Any], width_in: float, place: dict[str, Any]
) -> Legend:
    """Add rows until the legend fits the width."""
    labels = [handle.get_label() for handle in handles]
    columns = len(handles)
    rows = 1
    while True:
        drawn = draw(handles, labels, ncols=max(columns, 1), **place, **_STYLE)
        if columns <= 1 or _size_in(drawn)[0] <= width_in:
            return drawn
        drawn.remove()
        rows += 1
        columns = min(columns - 1, -(-len(handles) // rows))


def _size_in(drawn: Any) -> Any:
    return drawn.get_window_extent().size / drawn.figure.dpi
