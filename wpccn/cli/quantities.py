"""Numbers with units, such as 10s, 1% and 30dBm, in the unit that their flag's name states."""

import math
import re

from wpccn.support.errors import InputError

_PREFIXES = {
    "": 1,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "\u00b5": 1e-6,
    "\u03bc": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
}
_NUMBER = re.compile(
    r"(?:^|(?<=[=,;]))\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?![eE][-+]?\d)([^\W\d_][\w/]*|%)(?=$|[,;])"
)
# By the end of a flag: its unit, and how to write a value.
_UNITS = {
    "dbm-per-hz": ("dBm/Hz", "-90 or -90dBm/Hz"),
    "w-per-hz": ("W/Hz", "1e-12 or 1pW/Hz"),
    "per-w": ("/W", "6000"),
    "dbm": ("dBm", "30, 30dBm or 1W"),
    "db": ("dB", "31.7 or 31.7dB"),
    "w": ("W", "0.001, 1mW or 0dBm"),
    "hz": ("Hz", "2e6 or 2MHz"),
    "j": ("J", "1e-6 or 1uJ"),
    "m": ("m", "2 or 2m"),
    "bits": ("bit", "2000 or 2kbit"),
    "deg": ("deg", "90 or 90deg"),
    **dict.fromkeys(("s", "time-limit"), ("s", "10, 10s, 500ms or 2min")),
    **dict.fromkeys(("gap", "efficiency", "rho"), ("%", "0.01 or 1%")),
}
_OTHER_UNITS: dict[str, dict[str, float]] = {
    "s": {"sec": 1, "min": 60, "h": 3600},
    "%": {"%": 0.01},
    "m": {"cm": 0.01},
}


def without_units(arguments: list[str]) -> list[str]:
    found = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        flag, equals, value = argument.partition("=")
        if equals and (flag.startswith("--") or before in ("--set", "--at")):
            argument = f"{flag}={_plain(flag, value)}"
        elif before.startswith("--") and "=" not in before:
            argument = _plain(before, argument)
        found.append(argument)
    return found


def _plain(flag: str, text: str) -> str:
    name = "-" + flag.lower().replace("_", "-")
    unit, example = next((entry for ending, entry in _UNITS.items() if name.endswith(f"-{ending}")), ("", ""))

    def converted(found: re.Match[str]) -> str:
        if (value := _in_unit(float(found[1]), found[2], unit)) is None:
            raise InputError(f"{flag} cannot take {found[0].strip()}: write it as in {example}")
        return f"{value:.15g}"

    return _NUMBER.sub(converted, text) if unit else text


def _in_unit(value: float, given: str, unit: str) -> float | None:
    """A prefix keeps its case, so that mW is not MW."""
    given = given.removesuffix("s") if unit == "bit" else given
    if given in _OTHER_UNITS.get(unit, ()):
        return value * _OTHER_UNITS[unit][given]
    if unit.startswith("dB") and given.lower() == unit.lower():
        return value
    if unit.startswith("dB"):
        watts = None if unit == "dB" else _in_unit(value, given, "W" + unit[3:])
        return 10 * math.log10(watts) + 30 if watts and watts > 0 else None
    if unit.startswith("W") and given.lower() in (f"dbm{unit[1:].lower()}", f"dbw{unit[1:].lower()}"):
        return 10 ** (min(value, 3000) / 10 - 3 * (given.lower()[2] == "m"))
    prefix, rest = given[: -len(unit)], given[-len(unit) :]
    is_doubtful = (prefix, unit[0]) in (("m", "H"), ("M", "W"), ("m", "b"))  # mhz, and MW, are slips
    is_same = rest == unit or ((len(unit) > 1 or unit in "WJ") and rest.lower() == unit.lower())
    return value * _PREFIXES[prefix] if is_same and prefix in _PREFIXES and not is_doubtful else None
