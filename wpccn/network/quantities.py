"""The physical quantities of a network: their units, their ranges, and what a value outside likely means."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from wpccn.support.arrays import Complexes, Floats
from wpccn.support.errors import InputError, note

LEAST_GAIN = 1e-40
# An antenna's gain, or fading alone, is seldom this low. A link's gain is, from a few wavelengths on.
_LEAST_ANTENNA_GAIN_DB = -20
# A phone sends at most 2 W. A limit far above that is no slip of the unit, but stands for no limit.
_MOST_NODE_POWER_W = 2.0
_MOST_MISTAKEN_POWER_W = 100.0
_MOST_MISTAKEN_DBM = 40.0
_LEAST_BANDWIDTH_HZ = 1e3  # a lower number is more likely in megahertz

# Lowest value, highest value, and a value outside these with a meaning of its own. The ranges
# are far wider than any hardware, and keep every product of them within double precision.
_RANGES: dict[str, tuple[float, float, float | None]] = {
    "bandwidth_hz": (1e-3, 1e15, None),
    "noise_psd_dbm_per_hz": (-300, 100, None),
    "ap_power_w": (1e-20, 1e12, None),
    "max_power_w": (1e-20, 1e20, math.inf),
    "demand_bits": (1e-12, 1e18, 0),
    "efficiency": (1e-12, 1, None),
    "downlink_gain": (LEAST_GAIN, 1, 0),
    "uplink_gain": (LEAST_GAIN, 1, 0),
    "relay_gains": (LEAST_GAIN, 1, 0),
    "saturation_w": (1e-20, 1e6, 0),
    "steepness_per_w": (1e-6, 1e20, 0),
    "threshold_w": (0, 1e6, None),
    "position_m": (-1e9, 1e9, None),
}
# How a key ends in another unit, and how it ends in the one that is stored. The first that fits counts.
_OTHER_UNITS = {
    "noise_psd_w_per_hz": "noise_psd_dbm_per_hz",
    "power_dbm": "power_w",
    "relay_path_loss_db": "relay_gains",
    "path_loss_db": "gain",
    "gains_db": "gains",
    "gain_db": "gain",
    "rician_k_db": "rician_k",
}
_USUAL = {
    "noise_psd_dbm_per_hz": (-200, -20, "thermal noise is -174. Is its sign or its unit wrong?"),
    "bandwidth_hz": (1, 1e12, "it is in hertz"),
    "ap_power_w": (1e-9, 1e6, "it is in watts"),
}


def require_range(key: str, values: Floats | float, kind: str = "", names: Sequence[str] = ()) -> None:
    """Refuse values outside the range of `key`. `kind` and `names` say whose they are, row by row."""
    valid = in_range(key, values)
    if valid is True or np.all(valid):
        return
    at = tuple(np.argwhere(~np.atleast_1d(valid))[0])
    value = float(np.atleast_1d(values)[at])
    owner = f"{kind} {names[at[0]]!r}: " if names else ""
    field = f"{key}[{at[1]}]" if len(at) > 1 else key
    raise InputError(f"{owner}{field} is {value:g}; {_diagnosis(key, value)}")


def in_range(key: str, values: Any) -> Any:
    low, high, special = _RANGES[key]
    return ((values >= low) & (values <= high)) | (values == special if special is not None else False)


def _diagnosis(key: str, value: float) -> str:
    low, high, _ = _RANGES[key]
    is_gain = "gain" in key
    if not math.isfinite(value):
        cause = "NaN usually marks a missing value" if math.isnan(value) else "it must be finite"
        return f"{cause}: write a gain of 0 for a link that does not exist" if is_gain else cause
    if is_gain and value < 0:
        return f"a linear gain cannot be negative. If it is in dB, use the key {key}_db"
    if is_gain and value > 1:
        if value < 20:
            return "a gain cannot exceed 1 (0 dB). If it is fading alone, multiply it by the path gain"
        return f"a gain cannot exceed 1 (0 dB). If it is a path loss in dB, {_loss_advice(key)}"
    if key == "efficiency" and 1 < value <= 100:
        return f"it is a fraction, at most 1. For {value:g}% write {value / 100:g}"
    if key.endswith("power_w") and value <= 0:
        return f"a power in watts must be positive. If it is in dBm, use the key {key.removesuffix('w')}dbm"
    return f"it must be between {low:g} and {high:g}"


def _loss_advice(key: str) -> str:
    ending = key.removesuffix("_db").replace("gains", "gain").replace("gain", "path_loss_db")
    name = ending if key.startswith(("source", "relay")) else f"source_{ending} or relay_{ending}"
    return f"call the array {name}; or negate it and use the key {key.removesuffix('_db')}_db"


def note_unusual(key: str, value: float) -> None:
    """For a value that is within its range, and that no radio has."""
    low, high, hint = _USUAL[key]
    if not low <= value <= high:
        note(f"{key} is {value:g}, which no radio has: {hint}")


def note_unusual_power(key: str, values_w: Iterable[float]) -> None:
    """For a node's power that is far too high in watts, and usual in dBm or milliwatts."""
    if doubtful := [value for value in values_w if _MOST_NODE_POWER_W < value <= _MOST_MISTAKEN_POWER_W]:
        value = max(doubtful)
        meant = f"{value:g} mW write {value / 1e3:g}"
        if value <= _MOST_MISTAKEN_DBM:
            meant = f"{value:g} dBm write {float(from_db(value - 30)):.3g}"
        note(f"{key} is {value:g} W, far more than a node that harvests its energy uses. For {meant}")


def note_narrow_band(bandwidth_hz: float) -> None:
    """Not for a network's own arrays, in which 1 Hz is the usual way to get rates per hertz."""
    if bandwidth_hz < _LEAST_BANDWIDTH_HZ:
        note(
            f"bandwidth_hz is {bandwidth_hz:g} Hz, which is very narrow. "
            f"For {bandwidth_hz:g} MHz write {1e6 * bandwidth_hz:g}"
        )


def may_be_antenna_gains(gains_db: Floats) -> bool:
    """Whether these could be a factor of the links' gains, whose path loss stands elsewhere."""
    return bool(np.median(gains_db) > _LEAST_ANTENNA_GAIN_DB)


def from_db(decibels: Any) -> Any:
    with np.errstate(over="ignore"):
        return 10.0 ** (np.asarray(decibels, dtype=float) / 10)


def stored_key(key: str) -> str:
    """The key under which a network holds a quantity that may be given in another unit."""
    for ending, stored in _OTHER_UNITS.items():
        if key.endswith(ending):
            return key.removesuffix(ending) + stored
    return key


def in_stored_units(given: Mapping[str, Any]) -> dict[str, Any]:
    """The same quantities under their stored keys. The key alone decides the unit, never the value."""
    stored = {}
    for key, value in given.items():
        target = stored_key(key)
        if target != key and (target in given or target in stored):
            other = next(other for other in given if other != key and stored_key(other) == target)
            raise InputError(f"{key} and {other} are the same quantity: give one of them")
        stored[target] = value if target == key else _convert(key, value)
    return stored


def _convert(key: str, value: Any) -> Any:
    if value is None:
        return 0.0 if key.endswith("_db") else None
    if isinstance(value, list) and key.endswith("_db"):
        value = [(math.inf if "loss" in key else -math.inf) if entry is None else entry for entry in value]
    values = as_floats(key, value)
    if key.endswith("path_loss_db"):
        if np.any(values <= 1):
            raise InputError(
                f"{key} has the value {np.nanmin(values):g}, but a path loss is above 1 dB, "
                "and inf for no link. "
                f"Give a gain as {stored_key(key)} or {stored_key(key)}_db"
            )
        return from_db(-values)
    if key.endswith("_db"):
        if "gain" in key and np.any(values > 0):
            raise InputError(
                f"{key} has the value {np.nanmax(values):g}, but a gain in dB cannot be positive. "
                f"Give a linear gain as {stored_key(key)}. For a path loss, {_loss_advice(key)}"
            )
        return from_db(values)
    if key.endswith("_dbm"):
        return from_db(values - 30)
    if not np.all(values > 0):
        raise InputError(f"{key} must be positive. If it is in dBm/Hz, use the key noise_psd_dbm_per_hz")
    return 10 * np.log10(values) + 30


def as_any_array(value: Any) -> Any:
    """Ragged rows give an array of no numbers, and are left for `as_floats` to report."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.asarray(None)


def as_floats(key: str, value: Any) -> Floats:
    """A new array of real numbers. Text, truth values and complex numbers are refused, not cast."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{key} must have rows of equal length") from None
    if array.dtype.kind == "c":
        raise InputError(
            f"{key} is complex. To take channel coefficients h as gains |h|^2, "
            "pass --complex-channels (complex_channels=True in Python). "
            "An AP with several antennas has source_downlink_channel and relay_downlink_channel"
        )
    if array.dtype.kind not in "fiu":
        raise InputError(f"{key} must hold numbers")
    return np.array(array, dtype=float, order="C")


def as_complexes(key: str, value: Any) -> Complexes:
    """A new array of channel coefficients."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{key} has channels of different lengths: each needs every antenna") from None
    if array.dtype.kind not in "cfiu":
        raise InputError(f"{key} must hold numbers")
    return np.array(array, dtype=complex, order="C")


def from_parts(real: Any, imaginary: Any) -> Complexes:
    """Assigned and not multiplied by 1j, which would turn an infinite part into NaN with a warning."""
    values = np.array(real, complex)
    values.imag = imaginary
    return values


def combined_gain(key: str, channel: Complexes, kind: str, names: Sequence[str]) -> Floats:
    """The squared norm of each row: the gain of maximum-ratio combining, or of a beam for that node alone."""
    with np.errstate(over="ignore", invalid="ignore"):
        gain = (channel.real**2 + channel.imag**2).sum(axis=1)
    for at in np.flatnonzero(~in_range("uplink_gain", gain))[:1]:
        cause = (
            "it must be finite: write zeros for a link that does not exist"
            if not np.isfinite(channel[at]).all()
            else "a gain cannot exceed 1. Coefficients need the path loss as well as the fading"
            if gain[at] > 1
            else "a gain is 0 or at least 1e-40"
        )
        raise InputError(f"{kind} {names[at]!r}: {key} has the squared norm {gain[at]:g}; {cause}")
    return gain


def as_number(key: str, value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    array = as_floats(key, value)
    if array.size != 1:
        raise InputError(f"{key} must be one number, not {array.size}")
    return float(array.item())


def as_pairs(values: Complexes) -> list[object]:
    """For JSON: [re, im] in the place of each number."""
    return np.stack((values.real, values.imag), axis=-1).tolist()
