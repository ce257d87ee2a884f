"""Realisations of one network's channels, in a .mat or .npz file whose gain arrays have one more axis."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from wpccn.formats.array_files import read_arrays
from wpccn.formats.workspace import checked_names, network_arrays, report_read, units_of
from wpccn.network.arrays import BY_ANTENNA, CHANNELS, overridden, stored_arrays
from wpccn.network.network import Network, network_from_arrays
from wpccn.network.quantities import stored_key
from wpccn.support import limits
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError, located, some
from wpccn.support.files import PathLike, read_bytes


@dataclass(frozen=True, eq=False)
class Stack:
    fixed: Mapping[str, Any]
    varying: Mapping[str, Floats]  # with the realisations first
    first_trial: int = 0

    def __len__(self) -> int:
        return len(next(iter(self.varying.values())))

    def network(self, trial: int) -> Network:
        drawn = {key: values[trial - self.first_trial] for key, values in self.varying.items()}
        with located(f"realisation {trial}"):
            return network_from_arrays({**self.fixed, **drawn})

    def with_parameters(self, parameters: Mapping[str, Any]) -> "Stack":
        """The same channels, with values that replace the file's for all nodes."""
        return replace(self, fixed=overridden(self.fixed, stored_arrays(parameters, complex_channels=False)))

    def part(self, trials: range) -> "Stack":
        """Only these realisations: what a worker needs for one batch."""
        varying = {key: values[trials.start : trials.stop] for key, values in self.varying.items()}
        return replace(self, varying=varying, first_trial=trials.start)


class Shape(NamedTuple):
    """One reading of a file. What the user has not said is None."""

    axis: str | None
    sources: int | None
    relays: int | None
    realisations: int | None = None


def read_stack(
    path: PathLike,
    said: Shape,
    complex_channels: bool,
    parameters: Mapping[str, Any],
    names: Mapping[str, str],
) -> tuple[Stack, str]:
    """The stack and a digest of its gains."""
    with located(path):
        names = checked_names(names)
        found = read_arrays(read_bytes(path, limits.DATA_BYTES), names.values())
        arrays = network_arrays(found, names, {}, "stack", parameters)
        cells = {stored_key(key) for key, value in arrays.items() if type(value) is tuple}
        given = {k: v for k, v in stored_arrays(arrays, complex_channels).items() if not k.endswith("_names")}
        shape, stack, network = _only_reading(given, cells, said, parameters)
    along = "in cells" if cells >= stack.varying.keys() else f"along the {shape.axis} axis"
    more = f", and {len(stack):,} realisations of {some(list(stack.varying))} {along}"
    report_read(path, network, f"{more}, with {units_of(arrays, complex_channels)}")
    digest = hashlib.sha256(b"" if said.sources is said.relays is None else repr(shape[1:]).encode())
    for key, values in sorted({**stack.fixed, **stack.varying}.items()):
        digest.update(key.encode() + np.asarray(values, complex if key in BY_ANTENNA else float).tobytes())
    return stack, digest.hexdigest()


def _only_reading(
    given: Mapping[str, Any], cells: set[str], said: Shape, parameters: Mapping[str, Any]
) -> tuple[Shape, Stack, Network]:
    """Every count and axis is tried, and a looser form of the arrays only if no closer one fits."""
    arrays = {key: given[key] for key in CHANNELS if np.size(given.get(key, ()))}
    sizes = sorted({1, *(size for array in arrays.values() for size in array.shape)})
    relays = sizes if any(key.startswith("relay") for key in arrays) else [0]
    options: list[list[Any]] = [["first", "last"], sizes, relays, sizes]
    choices: list[Any] = [every if one is None else [one] for one, every in zip(said, options, strict=True)]
    shapes = list(map(Shape._make, product(*choices)))
    fault = None
    for form in ("complete", "squeezed", "padded"):
        readings: list[tuple[Shape, Stack, Network]] = []
        for shape in shapes:
            if form == "complete" and shape.realisations == 1 and said.axis:
                continue  # a row of values may as well be one source's realisations
            if (stack := _split(given, arrays, cells, shape, form)) is None:
                continue
            try:
                with warnings.catch_warnings(action="ignore"):
                    network = stack.with_parameters(parameters).network(0)
            except InputError as error:
                fault = error
                continue
            if network.relay_gains.shape == shape[1:3] and not any(
                _same(stack, other) for _, other, _ in readings
            ):
                readings.append((shape, stack, network))
        if len(readings) > 1:
            raise InputError(_ambiguity([shape for shape, _, _ in readings]))
        if readings:
            return readings[0]
    listed = ", ".join(f"{key} is {' x '.join(map(str, a.shape)) or 1}" for key, a in arrays.items())
    raise fault or InputError(
        f"no number of sources, relays and realisations along the {said.axis or 'first or last'} axis fits "
        f"the gain arrays: {listed}"
    )


def _same(one: Stack, other: Stack) -> bool:
    return one.varying.keys() == other.varying.keys() and all(
        np.array_equal(values, other.varying[key], equal_nan=True) for key, values in one.varying.items()
    )


def _ambiguity(shapes: list[Shape]) -> str:
    keys = [key for at, key in enumerate(Shape._fields[:3]) if len({shape[at] for shape in shapes}) > 1]
    readings = [
        f"{t} realisations of {n} sources and {k} relays along the {axis} axis" for axis, n, k, t in shapes
    ]
    settings = " and ".join(keys or ["sources"])
    return f"the arrays are ambiguous: they may be {', or '.join(readings)}. Set {settings} under [stack]"


def _split(
    given: Mapping[str, Any], arrays: Mapping[str, Any], cells: set[str], shape: Shape, form: str
) -> Stack | None:
    """None unless each array has that shape, with realisations or without, and one has them.

    "complete" arrays all have every axis. Otherwise axes of length 1 may be missing, or "padded" on.
    """
    is_strict = form != "padded"
    fixed, varying, (axis, n, k, count) = dict(given), {}, shape
    for key, array in arrays.items():
        own: tuple[Any, ...] = (n, k) if key == "relay_gains" else (n if key.startswith("source") else k,)
        at = 0 if axis == "first" or key in cells else -1
        if key in BY_ANTENNA:
            own += (array.shape[-2 if at and array.ndim > 2 else -1],) if array.ndim > 1 else (1,)
        if form == "complete" and array.shape != ((*own, count) if at else (count, *own)):
            return None
        lengths = [size for size in own if size != 1]
        stacked = [size for size in ([*own, count] if at else [count, *own]) if size != 1]
        axes = array.ndim - (key in cells and len(own) == 1)  # in a cell, a vector has two
        is_along = array.ndim > 0 and (array.shape[at] == count or (count != 1 and not lengths))
        if (
            list(array.squeeze().shape) == stacked
            and (is_along or not (is_strict or count == 1))
            and (axes <= len(own) + 1 or not is_strict)
        ):
            values = fixed.pop(key).reshape((*own, count) if at else (count, *own))
            varying[key] = np.moveaxis(values, at, 0)
        elif (
            key in cells
            or (array.size > 1 and list(array.squeeze().shape) != lengths)
            or (is_strict and array.ndim > 2 and not (array.ndim == 3 and array.shape[at] == 1))
        ):
            return None
        elif array.size > 1:
            fixed[key] = array.reshape(own)
    return Stack(fixed, varying) if varying else None
