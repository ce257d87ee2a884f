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
_PROMISING = 60


def dive(relaxation: Relaxation, stopped: Callable[[], bool], cutoff: float) -> Floats | None:
    """A solution that is integral, or None. The relaxation's bounds are put back."""
    program, box = relaxation.program, relaxation.box.copy()
    try:
        for step in range(_MOST_STEPS):
            x = relaxation.x
            distance = np.abs(x - np.round(x)) * program.integer
            if distance.max(initial=0.0) <= _INTEGRAL:
                return x
            for attempt in _attempts(program, box, x, hurried=step > 20):
                relaxation.highs.set_bounds(*relaxation.scaled_bounds(attempt))
                ending = relaxation.solve(stopped)
                if ending == "optimal" and size_of(
                    cuts := violated(program, relaxation.x, relaxation.scale.unit, 1e-3)
                ):
                    relaxation.add(cuts)
                    ending = relaxation.solve(stopped)
                if ending == "optimal" and relaxation.value < cutoff:
                    box = attempt
                    break
            else:
                return None
        return None
    finally:
        relaxation.highs.set_bounds(*relaxation.scaled_bounds(relaxation.box))


def _attempts(program: Program, box: Box, x: Floats, hurried: bool) -> list[Box]:
    """Send the sources that are nearly decided their way. Failing that, round one column up, then down."""
    choices, attempts = program.choices, []
    amount = choices.weight * x[choices.load]
    total = np.bincount(choices.source, amount)[choices.source]
    share = np.where(total > 0, amount / np.where(total > 0, total, 1.0), x[choices.selection])
    undecided = (x[choices.selection] > _INTEGRAL) & (x[choices.selection] < 1 - _INTEGRAL)
    if undecided.any():
        best = share[undecided].max()
        taken = choices.selection[undecided & (share >= min(best, 0.6 if hurried else 0.999)) & (share > 0.5)]
        if len(taken) > 1:
            attempts.append(box.copy())
            attempts[-1].lower[taken] = 1.0
        column = choices.selection[undecided][share[undecided].argmax()]
    else:
        column = np.where(
            program.integer & (np.abs(x - np.round(x)) > _INTEGRAL), x - np.floor(x), -1.0
        ).argmax()
    up, down = box.copy(), box.copy()
    up.lower[column], down.upper[column] = np.ceil(x[column]), np.floor(x[column])
    return [*attempts, up, down]


def promising(program: Program, box: Box, x: Floats, reduced: Floats) -> Box:
    """The box with the routes fixed as in x.

    Those of divided sources stay free, and so do those with the least reduced cost.
    """
    choices, box = program.choices, box.copy()
    columns = choices.selection
    divided = np.bincount(choices.source, np.abs(x - np.round(x))[columns]) > _INTEGRAL
    unused = (x[columns] <= _INTEGRAL) & (box.upper[columns] > 0) & ~divided[choices.source]
    ranked = columns[unused][np.argsort(reduced[columns[unused]], kind="stable")]
    box.upper[ranked[_PROMISING:]] = box.lower[ranked[_PROMISING:]]
    return box
