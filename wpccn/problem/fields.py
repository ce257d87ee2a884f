"""The table of options, and the form of a problem's fields as text. It loads no NumPy."""

import re
from typing import Any

from wpccn.problem import objectives
from wpccn.problem.options import (
    battery,
    beamforming,
    circuit_power,
    duplex,
    harvest_while_sending,
    horizon,
    min_rate,
    order,
    self_interference,
    weights,
)
from wpccn.support.errors import InputError, brief

# In the order of the fields of `Problem`.
OPTIONS = (
    horizon.HORIZON,
    battery.BATTERY,
    circuit_power.CIRCUIT_POWER,
    weights.WEIGHTS,
    beamforming.BEAMFORMING,
    min_rate.MIN_RATE,
    duplex.DUPLEX,
    order.ORDER,
    harvest_while_sending.HARVEST_WHILE_SENDING,
    self_interference.SELF_INTERFERENCE,
)

# Every field beside the network: its default, and the text for its flag.
DEFAULTS = {"objective": "length"} | {option.key: option.default for option in OPTIONS}
HELP = {"objective": f"One of {', '.join(objectives.NAMES)}."}
HELP |= {option.key: option.help for option in OPTIONS}

TRUTH_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def from_text(key: str, text: str) -> Any:
    """A field's value from a word, a number, or numbers or NAME=NUMBER pairs between commas."""
    if isinstance(DEFAULTS[key], str):
        return text.strip().lower().replace("-", "_")
    if isinstance(DEFAULTS[key], bool):
        if text.strip().lower() not in TRUTH_WORDS:
            raise InputError(f"{key} is true or false, not {brief(text)}")
        return TRUTH_WORDS[text.strip().lower()]
    return numbers_from_text(key, text)


def numbers_from_text(key: str, text: str) -> float | list[float] | dict[str, float]:
    entries = text.strip("[] ")
    if _has_decimal_commas(entries):
        raise InputError(
            f"{key} is {brief(text)}, whose commas may be decimal marks: write 0.5 for 0,5, "
            "and separate all values in one way"
        )
    try:
        if by_name := _named_numbers(entries):
            return by_name
        numbers = [float(number) for number in re.split(r"[,;\s]+", entries)]
    except ValueError:
        raise InputError(
            f"{key} takes plain numbers, or NAME=NUMBER once for each name, unlike {brief(text)}"
        ) from None
    if len(numbers) > 1 or key == weights.WEIGHTS.key:
        return numbers
    return numbers[0]


def _has_decimal_commas(entries: str) -> bool:
    """Whether a comma between digits stands beside another separator of numbers, as in "0,5; 1,5"."""
    if "=" in entries or not re.search(r"\d,\d", entries):
        return False
    return bool(re.search(r";|\d,?\s+[-+.\d]", entries))


def _named_numbers(entries: str) -> dict[str, float]:
    """Empty unless every entry has a name of its own."""
    pairs = [entry.rpartition("=") for entry in re.split("[,;]", entries) if entry.strip()]
    numbers = {name.strip(): number for name, _, number in pairs}
    if "" in numbers or len(numbers) < len(pairs):
        return {}
    return {name: float(number) for name, number in numbers.items()}


def as_text(value: Any) -> str:
    """What `from_text` reads, with no comma in it."""
    if hasattr(value, "items"):
        return "; ".join(f"{name}={number!r}" for name, number in value.items())
    if isinstance(value, list | tuple):
        return " ".join(map(repr, value))
    return str(value)
