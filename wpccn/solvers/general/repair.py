"""From a solution of the conic program, within its solver's tolerance, to a schedule that is exact."""

import math
from dataclasses import replace

import numpy as np

from wpccn.network.schedule import Schedule, schedule_from_slots, slot_times_s
from wpccn.problem.checker.bits import deliverable_bits, least_bits
from wpccn.problem.definition import goal_of
from wpccn.problem.formulation import Formulation, value_at
from wpccn.support.arrays import Floats


def repaired_schedule(formulation: Formulation, x: Floats) -> Schedule:
    """Cut times and powers to what the limits allow, and free bits to what the slots then carry."""
    problem = formulation.problem
    network = problem.network
    x = _with_exact_sums(formulation, _within_horizon(formulation, x))
    raw = formulation.schedule(x)
    bits = network.demand_bits if raw.bits is None or goal_of(problem).bits == "demand" else raw.bits

    forwarded = np.bincount(raw.choice, bits, len(network.receivers))[1:]
    has_bits = np.append(bits, forwarded) > 0
    raw_time_s = slot_times_s(raw)
    power_w = np.append(raw.source_power_w, raw.relay_power_w) * has_bits
    power_w = np.minimum(power_w, formulation.core.hardware.max_power_w)
    time_s = np.fmin(raw_time_s * has_bits, _affordable_time_s(formulation, x, power_w))

    harvest_s = raw.harvest_time_s
    if problem.duplex == "full":  # later nodes have harvested during the time that was cut
        harvest_s += float((raw_time_s - time_s).sum())
    schedule = schedule_from_slots(network, raw.choice, harvest_s, time_s, power_w)
    if goal_of(problem).bits == "demand":
        return schedule
    return replace(schedule, bits=deliverable_bits(network, schedule, least_bits(problem), bits))


def _within_horizon(formulation: Formulation, x: Floats) -> Floats:
    """Times, energies and bits shrink together, which keeps the rate of every link."""
    horizon_s = formulation.problem.horizon_s
    length_s = value_at(x, formulation.core.length_s)
    if horizon_s is None or length_s <= horizon_s:
        return x
    return np.where(formulation.program.integer, x, x * (horizon_s / length_s))


def _with_exact_sums(formulation: Formulation, x: Floats) -> Floats:
    """A variable that stands for a sum, such as the start of a slot, gets that sum's value."""
    x = x.copy()
    for column, terms in formulation.core.definitions.items():
        x[column] = value_at(x, terms)
    return x


def _affordable_time_s(formulation: Formulation, x: Floats, power_w: Floats) -> Floats:
    """By node, the longest slot at this power that its energy balance in the program allows."""
    longest_s = np.full(len(power_w), math.inf)
    for sender in formulation.core.senders:
        slot = (sender.time, sender.energy)
        besides_slot = {column: a for column, a in sender.spent_j.items() if column not in slot}
        available_j = value_at(x, sender.harvested_j) + value_at(x, sender.gained_j) + sender.stored_j
        drawn_w = sender.spent_j[sender.energy] * power_w[sender.node] + sender.spent_j.get(sender.time, 0.0)
        if drawn_w > 0:
            longest_s[sender.node] = max(available_j - value_at(x, besides_slot), 0.0) / drawn_w
    return longest_s
