"""What the figures share: colours, new axes, and saving."""

import io
import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wpccn.support.errors import note
from wpccn.support.files import PathLike, suffix_of, write_file

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
# Okabe and Ito's palette, which stays distinct under colour blindness. Its yellow is too pale for lines.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*", "h")
GREY = "#777777"
SIZE = (7.0, 4.4)


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    return ax


def offscreen() -> Axes:
    """Axes on a figure that no window or pyplot state knows of."""
    return Figure(SIZE, layout="constrained").subplots()


def receiver_colour(receiver: int) -> str:
    return COLOURS[(receiver - 1) % len(COLOURS)] if receiver else GREY


def literal(name: str) -> str:
    """A node's name as a label: short, and with no dollar sign left to start a formula."""
    return (name if len(name) <= 24 else name[:23] + "\u2026").replace("$", r"\$")


def save(drawn: Any, path: PathLike) -> None:
    """Write the figure of some axes, or a figure, as .png, .pdf or .svg."""
    content, suffix = io.BytesIO(), suffix_of(path, PLOT_SUFFIXES)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        drawn.figure.savefig(content, format=suffix[1:], dpi=130)
    write_file(path, content.getvalue())
    if any("Glyph" in str(warning.message) for warning in caught):
        note("the plot's font lacks some letters of the names; choose another by font.family in matplotlibrc")
