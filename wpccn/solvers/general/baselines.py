"""Simple methods that take any problem: each assignment gets its best times and powers."""

import itertools
import math

import numpy as np

from wpccn.network.link import usable_routes
from wpccn.solvers.length.enumeration import assignment_count
from wpccn.solvers.run import SCHEDULERS_OF_OTHERS, Run
from wpccn.support import limits


def direct(run: Run) -> None:
    """No relay is used."""
    run.offer(np.zeros(len(run.strongest), np.int64))


def enumerate_all(run: Run) -> None:
    """Schedule every assignment. The bound is the least of those that their own solves have proven."""
    count = assignment_count(run.table)
    limits.require(
        count, limits.SOLVED_ASSIGNMENTS, "assignments to enumerate (the method exact has no such limit)"
    )
    run.proof = SCHEDULERS_OF_OTHERS
    receivers = [
        np.flatnonzero(usable) if demand else [0]
        for usable, demand in zip(usable_routes(run.table), run.table.demand, strict=True)
    ]
    run.offer(run.strongest)
    bound = math.inf
    for choice in itertools.product(*receivers):
        if run.stopped():
            return
        found = run.keep(run.scheduler(np.array(choice, np.int64), True))
        bound = min(bound, found.bound)
        run.nodes += 1
        run.record()
    run.bound = bound
