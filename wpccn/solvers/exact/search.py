"""The driver of `exact`: it gives the kernels their work in slices, and looks at the clock between them."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from time import perf_counter
from typing import Any

import numpy as np

from wpccn.network.link import RouteTable
from wpccn.problem.definition import Problem
from wpccn.solvers.exact import diving, enumeration, equal, loads, unequal
from wpccn.solvers.exact.frontier import Frontier, Record, open_root, standing
from wpccn.solvers.run import Run
from wpccn.support import jit, limits, notices
from wpccn.support.checkpoints import watched_by

# Work is counted in steps of roughly a nanosecond each, never read from a clock,
# so that a search that finishes takes the same path on every run.
_FIRST_SLICE = 4e6
_LONGEST_SLICE = 4e7
_DIVING_SHARE = 0.5
_WORK_PER_LINK_ALONE, _LEAST_WORK_ALONE = 1e4, 1e6  # before the rivals are set up
# Beyond these, a single node can outlast a time limit.
_MANY_SOURCES, _MANY_RECEIVERS = 1_000, 32
_POLL_S = 0.02
_INTERPRETED_S_PER_LINK = 8e-5

Step = Callable[..., None]


class _Outgrown(Exception):
    """The search has run as plain Python for long enough to pay for compiled code."""


def exact(run: Run) -> None:
    if not jit.Mode.compiled:
        jit.expect(_INTERPRETED_S_PER_LINK * run.table.first_hop.size)
    if jit.Mode.compiled or not _finishes_interpreted(run):
        _search(run, _frontier_for(run.table))
    if notices.filling_cache and not _warmed_up:
        precompile()  # so that a later process finds every kernel, and none has to compile


def _frontier_for(table: RouteTable) -> Frontier:
    return Frontier(int(np.count_nonzero(table.demand)), len(table.second_hop))


def _finishes_interpreted(run: Run) -> bool:
    """If not, the search starts afresh, so that its path is the same as in a process that began compiled."""
    frontier = _frontier_for(run.table)
    started, before_s = perf_counter(), jit.Mode.interpreted_s

    def look() -> None:
        frontier.search[0]["halted"] = run.stopped()
        if not run.stop and jit.is_worth_compiling(
            before_s + perf_counter() - started - jit.Mode.interpreted_s
        ):
            raise _Outgrown

    try:
        with watched_by(look):
            _search(run, frontier)
    except _Outgrown:
        jit.Mode.preparing_s += perf_counter() - started
        jit.use_compiled()
        run.forget()
        return False
    return True


_warmed_up: list[bool] = []


def precompile() -> None:
    """Compile and load every kernel now, so that no later solve pays for that.

    Without this, a process runs the kernels as plain Python until its work pays for compiled code.
    The first call after an install takes a minute or two, and later ones about a second. It is meant
    for those who time things: the answers are the same either way.
    """
    from wpccn.formats.positions import generate
    from wpccn.solvers.exact import sum_rate
    from wpccn.solvers.methods import solve

    jit.use_compiled()
    _warmed_up[:] = [True]
    network = generate(3, 2, fading=False, max_demand_bits=200)
    for method in ("exact", "enumerate", "rstma"):
        solve(network, method)
    for objective in ("sum_rate", "common_rate", "energy"):
        solve(Problem(network, objective, horizon_s=1.0, battery_j=1e-6))
    sum_rate.precompile(Run(Problem(network, "sum_rate")))
    run, frontier = Run(network), Frontier(1, 1)
    demand, first_hop, second_hop, _ = run.table
    for step in (equal.advance, unequal.advance, diving.improve):
        step(demand, first_hop, second_hop, run.strongest, 0.0, frontier.state)
    run.offer(run.strongest)
    next(
        loads.search(run.table, lambda: 2 * run.cost, run.offer, run.cost),
        None,
    )


def _search(run: Run, frontier: Frontier) -> None:
    table, choice, active = run.table, run.strongest.copy(), None
    best = choice
    if frontier.sources < len(choice):  # those with nothing to send keep their first choice
        active = table.demand > 0
        table = table._replace(demand=table.demand[active], first_hop=table.first_hop[active])
        best = choice[active]
    demand, first_hop, second_hop, _ = table
    gap = run.search_gap
    all_equal = open_root(demand, first_hop, second_hop, best, gap, frontier.state)
    advance = equal.advance if all_equal else unequal.advance
    is_large = jit.Mode.compiled and (len(demand) > _MANY_SOURCES or len(second_hop) > _MANY_RECEIVERS)

    def spend(step: Step, work: float) -> None:
        # A large network gets no work here: the call only has the step compiled in this thread.
        step(demand, first_hop, second_hop, best, 0.0 if is_large else work, frontier.state)
        if is_large:
            _watch(run, frontier.search[0], step, demand, first_hop, second_hop, best, work, frontier.state)

    alone = max(_WORK_PER_LINK_ALONE * first_hop.size, _LEAST_WORK_ALONE)
    work, granted, rivals, proven = min(_FIRST_SLICE, alone), 0.0, None, 0.0
    while True:
        spend(advance, work)
        length, bound, still_open, run.nodes = standing(frontier.search, frontier.nodes)
        granted += work
        if still_open and granted >= alone and not run.stopped():
            rivals = rivals or _Rivals(table, frontier, best, all_equal)
            proven = max(proven, rivals.take_turns(frontier.search[0]["work"], run.stopped))
            length, bound, _, _ = standing(frontier.search, frontier.nodes)
        if active is not None:
            choice[active] = best
        run.best, run.bound = (length, choice.copy()), max(bound, proven)
        over = not still_open or proven >= length * (1 - gap - 2e-12) or run.stopped()
        run.record()
        if over:
            return
        frontier.make_room()
        work = min(1.5 * work, _LONGEST_SLICE)
        if not all_equal:
            spend(diving.improve, work * _DIVING_SHARE)


class _Rivals:
    """Two searches that symmetry does not slow down. They share the main search's incumbent."""

    def __init__(self, table: RouteTable, frontier: Frontier, best: Any, all_equal: bool) -> None:
        self._search = frontier.search[0]
        search, count = self._search, enumeration.assignment_count(table)
        self._turns: list[list[Any]] = []  # each search, its share of the work, and the work that it is owed

        def offer(choice: Any) -> float:
            length = enumeration.length_of(table, choice)
            if length < search["length"]:
                search["length"], best[:] = length, choice
            return length

        if count <= limits.ASSIGNMENTS:  # it begins once we have spent a part of the least that it could cost
            self._turns.append([enumeration.in_slices(table, best, search), 3.0, -8.0 * count * len(best)])
        if (
            not all_equal
            and len(table.second_hop) <= loads.MOST_RECEIVERS
            and len(best) <= loads.MOST_SOURCES
        ):

            def cutoff() -> float:
                return float(search["length"] * (1 - search["gap"]))

            self._turns.append([loads.search(table, cutoff, offer, float(search["length"])), 3.0, -6e7])

    def take_turns(self, work: float, stopped: Callable[[], bool]) -> float:
        """The best bound that either has reached."""
        bound = 0.0
        for turn in self._turns:
            steps: Iterator[tuple[float, float]] = turn[0]
            turn[2] += turn[1] * work
            while turn[2] > 0 and not stopped():
                spent, reached = next(steps, (math.inf, 0.0))
                turn[2], bound = turn[2] - spent, max(bound, reached)
            if bound >= self._search["length"] * (1 - self._search["gap"]):
                break
        return min(bound, float(self._search["length"])) * (1 - 1e-12)


def _watch(run: Run, search: Record, step: Step, *arguments: Any) -> None:
    """Leave the step to a second thread, so that this one can halt it at the time limit or on Ctrl-C."""
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(step, *arguments)
        try:
            while not (wait([future], _POLL_S).done or run.stopped()):
                pass
        finally:
            search["halted"] = not future.done()
    future.result()
