"""The flags that state a problem: one for each of its fields."""

import inspect
from collections.abc import Callable
from functools import wraps
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import wpccn
from wpccn.cli.arguments import Listed, all_names
from wpccn.problem.fields import DEFAULTS, HELP, TRUTH_WORDS
from wpccn.support.errors import InputError, some

Fields = dict[str, str]  # those that were given, as text


def takes_problem(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags, in the place of its parameter `fields`."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        fields = {key: _joined(key, texts) for key in HELP if (texts := arguments.pop(key))}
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
            annotation=Annotated[list[str] | None, Option(help=text, metavar="VALUE")],
        )
        for key, text in HELP.items()
    ]
    with_flags.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *flags)}
    return with_flags


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _joined(key: str, texts: list[str]) -> str:
    """The values of a repeated flag add up if they are by name. Any others would drop one another."""
    different = list(dict.fromkeys(texts))
    if len(different) > 1 and not all("=" in text for text in different):
        raise InputError(
            f"{_flag(key)} is given several times ({some(different)}): give it once. "
            "Only values by name, as in S1=5, add up"
        )
    return ",".join(different)


def with_truth_values(arguments: list[str]) -> list[str]:
    """A flag for a field that is true or false may stand alone, and then means true."""
    switches = [_flag(key) for key, default in DEFAULTS.items() if isinstance(default, bool)]
    return [
        f"{argument}=true" if argument in switches and following.lower() not in TRUTH_WORDS else argument
        for argument, following in zip_longest(arguments, arguments[1:], fillvalue="")
    ]


def load_problem(file: Path, complex_channels: bool, axes: Listed, fields: Fields) -> "wpccn.Problem":
    from wpccn.problem.definition import problem_from

    network = wpccn.load(file, complex_channels=complex_channels, axes=all_names(axes))
    return problem_from(network, fields)
