"""RSTMA by the dual. Its reduced costs rule out most moves before any is scheduled."""

import math
from functools import partial

from wpccn.solvers.dual.fixing import route_bounds
from wpccn.solvers.dual.given_relays import best_for, lacks_a_route
from wpccn.solvers.dual.routes import own_routes
from wpccn.solvers.dual.terms import ScaledProblem, scaled_problem
from wpccn.solvers.paper.rstma import Tried, move_sources, rstma_for_any_objective, to_beat
from wpccn.solvers.run import Run
from wpccn.support.arrays import Ints, Mask


def rstma(run: Run) -> None:
    """The moves and their order are those of `rstma_for_any_objective`."""
    if lacks_a_route(run.problem, run.table, run.strongest):
        return
    scaled = scaled_problem(run.problem, run.table, run.strongest)
    if scaled is None:
        rstma_for_any_objective(run)
        return
    move_sources(run, partial(_try, run, scaled))
    if run.problem.objective == "common_rate" and run.schedule is not None:
        run.offer(run.schedule.choice)  # POWMU gives more digits, as it does for the other baselines


def _try(run: Run, scaled: ScaledProblem, choice: Ints, usable: Mask, cutoff: float) -> Tried:
    found, multipliers = best_for(scaled, choice, cutoff, run.clock)
    if found.schedule is None and found.bound < to_beat(cutoff):  # the interior-point method has failed
        return Tried(run.offer(choice), usable)
    if run.keep(found).schedule is None:
        return Tried(math.inf, usable)
    threshold = scaled.aim_at(to_beat(found.cost))
    bounds = route_bounds(scaled.data, own_routes(scaled.data, choice), usable, multipliers, threshold)
    return Tried(found.cost, usable & (bounds > threshold))
