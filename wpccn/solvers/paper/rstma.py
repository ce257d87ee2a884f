"""The heuristics of Section VII-B, which need no solver."""

import numpy as np

from wpccn.network.criteria import relay_scores
from wpccn.network.link import Links
from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.paper.powmu import powmu
from wpccn.solvers.run import Run
from wpccn.support.jit import kernel

# A move must gain more than POWMU's rounding error, or equally good assignments could alternate.
_IMPROVEMENT = 1e-12
_LINKS_PER_SLICE = 500_000


def or_powmu(run: Run) -> None:
    """Each source takes its own best route, by criterion (20)."""
    run.offer(run.strongest)


def rstma(run: Run) -> None:
    """Algorithm 3. A move that does not help is undone, and passes repeat while one of them helped."""
    choice = run.strongest.copy()
    run.offer(choice)
    scores = relay_scores(run.network)
    ranking = np.argsort(-scores, axis=1, kind="stable")
    per_slice = max(1, _LINKS_PER_SLICE // scores.size)
    improved = True
    while improved:
        before = run.length
        sources = _crowded_first(choice, run.problem.demand)
        for start in range(0, len(sources), per_slice):
            if len(sources) > per_slice and run.stopped():
                return
            length = _move_each(
                *run.problem[:3], ranking, sources[start : start + per_slice], choice, run.length
            )
            run.best = (length, choice.copy())
        improved = run.length < before


def _crowded_first(choice: Ints, demand: Floats) -> Ints:
    """Lines 5 to 9: the sources that share their receiver, group by group from the largest."""
    active = np.flatnonzero(demand)
    group = choice[active]
    size = np.bincount(group)[group]
    order = np.lexsort((group, -size))
    return active[order[size[order] > 1]]


@kernel
def _move_each(
    demand: Floats, first: Links, second: Links, ranking: Ints, sources: Ints, choice: Ints, length: float
) -> float:
    """Lines 10 to 18: each source in turn takes the first other receiver that shortens the schedule."""
    for i in sources:
        current = choice[i]
        for j in ranking[i]:
            if j != current:
                choice[i] = j
                tried = powmu(demand, first, second, choice, length)[0]
                if tried < length * (1 - _IMPROVEMENT):
                    length = tried
                    break
                choice[i] = current
    return length
