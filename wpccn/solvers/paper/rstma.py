"""The heuristics of Section VII-B, which need no solver."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wpccn.network.criteria import relay_scores
from wpccn.network.link import Links, usable_routes
from wpccn.solvers.paper.powmu import length_of, powmu
from wpccn.solvers.run import Run
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.jit import kernel

# A move must gain more than the scheduler's rounding error, or equally good assignments could alternate.
_LEAST_GAIN_BY_POWMU = 1e-12
_LEAST_GAIN = 1e-7
_LINKS_PER_SLICE = 500_000
_INTERPRETED_S_PER_LINK = 1e-5


def or_powmu(run: Run) -> None:
    """Each source takes its own best route, by criterion (20)."""
    run.offer(run.strongest)


def rstma(run: Run) -> None:
    """Algorithm 3, for the length."""
    run.offer(improved(run, run.strongest))


def improved(run: Run, start: Ints) -> Ints:
    """Algorithm 3. A move that does not help is undone, and passes repeat while one of them helped."""
    table = run.table
    choice = start.copy()
    jit.expect(_INTERPRETED_S_PER_LINK * len(choice) * table.first_hop.size)
    ranking = _receivers_by_score(run)
    per_slice = max(1, _LINKS_PER_SLICE // ranking.size)
    length = length_of(table, choice)
    length_before = math.inf
    while length < length_before:
        length_before = length
        sources = _crowded_first(choice, table.demand)
        for at in range(0, len(sources), per_slice):
            if len(sources) > per_slice and run.stopped():
                return choice
            length = _move_each(*table.links, ranking, sources[at : at + per_slice], choice, length)
    return choice


class Tried(NamedTuple):
    """An assignment's cost, and by source and receiver the single moves that may lower it."""

    cost: float
    promising: Mask


# From an assignment, the usable routes and a cutoff. A cost that is not below the cutoff may be infinite.
TryAssignment = Callable[[Ints, Mask, float], Tried]


def rstma_for_any_objective(run: Run) -> None:
    """Each move is scheduled in full."""
    move_sources(run, lambda choice, usable, cutoff: Tried(run.offer(choice), usable))


def move_sources(run: Run, trial: TryAssignment) -> None:
    """The moves of Algorithm 3, where a schedule is too dear to compute inside a kernel."""
    usable = usable_routes(run.table)
    ranking = _receivers_by_score(run)
    choice = run.strongest
    present = trial(choice, usable, math.inf)
    has_moved = True
    while has_moved:
        has_moved = False
        for i in _crowded_first(choice, run.table.demand):
            for j in ranking[i, present.promising[i, ranking[i]]]:
                if j == choice[i]:
                    continue
                if run.stopped():
                    return
                moved = choice.copy()
                moved[i] = j
                tried = trial(moved, usable, present.cost)
                if tried.cost < to_beat(present.cost):
                    choice = moved
                    present = tried
                    has_moved = True
                    break


def to_beat(cost: float) -> float:
    """A move counts if it leads to a cost below this one."""
    return cost - _LEAST_GAIN * abs(cost) if cost < math.inf else cost


def _receivers_by_score(run: Run) -> Ints:
    """For each source, its receivers from the best by criterion (20) to the worst."""
    return np.argsort(-relay_scores(run.network), axis=1, kind="stable")


def _crowded_first(choice: Ints, demand: Floats) -> Ints:
    """Lines 5 to 9: the sources that share their receiver, group by group from the largest."""
    active = np.flatnonzero(demand)
    group = choice[active]
    size = np.bincount(group)[group]
    order = np.lexsort((group, -size))
    return active[order[size[order] > 1]]


@kernel
def _move_each(
    demand: Floats,
    first_hop: Links,
    second_hop: Links,
    ranking: Ints,
    sources: Ints,
    choice: Ints,
    length: float,
) -> float:
    """Lines 10 to 18: each source in turn takes the first other receiver that shortens the schedule."""
    for i in sources:
        current = choice[i]
        for j in ranking[i]:
            if j != current:
                choice[i] = j
                tried, _, _ = powmu(demand, first_hop, second_hop, choice, length)
                if tried < length * (1 - _LEAST_GAIN_BY_POWMU):
                    length = tried
                    break
                choice[i] = current
    return length
