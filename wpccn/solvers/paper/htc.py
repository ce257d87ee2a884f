"""The harvest-then-cooperate benchmark of Section VIII."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpccn.network.link import RouteTable
from wpccn.network.schedule import schedule_from_slots
from wpccn.problem.checker import cost_of, passes
from wpccn.problem.definition import Problem, goal_of, hardware_of
from wpccn.problem.options.horizon import frame_s
from wpccn.solvers.run import Run, Scheduled
from wpccn.support.arrays import Floats, Ints

USUAL_RHO = 0.8
# The search for the shortest slot covers natural logarithms of seconds up to this size.
_LARGEST_LOGARITHM = 60.0
# Enough steps to narrow that range to the last digit of a float.
_TERNARY_STEPS = 100
_BISECTION_STEPS = 55


class Frame(NamedTuple):
    """The schedule's shares, in slots of equal length. A direct source leaves its second slot idle."""

    choice: Ints
    node_slots: Floats  # one for each source that sends, and for a relay, one for each of its sources
    harvest_slots: float
    all_slots: float


def htc(run: Run, rho: float = USUAL_RHO) -> None:
    """A share `rho` of the time harvests, and each hop of each source gets an equal slot of the rest.

    Relays follow criterion (20). The schedule is the only one, so if it is too long for the horizon or
    breaks a restriction, there is none.
    """
    found = schedule_in(frame_for(run.table, run.strongest, rho), run.problem)
    if found.schedule is not None and passes(run.problem, found.schedule):
        run.keep(found)


def frame_for(table: RouteTable, choice: Ints, rho: float) -> Frame:
    is_sending = table.demand > 0
    relay_slots = np.bincount(choice[is_sending], minlength=len(table.second_hop))[1:]
    sending_slots = 2 * int(is_sending.sum())
    harvest_slots = sending_slots * rho / (1 - rho)
    node_slots = np.append(is_sending, relay_slots).astype(float)
    return Frame(choice, node_slots, harvest_slots, harvest_slots + sending_slots)


def schedule_in(frame: Frame, problem: Problem) -> Scheduled:
    """The slots fill the horizon under a rate, and are otherwise as long as the slowest hop needs."""
    goal = goal_of(problem)
    slot_s = frame_s(problem) / max(frame.all_slots, 1) if goal.is_rate else _slot_for_demands(frame, problem)
    if slot_s == math.inf:
        return Scheduled()
    power_w = _power_w(frame, problem, slot_s or 1.0)
    time_s = slot_s * frame.node_slots * (power_w > 0)
    bits = None if goal.bits == "demand" else _bits(frame, problem, slot_s)
    harvest_s = slot_s * frame.harvest_slots
    schedule = schedule_from_slots(problem.network, frame.choice, harvest_s, time_s, power_w, bits)
    schedule = replace(schedule, length_s=slot_s * frame.all_slots)
    return Scheduled(cost_of(problem, schedule), schedule)


def _power_w(frame: Frame, problem: Problem, slot_s: float) -> Floats:
    """Each node spreads its energy over its slots, up to its power limit."""
    hardware = hardware_of(problem)
    in_one_slot_w = hardware.harvest_w * frame.harvest_slots + hardware.battery_j / slot_s
    affordable_w = in_one_slot_w / np.maximum(frame.node_slots, 1) - hardware.circuit_power_w
    return np.clip(affordable_w, 0.0, hardware.max_power_w) * (frame.node_slots > 0)


def _bits(frame: Frame, problem: Problem, slot_s: float) -> Floats:
    """What each source delivers, through the weaker of its hops."""
    network = problem.network
    sources = len(frame.choice)
    power_w = _power_w(frame, problem, slot_s)
    gains = np.column_stack((network.sources.uplink_gain, network.relay_gains))
    first_hop_w = power_w[:sources] * gains[np.arange(sources), frame.choice]
    second_hop_w = np.append(math.inf, power_w[sources:] * network.relays.uplink_gain)[frame.choice]
    snr = np.minimum(first_hop_w, second_hop_w) / network.noise_w
    return slot_s * network.bandwidth_hz * np.log1p(snr) / math.log(2)


def _slot_for_demands(frame: Frame, problem: Problem) -> float:
    """The least seconds of a slot at which every source delivers its demand, or infinity."""
    demand = problem.network.demand_bits
    has_demand = demand > 0
    if not has_demand.any():
        return 0.0

    def share_delivered(slot_s: float) -> float:
        """Of the demand of the source that is worst off."""
        return float((_bits(frame, problem, slot_s)[has_demand] / demand[has_demand]).min())

    if problem.battery_j:
        return _least_to_reach_one(share_delivered)
    per_second = share_delivered(1.0)  # without batteries, the share is linear in the slot
    return 1 / per_second if per_second else math.inf


def _least_to_reach_one(share: Callable[[float], float]) -> float:
    """The least seconds at which the share is 1, or infinity. It is concave for as long as it is positive."""
    high = _any_that_reaches_one(share)
    if high == math.inf:
        return math.inf
    low = -_LARGEST_LOGARITHM
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        if share(math.exp(middle)) >= 1:
            high = middle
        else:
            low = middle
    return math.exp(high)


def _any_that_reaches_one(share: Callable[[float], float]) -> float:
    """Climb towards the greatest share by ternary search. Returns a logarithm of seconds, or infinity."""
    low = -_LARGEST_LOGARITHM
    high = _LARGEST_LOGARITHM
    for _ in range(_TERNARY_STEPS):
        third = (high - low) / 3
        left = share(math.exp(low + third))
        right = share(math.exp(high - third))
        if left >= 1:
            return low + third
        if right >= 1:
            return high - third
        if left < right:
            low += third
        else:
            high -= third
    return math.inf
