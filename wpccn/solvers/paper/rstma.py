"""The heuristics of Section VII-B, which need no solver."""

import math

import numpy as np

from wpccn.network.criteria import relay_scores
from wpccn.network.link import Links, usable_routes
from wpccn.problem.definition import under_beams
from wpccn.solvers.paper.powmu import powmu
from wpccn.solvers.run import Run
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import kernel

# A move must gain more than POWMU's rounding error, or equally good assignments could alternate.
_IMPROVEMENT = 1e-12
_IMPROVEMENT_OF_ANY = 1e-7
_LINKS_PER_SLICE = 500_000
_INTERPRETED_S_PER_LINK = 1e-5


def or_powmu(run: Run) -> None:
    """Each source takes its own best route, by criterion (20)."""
    run.offer(run.strongest)


def rstma(run: Run) -> None:
    if run.by_powmu:
        run.best = improved(run, run.strongest)
    elif run.has_beams:
        _in_turn_with_beams(run)
    else:
        _improve_any_objective(run)


def _in_turn_with_beams(run: Run) -> None:
    """Relays for given beams, isotropic at first, and the best beams for those relays, while that helps."""
    run.offer(run.strongest)
    covariance_w, before = None, math.inf
    while not run.stopped():
        single = Run(under_beams(run.problem, covariance_w), clock=run.clock)
        single.execute("rstma", rstma)
        if single.best[1] is not None:
            run.offer(single.best[1])
        if run.schedule is None or not run.cost + _IMPROVEMENT_OF_ANY * abs(run.cost) < before:
            return
        covariance_w, before = run.schedule.beam_covariance_w, run.cost


def _improve_any_objective(run: Run) -> None:
    """The same moves, where a schedule is too dear to compute inside a kernel."""
    choice, usable = run.strongest.copy(), usable_routes(run.table)
    ranking = np.argsort(-relay_scores(run.network), axis=1, kind="stable")
    before, cost = math.nan, run.offer(choice)
    while cost != before:
        before = cost
        for i in _crowded_first(choice, run.table.demand):
            for j in ranking[i][usable[i][ranking[i]] & (ranking[i] != choice[i])]:
                if run.stopped():
                    return
                tried = run.offer(moved := np.where(np.arange(len(choice)) == i, j, choice))
                if tried + _IMPROVEMENT_OF_ANY * abs(tried) < cost:
                    choice, cost = moved, tried
                    break


def improved(run: Run, start: Ints) -> tuple[float, Ints]:
    """Algorithm 3. A move that does not help is undone, and passes repeat while one of them helped."""
    choice, links = start.copy(), run.table[:3]
    jit.expect(_INTERPRETED_S_PER_LINK * len(choice) * run.table.first_hop.size)
    scores = relay_scores(run.network)
    ranking = np.argsort(-scores, axis=1, kind="stable")
    per_slice = max(1, _LINKS_PER_SLICE // scores.size)
    before, length = math.inf, powmu(*links, choice, math.inf)[0]
    while length < before:
        before, sources = length, _crowded_first(choice, run.table.demand)
        for at in range(0, len(sources), per_slice):
            if len(sources) > per_slice and run.stopped():
                return length, choice
            length = _move_each(*links, ranking, sources[at : at + per_slice], choice, length)
    return length, choice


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
                tried = powmu(demand, first_hop, second_hop, choice, length)[0]
                if tried < length * (1 - _IMPROVEMENT):
                    length = tried
                    break
                choice[i] = current
    return length
