"""The bits that a schedule delivers."""

import math

import numpy as np

from wpccn.network.network import Network
from wpccn.network.schedule import Schedule, require_schedule_for
from wpccn.problem.definition import Problem, goal_of
from wpccn.problem.options.self_interference import interference_w
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError


def bits_of(problem: Problem, schedule: Schedule) -> Floats:
    """What each source delivers. If that is free and the schedule does not say, what its slots carry."""
    network = problem.network
    require_slots_for(network, schedule)
    if goal_of(problem).bits == "demand":
        return network.demand_bits
    if schedule.bits is None:
        return deliverable_bits(
            network, schedule, least_bits(problem), interference_w=interference_w(problem)
        )
    if np.shape(schedule.bits) != network.demand_bits.shape:
        raise InputError("the schedule needs one number of bits for each source")
    return np.array(schedule.bits, float)


def least_bits(problem: Problem) -> Floats:
    """The demands, unless the objective ignores them."""
    demand_bits = problem.network.demand_bits
    return np.zeros(len(demand_bits)) if goal_of(problem).is_rate else demand_bits


def deliverable_bits(
    network: Network,
    schedule: Schedule,
    first_bits: Floats,
    most_bits: Floats | float = math.inf,
    interference_w: float = 0.0,
) -> Floats:
    """What each source can send. A relay forwards `first_bits` of each, and then a share of the rest."""
    require_slots_for(network, schedule)
    receivers = len(network.receivers)
    choice = np.clip(schedule.choice, 0, receivers - 1)
    gains = np.column_stack((network.sources.uplink_gain, network.relay_gains))
    chosen_gain = gains[np.arange(len(choice)), choice]
    noise_at_ap_w = network.noise_w + interference_w
    chosen_noise_w = np.where(choice == 0, noise_at_ap_w, network.noise_w)

    def capacity(time_s: Floats, snr: Floats) -> Floats:
        return np.fmax(time_s * network.bandwidth_hz * np.log1p(snr) / math.log(2), 0.0)

    with np.errstate(all="ignore"):
        source_snr = schedule.source_power_w * chosen_gain / chosen_noise_w
        relay_snr = schedule.relay_power_w * network.relays.uplink_gain / noise_at_ap_w
        sent = np.minimum(capacity(schedule.source_time_s, source_snr), most_bits)
        relay_capacity = capacity(schedule.relay_time_s, relay_snr)
        room = np.append(math.inf, relay_capacity)  # the AP takes any number
        first = np.minimum(sent, first_bits)
        delivered = np.zeros(len(sent))
        for part in (first, sent - first):
            offered = np.bincount(choice, part, receivers)
            delivered += part * np.fmin(room / offered, 1.0)[choice]
            room = np.fmax(room - offered, 0.0)
    return delivered


def require_slots_for(network: Network, schedule: Schedule) -> None:
    require_schedule_for(network, schedule)
    sources = len(network.sources.names)
    relays = len(network.relays.names)
    fits_sources = (
        len(schedule.choice) == len(schedule.source_time_s) == len(schedule.source_power_w) == sources
    )
    fits_relays = len(schedule.relay_time_s) == len(schedule.relay_power_w) == relays
    if not (fits_sources and fits_relays):
        raise InputError("the schedule needs one time and one power for each source and each relay")
