"""The harvest-then-cooperate benchmark of Section VIII."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpccn.network.link import RouteTable, best_rate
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
_BISECTION_STEPS = 55


class Frame(NamedTuple):
    """The schedule's shares, in slots of equal length. A direct source leaves its second slot idle."""

    choice: Ints
    node_slots: Floats  # one for each source that sends, and for a relay, one for each of its sources
    harvest_slots: float
    all_slots: float


class _Senders(NamedTuple):
    """By node: the sources, then the relays."""

    snr_per_w: Floats  # on its hop
    efficient_power_w: Floats  # that sends the most bits for a joule, within its power limit


class _Sending(NamedTuple):
    """By node."""

    time_s: Floats
    power_w: Floats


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
    senders = _senders_of(frame, problem)
    if goal.is_rate:
        slot_s = frame_s(problem) / max(frame.all_slots, 1)
    else:
        slot_s = _slot_for_demands(frame, problem, senders)
    if slot_s == math.inf:
        return Scheduled()
    time_s, power_w = _sending(frame, problem, senders, slot_s)
    bits = None if goal.bits == "demand" else _bits(frame, problem, senders, slot_s)
    harvest_s = slot_s * frame.harvest_slots
    schedule = schedule_from_slots(problem.network, frame.choice, harvest_s, time_s, power_w, bits)
    schedule = replace(schedule, length_s=slot_s * frame.all_slots)
    return Scheduled(cost_of(problem, schedule), schedule)


def _senders_of(frame: Frame, problem: Problem) -> _Senders:
    network = problem.network
    hardware = hardware_of(problem)
    gains = np.column_stack((network.sources.uplink_gain, network.relay_gains))
    first_hop_gain = gains[np.arange(len(gains)), frame.choice]
    snr_per_w = np.append(first_hop_gain, network.relays.uplink_gain) / network.noise_w

    # With a circuit, Lemma 2's equation gives the rate that needs the least energy for a bit.
    circuit = hardware.circuit_power_w * snr_per_w
    efficient_power_w = np.zeros(len(circuit))
    for node in np.flatnonzero(circuit):
        efficient_power_w[node] = math.expm1(best_rate(float(circuit[node]))) / snr_per_w[node]
    return _Senders(snr_per_w, np.minimum(efficient_power_w, hardware.max_power_w))


def _sending(frame: Frame, problem: Problem, senders: _Senders, slot_s: float) -> _Sending:
    """Each node spreads its energy over its slots, up to its power limit.

    If that leaves less than its efficient power, it sends at that power and stops when its energy is spent.
    """
    hardware = hardware_of(problem)
    in_one_slot_w = hardware.harvest_w * frame.harvest_slots + hardware.battery_j / (slot_s or 1.0)
    supply_w = in_one_slot_w / np.maximum(frame.node_slots, 1)
    affordable_w = supply_w - hardware.circuit_power_w
    power_w = np.clip(affordable_w, senders.efficient_power_w, hardware.max_power_w)
    power_w *= (frame.node_slots > 0) & (supply_w > 0)

    time_s = slot_s * frame.node_slots * (power_w > 0)
    stops_early = (power_w > 0) & (power_w > affordable_w)
    time_s[stops_early] *= supply_w[stops_early] / (power_w + hardware.circuit_power_w)[stops_early]
    return _Sending(time_s, power_w)


def _bits(frame: Frame, problem: Problem, senders: _Senders, slot_s: float) -> Floats:
    """What each source delivers, through the weaker of its hops."""
    sources = len(frame.choice)
    time_s, power_w = _sending(frame, problem, senders, slot_s)
    rate_bps = problem.network.bandwidth_hz * np.log1p(power_w * senders.snr_per_w) / math.log(2)
    bits_in_a_slot = rate_bps * time_s / np.maximum(frame.node_slots, 1)
    forwarded = np.append(math.inf, bits_in_a_slot[sources:])[frame.choice]
    return np.minimum(bits_in_a_slot[:sources], forwarded)


def _slot_for_demands(frame: Frame, problem: Problem, senders: _Senders) -> float:
    """The least seconds of a slot at which every source delivers its demand, or infinity."""
    demand = problem.network.demand_bits
    has_demand = demand > 0
    if not has_demand.any():
        return 0.0

    def share_delivered(slot_s: float) -> float:
        """Of the demand of the source that is worst off."""
        return float((_bits(frame, problem, senders, slot_s)[has_demand] / demand[has_demand]).min())

    if problem.battery_j:
        return _least_to_reach_one(share_delivered)
    per_second = share_delivered(1.0)  # without batteries, the share is linear in the slot
    return 1 / per_second if per_second else math.inf


def _least_to_reach_one(share: Callable[[float], float]) -> float:
    """The least seconds at which the share is 1, or infinity. A longer slot never lowers the share."""
    low = -_LARGEST_LOGARITHM
    high = _LARGEST_LOGARITHM
    if share(math.exp(high)) < 1:
        return math.inf
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        if share(math.exp(middle)) >= 1:
            high = middle
        else:
            low = middle
    return math.exp(high)
