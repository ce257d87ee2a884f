"""From a relaxation's point to whole numbers, by fixing a few and solving again."""

from collections.abc import Callable

import numpy as np

from wpccn.network.quantities import Floats
from wpccn.solvers.outer.program import Box, Program
from wpccn.solvers.outer.relaxation import Relaxation

_WHOLE = 1e-6
_MOST_STEPS = 60
_PROMISING = 60


def dive(relaxation: Relaxation, stopped: Callable[[], bool], cutoff: float) -> Floats | None:
    """A point whose integers are whole, or None. The relaxation's bounds are put back."""
    program, box = relaxation.program, relaxation.box.copy()
    try:
        for step in range(_MOST_STEPS):
            x = relaxation.x
            distance = np.abs(x - np.round(x)) * program.integer
            if distance.max(initial=0.0) <= _WHOLE:
                return x
            for attempt in _attempts(program, box, x, hurried=step > 20):
                relaxation.highs.set_bounds(*relaxation.scaled_bounds(attempt))
                ending = relaxation.solve(stopped)
                if ending == "optimal" and (cuts := relaxation.violated(relaxation.x, 1e-3)).size:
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
    undecided = (x[choices.selection] > _WHOLE) & (x[choices.selection] < 1 - _WHOLE)
    if undecided.any():
        best = share[undecided].max()
        taken = choices.selection[undecided & (share >= min(best, 0.6 if hurried else 0.999)) & (share > 0.5)]
        if len(taken) > 1:
            attempts.append(box.copy())
            attempts[-1].lower[taken] = 1.0
        column = choices.selection[undecided][share[undecided].argmax()]
    else:
        column = np.where(
            program.integer & (np.abs(x - np.round(x)) > _WHOLE), x - np.floor(x), -1.0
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
    divided = np.bincount(choices.source, np.abs(x - np.round(x))[columns]) > _WHOLE
    unused = (x[columns] <= _WHOLE) & (box.upper[columns] > 0) & ~divided[choices.source]
    ranked = columns[unused][np.argsort(reduced[columns[unused]], kind="stable")]
    box.upper[ranked[_PROMISING:]] = box.lower[ranked[_PROMISING:]]
    return box
