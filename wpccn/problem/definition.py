"""`Problem`: the one value that says what is asked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.beams import isotropic, with_beams
from wpccn.network.hardware import ByNode, by_node
from wpccn.network.network import Network, require_network
from wpccn.problem.fields import FIELDS, from_text
from wpccn.problem.objectives import NAMES, Objective, objective_named
from wpccn.problem.options.beamforming import require_linear_harvesters
from wpccn.support.arrays import Complexes, Floats, Mask
from wpccn.support.errors import InputError, brief, some, unknown
from wpccn.support.html import html_table


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A network, an objective and options. Wherever one is taken, a network stands for `Problem(network)`.

    Parameters
    ----------
    network : Network
        The network to schedule.
    objective : str, default "length"
        "length" is Problem (5), in seconds. "energy" is the least joules that the nodes spend on their
        demands. "sum_rate" and "common_rate" are in bit/s, and "proportional_fair" is the most of
        sum(weight ln(bit/s)); these ignore the demands. "energy_efficiency" is the most bits for each joule
        of the AP and the nodes, with at least the demands.
    horizon_s : float, optional
        The schedule is no longer than this. The rates are measured over it, and have 1 s by default.
        "energy" and "energy_efficiency" need it.
    battery_j : float or mapping, default 0
        Joules that a node holds before harvesting: one number for every source and relay, or a
        mapping by name in which a node that is left out has 0.
    circuit_power_w : float or mapping, default 0
        Watts that a node draws during its slot, beside its transmit power and from the same store.
    weights : sequence or mapping, optional
        For the rates, a number for each source, in order or by name. The default is 1.
    beamforming : {"optimal", "isotropic"}, default "optimal"
        An AP with several antennas chooses its beams with the schedule, or spreads its power evenly.

    Raises
    ------
    InputError
        If a value is out of range or names no node, or the combination makes no sense.

    Examples
    --------
    >>> import wpccn
    >>> problem = wpccn.Problem(wpccn.generate(3, 2, seed=1), "sum_rate", circuit_power_w=1e-5)
    >>> result = wpccn.solve(problem)
    >>> result.status, result.value <= result.bound
    ('optimal', True)
    """

    network: Network
    objective: str = "length"
    horizon_s: float | None = None
    battery_j: ByNode = 0.0
    circuit_power_w: ByNode = 0.0
    weights: Sequence[float] | Mapping[str, float] | None = None
    beamforming: str = "optimal"

    def __post_init__(self) -> None:
        require_network(self.network)
        own = self.__dict__
        for key, field in FIELDS.items():
            if own[key] is not field.default:
                value = field.validated(own[key], self.network)
                own[key] = MappingProxyType(value) if isinstance(value, dict) else value
        goal = goal_of(self)
        if self.horizon_s is None and goal.horizon == "needed":
            raise InputError(
                f"{self.objective} needs horizon_s: a slower schedule always spends less per bit"
            )
        if self.horizon_s is None and goal.horizon == "one second":
            own["horizon_s"] = 1.0
        if self.weights is not None and not goal.is_weighted:
            takers = [name for name in NAMES if objective_named(name).is_weighted]
            raise InputError(
                f"weights would have no effect on {self.objective}: they belong to {some(takers)}"
            )
        if has_free_beams(self):
            require_linear_harvesters(self.network)
        goal.validate(self)

    def to_dict(self) -> dict[str, Any]:
        """Every field but the network, as a result file has them: `Problem(network, **these)` is the same."""
        plain = {key: getattr(self, key) for key in FIELDS}
        return {
            k: dict(v) if isinstance(v, Mapping) else list(v) if isinstance(v, tuple) else v
            for k, v in plain.items()
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and (self.network, self.to_dict()) == (
            other.network,
            other.to_dict(),
        )

    def __hash__(self) -> int:
        return hash((self.network, self.objective, self.horizon_s))

    def __reduce__(self) -> tuple[Any, ...]:
        given = self.to_dict()
        return Problem, (self.network, *(given[field.name] for field in fields(self)[1:]))

    def __deepcopy__(self, memo: object) -> "Problem":
        return self

    def __repr__(self) -> str:
        given = [
            f"{key}={brief(value)}" for key, value in self.to_dict().items() if value != FIELDS[key].default
        ]
        return f"Problem({', '.join([repr(self.network), *given])})"

    def _repr_html_(self) -> str:
        goal = goal_of(self)
        network = repr(self.network)[1:-1].lower()
        caption = f"The {'least' if goal.sense > 0 else 'most'} {goal.title} for a {network}"
        return html_table(
            caption, ["field", "value"], [[key, brief(value)] for key, value in self.to_dict().items()]
        )


class Hardware(NamedTuple):
    """By node: the sources, then the relays."""

    harvest_w: Floats
    battery_j: Floats
    circuit_power_w: Floats
    max_power_w: Floats


def as_problem(given: Problem | Network) -> Problem:
    if isinstance(given, Problem):
        return given
    if type(given) is not Network or given.sources.downlink_channel is not None:
        return Problem(given)
    problem = object.__new__(Problem)  # there is nothing to validate, which would slow a small solve
    problem.__dict__.update(network=given, _is_plain=True)
    return problem


def problem_from(network: Network, given: Mapping[str, Any]) -> Problem:
    """From the fields as a file has them. A value may be the text of `fields.as_text`."""
    for key in given.keys() - FIELDS.keys():
        raise InputError(unknown("field of a problem", key, FIELDS))
    return Problem(
        network, **{key: from_text(key, v) if isinstance(v, str) else v for key, v in given.items()}
    )


def goal_of(problem: Problem) -> Objective:
    return objective_named(problem.objective)


def has_plain_links(problem: Problem) -> bool:
    """Whether it is Problem (5), perhaps with a horizon, which does not change the shortest schedule."""
    if "_is_plain" in problem.__dict__:
        return True
    has_options = problem.battery_j or problem.circuit_power_w or has_free_beams(problem)
    return problem.objective == "length" and not has_options


def has_free_beams(problem: Problem) -> bool:
    return problem.network.antennas > 1 and problem.beamforming == "optimal"


def under_beams(problem: Problem, covariance_w: Complexes | None = None) -> Problem:
    """The problem of one antenna that is left once the beams are chosen. By default they are isotropic."""
    network = problem.network
    if network.antennas == 1:
        return problem
    return replace(
        problem, network=with_beams(network, isotropic(network) if covariance_w is None else covariance_w)
    )


def as_solved(problem: Problem) -> Problem:
    """With one antenna, unless there are beams to choose."""
    return problem if problem.beamforming == "optimal" else under_beams(problem)


def is_plain(problem: Problem) -> bool:
    """Whether it is Problem (5) as printed."""
    return "_is_plain" in problem.__dict__ or (
        problem.horizon_s is None and has_plain_links(problem) and problem.network.antennas == 1
    )


def hardware_of(problem: Problem) -> Hardware:
    """With several antennas, a node's harvest is the most that any beam can give it."""
    if "_hardware" not in problem.__dict__:
        network = problem.network
        names = network.sources.names + network.relays.names
        problem.__dict__["_hardware"] = Hardware(
            np.concatenate((network.source_harvest_w, network.relay_harvest_w)),
            by_node("battery_j", problem.battery_j, names),
            by_node("circuit_power_w", problem.circuit_power_w, names),
            np.concatenate((network.sources.max_power_w, network.relays.max_power_w)),
        )
    return problem.__dict__["_hardware"]


def weights_of(problem: Problem) -> Floats:
    return np.ones(len(problem.network.sources)) if problem.weights is None else np.array(problem.weights)


def frame_s(problem: Problem) -> float:
    """The horizon of a problem whose objective has one."""
    assert problem.horizon_s is not None
    return problem.horizon_s


def wanted_sources(problem: Problem) -> tuple[Mask, Mask]:
    """The sources whose bits count, and those of them without whose bits there is no solution."""
    kind, has_demand = goal_of(problem).bits, problem.network.demand_bits > 0
    counted = has_demand if kind == "demand" else weights_of(problem) > 0
    return counted, {"free": counted & False, "positive": counted}.get(kind, has_demand)
