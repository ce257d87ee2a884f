"""The fields of a problem in a study: fixed under `[problem]`, or swept."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from wpccn.problem.fields import DEFAULTS, as_text, from_text
from wpccn.problem.options.horizon import require_finite
from wpccn.support.errors import InputError, brief, unknown


def field_value(key: str, value: Any) -> Any:
    """One form for each value, which fits a cell of a table: a number, a word, or several numbers as text."""
    if key not in DEFAULTS:
        raise InputError(f"[problem]: {unknown('field', key, DEFAULTS)}")
    value = from_text(key, value) if isinstance(value, str) else value
    if value is None and key == "horizon_s":
        return math.inf
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping) and value:
        if any(not isinstance(name, str) or set(name) & set(",;\n") or name[:1] in "=+-@" for name in value):
            raise InputError(
                f"in a study, the names in {key} may have no comma or semicolon, and start with no sign"
            )
        return as_text({name: _number(key, number) for name, number in value.items()})
    if isinstance(value, list | tuple | np.ndarray) and key == "weights":
        return as_text([_number(key, number) for number in value])
    return _number(key, value)


def _number(key: str, value: Any) -> float:
    number: Any = value
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (abs(number) < 1e300 or number == math.inf)
    ):
        raise InputError(f"{key} cannot take {brief(value)}")
    return float(value)


def fields_at(
    fixed: Mapping[str, Any] | None, keys: tuple[str, ...], values: tuple[Any, ...]
) -> dict[str, Any] | None:
    """Those of one point of the sweep."""
    if fixed is None:
        return None
    swept = {key: value for key, value in zip(keys, values, strict=True) if key in swept_fields(fixed)}
    fields = {**fixed, **swept}
    if fields.get("horizon_s") == math.inf:  # a table has this for a horizon that was not given
        fields["horizon_s"] = None
    return fields


def require_finite_horizons(fixed: Mapping[str, Any], swept: Mapping[str, Any]) -> None:
    """Refuse a rate over an infinite horizon, while the study's own words still tell that from none."""

    def values_of(key: str) -> list[Any]:
        given = swept.get(key, [fixed.get(key)])
        return [field_value(key, value) for value in given if value is not None]

    for objective in values_of("objective"):
        for horizon_s in values_of("horizon_s"):
            require_finite(objective, horizon_s)


def swept_fields(fixed: Mapping[str, Any]) -> list[str]:
    """In a study's identity, a swept field of the problem is marked by None."""
    return [key for key, value in fixed.items() if value is None]
