"""A schedule: the values of the variables of Problem (5), in SI units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpccn.network.network import Network
from wpccn.support.arrays import Complexes, Floats, Ints
from wpccn.support.errors import InputError, brief, some, unknown
from wpccn.support.pickles import restore

UNASSIGNED = -1

Assignment = Mapping[str, str] | Sequence[int] | Ints  # by name, or integers as in `choice`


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
        The whole schedule, and its first part, in which the AP charges and no node sends.
    source_time_s, source_power_w : numpy.ndarray
        Each source's slot and transmit power.
    relay_time_s, relay_power_w : numpy.ndarray
        The same for every relay, with zeros for those that stay silent.
    bits : numpy.ndarray or None
        What each source delivers, where the objective leaves that free.
    beam_covariance_w : numpy.ndarray or None
        The AP's transmit covariance while it charges, if it has several antennas.
    order : tuple of str or None
        In full duplex, the names of the nodes that send, from the first slot to the last. With None, the
        sources send as they are listed, and then the relays.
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
    bits: Floats | None = None
    beam_covariance_w: Complexes | None = None
    order: tuple[str, ...] | None = None

    @property
    def assignment(self) -> dict[str, str]:
        """The receiver of each source, by name."""
        pairs = zip(self.source_names, self.choice.tolist(), strict=True)
        return {name: self.receivers[j] for name, j in pairs if j != UNASSIGNED}


Schedule.__setstate__ = restore  # type: ignore[attr-defined]


def schedule_from_slots(
    network: Network,
    choice: Ints,
    harvest_time_s: float,
    time_s: Floats,
    power_w: Floats,
    bits: Floats | None = None,
) -> Schedule:
    """The slots back to back after the harvest. Times and powers have the sources first, then the relays."""
    sources = len(choice)
    return Schedule(
        source_names=network.sources.names,
        receivers=network.receivers,
        choice=choice,
        length_s=harvest_time_s + float(time_s.sum()),
        harvest_time_s=harvest_time_s,
        source_time_s=time_s[:sources],
        source_power_w=power_w[:sources],
        relay_time_s=time_s[sources:],
        relay_power_w=power_w[sources:],
        bits=bits,
    )


def require_schedule_for(network: Network, schedule: Schedule) -> None:
    if not isinstance(schedule, Schedule):
        raise InputError(f"expected a Schedule, such as result.schedule, not {brief(schedule)}")
    if schedule.source_names != network.sources.names or schedule.receivers != network.receivers:
        raise InputError("the schedule is for another network: its sources or relays differ")


def choice_of(network: Network, assignment: Assignment) -> Ints:
    """The receiver indices of an assignment, which must cover every source."""
    if not isinstance(assignment, Mapping):
        return as_choices(assignment, (len(network.sources),), len(network.relays))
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


def as_choices(given: Any, shape: tuple[int, ...], relays: int) -> Ints:
    """Integers from 0, the AP, up to the last relay. Real numbers are taken only if they are integers."""
    try:
        choices = np.asarray(given)
    except (ValueError, TypeError, RuntimeError):
        choices = np.asarray(None)
    if choices.dtype.kind not in "iuf" or not choices.ndim or hasattr(given, "keys"):
        raise InputError(
            "an assignment maps source names to receiver names, or is an integer for each source, "
            f"unlike {brief(given)}"
        )
    if choices.shape != shape:
        raise InputError(f"expected a choice for each source, in the shape {shape}, not {choices.shape}")
    with np.errstate(invalid="ignore"):
        wrong = ~((choices >= 0) & (choices <= relays) & (choices % 1 == 0))
    if wrong.any():
        raise InputError(
            f"a choice is an integer from 0, the AP, to {relays}, the last relay, not {choices[wrong][0]}"
        )
    return choices.astype(np.int64)


def stretched(schedule: Schedule, factor: float) -> Schedule:
    """With every time, and any free bits, times a factor."""
    keys = ("length_s", "harvest_time_s", "source_time_s", "relay_time_s", "bits")
    return replace(
        schedule, **{key: value * factor for key in keys if (value := getattr(schedule, key)) is not None}
    )


def node_names(schedule: Schedule) -> tuple[str, ...]:
    """The sources, and then the relays."""
    return schedule.source_names + schedule.receivers[1:]


def slot_times_s(schedule: Schedule) -> Floats:
    """By node, as in `node_names`."""
    return np.concatenate((schedule.source_time_s, schedule.relay_time_s))
