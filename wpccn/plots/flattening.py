"""EPS has no transparency. This draws a translucent figure as it looks on white, and then restores it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.collections import Collection, PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import AbstractPathEffect
from matplotlib.text import Text

from wpccn.plots.curves import BAND

Colour = tuple[float, ...]

_WHITE = (1.0, 1.0, 1.0, 1.0)
# Areas and grids go into these layers: above an image, and beneath Matplotlib's patches and markers.
_LOWEST_AREA = 0.1
_HIGHEST_AREA = 0.4
_GRID = 0.5


class _OnWhite(AbstractPathEffect):
    """It gets each shape with its final colours, so it needs to change none of an artist's own."""

    def __init__(self, is_filled: bool) -> None:
        super().__init__()
        self._is_filled = is_filled

    def draw_path(self, renderer: Any, gc: Any, path: Any, affine: Any, rgbFace: Any = None) -> None:
        forced_alpha = gc.get_alpha() if gc.get_forced_alpha() else None
        face = None
        if rgbFace is not None and self._is_filled:
            face = _blended(rgbFace, forced_alpha, _WHITE)
        edge = _blended(gc.get_rgb(), forced_alpha, face or _WHITE)
        opaque = renderer.new_gc()
        opaque.copy_properties(gc)
        opaque.set_alpha(None)
        opaque.set_foreground(edge or _WHITE)
        if edge is None:
            opaque.set_linewidth(0)
        renderer.draw_path(opaque, path, affine, face)
        opaque.restore()


def _blended(colour: Any, forced_alpha: float | None, beneath: Colour) -> Colour | None:
    """None for a colour that is not seen at all."""
    [(*rgb, alpha)] = to_rgba_array(colour).tolist()
    if not alpha:
        return None
    if forced_alpha is not None:
        alpha = forced_alpha
    return (*(alpha * own + (1 - alpha) * other for own, other in zip(rgb, beneath, strict=False)), 1.0)


@contextmanager
def flattened(figure: Any) -> Iterator[None]:
    """Translucent areas go beneath all else, the largest lowest, so that they hide no line or point.

    The bands of our curves overlap too much for that, and are drawn as outlines.
    """
    figure.draw_without_rendering()  # it makes the ticks, and gives mapped values their colours
    artists = figure.findobj()
    artists += [box for text in artists if isinstance(text, Text) and (box := text.get_bbox_patch())]
    translucent = [artist for artist in dict.fromkeys(artists) if _is_translucent(artist)]
    with ExitStack() as stack:
        for artist in translucent:
            if not artist.get_path_effects():
                stack.callback(artist.set_path_effects, [])
                artist.set_path_effects([_OnWhite(is_filled=artist.get_label() != BAND)])
        areas = sorted(filter(_is_area, translucent), key=_size, reverse=True)
        layers = dict(zip(areas, np.linspace(_LOWEST_AREA, _HIGHEST_AREA, len(areas)), strict=True))
        for axis in figure.findobj(Axis):
            if any(line.get_visible() and _is_translucent(line) for line in axis.get_gridlines()):
                layers[axis] = _GRID
        for artist, layer in layers.items():
            stack.callback(artist.set_zorder, artist.get_zorder())
            artist.set_zorder(layer)
        yield


def _is_translucent(artist: Any) -> bool:
    colours: list[Any]
    if isinstance(artist, Line2D):
        colours = [artist.get_color(), artist.get_markerfacecolor(), artist.get_markeredgecolor()]
    elif isinstance(artist, Collection | Patch):
        colours = [artist.get_facecolor(), artist.get_edgecolor()]
    else:
        return False
    alphas = np.concatenate([to_rgba_array(colour)[:, 3] for colour in colours])
    if artist.get_alpha() is not None:
        alphas = np.append(alphas, artist.get_alpha())
    return bool(((alphas > 0) & (alphas < 1)).any())


def _is_area(artist: Any) -> bool:
    """Scatter points are none, and neither is an outline or the frame of a legend."""
    if isinstance(artist, Line2D | PathCollection) or artist.get_label() == BAND or artist.axes is None:
        return False
    is_data = artist in artist.axes.patches or artist in artist.axes.collections
    return is_data and bool(to_rgba_array(artist.get_facecolor())[:, 3].any())


def _size(area: Any) -> float:
    """In square pixels, by the shoelace formula."""
    paths = area.get_paths() if isinstance(area, Collection) else [area.get_path()]
    size = 0.0
    for path in paths:
        x, y = area.get_transform().transform(path.vertices).T
        size += abs(np.nansum(x * np.roll(y, 1) - y * np.roll(x, 1))) / 2
    return size
