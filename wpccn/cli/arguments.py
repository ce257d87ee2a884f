"""The arguments that several commands share."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from wpccn.support.errors import InputError, note
from wpccn.support.files import require_writable, suffix_of

Listed = list[str] | None  # a flag with names between commas, which add up if it is repeated
NetworkFile = Annotated[Path, Argument(metavar="FILE", help="A network: .json, .mat, .npz or HDF5.")]
ComplexChannels = Annotated[
    bool,
    Option("--complex-channels", help="Take the gain arrays as channel coefficients h, with gains |h|^2."),
]
ChannelAxes = Annotated[
    Listed,
    Option("--axes", help="The channels' axes that are longer than 1, in order: sources, antennas, parts."),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
TimeLimit = Annotated[float | None, Option(help="Seconds for each solve.")]
Gap = Annotated[float, Option(help="The relative gap at which a schedule counts as optimal.")]
NetworkOut = Annotated[Path | None, Option(help="Write .json, .mat or .npz instead of printing JSON.")]


def number(text: str) -> Any:
    """An option that has no value unless it is given."""
    return Option(help=text, show_default=False)


def given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def names(listed: str) -> list[str]:
    """Names between commas. One that holds a comma goes in double quotes."""
    import csv

    cells = next(csv.reader([" ".join(listed.splitlines())], skipinitialspace=True), [])
    return [name.strip() for name in cells if name.strip()]


def all_names(listed: Listed) -> list[str] | None:
    """The names of a flag that may be repeated, or None if it was not given."""
    if not listed:
        return None
    return [name for text in listed for name in names(text)]


def note_repeats(arguments: list[str], command: Any) -> None:
    """Scripts override a flag of one value by giving it again. That stays, but is said."""
    counts = Counter(argument.partition("=")[0] for argument in arguments)
    for parameter in command.params:
        flag = parameter.opts[0]
        if flag.startswith("--") and counts[flag] > 1 and not (parameter.multiple or parameter.is_flag):
            note(f"{flag} is given {counts[flag]} times, but takes one value: the last one counts")


def pairs(option: str, entries: Iterable[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for entry in entries or ():
        key, _, value = (part.strip() for part in entry.partition("="))
        if not key or not value or key in found:
            raise InputError(f"{option} takes KEY=VALUE, each key once, unlike {entry}")
        found[key] = value
    return found


def value_in(text: str) -> Any:
    """A truth value, a number, numbers between commas, or else the text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for convert in (int, float, lambda listed: [float(part) for part in listed.strip("[]").split(",")]):
        with suppress(ValueError):
            return convert(text)
    return text


def set_quantities(entries: Iterable[str] | None) -> dict[str, Any]:
    """The values of `--set`."""
    quantities = {
        key: names(text) if key.endswith("_names") else value_in(text)
        for key, text in pairs("--set", entries).items()
    }
    for key in quantities.keys() & {"path", "names", "axes", "complex_channels"}:
        raise InputError(f"--set: {key} is no quantity of a network")
    return quantities


def require_output(path: Path | None, suffixes: Iterable[str], source: Path | None = None) -> None:
    """Refuse now what could not be written after the work, or would replace the input."""
    if path is not None:
        require_writable(path)
        suffix_of(path, suffixes)
        if source is not None and path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"cannot write {path}: it is the input file")
