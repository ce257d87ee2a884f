"""The default method: branch on intervals of the harvest time. `docs/bounds.md` proves each bound.

`equal` searches with min-cost flows. Where demands differ, `unequal` also branches on sources and
bounds by knapsacks, and `diving` feeds it schedules.
"""

from functools import cache

import numpy as np

from wpccn.jit import filling_cache
from wpccn.network.link import problem_of
from wpccn.network.scenario import generate
from wpccn.solvers.exact import diving, equal, unequal
from wpccn.solvers.exact.frontier import Frontier, lowest_bound, open_root
from wpccn.solvers.run import Run

# Work is counted in steps of roughly a nanosecond each, never read from a clock,
# so that a search that finishes takes the same path on every run.
_FIRST_SLICE = 4e6
_LONGEST_SLICE = 4e7
_DIVING_SHARE = 0.5


def exact(run: Run) -> None:
    _search(run)
    if filling_cache():
        _compile_the_rest()


@cache
def _compile_the_rest() -> None:
    """Have the first run pay for all kinds of demand, so that no later one overruns its time limit."""
    demand, first, second, _ = problem_of(generate(1, 0))
    arrays = Frontier(1, 1).arrays
    for step in (equal.advance, unequal.advance, diving.improve):
        step(demand, first, second, np.zeros(1, np.int64), 0.0, *arrays)


def _search(run: Run) -> None:
    demand, first, second, _ = run.problem
    choice = best = run.strongest
    active = None
    if np.count_nonzero(demand) < len(demand):
        active = demand > 0
        demand, first, best = demand[active], first[active], choice[active]

    frontier = Frontier(*first.shape)
    search = frontier.search[0]
    all_equal = open_root(demand, first, second, best, run.search_gap, *frontier.arrays)
    advance = equal.advance if all_equal else unequal.advance
    work = _FIRST_SLICE
    while True:
        advance(demand, first, second, best, work, *frontier.arrays)
        if active is not None:
            choice[active] = best
        length, open_nodes, run.nodes = search.item()[:3]
        run.best, run.bound = (length, choice.copy()), lowest_bound(frontier.search, frontier.nodes)
        over = not open_nodes or run.stopped()
        run.record()
        if over:
            return
        frontier.make_room()
        work = min(1.5 * work, _LONGEST_SLICE)
        if not all_equal:
            diving.improve(demand, first, second, best, work * _DIVING_SHARE, *frontier.arrays)
