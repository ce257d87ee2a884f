"""The study file, and the plan that it stands for."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from wpccn.formats.positions import read_places, scenario_at
from wpccn.formats.stack import Recorded, read_stack
from wpccn.formats.stack_readings import Declared
from wpccn.network.axes import checked_axes
from wpccn.network.network import Network
from wpccn.network.nodes import HARVESTER, SCALARS
from wpccn.network.quantities import note_unusual_power, stored_key
from wpccn.network.scenario import Places
from wpccn.problem.definition import problem_from
from wpccn.problem.features import features_of
from wpccn.problem.fields import DEFAULTS
from wpccn.solvers.catalogue import require_handled
from wpccn.studies.methods import MethodEntry, methods_of, own_methods
from wpccn.studies.own import Own
from wpccn.studies.plan import Plan, Point, StudyMethod
from wpccn.studies.problems import (
    field_value,
    fields_at,
    has_orders,
    require_finite_horizons,
    swept_fields,
    without_idle_options,
)
from wpccn.studies.sources import Drawn, Generated
from wpccn.studies.table import COLUMNS, ORDER_COLUMNS, SUMMARY_COLUMNS, SUMMARY_VALUE_COLUMNS, VALUE_COLUMNS
from wpccn.support import limits
from wpccn.support.documents import Document, lower_keys, read_toml
from wpccn.support.errors import InputError, brief, located, unknown
from wpccn.support.files import PathLike

_STACK_KEYS = (*SCALARS, *HARVESTER, "max_power_w", "demand_bits", "efficiency")


class _StackEntry(Document):
    file: str
    axis: Literal["first", "last"] | None = None
    axes: list[str] | str | None = None
    sources: int | None = Field(None, ge=1)
    relays: int | None = Field(None, ge=0)
    complex_channels: bool = False
    names: dict[str, str] = Field({})


class _StudyFile(Document):
    format: Literal["wpccn-study/1", "wpccn-study/2"] = "wpccn-study/1"
    seed: int = Field(0, ge=0)
    trials: int | None = Field(None, ge=1)
    methods: list[str] = Field(["exact"], min_length=1)
    gap: float = 1e-6
    time_limit: float | None = Field(None, allow_inf_nan=False)
    dataset: bool = False
    scenario: dict[str, Any] = Field({})
    problem: dict[str, Any] | None = None
    sweep: dict[str, Any] = Field({})
    method: dict[str, MethodEntry] = Field({})
    stack: _StackEntry | None = None


def read_plan(
    study: PathLike | Mapping[str, Any],
    trials: int | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    networks: Callable[..., Network] | None = None,
    with_methods: bool = True,
    models: Mapping[str, Callable[..., Any]] | None = None,
    recorded_stack: Recorded | None = None,
) -> Plan:
    """The plan of a study file, or of a mapping with the same content.

    `trials` replaces its own number. `recorded_stack` is from the study's folder, if that was begun.
    """
    if trials is not None and (not isinstance(trials, int | np.integer) or trials < 1):
        raise InputError(f"trials must be a whole number of at least 1, not {brief(trials)}")
    if networks is not None and not callable(networks):
        raise InputError(
            f"networks must be a function of a random generator and the swept keys, not {brief(networks)}"
        )
    own = own_methods(functions, models) if with_methods else None
    draw = networks and Own("the function for networks", networks)
    is_file = not isinstance(study, Mapping)
    with located(study) if is_file else nullcontext():
        file = _StudyFile.parse(study if isinstance(study, Mapping) else read_toml(study))
        folder = Path() if isinstance(study, Mapping) else Path(study).parent
        plan = _plan(file, folder, trials, own, draw or None, recorded_stack)
    if networks and isinstance(source := plan.points[0].source, Drawn):
        _require_takes(networks, source.settings)
    return plan


def _plan(
    file: _StudyFile,
    folder: Path,
    trials: int | None,
    own: dict[str, StudyMethod] | None,
    draw: Own | None,
    recorded_stack: Recorded | None,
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
    problem = _problem_fields(
        file, swept, bool(draw), any(method.is_model for method in (own or {}).values())
    )
    for key in scenario.keys() & DEFAULTS.keys() if not draw else ():
        raise InputError(f"{key} is a field of the problem: move it from [scenario] to [problem]")
    fixed = {key: plain(key, value) for key, value in scenario.items()}
    taken = (
        *COLUMNS,
        *SUMMARY_COLUMNS,
        "gap",
        "proven",
        "no_schedule",
        *(() if problem is None else (*VALUE_COLUMNS, *SUMMARY_VALUE_COLUMNS)),
        *(ORDER_COLUMNS if has_orders({"problem": problem or {}}) else ()),
    )
    sweep = {
        key: _swept(key, values, field_value if key in (problem or ()) else plain, taken)
        for key, values in swept.items()
    }
    limits.require(math.prod(map(len, sweep.values())), limits.STUDY_POINTS, "points in the sweep")
    # A swept key replaces its entry in [scenario], in whichever unit that is.
    unit_free = str if draw else stored_key
    fixed = {key: value for key, value in fixed.items() if unit_free(key) not in map(unit_free, sweep)}
    identity: dict[str, Any] = {"seed": file.seed, "scenario": fixed, "sweep": [*map(list, sweep.items())]}
    identity |= {} if problem is None else {"problem": problem}
    if file.stack:
        points, identity["stack"], trials = _stack_points(
            file.stack, folder, _settings(fixed, sweep, problem), trials or file.trials, recorded_stack
        )
    else:
        points, trials = points_of(fixed, sweep, problem, places, draw), trials or file.trials or 1000
        identity |= (
            {"networks": draw.fingerprint} if draw else {"positions": _stored_form(places)} if places else {}
        )
    methods = (
        ()
        if own is None
        else methods_of(
            file.methods, file.method, {"gap": file.gap, "time_limit": file.time_limit}, int(trials), own
        )
    )
    limits.require(trials * len(points) * len(methods), limits.STUDY_ROWS, "trials x points x methods")
    if draw and any(method.max_sources for method in methods):
        points = [point._replace(sources=len(point.network(file.seed, 0).sources)) for point in points]
    identity["methods"] = {
        m.name: m.settings | (m.function.fingerprint if m.function else {}) for m in methods
    }
    _require_solvable(points, methods, file.seed)
    if methods and problem is not None:
        with located("[problem] or [sweep]"):
            require_finite_horizons(lower_keys(file.problem or {}), swept)
    return Plan(file.seed, int(trials), methods, tuple(sweep), tuple(points), file.dataset, identity)


def _problem_fields(
    file: _StudyFile, swept: Mapping[str, Any], has_draw: bool, has_models: bool
) -> dict[str, Any] | None:
    """None for plain Problem (5). With no [problem], a function for networks gets every swept key."""
    keys = [] if has_draw and file.problem is None else [key for key in swept if key in DEFAULTS]
    if file.problem is None and not keys and not has_models:
        return None
    given = {
        key: field_value(key, value)
        for key, value in lower_keys(file.problem or {}).items()
        if value is not None
    }
    return given | dict.fromkeys(keys)


def _require_solvable(points: list[Point], methods: tuple[StudyMethod, ...], seed: int) -> None:
    """A problem that makes no sense, or that a method cannot take, is refused before any work."""
    tried = set()
    for point in points:
        if point.problem and (key := (str(point.problem), point.sources)) not in tried:
            tried.add(key)
            try:
                network = point.network(seed, 0)
            except InputError:  # that costs only its own trial
                continue
            with located("[problem] or [sweep]"):
                problem = problem_from(network, point.problem)
            for method in methods:
                if method.function is None:
                    require_handled(method.name, features_of(problem))


class _Setting(NamedTuple):
    values: tuple[Any, ...]
    options: dict[str, Any]  # for the network
    problem: dict[str, Any] | None


def _settings(
    fixed: Mapping[str, Any], sweep: Mapping[str, list[Any]], problem: Mapping[str, Any] | None
) -> list[_Setting]:
    swept = swept_fields(problem or {})
    points = list(itertools.product(*sweep.values()))
    fields = without_idle_options([fields_at(problem, tuple(sweep), values) for values in points])
    settings = []
    for values, own_fields in zip(points, fields, strict=True):
        options = {key: value for key, value in zip(sweep, values, strict=True) if key not in swept}
        settings.append(_Setting(values, {**fixed, **options}, own_fields))
    return settings


def points_of(
    fixed: Mapping[str, Any],
    sweep: Mapping[str, list[Any]],
    problem: Mapping[str, Any] | None,
    places: Places | None,
    draw: Own | None,
) -> list[Point]:
    points = []
    for values, options, fields in _settings(fixed, sweep, problem):
        if draw:
            points.append(Point(values, Drawn(draw, options), 0, fields))
            continue
        with located("[scenario] or [sweep]"):
            for key in options:
                if get_close_matches(key, DEFAULTS, 1, 0.85):
                    raise InputError(unknown("key", key, DEFAULTS))
            scenario = scenario_at(places, options)
        note_unusual_power("max_power_w", [scenario.max_power_w])  # the workers give no notes
        points.append(Point(values, Generated(scenario, places), scenario.sources, fields))
    return points


def _stack_points(
    entry: _StackEntry, folder: Path, settings: list[_Setting], trials: int | None, recorded: Recorded | None
) -> tuple[list[Point], str, int]:
    for key in settings[0].options:
        if stored_key(key) not in _STACK_KEYS:
            raise InputError(f"with a stack, {unknown('key', key, (*_STACK_KEYS, *DEFAULTS))}")
    stack, digest = read_stack(
        folder / entry.file,
        Declared(entry.axis, entry.sources, entry.relays, checked_axes(entry.axes)),
        entry.complex_channels,
        settings[0].options,
        entry.names,
        recorded,
    )
    if (trials or 0) > len(stack):
        raise InputError(f"trials is {trials:,}, but the stack has {len(stack):,} realisations")
    points = []
    for values, options, fields in settings:
        own = stack.with_parameters(options)
        points.append(Point(values, own, len(own.network(0).sources), fields))
    return points, digest, trials or len(stack)


def _stored_form(places: Places) -> dict[str, Any]:
    groups = {"sources": (places.source_names, places.sources), "relays": (places.relay_names, places.relays)}
    stored: dict[str, Any] = {
        key: [[name, at.real, at.imag] for name, at in zip(names, where.tolist(), strict=True)]
        for key, (names, where) in groups.items()
    }
    return stored | ({"heights": [own.tolist() for own in places[4:]]} if np.ndim(places[4]) else {})


def stored_places(stored: Any) -> Places | None:
    if stored is None:
        return None
    try:
        names = [tuple(name for name, _, _ in stored[key]) for key in ("sources", "relays")]
        places = [
            np.array([complex(x, y) for _, x, y in stored[key]], complex) for key in ("sources", "relays")
        ]
        heights = [
            np.reshape(np.array(stored["heights"][at], float), len(names[at]))
            for at in range(2 * ("heights" in stored))
        ]
    except (TypeError, LookupError, ValueError):
        raise InputError("its positions are damaged") from None
    return Places(names[0], names[1], places[0], places[1], *heights)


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


def _swept(
    key: str, values: Any, plain_value: Callable[[str, Any], Any], taken: tuple[str, ...]
) -> list[Any]:
    if key in taken or not key.isprintable():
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
