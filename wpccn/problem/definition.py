"""`Problem`: the one value that says what is asked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from wpccn.network.hardware import ByNode, Hardware
from wpccn.network.network import Network, require_network
from wpccn.problem.fields import DEFAULTS, OPTIONS, from_text
from wpccn.problem.objectives import NAMES, Objective, objective_named
from wpccn.problem.options import Option
from wpccn.problem.options.beamforming import has_free_beams, require_convex_beams
from wpccn.problem.options.horizon import ONE_SECOND
from wpccn.problem.options.order import has_free_order, require_shortest_schedule
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError, brief, some, unknown
from wpccn.support.html import html_table

# Every file of the format wpccn-result/2 has these fields. Any other is written only where it is set, so that
# a problem which an earlier release could state gives the same file.
_ALWAYS_WRITTEN = ("objective", "horizon_s", "battery_j", "circuit_power_w", "weights", "beamforming")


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
        The schedule is no longer than this. The rates are measured over it, so for them it is finite, and
        1 s by default. "energy" and "energy_efficiency" need it.
    battery_j : float or mapping, default 0
        Joules that a node holds before harvesting: one number for every source and relay, or a
        mapping by name in which a node that is left out has 0.
    circuit_power_w : float or mapping, default 0
        Watts that a node draws during its slot, beside its transmit power and from the same store.
    weights : sequence or mapping, optional
        For the rates, a number for each source, in order or by name. The default is 1.
    beamforming : {"optimal", "isotropic"}, default "optimal"
        An AP with several antennas chooses its beams with the schedule, or spreads its power evenly.
    min_rate_bps : float or mapping, default 0
        For the rates, each source delivers at least this times `horizon_s`, whatever its weight: one number
        for every source, or a mapping by name in which a source that is left out has 0.
    duplex : {"half", "full"}, default "half"
        In full duplex the AP goes on charging while it receives, so a node harvests until its slot starts.
        Several antennas then need `beamforming="isotropic"`.
    order : {"optimal", "given"}, default "optimal"
        In full duplex, the order of the slots is chosen with the relays; or it is the sources as listed, and
        then the relays. "optimal" is for "length", and for "common_rate" with no batteries or least rates.
    harvest_while_sending : bool, default False
        In full duplex, a node may spend what it harvests until its slot ends.
    self_interference_db : float, optional
        In full duplex, this share of the AP's power adds to the noise at the AP, and at no relay. It is at
        most 0, such as -110. By default the AP cancels all of it.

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
    min_rate_bps: ByNode = 0.0
    duplex: str = "half"
    order: str = "optimal"
    harvest_while_sending: bool = False
    self_interference_db: float | None = None

    def __post_init__(self) -> None:
        require_network(self.network)
        if not isinstance(self.objective, str) or self.objective not in NAMES:
            raise InputError(unknown("objective", self.objective, NAMES))
        for option in OPTIONS:
            is_left_out = getattr(self, option.key) is getattr(Problem, option.key)
            if not is_left_out:
                self._validate(option)
        goal = goal_of(self)
        if self.horizon_s is None and goal.is_rate:
            object.__setattr__(self, "horizon_s", ONE_SECOND)
        if self.horizon_s is None and goal.needs_horizon:
            raise InputError(
                f"{self.objective} needs horizon_s: a slower schedule always spends less per bit"
            )
        if has_free_beams(self):
            require_convex_beams(self)
        if has_free_order(self):
            chosen = {option.key for option in OPTIONS if getattr(self, option.key) != option.default}
            require_shortest_schedule(self.objective, chosen)
        goal.validate(self)

    def _validate(self, option: Option) -> None:
        """Put an option's value in the one form that is kept."""
        value = option.validated(getattr(self, option.key), self)
        if value != option.default:
            self._require_effect(option)
        if isinstance(value, dict):
            value = MappingProxyType(value)
        object.__setattr__(self, option.key, value)

    def _require_effect(self, option: Option) -> None:
        if not option.is_for(goal_of(self)):
            takers = [name for name in NAMES if option.is_for(objective_named(name))]
            raise InputError(f"{option.key} would have no effect on {self.objective}, only on {some(takers)}")
        for key, needed in option.needs.items():
            if getattr(self, key) != needed:
                raise InputError(
                    f'{option.key} would have no effect without {key}="{needed}" (--{key} {needed})'
                )

    def to_dict(self) -> dict[str, Any]:
        """The fields as a result file has them: `Problem(network, **these)` is the same problem."""
        return {
            key: _as_in_json(getattr(self, key))
            for key, default in DEFAULTS.items()
            if key in _ALWAYS_WRITTEN or getattr(self, key) != default
        }

    def _given(self) -> dict[str, Any]:
        """The fields that are not at their defaults."""
        given = {key: value for key, value in self.to_dict().items() if value != DEFAULTS[key]}
        if self.horizon_s is ONE_SECOND:
            del given["horizon_s"]
        return given

    @cached_property
    def _hardware(self) -> Hardware:
        return Hardware.of(self.network, self.battery_j, self.circuit_power_w)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return False
        return self.network == other.network and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.network, self.objective, self.horizon_s))

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = {"network": self.network} | DEFAULTS | self._given()
        return type(self), tuple(arguments[field.name] for field in fields(self))

    def __deepcopy__(self, memo: object) -> "Problem":
        return self

    def __repr__(self) -> str:
        given = [f"{key}={brief(value)}" for key, value in self._given().items()]
        return f"Problem({', '.join([repr(self.network), *given])})"

    def _repr_html_(self) -> str:
        goal = goal_of(self)
        network = repr(self.network).strip("<>").lower()
        caption = f"The {'least' if goal.sense > 0 else 'most'} {goal.title} for a {network}"
        rows = [[key, brief(value)] for key, value in self.to_dict().items()]
        return html_table(caption, ["field", "value"], rows)


def _as_in_json(value: Any) -> Any:
    match value:
        case float():
            return float(value)
        case tuple():
            return list(value)
        case MappingProxyType():
            return dict(value)
    return value


def as_problem(given: Problem | Network) -> Problem:
    return given if isinstance(given, Problem) else Problem(given)


def problem_from(network: Network, given: Mapping[str, Any]) -> Problem:
    """From the fields as a file has them. A value may be the text of `fields.as_text`."""
    values = {}
    for key, value in given.items():
        if key not in DEFAULTS:
            raise InputError(unknown("field of a problem", key, DEFAULTS))
        values[key] = from_text(key, value) if isinstance(value, str) else value
    return Problem(network, **values)


def is_as_printed(problem: Problem) -> bool:
    """Whether it is Problem (5) as the paper prints it: one antenna, and every field at its default."""
    is_default = all(getattr(problem, key) == default for key, default in DEFAULTS.items())
    return is_default and problem.network.antennas == 1


def goal_of(problem: Problem) -> Objective:
    return objective_named(problem.objective)


def hardware_of(problem: Problem) -> Hardware:
    """For the engines that handle batteries and circuit power."""
    return problem._hardware


def weights_of(problem: Problem) -> Floats:
    if problem.weights is None:
        return np.ones(len(problem.network.sources))
    return np.array(problem.weights)


def gap_scale(problem: Problem, value: float) -> float:
    """What the gap is relative to, at this value of the objective."""
    return max(abs(value), goal_of(problem).gap_floor(problem))
