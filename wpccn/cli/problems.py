"""The flags that state a problem: one for each of its fields, and those that change its network."""

import inspect
from collections.abc import Callable
from functools import wraps
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

import wpccn
from wpccn.cli.arguments import Listed, all_names, set_quantities
from wpccn.problem.fields import DEFAULTS, HELP, TRUTH_WORDS, numbers_from_text
from wpccn.support.errors import InputError, some

_BY_NAME = ", or NAME=VALUE between commas."
_QUANTITY_HELP = {
    "ap_power_w": "Instead of the file's power of the AP.",
    "ap_power_dbm": "The same in dBm.",
    "max_power_w": f"Instead of the file's power limits; inf for none{_BY_NAME}",
    "max_power_dbm": "The same in dBm.",
    "efficiency": f"Instead of the file's, for all nodes{_BY_NAME}",
    "demand_bits": f"Instead of the file's, for all sources{_BY_NAME}",
    "bandwidth_hz": "Instead of the file's.",
    "noise_psd_dbm_per_hz": "Instead of the file's noise density.",
    "noise_psd_w_per_hz": "The same in W/Hz.",
}
_SET_HELP = "Any other quantity instead of the file's. May be repeated."


class Fields(NamedTuple):
    """What the flags gave."""

    of_problem: dict[str, str]
    of_network: dict[str, Any]


def takes_problem(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags, in the place of its parameter `fields`."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        of_problem = {key: _joined(key, texts) for key in HELP if (texts := arguments.pop(key))}
        of_network = {key: _quantity(key, texts) for key in _QUANTITY_HELP if (texts := arguments.pop(key))}
        for key, value in set_quantities(arguments.pop("set")).items():
            if key in of_network:
                raise InputError(f"{key} is given by --set and by {_flag(key)}: give it once")
            of_network[key] = value
        command(fields=Fields(of_problem, of_network), **arguments)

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
            annotation=Annotated[
                list[str] | None, Option(help=text, metavar="KEY=VALUE" if key == "set" else "VALUE")
            ],
        )
        for key, text in (HELP | _QUANTITY_HELP | {"set": _SET_HELP}).items()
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


def _quantity(key: str, texts: list[str]) -> float | dict[str, float]:
    """A list is refused, since 1,000 or 0,7 would pass for one."""
    value = numbers_from_text(key, _joined(key, texts))
    if isinstance(value, list):
        raise InputError(f"{_flag(key)} takes one number with no comma, or NAME=NUMBER for some nodes")
    return value


def with_truth_values(arguments: list[str]) -> list[str]:
    """A flag for a field that is true or false may stand alone, and then means true."""
    switches = [_flag(key) for key, default in DEFAULTS.items() if isinstance(default, bool)]
    return [
        f"{argument}=true" if argument in switches and following.lower() not in TRUTH_WORDS else argument
        for argument, following in zip_longest(arguments, arguments[1:], fillvalue="")
    ]


def load_problem(file: Path, complex_channels: bool, axes: Listed, fields: Fields) -> "wpccn.Problem":
    from wpccn.problem.definition import problem_from

    # The numbers go to the reader too, since a file of arrays may lack them.
    numbers = {key: value for key, value in fields.of_network.items() if not isinstance(value, dict)}
    network = wpccn.load(file, complex_channels=complex_channels, axes=all_names(axes), **numbers)
    if fields.of_network:
        network = network.replace(**fields.of_network)
    return problem_from(network, fields.of_problem)
