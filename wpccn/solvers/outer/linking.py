"""Linking variables: the continuous ones on which most senders depend, such as the harvest time.

The narrower their range, the smaller every big M becomes. So the search bounds them, and branches on them.
"""

from collections.abc import Callable

import numpy as np

from wpccn.conic.linear import Box
from wpccn.conic.program import Program
from wpccn.solvers.outer.relaxation import Relaxation
from wpccn.support.arrays import Floats, Ints

_MOST_SENDERS_FOR_NO_LINKING = 15
_MOST_VARIABLES = 2
# A bound that falls below this share of itself is worth another round.
_WORTHWHILE = 0.97
# Only from this gap on does it pay to branch on a range, and only if the upper part then gains half as much.
WIDE_GAP = 0.05
# A range is split at most this multiple above the relaxation's value.
_FARTHEST_SPLIT = 1.3


def linking_variables(program: Program) -> Ints:
    """The columns that loosen a constraint of more than half of the senders."""
    rows = program.rows
    loosened = np.bincount(rows.column[rows.value < 0], minlength=len(program.cost))
    least = max(len(program.links.time) / 2, _MOST_SENDERS_FOR_NO_LINKING)
    return np.flatnonzero((loosened > least) & ~program.integer)[:_MOST_VARIABLES]


def narrow(
    box: Box, linking: Ints, relaxation: Relaxation, implied: Box, cutoff: float, stopped: Callable[[], bool]
) -> bool:
    """Bound each linking variable by its maximum below the cutoff. True if that gained much."""
    has_gained = False
    for column in linking[relaxation.free[linking]]:
        most = relaxation.greatest(column, cutoff, stopped)
        has_gained |= most < _WORTHWHILE * implied.upper[column]
        box.upper[column] = min(box.upper[column], most)
    return has_gained


def split_range(program: Program, box: Box, linking: Ints, implied: Box, x: Floats, size: float) -> list[Box]:
    """The box in two, or nothing if no split would raise a bound of this size by much.

    Below the split, b is 0 for the links that need more of the variable. Above, the objective pays for it.
    """
    for column in linking[program.cost[linking] > 0]:
        point = min((x[column] + implied.upper[column]) / 2, _FARTHEST_SPLIT * x[column])
        if program.cost[column] * (point - x[column]) > WIDE_GAP / 2 * size:
            below = box.copy()
            below.upper[column] = point
            above = box.copy()
            above.lower[column] = point
            return [above, below]
    return []
