"""What the figures share: sizes, each method's look, and labels."""

import textwrap
import zlib
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wpccn.network.schedule import Schedule
from wpccn.results.result import Result
from wpccn.results.silence import without_traces
from wpccn.solvers.catalogue import TITLES
from wpccn.support.errors import InputError, unknown

# From the palettes of Okabe and Ito and of Paul Tol, which stay distinct under colour blindness.
COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#D55E00",
    "#882255",
    "#999933",
    "#44AA99",
    "#332288",
    "#8C564B",
)
# At 5 points, pentagons and hexagons look like circles. These two do not.
_HOURGLASS = ((-1, -1), (1, -1), (-1, 1), (1, 1), (-1, -1))
_BOW_TIE = ((-1, -1), (-1, 1), (1, -1), (1, 1), (-1, -1))
MARKERS = ("o", "s", "^", "D", "v", "*", _HOURGLASS, "<", _BOW_TIE, ">", "d")
DASHES = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.2)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (2.5, 1.5)),
    (0, (6, 1.5, 1, 1.5, 1, 1.5)),
)
GREY = "#777777"
SIZES = {"page": (7.0, 4.4), "column": (3.5, 2.9)}  # in inches, as IEEE's two-column layout has them
SIZE = SIZES["page"]
LINE: dict[str, Any] = {"fillstyle": "none", "lw": 1.2, "ms": 5}
_CHARACTERS_PER_INCH = 14.5  # of an axis label
_LEAST_LABEL_PT = 6

# No two share a marker, so grey print tells them apart. They also differ in colour and dash.
_LOOKS: dict[str, tuple[str, Any, Any]] = {
    "exact": ("#000000", "o", DASHES[0]),
    "bba": (COLOURS[4], "x", (0, (9, 3))),
    "obh": (COLOURS[1], "<", DASHES[1]),
    "rph": (COLOURS[2], ">", DASHES[2]),
    "rstma": (COLOURS[0], "s", DASHES[3]),
    "or-powmu": (COLOURS[3], "D", DASHES[4]),
    "htc": (GREY, "+", DASHES[5]),
    "direct": (COLOURS[6], "^", (0, (5, 1, 1, 1, 5, 3))),
    "oa": (COLOURS[7], "2", (0, (3, 1, 3, 3))),
    "enumerate": (COLOURS[9], "|", (0, (1, 3))),
    "scip": (COLOURS[8], "d", (0, (8, 1, 2, 1))),
    "couenne": ("#AA4499", "3", (0, (1, 1, 1, 3))),
    "bonmin": ("#117733", "4", (0, (4, 4))),
}
_OWN_LOOKS: list[tuple[str, Any, Any]] = [
    ("#882255", "*", (0, (7, 1))),
    ("#0099BB", "v", (0, (2, 1, 5, 1))),
    ("#EE3377", _HOURGLASS, (0, (1, 1, 4, 3))),
    ("#663300", _BOW_TIE, (0, (10, 1, 1, 1))),
    ("#7744CC", "X", (0, (3, 3))),
]


def new_axes(size: str = "page") -> Axes:
    """Axes on a figure of a journal's size, which no window or pyplot state knows of.

    Parameters
    ----------
    size : {"page", "column"}, default "page"
        7 inches wide, or 3.5 for one column of two. Text is 8 to 9 points at that size.

    Returns
    -------
    matplotlib.axes.Axes
        To pass as `ax` to any function of `wpccn.plots`, and then to `save`.

    Raises
    ------
    InputError
        If the size is unknown.
    """
    if size not in SIZES:
        raise InputError(unknown("size", size, SIZES))
    return styled(Figure(SIZES[size], layout="constrained").subplots())


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return styled(pyplot.subplots(figsize=SIZE, layout="constrained")[1])
    return ax


def styled(ax: Axes) -> Axes:
    ax.tick_params(which="both", labelsize=8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(9)
        axis.get_offset_text().set_fontsize(8)
    return ax


def width_of(ax: Axes) -> float:
    """In inches, with its labels."""
    place = ax.get_subplotspec()
    return float(ax.figure.bbox.width / ax.figure.dpi / (place.get_gridspec().ncols if place else 1))


def looks(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Each method's line. A user's method gets a look by its name, or the next that is free."""
    found = {}
    taken: list[int] = []
    for name in sorted(set(methods)):
        at = zlib.crc32(name.encode()) % len(_OWN_LOOKS)
        if name not in _LOOKS:
            at = min(
                range(len(_OWN_LOOKS)), key=lambda other: (taken.count(other), (other - at) % len(_OWN_LOOKS))
            )
            taken.append(at)
        colour, marker, dash = _LOOKS.get(name, _OWN_LOOKS[at])
        found[name] = LINE | {"color": colour, "marker": marker, "linestyle": dash}
    return found


def title_of(method: str) -> str:
    return TITLES.get(method) or literal(method, 24)


def label_y(ax: Axes, text: str, remark: str = "") -> None:
    """On at most two lines, of which a remark takes one. What is still too long gets a smaller font."""
    place = ax.get_subplotspec()
    height_in = ax.figure.bbox.height / ax.figure.dpi / (place.get_gridspec().nrows if place else 1)
    width = max(int((height_in - 0.7) * _CHARACTERS_PER_INCH), 12)
    if "$" in text or "\n" in text:  # a formula, or the user's own lines
        ax.set_ylabel(f"{text}\n{remark}".strip())
        return
    lines = [text, remark] if remark else _two_lines(text, width)
    ax.set_ylabel("\n".join(lines))
    if (longest := max(map(len, lines))) > width:
        ax.yaxis.label.set_fontsize(max(9 * width / longest, _LEAST_LABEL_PT))


def _two_lines(text: str, width: int) -> list[str]:
    """One line if that fits, or else two that are about as long."""
    if len(text) <= width:
        return [text]
    width = len(text) // 2
    while len(lines := textwrap.wrap(text, width, break_long_words=False)) > 2:
        width += 1
    return lines


def grid(ax: Axes) -> None:
    ax.grid(color="#E8E8E8")
    ax.set_axisbelow(True)


def receiver_colour(receiver: int) -> str:
    return COLOURS[(receiver - 1) % len(COLOURS)] if receiver else GREY


def literal(name: str, most: int = 16) -> str:
    """A name as a label: shortened in the middle if long, with no dollar sign to start a formula."""
    short = name if len(name) <= most else f"{name[: most // 2]}\u2026{name[1 - most // 2 :]}"
    return short.replace("$", r"\$")


def schedule_to_draw(result: Result | Schedule | None) -> Schedule | None:
    """A solver's traces of bits are no slots to the eye. Only a result has the problem that tells them."""
    if not isinstance(result, Result):
        return result
    return result.schedule and without_traces(result.problem, result.schedule)
