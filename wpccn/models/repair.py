"""Make up for a solver's tolerance, so that a schedule meets the physics exactly."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from wpccn.models.duplex import harvest_during_slots_s
from wpccn.models.layout import Layout
from wpccn.network.network import Network
from wpccn.network.schedule import Schedule, slot_times_s
from wpccn.problem.checker.constraints import harvested_w, waiver
from wpccn.support.arrays import Floats, Ints


class Senders(NamedTuple):
    """The links that a schedule uses: the sources', then the relays'."""

    bandwidth_hz: float
    snr_per_w: Floats
    time_s: Floats
    power_w: Floats

    @classmethod
    def of(cls, network: Network, schedule: Schedule) -> Self:
        to_receivers = np.column_stack((network.sources.uplink_gain, network.relay_gains))
        gains = np.concatenate(
            (to_receivers[np.arange(len(to_receivers)), schedule.choice], network.relays.uplink_gain)
        )
        return cls(
            network.bandwidth_hz,
            gains / network.noise_w,
            slot_times_s(schedule),
            np.concatenate((schedule.source_power_w, schedule.relay_power_w)),
        )

    def bits_per_s(self, power_w: Floats) -> Floats:
        return self.bandwidth_hz * np.log1p(power_w * self.snr_per_w) / math.log(2)


def repaired(layout: Layout, schedule: Schedule, demand_bits: Floats, waived: Ints) -> Schedule:
    """Cut powers to their limits, stretch slots until they carry their bits, and harvest for that."""
    network = layout.network
    hardware = layout.hardware
    senders = Senders.of(network, schedule)

    def unless_waived(equations: tuple[str, str], values: Floats, instead: float) -> Floats:
        return np.where(waived & waiver(*equations), instead, values)

    forwarded = np.bincount(np.maximum(schedule.choice, 0), demand_bits, len(network.receivers))[1:]
    bits = unless_waived(("5g", "5h"), np.concatenate((demand_bits, forwarded)), 0.0)
    battery_j = unless_waived(("5e", "5f"), hardware.battery_j, math.inf)
    harvest_w = np.concatenate(harvested_w(network, schedule))

    def slots(power_w: Floats) -> tuple[Floats, Floats]:
        """The times at these powers, and the energy that they need beyond the batteries."""
        with np.errstate(divide="ignore", invalid="ignore"):
            time_s = np.maximum(senders.time_s, np.where(bits > 0, bits / senders.bits_per_s(power_w), 0.0))
            return time_s, (power_w + hardware.circuit_power_w) * time_s - battery_j

    power_w = np.minimum(senders.power_w, unless_waived(("5c", "5d"), hardware.max_power_w, math.inf))
    # A node that lives mostly on its battery would need a far longer harvest, so it sends more slowly.
    stored_j = harvest_w * (schedule.harvest_time_s + harvest_during_slots_s(layout, schedule))
    for cut in np.geomspace(1e-9, 1e-2, 30):
        short = (slots(power_w)[1] > stored_j) & (stored_j < 0.01 * battery_j)
        if not short.any():
            break
        power_w = np.where(short, power_w * (1 - cut), power_w)
    time_s, lacking_j = slots(power_w)
    sources = len(network.sources)
    stretched = replace(
        schedule,
        source_time_s=time_s[:sources],
        source_power_w=power_w[:sources],
        relay_time_s=time_s[sources:],
        relay_power_w=power_w[sources:],
    )
    harvests = harvest_w > 0
    needed_s = lacking_j[harvests] / harvest_w[harvests] - harvest_during_slots_s(layout, stretched)[harvests]
    harvest_s = float(needed_s.max(initial=schedule.harvest_time_s))
    longer_s = harvest_s - schedule.harvest_time_s + float((time_s - senders.time_s).sum())
    return replace(stretched, length_s=schedule.length_s + longer_s, harvest_time_s=harvest_s)
