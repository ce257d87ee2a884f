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
from wpccn.solvers.outer.state import GAP_SHARE, Monitor, SearchResult
from wpccn.support.arrays import Floats

# Where numerator and denominator can both be 0, the least difference is 0, and a certificate falls short of
# that by its rounding errors. They are allowed for up to this share of the incumbent's numerator.
_ROUNDING = 1e-12
_MOST_STEPS = 100
# With fixed integers, a step that gains less than the gap over this is the last.
_GAP_OVER_LAST_GAIN = 20
# How far, in its own sizes, a variable may go each time that a step has no bound.
_RADII = (1e1, 1e2, 1e3)
# The gaps of searches that need only improve, or only find some positive denominator.
_STEP_GAP = 0.1
_DENOMINATOR_GAP = 0.5
# A denominator below this share of its usual size counts as 0.
_NO_DENOMINATOR = 1e-6


def minimise_ratio(program: Program, gap: float, monitor: Monitor, start: Floats | None) -> SearchResult:
    result = _first_solution(program, gap, monitor, start)
    least_denominator = None
    cuts = None
    radii = iter(_RADII)
    while result.best is not None and result.best.x is not None:
        # Get the best ratio of the incumbent's integers.
        result = result._replace(best=best_ratio(program, result.best, gap, monitor))
        x = result.x
        assert x is not None
        ratio = _ratio_at(program, x)
        result = result._replace(value=program.objective(x))
        monitor.changed(result)
        if least_denominator is None:
            least_denominator = _least_denominator(program, gap, monitor)

        # Search for any solution whose ratio is better by the gap.
        aim = ratio - GAP_SHARE * gap * (min(abs(ratio), abs(result.value)) or abs(ratio))
        target = -_ROUNDING * abs(ratio) * _denominator_at(program, x)
        search = Search(_parametric(program, aim), gap, monitor.silent(), target)
        search.scale = search.scale.fitted(program, x)
        search.cuts = cuts
        found = search.run(x)
        cuts = search.cuts
        result = result._replace(rounds=result.rounds + found.rounds)

        if found.unbounded or found.runs_away:
            # A better ratio makes the denominator dearer, which may give the next step a bound.
            better = _better_nearby(program, x, next(radii, None), monitor)
            if better is None:
                return result._replace(runs_away=not monitor.stopped())
            result = result._replace(best=better)
            continue

        # Turn that search's bound into one on the ratio.
        bound = -math.inf
        if found.bound >= target:
            bound = aim + program.offset
        elif least_denominator > 0:
            bound = aim + found.bound / least_denominator + program.offset
        if bound > result.bound:
            result = result._replace(bound=bound, rests_on_highs=found.rests_on_highs)

        if not _improves(program, found.x, x):
            break
        result = result._replace(best=found.best)
    return result._replace(bound=min(result.bound, result.value))


def _denominator_at(program: Program, x: Floats) -> float:
    return float(x[program.denominator])


def _ratio_at(program: Program, x: Floats) -> float:
    """The objective without its constant."""
    return float(program.cost @ x / x[program.denominator])


def _improves(program: Program, new: Floats | None, old: Floats) -> bool:
    if new is None or not _denominator_at(program, new) > 0:
        return False
    return program.objective(new) < program.objective(old)


def _parametric(program: Program, ratio: float) -> Program:
    """The program that minimises numerator - ratio * denominator."""
    cost = program.cost.copy()
    cost[program.denominator] -= ratio
    return program._replace(cost=cost, offset=0.0, denominator=None)


def at_ratio(program: Program, x: Floats) -> Program:
    """The program whose solutions have an objective below 0 if their ratio is below that of x."""
    return _parametric(program, _ratio_at(program, x) if _denominator_at(program, x) > 0 else 0.0)


def _better_nearby(program: Program, x: Floats, radius: float | None, monitor: Monitor) -> Fixed | None:
    """One of Dinkelbach's steps within a trust region around x, if that improves the ratio."""
    if radius is None:
        return None
    reach = radius * np.maximum(np.abs(x), program.unit)
    box = Box(np.maximum(program.box.lower, x - reach), np.minimum(program.box.upper, x + reach))
    found = Search(at_ratio(program, x)._replace(box=box), _STEP_GAP, monitor.silent()).run(x)
    return found.best if _improves(program, found.x, x) else None


def _first_solution(program: Program, gap: float, monitor: Monitor, start: Floats | None) -> SearchResult:
    """Find any solution with a positive denominator. If the first found has none, ask for a larger one."""
    column = program.denominator
    feasibility = program.without_objective()
    found = Search(_parametric(feasibility, 0.0), gap, monitor.silent()).run(start)
    if found.x is None and found.bound < math.inf:  # with no cost, the LP may stay where no cut helps
        found = Search(_parametric(program, 0.0), _STEP_GAP, monitor.silent()).run(start)
        found = found._replace(bound=-math.inf, unbounded=False, runs_away=False)
    if found.x is not None and not found.x[column] > _NO_DENOMINATOR * program.unit[column]:
        box = program.box.copy()
        box.upper[column] = min(box.upper[column], max(program.unit[column], box.lower[column]))
        greatest_denominator = _parametric(feasibility._replace(box=box), 1.0)
        found = Search(greatest_denominator, _DENOMINATOR_GAP, monitor.silent()).run()
        found = found._replace(bound=-math.inf)
    if found.x is None:
        return found._replace(bound=math.inf if found.bound == math.inf else -math.inf)
    return SearchResult(best=found.best if found.x[column] > 0 else None, rounds=found.rounds)


def best_ratio(program: Program, best: Fixed, gap: float, monitor: Monitor) -> Fixed:
    """Take Dinkelbach's steps with the integers fixed. Each is only a convex problem."""
    scale = Scale.of(program)
    for _ in range(_MOST_STEPS):
        x = best.x
        if x is None or not _denominator_at(program, x) > 0:
            break
        scale = scale.fitted(program, x)
        found = solve_fixed(at_ratio(program, x), x, scale, monitor.stopped)
        if found.x is None or not _improves(program, found.x, x):
            break
        best = found
        gain = program.objective(x) - program.objective(found.x)
        if gain <= gap / _GAP_OVER_LAST_GAIN * abs(_ratio_at(program, x)):
            break
    return best


def _least_denominator(program: Program, gap: float, monitor: Monitor) -> float:
    """A bound on the denominator, from two rounds. With it, a search that is cut short has a bound too."""
    rounds = 0

    def count(result: SearchResult) -> None:
        nonlocal rounds
        rounds = result.rounds

    briefly = Monitor(lambda: rounds > 1 or monitor.stopped(), monitor.remaining_s, count)
    denominator = _parametric(program.without_objective(), -1.0)
    return Search(denominator, max(gap, _STEP_GAP), briefly).run().bound
