"""Realisations of one network's channels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from wpccn.network.arrays import overridden, stored_arrays
from wpccn.network.network import Network, network_from_arrays
from wpccn.support.arrays import Floats
from wpccn.support.errors import located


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
