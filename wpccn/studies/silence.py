"""Which sources of a schedule send nothing, so that their relay is arbitrary."""

from dataclasses import replace

import numpy as np

from wpccn.network.network import Network
from wpccn.network.schedule import UNASSIGNED, Schedule
from wpccn.problem.checker import passes, value_of
from wpccn.problem.definition import Problem, gap_scale, goal_of
from wpccn.solvers.methods import schedule as schedule_for
from wpccn.support.arrays import Ints, Mask

# An interior-point method leaves a trace of bits where the optimum has none. This is the default gap.
_NEGLIGIBLE = 1e-6


def without_bits(network: Network, schedule: Schedule) -> Mask:
    """The sources that have no receiver, or no bits at all."""
    bits = network.demand_bits if schedule.bits is None else schedule.bits
    return (schedule.choice == UNASSIGNED) | (bits == 0)


def silent_sources(problem: Problem, schedule: Schedule) -> Mask:
    """Those, and the sources with a trace of bits that neither a constraint nor the value depends on."""
    silent = without_bits(problem.network, schedule)
    bits = schedule.bits
    if bits is None:
        return silent
    has_trace = ~silent & (bits <= _NEGLIGIBLE * bits.sum())
    if not has_trace.any():
        return silent
    value = value_of(problem, schedule)

    def can_go(sources: Mask) -> bool:
        rest = replace(schedule, bits=np.where(sources, 0.0, bits))
        is_as_good = abs(value_of(problem, rest) - value) <= _NEGLIGIBLE * gap_scale(problem, value)
        return is_as_good and passes(problem, rest)

    if can_go(has_trace):
        return silent | has_trace
    for source in np.flatnonzero(has_trace):
        silent[source] = can_go(np.arange(len(bits)) == source)
    return silent


def silent_under(problem: Problem, choice: Ints) -> Mask:
    """The silent sources of the best schedule with these relays."""
    if goal_of(problem).bits == "demand":
        return problem.network.demand_bits == 0
    schedule = schedule_for(problem, choice).schedule
    return np.zeros(len(choice), bool) if schedule is None else silent_sources(problem, schedule)
