"""Reading a stack: a file whose gains and channels have one more axis, for their realisations."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from wpccn.formats.array_files import read_arrays
from wpccn.formats.foreign import naming_foreign
from wpccn.formats.stack_readings import (
    Declared,
    chosen_reading,
    closest_usual,
    most_plainly_varying,
    note_others,
    possible_readings,
    realisations,
)
from wpccn.formats.workspace import checked_names, network_arrays, report_read, units_of
from wpccn.network.arrays import BY_ANTENNA, overridden, stored_arrays
from wpccn.network.axes import AxesReading, ChannelArrays, Counts, arranged, channel_arrays, distinct, is_same
from wpccn.network.quantities import stored_key
from wpccn.network.stack import Stack
from wpccn.support import limits
from wpccn.support.errors import InputError, located, some
from wpccn.support.files import PathLike, read_bytes


class Recorded(NamedTuple):
    """What a study's folder holds about the stack from which it was begun."""

    digest: str
    sources: int | None  # of its rows, if one has a schedule


def read_stack(
    path: PathLike,
    declared: Declared,
    complex_channels: bool,
    parameters: Mapping[str, Any],
    names: Mapping[str, str],
    recorded: Recorded | None = None,
) -> tuple[Stack, str]:
    """The stack and its digest. The reading that a folder has recorded comes before any other."""
    with located(path):
        names = checked_names(names)
        content = read_bytes(path, limits.DATA_BYTES)
        with naming_foreign(content, path):
            variables = read_arrays(content, names.values())
        arrays = network_arrays(variables, names, {}, "stack", parameters)
        arrays = {key: value for key, value in arrays.items() if not key.endswith("_names")}
        cells = [key for key, value in arrays.items() if type(value) is tuple]
        found = channel_arrays(overridden(arrays, parameters), complex_channels, cells)

        def stack_of(reading: AxesReading) -> Stack:
            return _stack_of(arrays, found, reading, complex_channels)

        readings = possible_readings(found, declared)
        begun = _recorded_reading(found, readings, declared, recorded, stack_of) if recorded else None
        reading = begun or chosen_reading(found, readings, declared)
        stack = stack_of(reading)
        network = stack.with_parameters(parameters).network(0)
    note_others(found, reading, readings, declared)
    more = f", and {len(stack):,} realisations of {some(list(stack.varying))}{_where(found, reading)}"
    report_read(path, network, f"{more}, with {units_of(arrays, complex_channels)}")
    return stack, recorded.digest if recorded and begun else _digest(stack, reading.counts)


def _stack_of(
    arrays: Mapping[str, Any], found: ChannelArrays, reading: AxesReading, complex_channels: bool
) -> Stack:
    in_order = {key: arranged(found, reading, key) for key in found.arrays}
    if not reading.varying:  # the arrays are the only realisation
        in_order = {key: array[None] for key, array in in_order.items()}
    fixed = stored_arrays({**arrays, **in_order}, complex_channels)
    varying = {key: fixed.pop(key) for key in map(stored_key, reading.varying or in_order)}
    return Stack(fixed, varying)


def _where(found: ChannelArrays, reading: AxesReading) -> str:
    if found.cells.issuperset(reading.varying):
        return " in cells" if found.cells else ""
    axes = reading.layout.channels if found.has_antennas else reading.layout.gains
    return f" on the axes {', '.join(axes)}"


def _digest(stack: Stack, counts: Counts | None) -> str:
    """Before version 0.4, it had the counts only if the study gave `sources` or `relays`."""
    digest = hashlib.sha256()
    if counts:
        digest.update(repr((counts.sources, counts.relays, counts.trials)).encode())
    for key, values in sorted({**stack.fixed, **stack.varying}.items()):
        digest.update(key.encode() + np.asarray(values, complex if key in BY_ANTENNA else float).tobytes())
    return digest.hexdigest()


def _recorded_reading(
    found: ChannelArrays,
    readings: list[AxesReading],
    declared: Declared,
    recorded: Recorded,
    stack_of: Callable[[AxesReading], Stack],
) -> AxesReading | None:
    """The reading by which a folder was begun. None if it was begun from other arrays."""

    def matching(candidates: list[AxesReading], with_counts: bool) -> list[AxesReading]:
        return [
            reading
            for reading in distinct(found, candidates)
            if _digest(stack_of(reading), reading.counts if with_counts else None) == recorded.digest
        ]

    undeclared = possible_readings(found, Declared(declared.axis, recorded.sources))
    preferred = closest_usual(found, readings, declared.axis)
    if begun := matching(preferred + readings + undeclared, with_counts=True):
        return _still_possible(found, begun[0], readings)

    # Without counts, several readings may share a digest. Earlier releases took the closest or the fullest.
    closest = closest_usual(found, undeclared, declared.axis)
    fullest = most_plainly_varying(found, undeclared)
    for candidates in (closest, fullest):
        if len(candidates) == 1 and matching(candidates, with_counts=False):
            return _still_possible(found, candidates[0], readings)
    begun = matching(undeclared, with_counts=False)
    return _still_possible(found, begun[0], readings) if len(begun) == 1 else None


def _still_possible(found: ChannelArrays, begun: AxesReading, readings: list[AxesReading]) -> AxesReading:
    for reading in readings:
        if is_same(found, reading, begun):
            return reading
    raise InputError(
        f"the study's folder was begun with these arrays as {realisations(found, begun)}, which is not "
        "what [stack] says now: for another reading, use a new folder"
    )
