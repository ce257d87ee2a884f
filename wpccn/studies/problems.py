"""The fields of a problem in a study: fixed under `[problem]`, or swept."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from wpccn.problem.fields import DEFAULTS, OPTIONS, as_text, from_text
from wpccn.problem.options import Option
from wpccn.problem.options.horizon import require_finite
from wpccn.support.errors import InputError, brief, unknown


def field_value(key: str, value: Any) -> Any:
    """One form for each value, to fit a cell of a table. Several numbers are text, and None is infinite."""
    if key not in DEFAULTS:
        raise InputError(f"[problem]: {unknown('field', key, DEFAULTS)}")
    value = from_text(key, value) if isinstance(value, str) else value
    if value is None and key == "horizon_s":
        return math.inf
    if key == "self_interference_db" and (value is None or value == -math.inf):
        return -math.inf
    if isinstance(value, str):
        return value
    if isinstance(DEFAULTS[key], bool) and isinstance(value, bool | np.bool_):
        return bool(value)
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


def without_idle_options(points: list[dict[str, Any] | None]) -> list[dict[str, Any] | None]:
    """In a sweep over half and full duplex, the options of full duplex apply only at its own points."""

    def has_effect(option: Option, fields: Mapping[str, Any] | None) -> bool:
        return all((fields or {}).get(key) == needed for key, needed in option.needs.items())

    used = [option for option in OPTIONS if any(has_effect(option, fields) for fields in points)]
    kept = []
    for fields in points:
        idle = {option.key for option in used if not has_effect(option, fields)}
        kept.append(fields and {key: value for key, value in fields.items() if key not in idle})
    return kept


def has_orders(study: Mapping[str, Any]) -> bool:
    """Whether the study of this identity has full duplex, or may be extended to it."""
    return study.get("problem", {}).get("duplex", "half") != "half"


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
