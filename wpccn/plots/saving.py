"""Figures as files that journals accept."""

import io
import warnings
from contextlib import nullcontext
from typing import Any

import matplotlib

from wpccn.plots.flattening import flattened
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
        Its suffix is .png, .pdf, .eps or .svg. EPS has no transparency. There a translucent colour is what
        it looks like on white, areas lie beneath lines and points, and a sweep's bands are outlines.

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
        flattened(drawn.figure) if suffix == ".eps" else nullcontext(),
    ):
        warnings.simplefilter("always")
        drawn.figure.savefig(content, format=suffix[1:], dpi=dpi)
    write_file(path, content.getvalue())
    if any("Glyph" in str(warning.message) for warning in caught):
        note("the plot's font lacks some letters of the names; choose another by font.family in matplotlibrc")
