"""The default method: branch on intervals of the harvest time. `docs/bounds.md` proves each bound.

`equal` searches with min-cost flows. Where demands differ, `unequal` also branches on sources and
bounds by knapsacks, and `diving` feeds it schedules.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np

from wpccn.network.link import problem_of
from wpccn.network.scenario import generate
from wpccn.solvers.exact import diving, equal, unequal
from wpccn.solvers.exact.frontier import Frontier, Record, lowest_bound, open_root
from wpccn.solvers.run import Run
from wpccn.support.jit import filling_cache

# Work is counted in steps of roughly a nanosecond each, never read from a clock,
# so that a search that finishes takes the same path on every run.
_FIRST_SLICE = 4e6
_LONGEST_SLICE = 4e7
_DIVING_SHARE = 0.5
# Beyond these, a single node can outlast a time limit.
_MANY_SOURCES, _MANY_RECEIVERS = 1_000, 32
_POLL_S = 0.02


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
    large = len(demand) > _MANY_SOURCES or len(second) > _MANY_RECEIVERS

    def spend(step: Callable[..., None], work: float) -> None:
        step(demand, first, second, best, 0.0 if large else work, *frontier.arrays)  # also compiles it here
        if large:
            _watch(run, search, step, demand, first, second, best, work, *frontier.arrays)

    work = _FIRST_SLICE
    while True:
        spend(advance, work)
        if active is not None:
            choice[active] = best
        run.best, run.nodes = (float(search["length"]), choice.copy()), int(search["visited"])
        run.bound = lowest_bound(frontier.search, frontier.nodes)
        over = not search["open"] or run.stopped()
        run.record()
        if over:
            return
        frontier.make_room()
        work = min(1.5 * work, _LONGEST_SLICE)
        if not all_equal:
            spend(diving.improve, work * _DIVING_SHARE)


def _watch(run: Run, search: Record, step: Callable[..., None], *arguments: Any) -> None:
    """Leave the step to a second thread, so that this one can halt it at the time limit or on Ctrl-C."""
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(step, *arguments)
        try:
            while not (wait([future], _POLL_S).done or run.stopped()):
                pass
        finally:
            search["halted"] = not future.done()
    future.result()
