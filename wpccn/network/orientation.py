"""The channels of one network with a row for each node, however a file has their axes."""

from collections.abc import Mapping
from typing import Any

from wpccn.network.arrays import BY_ANTENNA, STACK_ADVICE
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
    arranged,
    channel_arrays,
    channel_orders,
    described,
    distinct,
    inexact_arrays,
    least,
    readings_of,
    require_usable,
    shapes_of,
)
from wpccn.network.quantities import as_any_array
from wpccn.support.errors import InputError, note

_USUAL = (SOURCES, ANTENNAS)
_IN_PYTHON = "In Python, that option is axes=[...]"


def oriented(arrays: Mapping[str, Any], axes: Axes | None, complex_channels: bool) -> dict[str, Any]:
    """The same arrays as a network takes them. Without `axes`, a channel's first axis is its nodes."""
    if axes is None and (BY_ANTENNA.keys().isdisjoint(arrays) or _is_ours(arrays)):
        return dict(arrays)
    found = channel_arrays(arrays, complex_channels)
    reading = _as_usual(found) if axes is None else _as_named(found, axes)
    if reading is None:
        return dict(arrays)  # the network's own checks name any array that does not fit
    in_order = {key: arranged(found, reading, key) for key in found.arrays}
    only_trial = {key: in_order[key][0] for key in reading.varying}
    return {**arrays, **in_order, **only_trial}


def _is_ours(arrays: Mapping[str, Any]) -> bool:
    """Whether the arrays state our format, which settles the axes also of a square matrix."""
    channels = [as_any_array(arrays[key]) for key in BY_ANTENNA if key in arrays]
    return "format" in arrays and all(channel.ndim == 2 for channel in channels)


def _as_named(found: ChannelArrays, axes: Axes) -> AxesReading:
    require_usable(found, axes)
    readings = [
        reading for reading in readings_of(found, [AxesLayout(axes, axes)]) if reading.counts.trials == 1
    ]
    if not readings:
        advice = f". {STACK_ADVICE}" if TRIALS in axes else ""
        raise InputError(
            f"the axes {', '.join(axes)} do not fit: {shapes_of(found)}. Name each axis that is longer than "
            f"1. All arrays need the same numbers of nodes and antennas, and {PARTS} has the length 2{advice}"
        )
    return _closest(found, readings, readings)


def _as_usual(found: ChannelArrays) -> AxesReading | None:
    """None if no order of the axes fits."""
    readings = readings_of(found, [AxesLayout(order, _USUAL) for order in channel_orders(found, _USUAL)])
    if not readings or not found.has_antennas:
        return None
    usual = [reading for reading in readings if reading.layout.channels == _USUAL]
    if not usual:
        has_more_axes = any(array.squeeze().ndim > 2 for array in found.arrays.values())
        raise InputError(
            f"the channels do not fit as a row for each node and a column for each antenna "
            f"({shapes_of(found)}). They may be {_listed(found, distinct(found, readings))}. {_IN_PYTHON}"
            + (f". {STACK_ADVICE}" if has_more_axes else "")
        )
    chosen = _closest(found, usual, readings)
    if others := distinct(found, [chosen, *readings])[1:]:
        note(
            f"the channels were read as {_listed(found, [chosen])}, but may as well be "
            f"{_listed(found, others)}. {_IN_PYTHON}"
        )
    return chosen


def _closest(found: ChannelArrays, candidates: list[AxesReading], readings: list[AxesReading]) -> AxesReading:
    """The candidate that takes most arrays as they stand. A refusal shows the other readings too."""
    closest = least(found, candidates, lambda reading: inexact_arrays(found, reading))
    if len(closest) > 1:
        raise InputError(
            f"the channels are ambiguous ({shapes_of(found)}): they may be "
            f"{_listed(found, distinct(found, closest + readings))}. {_IN_PYTHON}"
        )
    return closest[0]


def _listed(found: ChannelArrays, readings: list[AxesReading]) -> str:
    return ", or ".join(
        f"{described(found, reading)} (--axes {','.join(reading.axes)})" for reading in readings[:MOST_SHOWN]
    )
