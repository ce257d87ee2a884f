"""Simple methods that take any problem: each assignment gets its best times and powers."""

import itertools
import math

import numpy as np

from wpccn.network.link import usable_routes
from wpccn.solvers.exact import enumeration
from wpccn.solvers.run import Run
from wpccn.support import limits

# Each assignment's bound comes from the code of `exact` or of `oa`, so theirs is no third proof.
SHARED = "shared"


def direct(run: Run) -> None:
    """No relay is used."""
    run.offer(np.zeros(len(run.strongest), np.int64))


def enumerate_all(run: Run) -> None:
    """The bound is the least of those that the assignments' own solves have proven."""
    if run.by_powmu:
        enumeration.enumerate_all(run)
        return
    run.engine = SHARED
    limits.require(
        enumeration.assignment_count(run.table),
        limits.SOLVED_ASSIGNMENTS,
        "assignments to enumerate (the method exact has no such limit)",
    )
    usable, bound = usable_routes(run.table), math.inf
    options = [
        np.flatnonzero(row) if sends else [0] for row, sends in zip(usable, run.table.demand, strict=True)
    ]
    run.offer(run.strongest)
    for choice in itertools.product(*options):
        if run.stopped():
            return
        bound, run.nodes = (
            min(bound, run.keep(run.scheduled(np.array(choice, np.int64), True)).bound),
            run.nodes + 1,
        )
        run.record()
    run.bound = bound
