"""Realisations of one network's channels, in a .mat or .npz file whose gain arrays have one more axis."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np

from wpccn.formats.array_files import read_arrays
from wpccn.formats.workspace import checked_names, network_arrays
from wpccn.network.arrays import BY_ANTENNA, CHANNELS, network_from_arrays, overridden, stored_arrays
from wpccn.network.network import Network
from wpccn.support import limits
from wpccn.support.arrays import Floats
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
        return replace(self, fixed=overridden(self.fixed, stored_arrays(parameters, complex_channels=False)))

    def part(self, trials: range) -> "Stack":
        """Only these realisations: what a worker needs for one batch."""
        varying = {key: values[trials.start : trials.stop] for key, values in self.varying.items()}
        return replace(self, varying=varying, first_trial=trials.start)


def read_stack(
    path: PathLike,
    axis: str | None,
    complex_channels: bool,
    parameters: Mapping[str, Any],
    names: Mapping[str, str],
) -> tuple[Stack, str]:
    """The stack and a digest of its gains. Without `axis`, exactly one of "first" and "last" must fit."""
    with located(path):
        names = checked_names(names)
        arrays = network_arrays(
            read_arrays(read_bytes(path, limits.DATA_BYTES), names.values()), names, {}, "stack", parameters
        )
        given = {
            key: value
            for key, value in stored_arrays(arrays, complex_channels).items()
            if not key.endswith("_names")
        }
        stack = _only_way(given, [axis] if axis else ["first", "last"], parameters)
    digest = hashlib.sha256()
    for key, values in sorted({**stack.fixed, **stack.varying}.items()):
        digest.update(key.encode() + np.asarray(values, complex if key in BY_ANTENNA else float).tobytes())
    return stack, digest.hexdigest()


def _only_way(given: Mapping[str, Any], axes: list[str], parameters: Mapping[str, Any]) -> Stack:
    """Of the readings in which the arrays fit together, the one in which most arrays vary.

    An array that does not vary serves every trial.
    """
    arrays = [key for key in CHANNELS if np.size(given.get(key, 0)) > 1]
    problems: dict[str, str] = {}
    for count in range(len(arrays), 0, -1):
        fitting = []
        for axis, keys in product(axes, combinations(arrays, count)):
            try:
                stack = _split(given, axis, keys)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    network = stack.with_parameters(parameters).network(0)
                if _is_whole(stack, network):
                    fitting.append(stack)
            except InputError as error:
                problems.setdefault(axis, f"with realisations along the {axis} axis: {error}")
        if len(fitting) > 1:
            raise InputError(
                'the realisations could lie along either axis: set axis to "first" or "last", '
                "and give every array that varies an axis for them"
            )
        if fitting:
            return fitting[0]
    raise InputError("; ".join(problems.values()) or "no gain array has an axis for the realisations")


def _is_whole(stack: Stack, network: Network) -> bool:
    """Whether each varying array has a value for every node, and so is no vector mistaken for a series."""
    sizes = {"source": len(network.sources), "relay": len(network.relays)}
    wanted = {
        key: network.relay_gains.size if key == "relay_gains" else sizes[key.partition("_")[0]]
        for key in stack.varying.keys() - BY_ANTENNA.keys()
    }
    return all(stack.varying[key][0].size == size for key, size in wanted.items())


def _split(given: Mapping[str, Any], axis: str, keys: tuple[str, ...]) -> Stack:
    fixed, varying = dict(given), {}
    for key in keys:
        if given[key].ndim < 2:
            raise InputError(f"{key} has one axis, but needs another for the realisations")
        varying[key] = np.moveaxis(fixed.pop(key), 0 if axis == "first" else -1, 0)
    if (
        np.ndim(fixed.get("relay_gains", 0)) == 3
        and fixed["relay_gains"].shape[0 if axis == "first" else -1] == 1
    ):
        fixed["relay_gains"] = fixed["relay_gains"].squeeze(0 if axis == "first" else -1)
    counts = {key: len(values) for key, values in varying.items()}
    if len(set(counts.values())) != 1:
        found = ", ".join(f"{key} has {count}" for key, count in counts.items())
        raise InputError(f"the gain arrays differ in their number of realisations ({found})")
    return Stack(fixed, varying)
