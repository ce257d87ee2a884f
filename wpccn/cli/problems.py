"""The flags that state a problem: one for each of its fields."""

import inspect
from collections.abc import Callable
from functools import wraps
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import wpccn
from wpccn.problem.fields import DEFAULTS, HELP, TRUTH_WORDS

Fields = dict[str, str]  # those that were given, as text


def takes_problem(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags, in the place of its parameter `fields`."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        fields = {key: text for key in HELP if (text := arguments.pop(key)) is not None}
        command(fields=fields, **arguments)

    own = [
        parameter
        for parameter in inspect.signature(command).parameters.values()
        if parameter.name != "fields"
    ]
    flags = [
        inspect.Parameter(
            key,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[str | None, Option(help=text, metavar="VALUE")],
        )
        for key, text in HELP.items()
    ]
    with_flags.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *flags)}
    return with_flags


def with_truth_values(arguments: list[str]) -> list[str]:
    """A flag for a field that is true or false may stand alone, and then means true."""
    switches = [
        f"--{key.replace('_', '-')}" for key, default in DEFAULTS.items() if isinstance(default, bool)
    ]
    return [
        f"{argument}=true" if argument in switches and following.lower() not in TRUTH_WORDS else argument
        for argument, following in zip_longest(arguments, arguments[1:], fillvalue="")
    ]


def load_problem(file: Path, complex_channels: bool, fields: Fields) -> "wpccn.Problem":
    from wpccn.problem.definition import problem_from

    return problem_from(wpccn.load(file, complex_channels=complex_channels), fields)
