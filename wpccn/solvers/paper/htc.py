"""The harvest-then-cooperate benchmark of Section VIII."""

import math

import numpy as np

from wpccn.network.schedule import Schedule
from wpccn.solvers.run import Run
from wpccn.support.arrays import Floats


def htc(run: Run, rho: float = 0.8) -> None:
    """A share `rho` of the time harvests, and each hop of each source gets an equal slot of the rest.

    Relays follow criterion (20). A node spreads its energy over its slots, up to its power limit.
    The slots are as long as the slowest hop needs, and a direct source leaves its second one idle.
    """
    network, choice = run.network, run.strongest
    demand, first_hop, second_hop, unit_s = run.problem
    active = demand > 0
    slot_count = 2 * int(active.sum())
    harvest_slots = slot_count * rho / (1 - rho)
    forwarded = np.bincount(choice[active], minlength=len(second_hop))[1:]

    def power(harvest_w: Floats, limit_w: Floats, slots: Floats) -> Floats:
        return np.where(slots > 0, np.minimum(limit_w, harvest_w * harvest_slots / np.maximum(slots, 1)), 0.0)

    source_power = power(network.source_harvest_w, network.sources.max_power_w, 1.0 * active)
    relay_power = power(network.relay_harvest_w, network.relays.max_power_w, 1.0 * forwarded)
    slot = 0.0
    for i in np.flatnonzero(active):
        j = choice[i]
        snr = source_power[i] / first_hop[i, j]["unit_power_w"]
        if j:
            snr = min(snr, relay_power[j - 1] / second_hop[j]["unit_power_w"])
        slot = max(slot, float(demand[i] * unit_s / math.log1p(snr)))
    run.schedule = Schedule(
        network.sources.names,
        network.receivers,
        choice,
        length_s=slot * (harvest_slots + slot_count),
        harvest_time_s=slot * harvest_slots,
        source_time_s=slot * active,
        source_power_w=source_power,
        relay_time_s=slot * forwarded,
        relay_power_w=relay_power,
    )
