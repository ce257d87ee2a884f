"""The study file, and the plan that it stands for."""

import inspect
import itertools
import math
import re
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from wpccn.formats.positions import read_places, scenario_at
from wpccn.formats.stack import read_stack
from wpccn.network.network import HARVESTER, SCALARS, Network
from wpccn.network.quantities import stored_key
from wpccn.network.scenario import Places
from wpccn.solvers.catalogue import METHODS
from wpccn.solvers.methods import require_settings
from wpccn.studies.own import Own
from wpccn.studies.plan import Method, Plan, Point
from wpccn.studies.sources import Drawn, Generated
from wpccn.studies.table import COLUMNS, SUMMARY_COLUMNS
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
    search: str | None = None
    rho: float | None = None


class _StackEntry(Document):
    file: str
    axis: Literal["first", "last"] | None = None
    complex_channels: bool = False
    names: dict[str, str] = Field({})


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


def read_plan(
    study: PathLike | Mapping[str, Any],
    trials: int | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    networks: Callable[..., Network] | None = None,
    with_methods: bool = True,
) -> Plan:
    """The plan of a study file, or of a mapping with the same content. `trials` replaces its own number."""
    if trials is not None and (not isinstance(trials, int | np.integer) or trials < 1):
        raise InputError(f"trials must be a whole number of at least 1, not {brief(trials)}")
    if networks is not None and not callable(networks):
        raise InputError(
            f"networks must be a function of a random generator and the swept keys, not {brief(networks)}"
        )
    own = _own_methods({} if functions is None else functions) if with_methods else None
    draw = networks and Own("the function for networks", networks)
    is_file = not isinstance(study, Mapping)
    with located(study) if is_file else nullcontext():
        file = _File.parse(study if isinstance(study, Mapping) else read_toml(study))
        plan = _plan(file, Path(study).parent if is_file else Path(), trials, own, draw or None)  # type: ignore[arg-type]
    if networks and isinstance(source := plan.points[0].source, Drawn):
        _require_takes(networks, source.settings)
    return plan


def _plan(
    file: _File, folder: Path, trials: int | None, own: dict[str, Own] | None, draw: Own | None
) -> Plan:
    scenario, swept = (dict(table) if draw else lower_keys(table) for table in (file.scenario, file.sweep))
    if draw and file.stack:
        raise InputError("give a function for networks or a stack, not both")
    positions = None if draw or file.stack else scenario.pop("positions", None)
    places = (
        None
        if positions is None
        else read_places(folder / positions if isinstance(positions, str | Path) else positions)
    )
    plain = _own_value if draw else _plain
    fixed = {key: plain(key, value) for key, value in scenario.items()}
    sweep = {key: _swept(key, values, plain) for key, values in swept.items()}
    limits.require(math.prod(map(len, sweep.values())), limits.STUDY_POINTS, "points in the sweep")
    # A swept key replaces its entry in [scenario], in whichever unit that is.
    unit_free = str if draw else stored_key
    fixed = {key: value for key, value in fixed.items() if unit_free(key) not in map(unit_free, sweep)}
    identity: dict[str, Any] = {"seed": file.seed, "scenario": fixed, "sweep": [*map(list, sweep.items())]}
    if file.stack:
        points, identity["stack"], trials = _stack_points(
            file.stack, folder, fixed, sweep, trials or file.trials
        )
    else:
        points, trials = points_of(fixed, sweep, places, draw), trials or file.trials or 1000
        identity |= (
            {"networks": draw.fingerprint} if draw else {"positions": _stored_form(places)} if places else {}
        )
    methods = () if own is None else _methods(file, int(trials), own)
    limits.require(trials * len(points) * len(methods), limits.STUDY_ROWS, "trials x points x methods")
    if draw and any(method.max_sources for method in methods):
        points = [point._replace(sources=len(point.network(file.seed, 0).sources)) for point in points]
    identity["methods"] = {m.name: m.function.fingerprint if m.function else m.settings for m in methods}
    return Plan(file.seed, int(trials), methods, tuple(sweep), tuple(points), file.dataset, identity)


def _settings(
    fixed: Mapping[str, Any], sweep: Mapping[str, list[Any]]
) -> list[tuple[tuple[Any, ...], dict[str, Any]]]:
    return [
        (values, {**fixed, **dict(zip(sweep, values, strict=True))})
        for values in itertools.product(*sweep.values())
    ]


def points_of(
    fixed: Mapping[str, Any], sweep: Mapping[str, list[Any]], places: Places | None, draw: Own | None
) -> list[Point]:
    if draw:
        return [Point(values, Drawn(draw, options), 0) for values, options in _settings(fixed, sweep)]
    with located("[scenario] or [sweep]"):
        scenarios = [(values, scenario_at(places, options)) for values, options in _settings(fixed, sweep)]
    return [Point(values, Generated(scenario, places), scenario.sources) for values, scenario in scenarios]


def _stack_points(
    entry: _StackEntry,
    folder: Path,
    fixed: Mapping[str, Any],
    sweep: Mapping[str, list[Any]],
    trials: int | None,
) -> tuple[list[Point], str, int]:
    settings = _settings(fixed, sweep)
    for key in settings[0][1]:
        if stored_key(key) not in _STACK_KEYS:
            raise InputError(f"with a stack, {unknown('key', key, _STACK_KEYS)}")
    stack, digest = read_stack(
        folder / entry.file, entry.axis, entry.complex_channels, settings[0][1], entry.names
    )
    if (trials or 0) > len(stack):
        raise InputError(f"trials is {trials:,}, but the stack has {len(stack):,} realisations")
    stacks = [(values, stack.with_parameters(options)) for values, options in settings]
    return (
        [Point(values, own, len(own.network(0).sources)) for values, own in stacks],
        digest,
        trials or len(stack),
    )


def _stored_form(places: Places) -> dict[str, Any]:
    groups = {"sources": (places.source_names, places.sources), "relays": (places.relay_names, places.relays)}
    return {
        key: [[name, at.real, at.imag] for name, at in zip(names, where.tolist(), strict=True)]
        for key, (names, where) in groups.items()
    }


def stored_places(stored: Any) -> Places | None:
    if stored is None:
        return None
    try:
        names = [tuple(name for name, _, _ in stored[key]) for key in ("sources", "relays")]
        places = [
            np.array([complex(x, y) for _, x, y in stored[key]], complex) for key in ("sources", "relays")
        ]
    except (TypeError, KeyError, ValueError):
        raise InputError("its positions are damaged") from None
    return Places(names[0], names[1], *places)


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


def _own_value(key: str, value: Any) -> Any:
    """The user's function gets each value as it was written."""
    value = value.item() if isinstance(value, np.generic) else value
    is_word = (
        isinstance(value, str) and value.isprintable() and value == value.strip() and value[:1] not in "=+-@"
    )
    if not is_word and not (isinstance(value, int | float) and value == value):
        raise InputError(
            f"{key} must be a number, true or false, or a line of plain text, not {brief(value)}"
        )
    return value


def _swept(key: str, values: Any, plain_value: Callable[[str, Any], Any]) -> list[Any]:
    if key in (*COLUMNS, *SUMMARY_COLUMNS, "gap", "proven") or not key.isprintable():
        raise InputError(f"a swept key cannot be called {key!r}, because a column of the study's tables is")
    if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
        raise InputError(f"sweep.{key} must be a list of values, not {brief(values)}")
    limits.require(len(values), limits.STUDY_POINTS, "points in the sweep")
    plain = [plain_value(key, value) for value in values]
    if len(set(plain)) < len(plain) or len(set(map(str, plain))) < len(plain):
        raise InputError(f"sweep.{key} lists a value twice")
    return plain


def _require_takes(draw: Callable[..., Any], settings: Mapping[str, Any]) -> None:
    try:
        inspect.signature(draw).bind(None, **settings)
    except ValueError:  # it has no signature to read
        pass
    except TypeError as error:
        call = ", ".join(["rng", *(f"{key}=..." for key in settings)])
        raise InputError(f"the function for networks is called as f({call}), and {error}") from None


def _own_methods(functions: Mapping[str, Callable[..., Any]]) -> dict[str, Own]:
    """By name in lower case."""
    if not isinstance(functions, Mapping):
        raise InputError(
            f'functions must map names to functions, as in {{"mine": f}}, not {brief(functions)}'
        )
    own: dict[str, Any] = {}
    for name, function in functions.items():
        if not isinstance(name, str) or not re.fullmatch(r"[^\W_][\w.+() -]{0,59}(?<! )", name):
            raise InputError(
                f"the method name {brief(name)} may have only letters, digits, blanks and _ . + - ( )"
            )
        if name.lower() in (*METHODS, *own):
            raise InputError(f"the method name {name!r} is taken: give your function another")
        if not callable(function):
            raise InputError(f"functions[{name!r}] is {brief(function)}, and not a function")
        own[name.lower()] = Own(name, function)
    return own


def _methods(file: _File, trials: int, own: dict[str, Own]) -> tuple[Method, ...]:
    """A function that `methods` does not list comes last."""
    names, entries = [name.strip().lower() for name in file.methods], lower_keys(file.method)
    if len(set(names)) < len(names):
        raise InputError("methods lists a method twice")
    methods = []
    for name in dict.fromkeys([*names, *own]):
        entry = entries.pop(name, _Method.parse({}))
        options = entry.model_dump(exclude_none=True, exclude={"trials", "max_sources"})
        counts = (min(entry.trials or trials, trials), entry.max_sources)
        if name in own and options:
            raise InputError(
                f"[method.{name}]: a function of yours takes only trials and max_sources, "
                f"not {some(list(options))}"
            )
        if name in own:
            methods.append(Method(own[name].name, {}, *counts, own[name]))
            continue
        if name not in METHODS:
            hint = (
                f"A method of your own needs functions={{{name!r}: f}}, or --function {name}=FILE.py:FUNCTION"
            )
            raise InputError(f"{unknown('method', name, [*METHODS, *own])} {hint}")
        gap, time_limit = options.pop("gap", file.gap), options.pop("time_limit", file.time_limit)
        require_settings(name, gap, time_limit, options)
        methods.append(Method(name, {"gap": gap, "time_limit": time_limit, **options}, *counts))
    if entries:
        raise InputError(f"[method]: {unknown('method', next(iter(entries)), names)}")
    return tuple(methods)
