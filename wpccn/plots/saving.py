"""Figures as files that journals accept."""

import io
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import matplotlib
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from wpccn.support.errors import note
from wpccn.support.files import PathLike, suffix_of, write_file

PLOT_SUFFIXES = (".png", ".pdf", ".eps", ".svg")


def save(drawn: Any, path: PathLike) -> None:
    """Write a figure. PDF and EPS embed TrueType fonts, and none of the Type 3 that IEEE rejects.

    Parameters
    ----------
    drawn : Axes or Figure
        What a function of `wpccn.plots` returned, or any figure.
    path : path
        Its suffix is .png, .pdf, .eps or .svg. EPS has no transparency, so there bands are outlines.

    Raises
    ------
    InputError
        If the suffix is another, or the file cannot be written. An earlier file is then left whole.
    """
    content, suffix = io.BytesIO(), suffix_of(path, PLOT_SUFFIXES)
    dpi = 300 if drawn.figure.get_figwidth() < 4 else 130
    with (
        warnings.catch_warnings(record=True) as caught,
        matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}),
        _opaque([drawn.figure] if suffix == ".eps" else []),
    ):
        warnings.simplefilter("always")
        drawn.figure.savefig(content, format=suffix[1:], dpi=dpi)
    write_file(path, content.getvalue())
    if any("Glyph" in str(warning.message) for warning in caught):
        note("the plot's font lacks some letters of the names; choose another by font.family in matplotlibrc")


@contextmanager
def _opaque(figures: list[Any]) -> Iterator[None]:
    """For a while, each translucent colour is what it looks like on white."""
    artists = [artist for figure in figures for artist in figure.findobj()]
    artists += [box for text in artists if isinstance(text, Text) and (box := text.get_bbox_patch())]
    with ExitStack() as stack:
        for artist in dict.fromkeys(a for a in artists if isinstance(a, Collection | Patch | Line2D)):
            alpha = artist.get_alpha()
            keys = ["color"] if isinstance(artist, Line2D) else ["facecolor", "edgecolor"]
            before = {key: getattr(artist, f"get_{key}")() for key in keys}
            after = {}
            for key, colours in before.items():
                rgba = to_rgba_array(colours, alpha if key == "color" else None)
                if len(rgba) == 1 and 0 < rgba[0, 3] < 1:
                    is_band = key == "facecolor" and isinstance(artist, Collection)
                    after[key] = "none" if is_band else 1 - rgba[0, 3] * (1 - rgba[0, :3])
            if after:
                stack.callback(artist.set, alpha=alpha, **before)
                artist.set(alpha=None, **after)
        yield
