"""Where the networks of one point of a study come from."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.network import Network
from wpccn.network.scenario import Places, Scenario
from wpccn.network.stack import Stack
from wpccn.studies.own import Own
from wpccn.support.errors import InputError, brief


class Generated(NamedTuple):
    scenario: Scenario
    places: Places | None


class Drawn(NamedTuple):
    draw: Own
    settings: Mapping[str, Any]


class Absent(NamedTuple):
    """For a study that was loaded from a folder, which holds neither code nor a stack."""

    remedy: str


NetworkSupply = Generated | Drawn | Stack | Absent


def network_of(source: NetworkSupply, seed: int, trial: int) -> Network:
    if isinstance(source, Absent):
        raise InputError(f"the folder does not hold this study's networks: {source.remedy}")
    if isinstance(source, Stack):
        return source.network(trial)
    if isinstance(source, Generated):
        return source.scenario.network(seed, trial, source.places)
    # Every point gets the same random numbers, as it does from the generator.
    network = source.draw(np.random.default_rng([seed, trial]), **source.settings)
    if not isinstance(network, Network):
        raise InputError(f"the function for networks returned {brief(network)}, and not a Network")
    return network


def networks_of(source: NetworkSupply, seed: int, trials: range) -> Iterator[Network | InputError]:
    """Each trial's network, or why there is none."""
    done = 0
    if isinstance(source, Generated):
        try:
            for network in source.scenario.networks(seed, trials, source.places):
                done += 1
                yield network
        except InputError:  # the rest go one by one, so that it costs only its own trial
            pass
    for trial in trials[done:]:
        try:
            yield network_of(source, seed, trial)
        except InputError as error:
            yield error
