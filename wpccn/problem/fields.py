"""The fields of a problem beside its network, and their form as text. It loads no NumPy."""

import re
from typing import Any

from wpccn.problem import objectives
from wpccn.problem.options import Option
from wpccn.problem.options.battery import BATTERY
from wpccn.problem.options.beamforming import BEAMFORMING
from wpccn.problem.options.circuit_power import CIRCUIT_POWER
from wpccn.problem.options.horizon import HORIZON
from wpccn.problem.options.weights import WEIGHTS
from wpccn.support.errors import InputError, brief, unknown


def _known_objective(name: Any, network: object) -> str:
    if not isinstance(name, str) or name not in objectives.NAMES:
        raise InputError(unknown("objective", name, objectives.NAMES))
    return name


_OBJECTIVE = Option("objective", "length", f"One of {', '.join(objectives.NAMES)}.", _known_objective)
FIELDS = {field.key: field for field in (_OBJECTIVE, HORIZON, BATTERY, CIRCUIT_POWER, WEIGHTS, BEAMFORMING)}


def from_text(key: str, text: str) -> Any:
    """A field's value from a word, a number, or numbers or NAME=NUMBER pairs between commas."""
    if isinstance(FIELDS[key].default, str):
        return text.strip().lower().replace("-", "_")
    parts = [part.rpartition("=") for part in re.split("[,;]", text.strip("[] ")) if part.strip()]
    try:
        if (
            parts
            and all(name.strip() for name, _, _ in parts)
            and len({p[0].strip() for p in parts}) == len(parts)
        ):
            return {name.strip(): float(number) for name, _, number in parts}
        numbers = [float(number) for number in re.split(r"[,;\s]+", text.strip("[] "))]
    except ValueError:
        raise InputError(
            f"{key} takes plain numbers, or NAME=NUMBER once for each name, unlike {brief(text)}"
        ) from None
    return numbers if len(numbers) > 1 or key == WEIGHTS.key else numbers[0]


def as_text(value: Any) -> str:
    """What `from_text` reads, with no comma in it."""
    if hasattr(value, "items"):
        return "; ".join(f"{name}={number!r}" for name, number in value.items())
    return " ".join(map(repr, value)) if isinstance(value, list | tuple) else str(value)
