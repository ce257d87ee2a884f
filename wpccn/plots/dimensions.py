"""How curves that differ in several keys are told apart: each key has its own style, and its own legend.

The method has the colour and the marker, the second key the dashes, and a third the markers' fill.
"""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle

from wpccn.plots.canvas import COLOURS, DASHES, LINE, MARKERS, literal, looks, title_of
from wpccn.solvers.catalogue import METHODS
from wpccn.solvers.comparison.wording import name_of, phrase_of, value_text

KeyValues = tuple[Any, ...]  # a curve's value of each key
LineStyle = dict[str, Any]

_FILLS = ("none", "full", "left")
_NEUTRAL: LineStyle = LINE | {"color": "black", "marker": "", "linestyle": ""}


class Dimension(NamedTuple):
    """One key, or several that share a legend. `places` are theirs among a curve's settings."""

    places: slice
    labels: dict[KeyValues, str]
    styles: dict[KeyValues, LineStyle]

    def handles(self) -> list[Line2D]:
        return [Line2D([], [], label=self.labels[own], **_NEUTRAL | self.styles[own]) for own in self.labels]


def dimensions_of(
    keys: Sequence[str], curves: Sequence[KeyValues], labels: Mapping[Any, str]
) -> list[Dimension]:
    """The first key is usually the method. If it has only one value, the next key gets the colours."""

    def values_at(places: slice) -> list[KeyValues]:
        return list(dict.fromkeys(curve[places] for curve in curves))

    def of_keys(places: slice, styles: Sequence[LineStyle]) -> Dimension:
        values = values_at(places)
        texts = {own: settings_text(keys[places], own, labels) for own in values}
        return Dimension(places, texts, dict(zip(values, cycle(styles))))

    names = [name for (name,) in values_at(slice(0, 1))]
    if len(names) > 1 or len(keys) == 1:
        first = _first_dimension(keys[0], names, labels)
    else:
        first = of_keys(slice(1, 2), _palette(len(curves)))
    second = first.places.stop
    if second == len(keys):
        return [first]

    for style in first.styles.values():
        style["linestyle"] = "-"
    dashes = [{"linestyle": _dash(number)} for number in range(len(curves))]
    further = slice(second + 1, None)
    can_fill = all(MarkerStyle(style["marker"]).is_filled() for style in first.styles.values())
    if keys[further] and can_fill and len(values_at(further)) <= len(_FILLS):
        fills = of_keys(further, [{"fillstyle": fill, "marker": "o"} for fill in _FILLS])
        return [first, of_keys(slice(second, second + 1), dashes), fills]
    return [first, of_keys(slice(second, None), dashes)]


def _first_dimension(key: str, names: Sequence[Any], labels: Mapping[Any, str]) -> Dimension:
    """A method keeps its look from figure to figure. Other curves take the palette in order."""
    if key == "method" or any(name in METHODS for name in names):
        by_method = looks(map(str, names))
        lines = [by_method[str(name)] for name in names]
    else:
        lines = _palette(len(names))
    texts = {}
    for name in names:
        is_name = key == "method" or isinstance(name, str)
        texts[(name,)] = labels.get(name) or (title_of(str(name)) if is_name else _setting(key, name, labels))
    return Dimension(slice(0, 1), texts, dict(zip(texts, lines, strict=True)))


def line_of(curve: KeyValues, dimensions: Sequence[Dimension]) -> LineStyle:
    """With a label that names all of its settings, for a legend of the user's own."""
    line: LineStyle = {}
    for dimension in dimensions:
        line |= dimension.styles[curve[dimension.places]]
    line["marker"] = dimensions[0].styles[curve[dimensions[0].places]]["marker"]  # a fill's is only for show
    line["label"] = ", ".join(dimension.labels[curve[dimension.places]] for dimension in dimensions)
    return line


def settings_text(keys: Sequence[str], values: KeyValues, labels: Mapping[Any, str]) -> str:
    return ", ".join(_setting(key, value, labels) for key, value in zip(keys, values, strict=True))


def _setting(key: str, value: Any, labels: Mapping[Any, str]) -> str:
    if isinstance(value, str) and value in labels:
        return labels[value]
    if key not in labels and (phrase := phrase_of(key, value)):
        return literal(phrase, 36)
    name, symbol, unit = name_of(str(key))
    if len(symbol) > 1:
        symbol = rf"$\mathregular{{{symbol}}}$"
    return f"{labels.get(key) or symbol or literal(name, 24)} = {literal(value_text(value, unit), 24)}"


def _palette(count: int) -> list[LineStyle]:
    styles = zip(range(count), cycle(COLOURS), cycle(MARKERS), cycle(DASHES))
    return [
        LINE | {"color": colour, "marker": marker, "linestyle": dash} for _, colour, marker, dash in styles
    ]


def _dash(number: int) -> Any:
    """Beyond the usual patterns, a dash has ever more dots."""
    if number < len(DASHES):
        return DASHES[number]
    dots = number - len(DASHES) + 3
    return (0, (4, 1, *(1, 1) * dots))
