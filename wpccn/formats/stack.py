"""Realisations of one network's channels, in a .mat or .npz file whose gain arrays have one more axis."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpccn.formats.array_files import read_arrays
from wpccn.formats.workspace import network_arrays
from wpccn.network.arrays import CHANNELS, network_from_arrays, stored_arrays
from wpccn.network.network import Network
from wpccn.network.quantities import Floats
from wpccn.support import limits
from wpccn.support.errors import InputError, located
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
        given = stored_arrays(parameters, complex_channels=False)
        kept = {
            key: value
            for key, value in self.fixed.items()
            if key.removeprefix("source_").removeprefix("relay_") not in given
        }
        return replace(self, fixed=kept | given)

    def part(self, trials: range) -> "Stack":
        """Only these realisations: what a worker needs for one batch."""
        varying = {key: values[trials.start : trials.stop] for key, values in self.varying.items()}
        return replace(self, varying=varying, first_trial=trials.start)


def read_stack(
    path: PathLike, axis: str | None, complex_channels: bool, parameters: Mapping[str, Any]
) -> tuple[Stack, str]:
    """The stack and a digest of its gains. Without `axis`, exactly one of "first" and "last" must fit."""
    with located(path):
        given = stored_arrays(
            network_arrays(read_arrays(read_bytes(path, limits.DATA_BYTES))), complex_channels
        )
        given = {key: value for key, value in given.items() if not key.endswith("_names")}
        fitting, problems = [], []
        for candidate in [axis] if axis else ["first", "last"]:
            try:
                stack = _split(given, candidate)
                stack.with_parameters(parameters).network(0)
                fitting.append(stack)
            except InputError as error:
                problems.append(f"with realisations along the {candidate} axis: {error}")
        if not fitting:
            raise InputError("; ".join(problems))
        if len(fitting) > 1:
            raise InputError('the realisations could lie along either axis: set axis to "first" or "last"')
    digest = hashlib.sha256()
    for key, values in sorted({**fitting[0].fixed, **fitting[0].varying}.items()):
        digest.update(key.encode() + np.asarray(values, dtype=float).tobytes())
    return fitting[0], digest.hexdigest()


def _split(given: Mapping[str, Any], axis: str) -> Stack:
    fixed, varying = dict(given), {}
    for key in CHANNELS:
        if np.size(given.get(key, 0)) > 1:
            if given[key].ndim < 2:
                raise InputError(f"{key} has one axis, but needs another for the realisations")
            varying[key] = np.moveaxis(fixed.pop(key), 0 if axis == "first" else -1, 0)
    counts = {key: len(values) for key, values in varying.items()}
    if len(set(counts.values())) != 1:
        found = ", ".join(f"{key} has {count}" for key, count in counts.items()) or "all are single numbers"
        raise InputError(f"the gain arrays differ in their number of realisations ({found})")
    return Stack(fixed, varying)
