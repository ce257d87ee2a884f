"""The study file, and the networks and solves that it stands for."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from wpccn.formats.stack import Stack, read_stack
from wpccn.network.network import HARVESTER, SCALARS, Network
from wpccn.network.quantities import stored_key
from wpccn.network.scenario import Scenario
from wpccn.solvers.methods import require_settings
from wpccn.support import limits
from wpccn.support.documents import Document, lower_keys, read_toml
from wpccn.support.errors import InputError, brief, located, some, unknown
from wpccn.support.files import PathLike

_STACK_KEYS = (*SCALARS, *HARVESTER, "max_power_w", "demand_bits", "efficiency")


class _Method(Document):
    trials: int | None = Field(None, ge=1)
    max_sources: int | None = Field(None, ge=1)
    gap: float | None = None
    time_limit: float | None = Field(None, allow_inf_nan=False)
    relaxation: str | None = None
    ipopt: str | None = None
    rho: float | None = None


class _StackEntry(Document):
    file: str
    axis: Literal["first", "last"] | None = None
    complex_channels: bool = False


class _File(Document):
    format: Literal["wpccn-study/1"] = "wpccn-study/1"
    seed: int = Field(0, ge=0)
    trials: int | None = Field(None, ge=1)
    methods: list[str] = Field(["exact"], min_length=1)
    gap: float = 1e-6
    time_limit: float | None = Field(None, allow_inf_nan=False)
    dataset: bool = False
    scenario: dict[str, Any] = Field({})
    sweep: dict[str, Any] = Field({})
    method: dict[str, _Method] = Field({})
    stack: _StackEntry | None = None


class Method(NamedTuple):
    name: str
    settings: dict[str, Any]  # the arguments of `solve`
    trials: int
    max_sources: int | None


class Point(NamedTuple):
    """One combination of the swept values."""

    values: tuple[Any, ...]
    source: Scenario | Stack
    sources: int

    def network(self, seed: int, trial: int) -> Network:
        if isinstance(self.source, Stack):
            return self.source.network(trial)
        return self.source.network(seed, trial)

    @property
    def cells(self) -> tuple[str, ...]:
        return tuple(map(repr, self.values))


@dataclass(frozen=True)
class Plan:
    seed: int
    trials: int
    methods: tuple[Method, ...]
    keys: tuple[str, ...]
    points: tuple[Point, ...]
    dataset: bool
    identity: dict[str, Any]  # all that a row depends on; the number of trials is no part of it

    def network(self, trial: int, /, **at: Any) -> Network:
        """The network of one trial. `at` gives a value for each swept key that has several."""
        if not isinstance(trial, int | np.integer) or not 0 <= trial < self.trials:
            raise InputError(f"trial must be from 0 to {self.trials - 1}, not {brief(trial)}")
        points = list(self.points)
        for key, value in at.items():
            if key not in self.keys:
                raise InputError(unknown("swept key", key, self.keys) if self.keys else "nothing is swept")
            column = self.keys.index(key)
            known = list(dict.fromkeys(point.values[column] for point in points))
            if value not in known:
                raise InputError(f"{key} is not swept over {brief(value)}, but over {some(known)}")
            points = [point for point in points if point.values[column] == value]
        if len(points) > 1:
            raise InputError(f"give a value for each swept key: {some(self.keys)}")
        return points[0].network(self.seed, int(trial))


def read_plan(study: PathLike | Mapping[str, Any], trials: int | None = None) -> Plan:
    """The plan of a study file, or of a mapping with the same content. `trials` replaces its own number."""
    if trials is not None and (not isinstance(trials, int | np.integer) or trials < 1):
        raise InputError(f"trials must be a whole number of at least 1, not {brief(trials)}")
    if isinstance(study, Mapping):
        return _plan(_File.parse(study), Path(), trials)
    with located(study):
        return _plan(_File.parse(read_toml(study)), Path(study).parent, trials)


def _plan(file: _File, folder: Path, trials: int | None) -> Plan:
    fixed = {key: _plain(key, value) for key, value in lower_keys(file.scenario).items()}
    sweep = {key: _swept(key, values) for key, values in lower_keys(file.sweep).items()}
    limits.require(math.prod(map(len, sweep.values())), limits.STUDY_POINTS, "points in the sweep")
    # A swept key replaces its entry in [scenario], in whichever unit that is.
    fixed = {key: value for key, value in fixed.items() if stored_key(key) not in map(stored_key, sweep)}
    grid = list(itertools.product(*sweep.values()))
    settings = [fixed | dict(zip(sweep, values, strict=True)) for values in grid]
    identity: dict[str, Any] = {"seed": file.seed, "scenario": fixed, "sweep": [*map(list, sweep.items())]}
    trials = trials or file.trials
    if file.stack is None:
        with located("[scenario] or [sweep]"):
            scenarios = [Scenario.of(options) for options in settings]
        points = [Point(values, s, s.sources) for values, s in zip(grid, scenarios, strict=True)]
        trials = trials or 1000
    else:
        for key in settings[0]:
            if stored_key(key) not in _STACK_KEYS:
                raise InputError(f"with a stack, {unknown('key', key, _STACK_KEYS)}")
        entry = file.stack
        stack, identity["stack"] = read_stack(
            folder / entry.file, entry.axis, entry.complex_channels, settings[0]
        )
        stacks = [stack.with_parameters(options) for options in settings]
        points = [Point(v, s, len(s.network(0).sources)) for v, s in zip(grid, stacks, strict=True)]
        trials = trials or len(stack)
        if trials > len(stack):
            raise InputError(f"trials is {trials:,}, but the stack has {len(stack):,} realisations")
    limits.require(trials * len(grid) * len(file.methods), limits.STUDY_ROWS, "trials x points x methods")
    methods = _methods(file, int(trials))
    identity["methods"] = {method.name: method.settings for method in methods}
    return Plan(file.seed, int(trials), methods, tuple(sweep), tuple(points), file.dataset, identity)


def _plain(key: str, value: Any) -> Any:
    """One form for each value, so that 1 and 1.0 are the same study."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None and key == "max_power_w":
        return math.inf
    if not isinstance(value, int | float):
        raise InputError(f"{key} must be a number or true or false, not {brief(value)}")
    if isinstance(value, bool):
        return value
    if isinstance(value, int) and abs(value) > 1e300:
        raise InputError(f"{key} is too large")
    return int(value) if key in ("sources", "relays") and float(value).is_integer() else float(value)


def _swept(key: str, values: Any) -> list[Any]:
    if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
        raise InputError(f"sweep.{key} must be a list of values, not {brief(values)}")
    limits.require(len(values), limits.STUDY_POINTS, "points in the sweep")
    plain = [_plain(key, value) for value in values]
    if len(set(plain)) < len(plain):
        raise InputError(f"sweep.{key} lists a value twice")
    return plain


def _methods(file: _File, trials: int) -> tuple[Method, ...]:
    names, own = [name.strip().lower() for name in file.methods], lower_keys(file.method)
    if len(set(names)) < len(names):
        raise InputError("methods lists a method twice")
    methods = []
    for name in names:
        entry = own.pop(name, _Method.parse({}))
        options = entry.model_dump(exclude_none=True, exclude={"trials", "max_sources"})
        gap, time_limit = options.pop("gap", file.gap), options.pop("time_limit", file.time_limit)
        require_settings(name, gap, time_limit, options)
        settings = {"gap": gap, "time_limit": time_limit, **options}
        methods.append(Method(name, settings, min(entry.trials or trials, trials), entry.max_sources))
    if own:
        raise InputError(f"[method]: {unknown('method', next(iter(own)), names)}")
    return tuple(methods)
