"""What the figures share: sizes, each method's look, legends, and saving."""

import io
import textwrap
import warnings
import zlib
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from wpccn.support.errors import InputError, note, unknown
from wpccn.support.files import PathLike, suffix_of, write_file

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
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
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*", "h")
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

# No two share a marker, so grey print tells them apart. The paper's seven also differ in colour and dash.
_LOOKS = {
    "exact": ("#000000", "o", DASHES[0]),
    "bba": (COLOURS[4], "x", (0, (9, 3))),
    "obh": (COLOURS[1], "^", DASHES[1]),
    "rph": (COLOURS[2], "v", DASHES[2]),
    "rstma": (COLOURS[0], "s", DASHES[3]),
    "or-powmu": (COLOURS[3], "D", DASHES[4]),
    "htc": (GREY, "P", DASHES[5]),
    "oa": (COLOURS[7], "+", (0, (3, 1, 3, 3))),
    "enumerate": (COLOURS[9], "1", (0, (1, 3))),
    "scip": (COLOURS[8], "p", (0, (8, 1, 2, 1))),
    "couenne": ("#AA4499", "h", (0, (1, 1, 1, 3))),
    "bonmin": ("#117733", "d", (0, (4, 4))),
}
_OWN_LOOKS = [
    ("#882255", "*", (0, (7, 1))),
    ("#999933", "X", (0, (2, 1, 5, 1))),
    ("#EE3377", "<", (0, (1, 1, 4, 3))),
    ("#663300", ">", (0, (10, 1, 1, 1))),
    ("#7744CC", "H", (0, (3, 3))),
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
        found[name] = {
            "color": colour,
            "marker": marker,
            "linestyle": dash,
            "mfc": "none",
            "lw": 1.2,
            "ms": 5,
        }
    return found


def legend(ax: Axes, handles: Any = None) -> Any:
    """Above the axes, where it hides nothing, in as many columns as fit."""
    handles = handles or ax.get_legend_handles_labels()[0]
    longest = max((len(handle.get_label()) for handle in handles), default=0)
    columns = max(1, int((width_of(ax) - 0.7) / (0.55 + 0.062 * longest)))
    style = {"fontsize": 8, "frameon": False, "handlelength": 3, "columnspacing": 1, "handletextpad": 0.4}
    return ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        borderaxespad=0.1,
        borderpad=0,
        **style,
    )


def label_y(ax: Axes, text: str) -> None:
    ax.set_ylabel(textwrap.fill(text, int(ax.figure.bbox.height / ax.figure.dpi * 10)))


def plain_log_ticks(axis: Any, decades: float) -> None:
    """Ticks such as 0.02 and 0.05, as few as keep their labels apart."""
    axis.set_major_locator(
        LogLocator(subs=(1, 2, 3, 5) if decades < 1 else (1, 2, 5) if decades < 2.2 else (1,), numticks=8)
    )
    axis.set_major_formatter(
        FuncFormatter(
            lambda value, _: (
                f"{value:g}"
                if 1e-4 <= value < 1e5
                else f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e")
            )
        )
    )
    axis.set_minor_formatter(NullFormatter())


def receiver_colour(receiver: int) -> str:
    return COLOURS[(receiver - 1) % len(COLOURS)] if receiver else GREY


def literal(name: str, most: int = 16) -> str:
    """A name as a label: shortened in the middle if long, with no dollar sign to start a formula."""
    short = name if len(name) <= most else f"{name[: most // 2]}\u2026{name[1 - most // 2 :]}"
    return short.replace("$", r"\$")


def save(drawn: Any, path: PathLike) -> None:
    """Write a figure. A PDF embeds TrueType fonts, and none of the Type 3 that IEEE rejects.

    Parameters
    ----------
    drawn : Axes or Figure
        What a function of `wpccn.plots` returned, or any figure.
    path : path
        Its suffix is .png, .pdf or .svg.

    Raises
    ------
    InputError
        If the suffix is another, or the file cannot be written. An earlier file is then left whole.
    """
    content, suffix = io.BytesIO(), suffix_of(path, PLOT_SUFFIXES)
    dpi = 300 if drawn.figure.get_figwidth() < 4 else 130
    with warnings.catch_warnings(record=True) as caught, matplotlib.rc_context({"pdf.fonttype": 42}):
        warnings.simplefilter("always")
        drawn.figure.savefig(content, format=suffix[1:], dpi=dpi)
    write_file(path, content.getvalue())
    if any("Glyph" in str(warning.message) for warning in caught):
        note("the plot's font lacks some letters of the names; choose another by font.family in matplotlibrc")


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
