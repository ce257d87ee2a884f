"""The simple methods where the order is free. Each gives its relays the greedy order."""

import numpy as np

from wpccn.solvers.duplex.given_relays import in_greedy
from wpccn.solvers.duplex.orders import in_greedy_order
from wpccn.solvers.duplex.schedules import scheduled
from wpccn.solvers.duplex.search import ordered_table
from wpccn.solvers.paper.rstma import Tried, move_sources
from wpccn.solvers.run import Run
from wpccn.support.arrays import Ints, Mask


def direct(run: Run) -> None:
    """No relay is used."""
    run.keep(in_greedy(run.problem, np.zeros(len(run.strongest), np.int64)))


def or_powmu(run: Run) -> None:
    """Each source takes its own best route, by criterion (20)."""
    run.keep(in_greedy(run.problem, run.strongest))


def rstma(run: Run) -> None:
    """The moves of Algorithm 3."""
    table = ordered_table(run.problem)
    best = in_greedy_order(table, run.strongest[table.sources])

    def trial(choice: Ints, usable: Mask, cutoff: float) -> Tried:
        nonlocal best
        ordering = in_greedy_order(table, choice[table.sources])
        if ordering.length < best.length:
            best = ordering
        return Tried(ordering.length, usable)

    move_sources(run, trial)
    run.keep(scheduled(run.problem, table, best, run.strongest))
