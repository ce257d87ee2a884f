"""The range of an expression over its variables' bounds, by Pyomo's interval arithmetic."""

import math
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from wpccn.models.extremes import without_extremes

# Pyomo does not round outwards, so its bounds are widened by this share.
_MARGIN = 1e-9


def range_of(expression: Any) -> tuple[float, float]:
    """A side that cannot be told is infinite."""
    try:
        with np.errstate(all="ignore"):
            lower, upper = compute_bounds_on_expr(without_extremes(expression))
    except (PyomoException, ArithmeticError, ValueError):
        return -math.inf, math.inf
    lower = lower - _MARGIN * abs(lower) if lower is not None and math.isfinite(lower) else -math.inf
    upper = upper + _MARGIN * abs(upper) if upper is not None and math.isfinite(upper) else math.inf
    return (lower, upper) if lower <= upper else (-math.inf, math.inf)
