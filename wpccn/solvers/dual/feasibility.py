"""A first assignment for demands that only just fit. The search for the length is far better at that."""

import math

from wpccn.problem.checker.constraints import TOLERANCE
from wpccn.solvers.dual.state import MINUS_LENGTH
from wpccn.solvers.dual.terms import ScaledProblem
from wpccn.solvers.length.search import Shortest, shortest
from wpccn.solvers.paper.powmu import strongest_routes, suits
from wpccn.solvers.run import SMALLEST_GAP, Run
from wpccn.support.arrays import Ints


def meet_the_horizon(run: Run, scaled: ScaledProblem) -> Ints | None:
    """Search for the shortest schedule until one fits the horizon, or the run's bound shows that none does.

    Returns None also where that search does not apply.
    """
    has_horizon = scaled.kind != MINUS_LENGTH
    if not (has_horizon and scaled.array is None and scaled.demand_bits.any() and suits(run.problem)):
        return None
    demands = run.table._replace(demand=scaled.demand_bits.copy())
    horizon = scaled.frame_s / demands.unit_s
    longest = horizon * (1 + TOLERANCE / 2)

    def is_settled(found: Shortest) -> bool:
        run.record()
        return found.length <= horizon or found.bound > longest

    found = shortest(demands, strongest_routes(*demands.links), SMALLEST_GAP, run.clock, is_settled)
    if found.bound > longest:
        run.bound = math.inf
        return None
    choice = run.strongest.copy()
    has_demand = scaled.demand_bits > 0
    choice[has_demand] = found.choice[has_demand]
    return choice
