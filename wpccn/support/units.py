"""Quantities for people to read, with SI prefixes."""

import math

_PREFIXES = dict(zip(range(-15, 13, 3), ("f", "p", "n", "\u00b5", "m", "", "k", "M", "G", "T"), strict=True))


def prefixed(value: float, unit: str) -> tuple[float, str]:
    """The factor and the unit in which `value` is from 1 to 1000. Long times stay in seconds."""
    exponent = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-9) if 0 < abs(value) < math.inf else 0
    if not unit:
        return 1.0, ""
    exponent = min(max(exponent, min(_PREFIXES)), 0 if unit == "s" else max(_PREFIXES))
    return 10.0**exponent, _PREFIXES[exponent] + unit


def readable(value: float | None, unit: str, digits: int = 4) -> str:
    if value is None:
        return "-"
    if not unit:
        return f"{value:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    factor, shown = prefixed(rounded, unit)
    return f"{rounded / factor:.{max(digits, 6)}g} {shown}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{float(f'{100 * share:.3g}'):g}%"


def stated(value: float, unit: str, digits: int = 9) -> str:
    """With no prefix, so that figures which nearly agree can be compared."""
    return f"{value:.{digits}g} {unit}".rstrip()
