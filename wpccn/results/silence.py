"""Which sources of a schedule send nothing, so that their relay is arbitrary."""

from dataclasses import replace

import numpy as np

from wpccn.network.network import Network
from wpccn.network.order import in_order, nodes_in_order
from wpccn.network.schedule import UNASSIGNED, Schedule
from wpccn.problem.checker import passes, value_of
from wpccn.problem.definition import Problem, gap_scale, goal_of
from wpccn.problem.options.nodes import source_values
from wpccn.support.arrays import Mask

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
    has_trace = ~silent & ~_must_send(problem) & (bits <= _NEGLIGIBLE * bits.sum())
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


def _must_send(problem: Problem) -> Mask:
    """The checker would find these too, but at the cost of a check for each."""
    if goal_of(problem).is_rate:
        return source_values(problem, "min_rate_bps") > 0
    return problem.network.demand_bits > 0


def silent_nodes(problem: Problem, schedule: Schedule) -> Mask:
    """The silent sources, and then for each relay whether only those send to it."""
    silent = silent_sources(problem, schedule)
    relays = np.arange(1, len(schedule.receivers))
    return np.append(silent, ~np.isin(relays, schedule.choice[~silent]))


def without_traces(problem: Problem | None, schedule: Schedule) -> Schedule:
    """For figures: the schedule in which no silent node has a slot."""
    if problem is None or schedule.bits is None:
        return schedule
    sources, relays = np.split(silent_nodes(problem, schedule), [len(schedule.choice)])
    shown = replace(
        schedule,
        source_time_s=np.where(sources, 0.0, schedule.source_time_s),
        relay_time_s=np.where(relays, 0.0, schedule.relay_time_s),
    )
    return shown if shown.order is None else in_order(shown, nodes_in_order(shown))
