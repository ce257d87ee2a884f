"""Every assignment in turn: the slow method that the others are tested against."""

import math

import numpy as np

from wpccn.network.link import Links, Problem, usable_routes
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.paper.powmu import powmu
from wpccn.solvers.run import Run
from wpccn.support import limits
from wpccn.support.jit import kernel

_LINKS_PER_SLICE = 200_000


def _options(problem: Problem) -> tuple[Ints, Ints]:
    """For each source, its usable receivers (first in its row) and their number."""
    usable = usable_routes(problem)
    return np.argsort(~usable, axis=1, kind="stable"), np.where(problem.demand > 0, usable.sum(axis=1), 1)


def assignment_count(problem: Problem) -> int:
    """How many assignments use only links that exist, counted up to 2^64 at least."""
    counts = _options(problem)[1]
    return math.prod(counts[counts != 1][:64].tolist())


def enumerate_all(run: Run) -> None:
    total = assignment_count(run.problem)
    limits.require(total, limits.ASSIGNMENTS, "assignments to enumerate (the method exact has no such limit)")
    run.offer(run.strongest)
    options, counts = _options(run.problem)
    best = run.strongest.copy()
    per_slice = max(1, _LINKS_PER_SLICE // len(best))
    for start in range(0, total, per_slice):
        if start and run.stopped():
            return
        run.nodes = min(total, start + per_slice)
        length = _try_range(*run.problem[:3], options, counts, start, run.nodes, best, run.length)
        run.best = (length, best.copy())
        run.record()
    run.bound = run.length


@kernel
def _try_range(
    demand: Floats,
    first: Links,
    second: Links,
    options: Ints,
    counts: Ints,
    start: int,
    stop: int,
    best: Ints,
    length: float,
) -> float:
    """Try the assignments numbered from `start` to `stop`, whose digits are the sources' options."""
    choice = np.empty_like(best)
    for number in range(start, stop):
        for i in range(len(choice)):
            number, digit = divmod(number, counts[i])
            choice[i] = options[i, digit]
        tried = powmu(demand, first, second, choice, length)[0]
        if tried < length:
            length = tried
            for i in range(len(choice)):
                best[i] = choice[i]
    return length
