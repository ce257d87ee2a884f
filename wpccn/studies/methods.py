"""The methods of a study: ours by name, and the user's functions and models."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import Field

from wpccn.solvers.catalogue import METHODS, misplaced_method, require_settings
from wpccn.studies.own import Own
from wpccn.studies.plan import StudyMethod
from wpccn.support.documents import Document, lower_keys
from wpccn.support.errors import InputError, brief, some, unknown

# Users had methods of their own by these names before we did.
_REPLACEABLE = ("direct",)


class MethodEntry(Document):
    trials: int | None = Field(None, ge=1)
    max_sources: int | None = Field(None, ge=1)
    gap: float | None = None
    time_limit: float | None = Field(None, allow_inf_nan=False)
    relaxation: str | None = None
    ipopt: str | None = None
    search: str | None = None
    rho: float | None = None


def own_methods(
    functions: Mapping[str, Callable[..., Any]] | None, models: Mapping[str, Callable[..., Any]] | None
) -> dict[str, StudyMethod]:
    """By name in lower case."""
    own: dict[str, StudyMethod] = {}
    for argument, given in (("functions", functions), ("models", models)):
        if not isinstance(given, Mapping | None):
            raise InputError(
                f'{argument} must map names to functions, as in {{"mine": f}}, not {brief(given)}'
            )
        for name, function in (given or {}).items():
            if not isinstance(name, str) or not re.fullmatch(r"[^\W_][\w.+() -]{0,59}(?<! )", name):
                raise InputError(
                    f"the method name {brief(name)} may have only letters, digits, blanks and _ . + - ( )"
                )
            if name.lower() in own or (name.lower() in METHODS and name.lower() not in _REPLACEABLE):
                raise InputError(f"the method name {name!r} is taken: give your function another")
            if not callable(function):
                raise InputError(f"{argument}[{name!r}] is {brief(function)}, and not a function")
            own[name.lower()] = StudyMethod(name, {}, 0, None, Own(name, function), argument == "models")
    return own


def methods_of(
    listed: list[str],
    given: Mapping[str, MethodEntry],
    defaults: dict[str, Any],
    trials: int,
    own: dict[str, StudyMethod],
) -> tuple[StudyMethod, ...]:
    """A function or model that the study does not list comes last."""
    names, entries = [name.strip().lower() for name in listed], lower_keys(given)
    if len(set(names)) < len(names):
        raise InputError("methods lists a method twice")
    methods = []
    for name in dict.fromkeys([*names, *own]):
        entry = entries.pop(name, MethodEntry.parse({}))
        options = entry.model_dump(exclude_none=True, exclude={"trials", "max_sources"})
        if name not in own and name not in METHODS:
            hint = (
                f"A method of your own needs functions={{{name!r}: f}}, or --function {name}=FILE.py:FUNCTION"
            )
            cause = misplaced_method(name)
            cause = f"{cause}." if cause else unknown("method", name, [*METHODS, *own])
            raise InputError(f"{cause} {hint}")
        method = own.get(name) or StudyMethod(name, {}, 0, None)
        if method.function and (
            extra := [key for key in options if not (method.is_model and key in defaults)]
        ):
            takes = (
                "model of yours takes only gap, time_limit,"
                if method.is_model
                else "function of yours takes only"
            )
            raise InputError(f"[method.{name}]: a {takes} trials and max_sources, not {some(extra)}")
        if method.is_model or not method.function:
            method = method._replace(settings=defaults | options)
            own_options = {key: value for key, value in options.items() if key not in defaults}
            require_settings(
                "exact" if method.is_model else name,
                method.settings["gap"],
                method.settings["time_limit"],
                own_options,
            )
        methods.append(
            method._replace(trials=min(entry.trials or trials, trials), max_sources=entry.max_sources)
        )
    if entries:
        raise InputError(f"[method]: {unknown('method', next(iter(entries)), names)}")
    return tuple(methods)
