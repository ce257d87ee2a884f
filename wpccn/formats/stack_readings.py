"""Which of the readings of a stack's arrays is taken.

It is the one in a usual order that is closest to the shapes. Among equals, it is the one in which most arrays
vary: in another, a number of nodes would equal the number of realisations by chance. Whatever else fits gets
a note. Where nothing decides, the stack is refused.
"""

import json
from enum import IntEnum
from typing import Any, NamedTuple

from wpccn.network.arrays import BY_ANTENNA
from wpccn.network.axes import (
    ANTENNAS,
    MOST_SHOWN,
    PARTS,
    SOURCES,
    TRIALS,
    Axes,
    AxesLayout,
    AxesReading,
    ChannelArrays,
    channel_orders,
    counted,
    described,
    distinct,
    inexact_arrays,
    least,
    readings_of,
    require_usable,
    shapes_of,
)
from wpccn.support.errors import InputError, note

# By the end at which the realisations lie.
_USUAL = {
    "first": AxesLayout((TRIALS, SOURCES, ANTENNAS), (TRIALS, SOURCES)),
    "last": AxesLayout((SOURCES, ANTENNAS, TRIALS), (SOURCES, TRIALS)),
}
_AS_IN_PAPERS = (ANTENNAS, SOURCES, TRIALS)


class _Form(IntEnum):
    """How far a reading is from the arrays as they stand."""

    COMPLETE = 0  # every array varies, and has every axis
    SQUEEZED = 1  # axes of length 1 are missing
    PADDED = 2  # there are more of those
    MOVED = 3  # and they stand where the antennas are looked for


class Declared(NamedTuple):
    """What `[stack]` says of the arrays. What it leaves out is None."""

    axis: str | None = None
    sources: int | None = None
    relays: int | None = None
    axes: Axes | None = None


def possible_readings(found: ChannelArrays, declared: Declared) -> list[AxesReading]:
    """All that fit the shapes and what is declared, in any order of a channel's axes."""
    if declared.axes is None:
        readings = readings_of(found, _every_layout(found, declared.axis))
        return [reading for reading in _with_counts(readings, declared) if reading.varying]

    require_usable(found, declared.axes)
    axes = _with_trials(declared.axes, declared.axis)
    readings = _with_counts(readings_of(found, [AxesLayout(axes, axes)]), declared)
    readings = [reading for reading in readings if reading.varying or TRIALS not in axes]
    if not readings and found.has_antennas:
        # The channels show the counts, and so the gains may have their realisations at either end.
        layouts = [AxesLayout(axes, usual.gains) for usual in _USUAL.values()]
        readings = [
            reading for reading in _with_counts(readings_of(found, layouts), declared) if reading.varying
        ]
    return readings


def _every_layout(found: ChannelArrays, axis: str | None) -> list[AxesLayout]:
    """The usual ones come first. With parts, the realisations may be next to their end, and so anywhere."""
    usual = [_USUAL[axis]] if axis else list(_USUAL.values())
    others = [
        AxesLayout(order, layout.gains)
        for layout in usual
        for order in channel_orders(found, layout.channels)
        if axis is None or order[0 if axis == "first" else -1] == TRIALS or PARTS in order
    ]
    return list(dict.fromkeys([*usual, *others]))


def _with_trials(axes: Axes, axis: str | None) -> Axes:
    """`axis` places the realisations where `axes` does not name them."""
    if axis is None:
        return axes
    if TRIALS not in axes:
        return (TRIALS, *axes) if axis == "first" else (*axes, TRIALS)
    if axes[0 if axis == "first" else -1] != TRIALS:
        raise InputError(f"axis is {axis!r}, but in axes the trials are not {axis}: leave axis out")
    return axes


def _with_counts(readings: list[AxesReading], declared: Declared) -> list[AxesReading]:
    return [
        reading
        for reading in readings
        if declared.sources in (None, reading.counts.sources)
        and declared.relays in (None, reading.counts.relays)
    ]


def chosen_reading(found: ChannelArrays, readings: list[AxesReading], declared: Declared) -> AxesReading:
    """The one that the shapes point to. Raises `InputError`, with the readings, if they point to none."""
    if not readings:
        raise InputError(_no_fit(found, declared))
    if declared.axes is None:
        best = _best_usual(found, readings, declared)
    else:
        best = least(found, readings, lambda own: (-len(own.varying), inexact_arrays(found, own)))
    if len(best) == 1:
        return best[0]
    doubtful = distinct(found, [*best, *readings])[:MOST_SHOWN]
    settings = _settings_of(found, doubtful)
    keys = dict.fromkeys(key for own in settings for key in own)
    state = "ambiguous" if len(doubtful) > 1 else "not in the usual order"
    raise InputError(
        f"the arrays are {state}: they may be {_listed(found, doubtful, settings)}. "
        f"Set {' and '.join(keys)} under [stack]"
    )


def _best_usual(found: ChannelArrays, readings: list[AxesReading], declared: Declared) -> list[AxesReading]:
    """Several if the shapes do not decide, and none if no reading is in a usual order."""
    closest = closest_usual(found, readings, declared.axis)
    if len(closest) > 1:
        plain = most_plainly_varying(found, readings)
        if len(plain) == 1 and not any(_outweighs(found, other, plain[0]) for other in closest):
            return plain
    if len(closest) == 1 and closest[0].layout == _USUAL["first"] and declared.sources and not declared.axis:
        # A count of sources in the middle does not say which end has the realisations.
        as_in_papers = [
            reading
            for reading in readings
            if reading.layout.channels == _AS_IN_PAPERS
            and reading.counts.trials not in (1, closest[0].counts.trials)
        ]
        return distinct(found, closest + as_in_papers)
    return closest


def closest_usual(found: ChannelArrays, readings: list[AxesReading], axis: str | None) -> list[AxesReading]:
    """Those in a usual order that take the arrays most nearly as they stand."""

    def form(reading: AxesReading) -> _Form:
        # Along a stated axis of length 1, the arrays may as well be a single node's series.
        may_be_series = axis is not None and reading.counts.trials == 1
        return max(_form_of(found, reading), _Form.SQUEEZED if may_be_series else _Form.COMPLETE)

    return least(found, [reading for reading in readings if _is_usual(found, reading)], form)


def most_plainly_varying(found: ChannelArrays, readings: list[AxesReading]) -> list[AxesReading]:
    """Of the plain readings, those in which most arrays vary."""
    plain = [reading for reading in readings if _is_usual(found, reading) and _is_plain(found, reading)]
    return least(found, plain, lambda reading: -len(_long_varying(found, reading)))


def _is_plain(found: ChannelArrays, reading: AxesReading) -> bool:
    """Whether the arrays that vary have the realisations as one of several axes, and at the right end."""
    varying = _long_varying(found, reading)
    for key, placement in reading.placements.items():
        if key in varying:
            if found.arrays[key].ndim < 2 or not _ends_in_trials(found, reading, key):
                return False
        elif len(placement.long_names) > 1 and found.arrays[key].ndim > 2:
            return False  # a matrix with a third axis looks as if it varied
    return bool(varying) and _form_of(found, reading) != _Form.MOVED


def _outweighs(found: ChannelArrays, other: AxesReading, plain: AxesReading) -> bool:
    """Whether the vectors that the plain reading takes for nodes are more likely series of realisations."""
    if plain.counts.trials == 1:
        return True
    varies_more = len(_long_varying(found, other)) > len(_long_varying(found, plain))
    return varies_more and other.counts.trials >= plain.counts.trials


def _long_varying(found: ChannelArrays, reading: AxesReading) -> list[str]:
    """A single number is no sign of realisations."""
    return [key for key in reading.varying if found.arrays[key].size > 1]


def _is_usual(found: ChannelArrays, reading: AxesReading) -> bool:
    """Whether it needs no `axes`. A single realisation must show as an axis of length 1."""
    if reading.layout not in _USUAL.values():
        return False
    return reading.counts.trials > 1 or all(_ends_in_trials(found, reading, key) for key in reading.varying)


def _ends_in_trials(found: ChannelArrays, reading: AxesReading, key: str) -> bool:
    shape = found.arrays[key].shape
    end = 0 if reading.placements[key].names[0] == TRIALS else -1
    return bool(shape) and shape[end] == reading.counts.trials


def _form_of(found: ChannelArrays, reading: AxesReading) -> _Form:
    return max(_form_of_array(found, reading, key) for key in found.arrays)


def _form_of_array(found: ChannelArrays, reading: AxesReading, key: str) -> _Form:
    shape = found.arrays[key].shape
    names, lengths = placement = reading.placements[key]
    varies = TRIALS in names
    if varies and shape == lengths:
        return _Form.COMPLETE
    if key in BY_ANTENNA and _usual_antennas(shape, names) != reading.counts.antennas:
        return _Form.MOVED
    # MATLAB gives every vector two axes, also within a cell.
    if len(shape) > max(len(names), 2 + (key in found.cells)):
        return _Form.PADDED
    if varies and placement.long_names != (TRIALS,) and not _ends_in_trials(found, reading, key):
        return _Form.PADDED
    return _Form.SQUEEZED


def _usual_antennas(shape: tuple[int, ...], names: Axes) -> int:
    """The length of a channel's last axis, but for one of realisations."""
    if len(shape) < 2:
        return 1
    return shape[-2] if names[-1] == TRIALS and len(shape) > 2 else shape[-1]


def note_others(
    found: ChannelArrays, chosen: AxesReading, readings: list[AxesReading], declared: Declared
) -> None:
    """Show the other readings. Beside arrays that fit as they stand, a far-fetched one is left out."""
    if declared.axes is not None:
        if not inexact_arrays(found, chosen):
            readings = [reading for reading in readings if not inexact_arrays(found, reading)]
    elif _form_of(found, chosen) == _Form.COMPLETE:
        readings = [reading for reading in readings if not _is_far_fetched(found, reading)]
    shown = distinct(found, [chosen, *readings])[:MOST_SHOWN]
    if len(shown) > 1:
        settings = _settings_of(found, shown)
        note(
            f"the stack was read as {_listed(found, shown[:1], settings[:1])}, but may as well be "
            f"{_listed(found, shown[1:], settings[1:])}. Say which under [stack]"
        )


def _is_far_fetched(found: ChannelArrays, reading: AxesReading) -> bool:
    """Whether it needs both spare axes and an array that does not vary."""
    all_vary = reading.counts.trials > 1 and len(reading.varying) == len(found.arrays)
    return _form_of(found, reading) > _Form.SQUEEZED and not all_vary


def _settings_of(found: ChannelArrays, readings: list[AxesReading]) -> list[dict[str, Any]]:
    """For each reading, the keys of `[stack]` that tell it from the others."""

    def order_of(reading: AxesReading) -> dict[str, Any]:
        if found.has_antennas or not _is_usual(found, reading):
            return {"axes": list(reading.axes)}
        return {"axis": "first" if reading.layout == _USUAL["first"] else "last"}

    settings = []
    for reading in readings:
        order = order_of(reading)
        alike = [other for other in readings if order_of(other) == order]
        own = order if "axes" in order or len(alike) < len(readings) else {}
        for key in ("sources", "relays"):
            if len({getattr(other.counts, key) for other in alike}) > 1:
                own[key] = getattr(reading.counts, key)
        settings.append(own or order)
    return settings


def _listed(found: ChannelArrays, readings: list[AxesReading], settings: list[dict[str, Any]]) -> str:
    texts = []
    for reading, own in zip(readings, settings, strict=True):
        lines = ", ".join(f"{key} = {json.dumps(value)}" for key, value in own.items())
        texts.append(f"{realisations(found, reading)} ({lines})")
    return ", or ".join(texts)


def realisations(found: ChannelArrays, reading: AxesReading) -> str:
    return f"{counted(reading.counts.trials, 'realisation')} of {described(found, reading)}"


def _no_fit(found: ChannelArrays, declared: Declared) -> str:
    if declared.axes is None:
        how = f"along the {declared.axis or 'first or last'} axis"
    else:
        how = f"with the axes {', '.join(declared.axes)}, which must name each axis that is longer than 1,"
    return f"no number of sources, relays and realisations {how} fits the gain arrays: {shapes_of(found)}"
