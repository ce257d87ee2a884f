"""A study's keys and values as a paper prints them: "AP power (dBm)" on an axis, "M = 4" in a legend."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from wpccn.support.units import readable

# By the ending of a key. The first that fits counts.
_UNITS = {
    "_bits_per_s": "bit/s",
    "_bps": "bit/s",
    "_dbm_per_hz": "dBm/Hz",
    "_w_per_hz": "W/Hz",
    "_per_w": "1/W",
    "_w": "W",
    "_dbm": "dBm",
    "_db": "dB",
    "_db2": "dB\u00b2",
    "_hz": "Hz",
    "_s": "s",
    "_j": "J",
    "_m": "m",
    "_bits": "bits",
    "_deg": "degrees",
}
PREFIXED_UNITS = ("W", "J", "s", "Hz", "bit/s")
# By a key without its unit: the name, and the symbol of the manual's notation in TeX.
_NAMES = {
    "sources": ("number of sources", "N"),
    "relays": ("number of relays", "K"),
    "antennas": ("number of antennas", "M"),
    "bandwidth": ("bandwidth", "W"),
    "noise_psd": ("noise density", "N_0"),
    "ap_power": ("AP power", "P_A"),
    "max_power": ("power limit", r"P^{\max}"),
    "demand": ("demand", "D"),
    "efficiency": ("harvesting efficiency", r"\zeta"),
    "horizon": ("horizon", "T"),
    "battery": ("battery energy", "E^0"),
    "circuit_power": ("circuit power", "P^c"),
    "min_rate": ("minimum rate", r"R^{\min}"),
    "self_interference": ("self-interference", r"\beta"),
    "max_demand": ("largest demand", ""),
    "min_radius": ("inner radius", ""),
    "max_radius": ("outer radius", ""),
    "relay_radius": ("relay distance", ""),
    "path_loss_at_1m": ("path loss at 1 m", ""),
    "rician_k": ("Rician K factor", ""),
    "reciprocal": ("reciprocity", ""),
    "harvest_while_sending": ("harvesting while sending", ""),
}
_ACRONYMS = ("ap", "ber", "csi", "eh", "rssi", "sinr", "snr")
# The values of these keys are adjectives, as in "full duplex".
_QUALIFIED = ("beamforming", "duplex", "order")


class KeyName(NamedTuple):
    name: str
    symbol: str
    unit: str


def name_of(key: str) -> KeyName:
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    stem = key.removesuffix(ending)
    words = [word.upper() if word in _ACRONYMS else word for word in stem.split("_")]
    name, symbol = _NAMES.get(stem, (" ".join(words), ""))
    return KeyName(name, symbol, _UNITS.get(ending, ""))


def heading(name: str, unit: str = "") -> str:
    """With a capital, unless the name starts with a symbol such as x or eNB."""
    first_word = name.partition(" ")[0]
    if len(first_word) > 1 and first_word.isascii() and first_word.islower():
        name = name[0].upper() + name[1:]
    return f"{name} ({unit})" if unit else name


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def value_text(value: Any, unit: str = "") -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not is_number(value):
        return str(value)
    if math.isinf(value):
        return "\u221e" if value > 0 else "\u2212\u221e"
    text = readable(value, unit, 10) if unit in PREFIXED_UNITS else f"{value:.10g} {unit}".rstrip()
    return "\u2212" + text[1:] if text.startswith("-") else text


def phrase_of(key: str, value: Any) -> str | None:
    """A setting that reads best as words, such as "without fading". None for any other."""
    if isinstance(value, bool | np.bool_):
        return f"{'with' if value else 'without'} {name_of(key).name}"
    if isinstance(value, str) and key in _QUALIFIED:
        return f"{value} {key}"
    if isinstance(value, str) and key in ("objective", "measure"):
        return value.replace("_", " ")
    return None
