"""Solve the dual for a set of routes: the way from plain Python into the kernels."""

import math
from typing import Any, NamedTuple

import numpy as np

from wpccn.solvers.clock import Clock
from wpccn.solvers.dual.barrier import start_on_the_path
from wpccn.solvers.dual.fixing import multipliers_of
from wpccn.solvers.dual.interior import Solved, solve
from wpccn.solvers.dual.lagrangian import bound_of
from wpccn.solvers.dual.starts import start
from wpccn.solvers.dual.state import Data, Dual, dual_of, u_of
from wpccn.solvers.dual.terms import ScaledProblem
from wpccn.solvers.dual.working_set import add_routes, begin, best_routes, take_multipliers
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.checkpoints import watched_by
from wpccn.support.halting import in_second_thread
from wpccn.support.jit import kernel

# The starts that are tried in turn: the usual one, and then points of the central path with these gaps.
_USUAL_START = 0.0
_STARTS = (_USUAL_START, 1e-3, 1e-7)
_MOST_ROUNDS = 60
# The work of a step is counted in multiplications. This many take about a second as plain Python, over a
# whole solve; and with this many, compiled code can outlast a time limit.
_WORK_PER_INTERPRETED_S = 1e5
_MUCH_WORK = 5e6
_WORK_PER_HOP = 150
# A solve is not halted sooner, so that a small problem gets an answer even with no time at all.
_LEAST_S = 0.15
NO_GUESS = np.empty(0)


class DualSolution(NamedTuple):
    solved: Solved
    choice: Ints  # each source's main route
    on_main_route: Floats  # by source, the value of its bits there
    elsewhere: Floats
    multipliers: Floats  # from `multipliers_of`


def relax(
    scaled: ScaledProblem,
    allowed: Mask,
    tolerance: float,
    cutoff: float,
    clock: Clock,
    wants_slots: bool = False,
    guess: Floats = NO_GUESS,
) -> DualSolution:
    """Bound the value on these routes, to the tolerance or until the bound is at most the cutoff.

    Slots can be asked for only if no source has two routes. A guess is the multipliers of a similar problem.
    """
    best = None
    for start_gap in _STARTS:
        latest = _in_time(scaled, clock, (allowed, tolerance, cutoff, wants_slots, guess, start_gap))
        best = latest if best is None else _combined(best, latest)
        if latest.solved.converged or clock.stopped():
            break
    assert best is not None
    return best


def _combined(earlier: DualSolution, later: DualSolution) -> DualSolution:
    """The better slots with the better bound."""
    better = earlier.solved if earlier.solved.value > later.solved.value else later.solved
    bound = min(earlier.solved.bound, later.solved.bound)
    solved = better._replace(bound=bound, converged=later.solved.converged)
    is_later_better = later.solved.converged or later.solved.bound == bound
    return (later if is_later_better else earlier)._replace(solved=solved)


def _in_time(scaled: ScaledProblem, clock: Clock, arguments: tuple[Any, ...]) -> DualSolution:
    """Call the kernel, in such a way that the time limit and Ctrl-C can end it."""
    work = _work_of_a_step(scaled)
    if jit.Mode.compiled and work < _MUCH_WORK:
        return _relax(scaled.data, *arguments)

    jit.expect(work / _WORK_PER_INTERPRETED_S)
    started = jit.clock()

    def is_late() -> bool:
        return clock.stopped() and jit.clock() - started > _LEAST_S

    def halt() -> None:
        scaled.settings["halted"] = True

    def halt_if_late() -> None:
        if is_late():
            halt()

    scaled.settings["halted"] = False
    if not jit.Mode.compiled:
        with watched_by(halt_if_late):
            return _relax(scaled.data, *arguments)
    jit.prepare(_relax, scaled.data, *arguments)
    return in_second_thread(lambda: _relax(scaled.data, *arguments), is_late, halt)


def _work_of_a_step(scaled: ScaledProblem) -> float:
    work = _WORK_PER_HOP * scaled.table.first_hop.size
    if scaled.array is not None:
        nodes, size = scaled.array.directions.shape
        work += nodes**3 // 6 + 2 * nodes**2 * size + 8 * (nodes + size) * size**2
    return work


@kernel
def _relax(
    data: Data,
    allowed: Mask,
    tolerance: float,
    cutoff: float,
    wants_slots: bool,
    guess: Floats,
    start_gap: float,
) -> DualSolution:
    """The bound is always taken over all routes, whatever the working set."""
    settings = data[-1]
    whole = dual_of(data, allowed)
    working = np.zeros(allowed.shape, np.bool_)
    routes = 0
    if start_gap == _USUAL_START:
        routes = begin(whole, working, guess)
    else:
        start_on_the_path(whole, start_gap, cutoff, settings)
    if not routes:
        return _rounded(whole, whole, solve(whole, tolerance, cutoff, wants_slots, settings), len(allowed))

    bound = math.inf
    for turn in range(_MOST_ROUNDS):
        part = dual_of(data, working)
        start(part)
        solved = solve(part, tolerance / 2, -math.inf, wants_slots, settings)
        take_multipliers(whole, part.multipliers)
        bound = min(bound, bound_of(whole))
        converged = bound <= cutoff or (solved.converged and bound <= solved.bound * (1 + tolerance / 2))
        if converged or not solved.converged or turn == _MOST_ROUNDS - 1:
            break
        added = add_routes(whole, working, routes)
        if not added:
            break
        routes += added
    solved = Solved(bound, converged, solved.value, solved.harvest_time, solved.slots, solved.covariance)
    return _rounded(part, whole, solved, len(allowed))


@kernel
def _rounded(part: Dual, whole: Dual, solved: Solved, sources: int) -> DualSolution:
    """A source outside the working set takes its most profitable route."""
    choice = best_routes(whole, sources)
    on_main_route = np.zeros(sources)
    elsewhere = np.zeros(sources)
    for i in range(sources):
        node = part.nodes[i]
        for hop in part.hops[node["first"] : node["end"]]:
            value = u_of(node) * hop["energy"] * hop["bits"]
            if not 0 < value < math.inf:  # the method has failed
                continue
            elsewhere[i] += min(value, on_main_route[i])
            if value > on_main_route[i]:
                on_main_route[i] = value
                choice[i] = hop["receiver"]
    return DualSolution(solved, choice, on_main_route, elsewhere, multipliers_of(whole))
