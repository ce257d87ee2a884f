"""The silent sources of a dataset's labels and predictions, of which only the relays are known."""

import numpy as np

from wpccn.problem.definition import Problem, goal_of
from wpccn.results.silence import silent_sources
from wpccn.solvers.methods import schedule as schedule_for
from wpccn.support.arrays import Ints, Mask


def silent_under(problem: Problem, choice: Ints) -> Mask:
    """The silent sources of the best schedule with these relays."""
    if goal_of(problem).bits == "demand":
        return problem.network.demand_bits == 0
    schedule = schedule_for(problem, choice).schedule
    return np.zeros(len(choice), bool) if schedule is None else silent_sources(problem, schedule)
