"""What the axes of a file's gains and channels stand for: every reading that their shapes allow.

`orientation.py` chooses among the readings of one network, and `formats/stack_readings.py` among those of
a stack.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.arrays import BY_ANTENNA, CHANNELS, GAINS
from wpccn.network.nodes import NODE_COLUMNS
from wpccn.network.quantities import as_any_array, from_parts, stored_key
from wpccn.support.errors import InputError, brief, some

SOURCES, RELAYS, ANTENNAS, TRIALS, PARTS = "sources", "relays", "antennas", "trials", "parts"
_NAMED_BY_USERS = (SOURCES, ANTENNAS, TRIALS, PARTS)
_OUR_ORDER = (TRIALS, SOURCES, RELAYS, ANTENNAS, PARTS)
MOST_SHOWN = 4  # of the readings, in a message

Axes = tuple[str, ...]


class AxesLayout(NamedTuple):
    """The order of the axes in a source's arrays. A relay's arrays have relays in the place of sources."""

    channels: Axes
    gains: Axes


class Counts(NamedTuple):
    sources: int
    relays: int
    antennas: int
    trials: int


class ChannelArrays(NamedTuple):
    """The gains and channels of a file, as it has them."""

    arrays: dict[str, Any]
    settled: dict[str, int]  # the counts that its other arrays show, such as a vector of demands
    real_coefficients: frozenset[str]  # the keys that may have an axis of real and imaginary parts
    cells: frozenset[str]  # the keys that have a cell for each realisation

    @property
    def has_antennas(self) -> bool:
        return not BY_ANTENNA.keys().isdisjoint(self.arrays)


class Placement(NamedTuple):
    """The axes of one array in the file's order. The file may lack those of length 1, or have more."""

    names: Axes
    lengths: tuple[int, ...]

    @property
    def long_names(self) -> Axes:
        return tuple(name for name, length in zip(self.names, self.lengths, strict=True) if length > 1)


class AxesReading(NamedTuple):
    layout: AxesLayout
    counts: Counts
    placements: dict[str, Placement]

    @property
    def varying(self) -> list[str]:
        """The keys that have an axis of realisations."""
        return [key for key, placement in self.placements.items() if TRIALS in placement.names]

    @property
    def axes(self) -> Axes:
        """What a user writes to get this reading."""
        long_names = {name for placement in self.placements.values() for name in placement.long_names}
        if RELAYS in long_names:
            long_names.add(SOURCES)
        return tuple(name for name in self.layout.channels if name in long_names)


def checked_axes(axes: Sequence[str] | str | None) -> Axes | None:
    """The user's names for the axes, from a list or from between commas."""
    if axes is None:
        return None
    if isinstance(axes, str):
        axes = axes.replace(",", " ").split()
    if not isinstance(axes, list | tuple) or not all(isinstance(name, str) for name in axes):
        raise InputError(f'axes is a list of names, as in ["antennas", "sources"], unlike {brief(axes)}')
    names = tuple(name.strip().lower() for name in axes)
    for name in names:
        if name not in _NAMED_BY_USERS:
            raise InputError(f"axes has {brief(name)}, but its names are {some(_NAMED_BY_USERS)}")
        if names.count(name) > 1:
            raise InputError(f"axes names {name} twice")
    return names


def channel_arrays(
    given: Mapping[str, Any], complex_channels: bool, cells: Collection[str] = ()
) -> ChannelArrays:
    """What is empty or holds no numbers is left out, for the network's own checks."""
    as_arrays = {key: as_any_array(value) for key, value in given.items()}
    arrays = {
        key: array
        for key, array in as_arrays.items()
        if stored_key(key) in CHANNELS and array.size and array.dtype.kind in "fiuc"
    }
    coefficients = CHANNELS if complex_channels else BY_ANTENNA
    real = [key for key, array in arrays.items() if key in coefficients and array.dtype.kind != "c"]
    return ChannelArrays(arrays, _settled_counts(as_arrays), frozenset(real), frozenset(cells))


def _settled_counts(arrays: Mapping[str, Any]) -> dict[str, int]:
    """One number stands for all nodes, and so settles nothing. One name or one position does."""
    settled = {}
    for key, array in arrays.items():
        kind, _, column = stored_key(key).partition("_")
        if array.size > 1 and key == "demand_bits":
            settled[SOURCES] = array.size
        elif array.size > 1 and column in NODE_COLUMNS and stored_key(key) not in GAINS:
            settled[f"{kind}s"] = array.size
        elif array.size > 1 and column == "position_m":
            settled[f"{kind}s"] = array.size // 2
        elif array.dtype.kind == "U" and array.size and column == "names":
            settled[f"{kind}s"] = array.size
    return settled


def require_usable(found: ChannelArrays, axes: Axes) -> None:
    """A name that no array can have would shift the others to the wrong axes."""
    if ANTENNAS in axes and not found.has_antennas:
        raise InputError(
            "axes names antennas, but no array is a channel by antenna, such as source_downlink_channel"
        )
    if PARTS in axes and not found.real_coefficients:
        raise InputError("axes names parts, but no array has coefficients as real numbers")


def channel_orders(found: ChannelArrays, names: Axes) -> list[Axes]:
    """Every order in which a tool might have written these axes."""
    if not found.has_antennas:
        return [names]
    orders = list(permutations(names))
    if not found.real_coefficients.isdisjoint(BY_ANTENNA):
        # Parts are most often last, so those orders come first in a message.
        places = reversed(range(len(names) + 1))
        orders += [(*order[:at], PARTS, *order[at:]) for at in places for order in permutations(names)]
    return orders


def readings_of(found: ChannelArrays, layouts: Iterable[AxesLayout]) -> list[AxesReading]:
    """Each way to name the axes of every array so that all arrays agree on the counts."""
    has_relays = any(key.startswith("relay") for key in found.arrays)
    unless_shown = {SOURCES: 1, RELAYS: int(has_relays), ANTENNAS: 1, TRIALS: 1}
    readings = []
    for layout in layouts:
        partial: list[tuple[dict[str, int], dict[str, Placement]]] = [(found.settled | {PARTS: 2}, {})]
        for key in found.arrays:
            partial = [
                (counts | shown, placements | {key: placement})
                for placement, shown in _placements(found, key, layout)
                for counts, placements in partial
                if all(counts.get(name, length) == length for name, length in shown.items())
            ]
        for counts, placements in partial:
            every_count = Counts(*(counts.get(name, unless_shown[name]) for name in Counts._fields))
            readings.append(AxesReading(layout, every_count, placements))
    return readings


def _placements(
    found: ChannelArrays, key: str, layout: AxesLayout
) -> Iterator[tuple[Placement, dict[str, int]]]:
    """Each way to name one array's axes, with the counts that the array then shows."""
    array = found.arrays[key]
    long_lengths = array.squeeze().shape
    for names in _names_of_axes(found, key, layout):
        if array.size == 1 and TRIALS not in names and key not in BY_ANTENNA:
            yield Placement((), ()), {}  # one gain for all nodes
            continue
        for long_names in combinations(names, len(long_lengths)):
            shown = dict.fromkeys((*_own_axes(key), *names), 1)
            shown |= dict(zip(long_names, long_lengths, strict=True))
            yield Placement(names, tuple(shown[name] for name in names)), shown


def _own_axes(key: str) -> Axes:
    """Those that the array has in a network."""
    if stored_key(key) == "relay_gains":
        return SOURCES, RELAYS
    nodes = SOURCES if key.startswith("source") else RELAYS
    return (nodes, ANTENNAS) if key in BY_ANTENNA else (nodes,)


def _names_of_axes(found: ChannelArrays, key: str, layout: AxesLayout) -> list[Axes]:
    """With an axis of realisations, and without: an array that has none serves them all."""
    order = layout.channels if key in BY_ANTENNA else layout.gains
    if key not in BY_ANTENNA and SOURCES not in order:
        order = (*order, SOURCES)
    stands_for = {
        SOURCES: [name for name in _own_axes(key) if name != ANTENNAS],
        ANTENNAS: [ANTENNAS] if key in BY_ANTENNA else [],
        PARTS: [PARTS] if key in found.real_coefficients else [],
        TRIALS: [TRIALS],
    }
    names = tuple(name for entry in order for name in stands_for[entry])
    steady = tuple(name for name in names if name != TRIALS)
    if key in found.cells:
        return [(TRIALS, *steady)]
    return [names, steady] if TRIALS in names else [steady]


def arranged(found: ChannelArrays, reading: AxesReading, key: str) -> Any:
    """One array with a row for each node, its parts joined, and any realisations first."""
    names, lengths = reading.placements[key]
    array = found.arrays[key].reshape(lengths)
    array = array.transpose([names.index(name) for name in _OUR_ORDER if name in names])
    if PARTS in names:
        array = from_parts(array[..., 0], array[..., 1])
    if not names and key not in BY_ANTENNA:
        return array
    axes = (TRIALS, *_own_axes(key)) if TRIALS in names else _own_axes(key)
    return array.reshape([getattr(reading.counts, name) for name in axes])


def inexact_arrays(found: ChannelArrays, reading: AxesReading) -> int:
    """How many arrays lack an axis of length 1, or have one more."""
    return sum(
        found.arrays[key].shape != placement.lengths
        for key, placement in reading.placements.items()
        if placement.names
    )


def is_same(found: ChannelArrays, one: AxesReading, other: AxesReading) -> bool:
    """Whether two readings give the same networks."""
    if one.counts != other.counts:
        return False
    for key in found.arrays:
        if one.placements[key].long_names != other.placements[key].long_names:
            values, others = (arranged(found, reading, key).squeeze() for reading in (one, other))
            if not np.array_equal(values, others, equal_nan=True):
                return False
    return True


def distinct(found: ChannelArrays, readings: Iterable[AxesReading]) -> list[AxesReading]:
    """The first of the readings that give the same networks."""
    kept: list[AxesReading] = []
    for reading in readings:
        if not any(is_same(found, reading, other) for other in kept):
            kept.append(reading)
    return kept


def least(
    found: ChannelArrays, readings: list[AxesReading], rank: Callable[[AxesReading], Any]
) -> list[AxesReading]:
    """The distinct readings of the lowest rank."""
    lowest = min(map(rank, readings), default=None)
    return distinct(found, [reading for reading in readings if rank(reading) == lowest])


def described(found: ChannelArrays, reading: AxesReading) -> str:
    """Such as "3 sources and 4 antennas"."""
    counts = reading.counts
    words = [counted(counts.sources, "source")]
    if counts.relays:
        words.append(counted(counts.relays, "relay"))
    if found.has_antennas:
        words.append(counted(counts.antennas, "antenna"))
    text = " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else words[0]
    return f"{text}, in real and imaginary parts" if PARTS in reading.axes else text


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def shapes_of(found: ChannelArrays) -> str:
    shapes = [f"{key} is {' x '.join(map(str, array.shape)) or 1}" for key, array in found.arrays.items()]
    settled = [
        f"other arrays have {counted(count, name.removesuffix('s'))}" for name, count in found.settled.items()
    ]
    return ", ".join(shapes + settled)
