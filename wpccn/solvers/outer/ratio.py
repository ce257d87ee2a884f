"""A ratio as the objective, by Dinkelbach's method.

With a positive denominator, no solution has a ratio below r if none has numerator - r * denominator below 0.
"""

import math

import numpy as np

from wpccn.conic.linear import Box
from wpccn.conic.program import Program
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.fixed import Fixed, solve_fixed
from wpccn.solvers.outer.search import Search
from wpccn.solvers.outer.state import Monitor, SearchResult
from wpccn.support.arrays import Floats

_GAP_SHARE = 0.8
# Where numerator and denominator can both be 0, the least difference is 0, and a certificate falls short of
# that by its rounding errors. They are allowed for up to this share of the incumbent's numerator.
_ROUNDING = 1e-12
_MOST_STEPS = 100
# How far, in its own sizes, a variable may go each time that a step has no bound.
_RADII = (1e1, 1e2, 1e3)
_STEP_GAP = 0.1  # such a step need only improve


def minimise_ratio(program: Program, gap: float, watch: Monitor, start: Floats | None) -> SearchResult:
    column = program.denominator
    assert column is not None
    standing = _first_solution(program, column, gap, watch, start)
    least_denominator, cuts = None, None
    radii = iter(_RADII)
    while (best := standing.best) is not None and best.x is not None:
        best = best_ratio(program, best, gap, watch)
        x = best.x
        assert x is not None
        value, ratio = program.objective(x), float(program.cost @ x / x[column])
        standing = standing._replace(value=value, best=best)
        watch.changed(standing)
        if least_denominator is None:
            least_denominator = _least(program, column, gap, watch)
        aim = ratio - _GAP_SHARE * gap * (min(abs(ratio), abs(value)) or abs(ratio))
        target = -_ROUNDING * abs(ratio) * x[column]
        search = Search(_parametric(program, column, aim), gap, watch.silent(), target)
        search.scale, search.cuts = search.scale.fitted(program, x), cuts
        found, cuts = search.run(x), search.cuts
        standing = standing._replace(rounds=standing.rounds + found.rounds)
        if found.unbounded or found.runs_away:
            # A better ratio makes the denominator dearer, which may give the next step a bound.
            if (better := _better_nearby(program, x, next(radii, None), watch)) is None:
                return standing._replace(runs_away=not watch.stopped())
            standing = standing._replace(best=better)
            continue
        if found.bound >= target or least_denominator > 0:
            bound = aim + (0.0 if found.bound >= target else found.bound / least_denominator) + program.offset
            if bound > standing.bound:
                standing = standing._replace(bound=bound, rests_on_highs=found.rests_on_highs)
        if found.x is None or not (found.x[column] > 0 and program.objective(found.x) < value):
            break
        standing = standing._replace(best=found.best)
    return standing._replace(bound=min(standing.bound, standing.value))


def _better_nearby(program: Program, x: Floats, radius: float | None, watch: Monitor) -> Fixed | None:
    """One of Dinkelbach's steps within a trust region around x, if that improves the ratio."""
    if radius is None:
        return None
    reach = radius * np.maximum(np.abs(x), program.unit)
    box = Box(np.maximum(program.box.lower, x - reach), np.minimum(program.box.upper, x + reach))
    found = Search(at_ratio(program, x)._replace(box=box), _STEP_GAP, watch.silent()).run(x)
    if found.x is None or not found.x[program.denominator] > 0:
        return None
    return found.best if program.objective(found.x) < program.objective(x) else None


def _parametric(program: Program, column: int, ratio: float) -> Program:
    cost = program.cost.copy()
    cost[column] -= ratio
    return program._replace(cost=cost, offset=0.0, denominator=None)


def _first_solution(
    program: Program, column: int, gap: float, watch: Monitor, start: Floats | None
) -> SearchResult:
    """Any with a positive denominator. If the first found has none, a larger one is asked for."""
    nothing = _parametric(program._replace(cost=0 * program.cost), column, 0.0)
    found = Search(nothing, gap, watch.silent()).run(start)
    if found.x is None and found.bound < math.inf:  # with no cost, the LP may stay where no cut helps
        found = Search(_parametric(program, column, 0.0), _STEP_GAP, watch.silent()).run(start)
        found = found._replace(bound=-math.inf, unbounded=False, runs_away=False)
    if found.x is not None and not found.x[column] > 1e-6 * program.unit[column]:
        box = program.box.copy()
        box.upper[column] = min(box.upper[column], max(program.unit[column], box.lower[column]))
        largest = _parametric(nothing._replace(box=box), column, 1.0)
        found = Search(largest, 0.5, watch.silent()).run()._replace(bound=-math.inf)
    if found.x is None:
        return found._replace(bound=math.inf if found.bound == math.inf else -math.inf)
    return SearchResult(best=found.best if found.x[column] > 0 else None, rounds=found.rounds)


def at_ratio(program: Program, x: Floats) -> Program:
    """The program whose solutions have an objective below 0 if their ratio is below that of x."""
    column = program.denominator
    assert column is not None
    return _parametric(program, column, float(program.cost @ x / x[column]) if x[column] > 0 else 0.0)


def best_ratio(program: Program, best: Fixed, gap: float, watch: Monitor) -> Fixed:
    """Dinkelbach's steps with the integers fixed, each of which is only a convex problem."""
    scale, column, x = Scale.of(program), program.denominator, best.x
    for _ in range(_MOST_STEPS):
        if x is None or not x[column] > 0:
            break
        ratio = float(program.cost @ x / x[column])
        scale = scale.fitted(program, x)
        found = solve_fixed(at_ratio(program, x), x, scale, watch.stopped)
        if found.x is None or not found.x[column] > 0:
            break
        gain = program.objective(x) - program.objective(found.x)
        if gain > 0:
            best, x = found, found.x
        if gain <= gap / 20 * abs(ratio):
            break
    return best


def _least(program: Program, column: int, gap: float, watch: Monitor) -> float:
    """A bound on the denominator, from a few rounds. With it, a search that is cut short has a bound too."""
    rounds = [0]
    brief = Monitor(
        lambda: rounds[0] > 1 or watch.stopped(), watch.remaining_s, lambda now: rounds.insert(0, now.rounds)
    )
    smallest = _parametric(program._replace(cost=np.zeros(len(program.cost))), column, -1.0)
    return Search(smallest, max(gap, 0.1), brief).run().bound
