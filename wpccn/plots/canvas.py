"""What the figures share: sizes, each method's look, legends and panels."""

import string
import textwrap
import zlib
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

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
_LEGEND: dict[str, Any] = {
    "fontsize": 8,
    "frameon": False,
    "handlelength": 3,
    "columnspacing": 1,
    "handletextpad": 0.4,
}

# No two share a marker, so grey print tells them apart. The paper's seven also differ in colour and dash.
_LOOKS = {
    "exact": ("#000000", "o", DASHES[0]),
    "bba": (COLOURS[4], "x", (0, (9, 3))),
    "obh": (COLOURS[1], "^", DASHES[1]),
    "rph": (COLOURS[2], "v", DASHES[2]),
    "rstma": (COLOURS[0], "s", DASHES[3]),
    "or-powmu": (COLOURS[3], "D", DASHES[4]),
    "htc": (GREY, "P", DASHES[5]),
    "direct": (COLOURS[6], "8", (0, (5, 1, 1, 1, 5, 3))),
    "oa": (COLOURS[7], "+", (0, (3, 1, 3, 3))),
    "enumerate": (COLOURS[9], "1", (0, (1, 3))),
    "scip": (COLOURS[8], "p", (0, (8, 1, 2, 1))),
    "couenne": ("#AA4499", "h", (0, (1, 1, 1, 3))),
    "bonmin": ("#117733", "d", (0, (4, 4))),
}
_OWN_LOOKS = [
    ("#882255", "*", (0, (7, 1))),
    ("#0099BB", "X", (0, (2, 1, 5, 1))),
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
    columns = _columns(width_of(ax), (handle.get_label() for handle in handles))
    return ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        borderaxespad=0.1,
        borderpad=0,
        **_LEGEND,
    )


def as_panels(figure: Any) -> Figure:
    """Letter a figure's axes, and give them one legend."""
    entries: dict[str, Any] = {}
    for letter, ax in zip(string.ascii_lowercase, figure.axes, strict=False):
        ax.set_title(f"({letter}) {ax.get_title()}".strip(), loc="left", size=9)
        ax.set_title("")
        entries |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
        if own := ax.get_legend():
            own.remove()
    if entries:
        columns = _columns(figure.get_figwidth() + 0.5, entries)
        figure.legend(
            list(entries.values()), list(entries), loc="outside upper center", ncols=columns, **_LEGEND
        )
    return figure


def _columns(inches: float, labels: Iterable[str]) -> int:
    return max(1, int((inches - 0.7) / (0.55 + 0.062 * max(map(len, labels), default=0))))


def title_of(method: str) -> str:
    return TITLES.get(method) or literal(method, 24)


def label_y(ax: Axes, text: str) -> None:
    width = int(ax.figure.bbox.height / ax.figure.dpi * 10)
    ax.set_ylabel("\n".join(textwrap.fill(line, width) for line in text.splitlines()))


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


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def schedule_to_draw(result: Result | Schedule | None) -> Schedule | None:
    """A solver's traces of bits are no slots to the eye. Only a result has the problem that tells them."""
    if not isinstance(result, Result):
        return result
    return result.schedule and without_traces(result.problem, result.schedule)
