"""Rows as HiGHS gets them. A coefficient out of its range is changed so as to loosen the row."""

from typing import NamedTuple

import numpy as np

from wpccn.conic.linear import Box, Inequalities
from wpccn.conic.propagation import INTEGER_MARGIN
from wpccn.support.arrays import Floats, Ints, Mask

# The range of scaled coefficients that HiGHS gets.
_SMALLEST = 2e-9
LARGEST = 1e5
_LARGEST_BIG_M = 1e6
# HiGHS's feasibility tolerance. A row that changes by less is the same to it.
_TOLERANCE = 1e-9


class ColumnScales(NamedTuple):
    """How a relaxation presents the program's columns: the free ones, as `(x - origin) / unit`."""

    box: Box
    implied: Box  # bounds that follow from the constraints
    integer: Mask
    free: Mask
    origin: Floats
    unit: Floats


class ScaledRows(NamedTuple):
    kept: Ints  # their numbers among those offered
    stated: Inequalities  # those, as we stated them
    scaled: Inequalities  # as HiGHS gets them, though still by the program's column numbers
    size: Floats  # what each was divided by
    slack: Floats  # by how much each was loosened
    withheld: Mask  # from a MILP, whose bound has no check: HiGHS's version might cut off a solution
    is_violated: bool  # whether the fixed columns alone violate a row


def scaled_rows(stated: Inequalities, columns: ColumnScales, slack: float) -> ScaledRows:
    """Leave out the rows that cannot bind, and scale the rest. `slack` loosens those with a constant side."""
    # Move the fixed columns, and the origins of the others, to the right side.
    settled = stated.terms_at(columns.origin)
    limit = stated.limit - stated.sums(settled)
    is_live = columns.free[stated.column]
    is_all_integer = stated.sums(~columns.integer[stated.column]) == 0
    is_empty = stated.sums(is_live) == 0
    margin = np.where(is_all_integer, INTEGER_MARGIN, max(slack, _TOLERANCE)) * stated.largest(
        np.abs(settled)
    )
    is_violated = bool((is_empty & (limit < -margin)).any())
    rows = Inequalities(stated.row[is_live], stated.column[is_live], stated.value[is_live], limit)

    # Keep the rows that can bind.
    farthest = rows.at_greatest(columns.box) - columns.origin[rows.column]
    kept = ~is_empty & (rows.sums(rows.value * farthest) > limit)
    rows = rows.only(kept)
    is_all_integer = is_all_integer[kept]

    # Divide each by its size.
    value = rows.value * columns.unit[rows.column]
    is_continuous = ~columns.integer[rows.column]
    has_both_signs = (columns.box.lower < columns.origin)[rows.column]
    size = _sizes(rows._replace(value=value), is_continuous, has_both_signs, is_all_integer)
    value = value / size[rows.row]
    loosening = slack * ((rows.limit != 0) & ~is_all_integer)

    # No coefficient in the place of a tiny one loosens a row for both signs of its column, so the limit does.
    is_tiny = np.abs(value) < _SMALLEST
    is_dropped = is_tiny & has_both_signs & (value != 0)
    lost: Floats = np.zeros(len(size))
    if is_dropped.any():
        reach = (columns.implied.reach(columns.origin) / columns.unit)[rows.column]
        lost = rows.sums(np.abs(value) * np.where(is_dropped, reach, 0.0))
    is_altered = lost > _TOLERANCE

    # An integer within its tolerance deactivates a row with a huge M, and HiGHS then gives false bounds.
    has_huge_m = rows.largest(-value * ~is_continuous) > _LARGEST_BIG_M * rows.largest(
        np.abs(value) * is_continuous
    )
    withheld = is_altered | (has_huge_m & ~is_all_integer)

    value = np.where(is_tiny, -_SMALLEST * ((value < 0) & ~has_both_signs), np.minimum(value, LARGEST))
    limit = rows.limit / size + loosening + np.where(is_altered, 0.0, lost)
    entries = value != 0
    scaled = Inequalities(rows.row[entries], rows.column[entries], value[entries], limit)
    return ScaledRows(
        np.flatnonzero(kept), stated.only(kept), scaled, size, loosening * size, withheld, is_violated
    )


def _sizes(rows: Inequalities, is_continuous: Mask, has_both_signs: Mask, is_all_integer: Mask) -> Floats:
    """A row is measured by what can make room in it: its limit, and the continuous terms that loosen it."""
    loosening = np.where(has_both_signs, np.abs(rows.value), -rows.value)
    size = np.maximum(rows.largest(loosening * is_continuous), np.abs(rows.limit))
    for fallback in (rows.value * is_continuous, np.abs(rows.value)):
        size = np.where(size > 0, size, rows.largest(fallback))
    size = np.maximum(size, rows.largest(loosening) / LARGEST)
    return np.where(is_all_integer, np.minimum(size, rows.largest(np.abs(rows.value))), size)
