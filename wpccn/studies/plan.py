"""The networks and solves that a study stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.network import Network
from wpccn.network.scenario import Scenario
from wpccn.problem.definition import Problem, problem_from
from wpccn.studies.own import Own
from wpccn.studies.problems import field_value, has_orders
from wpccn.studies.sources import Generated, NetworkSupply, network_of
from wpccn.studies.table import Grid
from wpccn.support.errors import InputError, brief, some, unknown


class StudyMethod(NamedTuple):
    name: str
    settings: dict[str, Any]  # the arguments of `solve`
    trials: int
    max_sources: int | None
    function: Own | None = None
    is_model: bool = False  # the function builds a Pyomo model, and the settings are for the solver `wpccn`


def __getattr__(name: str) -> Any:
    """Users' pickles of a study's result have `StudyMethod` under an older name."""
    if name != "Method":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return StudyMethod


class Point(NamedTuple):
    """One combination of the swept values."""

    values: tuple[Any, ...]
    source: NetworkSupply
    sources: int
    problem: Mapping[str, Any] | None = None  # its fields; None in a study of plain Problem (5)

    def network(self, seed: int, trial: int) -> Network:
        return network_of(self.source, seed, trial)


@dataclass(frozen=True)
class Plan:
    seed: int
    trials: int
    methods: tuple[StudyMethod, ...]
    keys: tuple[str, ...]
    points: tuple[Point, ...]
    dataset: bool
    identity: dict[str, Any]  # all that a row depends on; the number of trials is no part of it

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In the oldest pickles, a point has a bare scenario."""
        points = list(state["points"])
        if isinstance(points[0].source, Scenario):
            points = [point._replace(source=Generated(point.source, None)) for point in points]
        vars(self).update(state, points=tuple(points))

    @property
    def grid(self) -> Grid:
        return Grid(
            self.keys,
            tuple(point.values for point in self.points),
            tuple(m.name for m in self.methods),
            "problem" in self.identity,
            has_orders(self.identity),
        )

    def network(self, trial: int, /, **at: Any) -> Network:
        """The network of one trial. `at` gives a value for each swept key that has several."""
        return self._point(trial, at).network(self.seed, int(trial))

    def problem(self, trial: int, /, **at: Any) -> Problem:
        point = self._point(trial, at)
        return problem_from(point.network(self.seed, int(trial)), point.problem or {})

    def _point(self, trial: int, at: Mapping[str, Any]) -> Point:
        if not isinstance(trial, int | np.integer) or not 0 <= trial < self.trials:
            raise InputError(f"trial must be from 0 to {self.trials - 1}, not {brief(trial)}")
        points = list(self.points)
        for key, value in at.items():
            if key not in self.keys:
                raise InputError(unknown("swept key", key, self.keys) if self.keys else "nothing is swept")
            value = field_value(key, value) if key in (points[0].problem or ()) else value
            column = self.keys.index(key)
            known = list(dict.fromkeys(point.values[column] for point in points))
            if value not in known:
                raise InputError(f"{key} is not swept over {brief(value)}, but over {some(known)}")
            points = [point for point in points if point.values[column] == value]
        if len(points) > 1:
            raise InputError(f"give a value for each swept key: {some(self.keys)}")
        return points[0]
