"""A schedule: the values of the variables of Problem (5), in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wpccn.network.network import Network
from wpccn.support.arrays import Floats, Ints
from wpccn.support.errors import InputError, brief, some, unknown

UNASSIGNED = -1


@dataclass(frozen=True, eq=False, slots=True)
class Schedule:
    """Who sends to whom, for how long and at what power.

    Attributes
    ----------
    source_names, receivers : tuple of str
        The receivers are "AP" and then the relays.
    choice : numpy.ndarray of int
        For each source an index into `receivers`, or -1 for none. `assignment` has the same by name.
    length_s, harvest_time_s : float
        The whole schedule, and its first part, in which the AP charges the nodes.
    source_time_s, source_power_w : numpy.ndarray
        Each source's slot and transmit power.
    relay_time_s, relay_power_w : numpy.ndarray
        The same for every relay, with zeros for those that stay silent.
    """

    source_names: tuple[str, ...]
    receivers: tuple[str, ...]
    choice: Ints
    length_s: float
    harvest_time_s: float
    source_time_s: Floats
    source_power_w: Floats
    relay_time_s: Floats
    relay_power_w: Floats

    @property
    def assignment(self) -> dict[str, str]:
        """The receiver of each source, by name."""
        pairs = zip(self.source_names, self.choice.tolist(), strict=True)
        return {name: self.receivers[j] for name, j in pairs if j != UNASSIGNED}


def require_schedule_for(network: Network, schedule: Schedule) -> None:
    if not isinstance(schedule, Schedule):
        raise InputError(f"expected a Schedule, such as result.schedule, not {brief(schedule)}")
    if schedule.source_names != network.sources.names or schedule.receivers != network.receivers:
        raise InputError("the schedule is for another network: its sources or relays differ")


def choice_of(network: Network, assignment: Mapping[str, str]) -> Ints:
    """The receiver indices of an assignment by name, which must cover every source."""
    if not isinstance(assignment, Mapping):
        raise InputError(f"an assignment maps source names to receiver names, unlike {brief(assignment)}")
    names = set(network.sources.names)
    index = {name: j for j, name in enumerate(network.receivers)}
    for source, receiver in assignment.items():
        if source not in names:
            raise InputError(unknown("source", source, network.sources.names))
        if not isinstance(receiver, str) or receiver not in index:
            raise InputError(f"source {source!r}: {unknown('receiver', receiver, index)}")
    if missing := [name for name in network.sources.names if name not in assignment]:
        raise InputError(f"the assignment leaves out {some(missing)}")
    return np.array([index[assignment[name]] for name in network.sources.names], dtype=np.int64)
