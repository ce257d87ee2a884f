"""From a relaxation's solution to integers, by fixing a few and solving again."""

from collections.abc import Callable

import numpy as np

from wpccn.conic.linear import Box
from wpccn.conic.program import Program
from wpccn.solvers.outer.pool import size_of, violated
from wpccn.solvers.outer.relaxation import Relaxation
from wpccn.support.arrays import Floats

_INTEGRAL = 1e-6
_MOST_STEPS = 60
# A dive decides at once every source that has this share on one route. After some steps it is less careful.
_DECIDED_SHARE = 0.999
_CAREFUL_STEPS = 20
_DECIDED_SHARE_IN_A_HURRY = 0.6
_VIOLATION_WORTH_A_CUT = 1e-3
_PROMISING_ROUTES = 60


def dive(relaxation: Relaxation, stopped: Callable[[], bool], cutoff: float) -> Floats | None:
    """A solution that is integral, or None. The relaxation's bounds are put back."""
    program = relaxation.program
    box = relaxation.box.copy()
    try:
        for step in range(_MOST_STEPS):
            x = relaxation.x
            if (np.abs(x - np.round(x)) * program.integer).max(initial=0.0) <= _INTEGRAL:
                return x
            decided_share = _DECIDED_SHARE if step <= _CAREFUL_STEPS else _DECIDED_SHARE_IN_A_HURRY
            for attempt in _attempts(program, box, x, decided_share):
                if _stays_below(cutoff, relaxation, attempt, stopped):
                    box = attempt
                    break
            else:
                return None
        return None
    finally:
        relaxation.highs.set_bounds(*relaxation.scaled_bounds(relaxation.box))


def _stays_below(cutoff: float, relaxation: Relaxation, box: Box, stopped: Callable[[], bool]) -> bool:
    """Solve within the box, with one round of cuts."""
    relaxation.highs.set_bounds(*relaxation.scaled_bounds(box))
    if relaxation.solve(stopped) != "optimal":
        return False
    cuts = violated(relaxation.program, relaxation.x, relaxation.scale.unit, _VIOLATION_WORTH_A_CUT)
    if size_of(cuts):
        relaxation.add(cuts)
        if relaxation.solve(stopped) != "optimal":
            return False
    return relaxation.value < cutoff


def _attempts(program: Program, box: Box, x: Floats, decided_share: float) -> list[Box]:
    """Send the sources that are nearly decided their way. Failing that, round one column up, then down."""
    choices = program.choices
    b = x[choices.selection]
    amount = choices.weight * x[choices.load]
    total = np.bincount(choices.source, amount)[choices.source]
    share = np.where(total > 0, amount / np.where(total > 0, total, 1.0), b)
    is_fractional = (b > _INTEGRAL) & (b < 1 - _INTEGRAL)
    attempts = []
    if is_fractional.any():
        least_share = min(share[is_fractional].max(), decided_share)
        taken = choices.selection[is_fractional & (share >= least_share) & (share > 0.5)]
        if len(taken) > 1:
            all_at_once = box.copy()
            all_at_once.lower[taken] = 1.0
            attempts.append(all_at_once)
        column = choices.selection[is_fractional][share[is_fractional].argmax()]
    else:  # some integer of the user's own is fractional
        is_open = program.integer & (np.abs(x - np.round(x)) > _INTEGRAL)
        column = np.where(is_open, x - np.floor(x), -1.0).argmax()
    up = box.copy()
    up.lower[column] = np.ceil(x[column])
    down = box.copy()
    down.upper[column] = np.floor(x[column])
    return [*attempts, up, down]


def promising(program: Program, box: Box, x: Floats, reduced: Floats) -> Box:
    """The box with the routes fixed as in x.

    Those of divided sources stay free, and so do those with the least reduced cost.
    """
    source = program.choices.source
    b = program.choices.selection
    is_divided = np.bincount(source, np.abs(x - np.round(x))[b]) > _INTEGRAL
    unused = b[(x[b] <= _INTEGRAL) & (box.upper[b] > 0) & ~is_divided[source]]
    unpromising = unused[np.argsort(reduced[unused], kind="stable")][_PROMISING_ROUTES:]
    box = box.copy()
    box.upper[unpromising] = box.lower[unpromising]
    return box
