"""The independent check of a schedule against Problem (5), in SI units.

It restates the constraints from the paper on purpose, and uses no formula or constant of the solvers.
"""

import math

import numpy as np

from wpccn.network.network import Network, require_network
from wpccn.network.quantities import Floats, Ints
from wpccn.network.schedule import Schedule, require_schedule_for
from wpccn.support.errors import InputError
from wpccn.support.jit import kernel

TOLERANCE = 1e-9

CONSTRAINTS = {
    "5b": "each source has one receiver",
    "5c": "source power limit",
    "5d": "relay power limit",
    "5e": "source energy",
    "5f": "relay energy",
    "5g": "source delivers its bits",
    "5h": "relay forwards its bits",
    "5i": "no negative time or power",
    "length": "the length covers all slots",
}
_B, _C, _D, _E, _F, _G, _H, _I, _LENGTH = range(9)


def check(network: Network, schedule: Schedule) -> dict[str, float]:
    """The worst relative violation of each constraint, from 0 (met) to 1, keyed by equation number."""
    require_network(network)
    require_schedule_for(network, schedule)
    sources, relays = network.sources, network.relays
    n, k = len(sources.names), len(relays.names)
    if not (
        len(schedule.choice) == len(schedule.source_time_s) == len(schedule.source_power_w) == n
        and len(schedule.relay_time_s) == len(schedule.relay_power_w) == k
    ):
        raise InputError("the schedule needs one time and one power for each source and each relay")
    worst = _violations(
        (network.bandwidth_hz, network.noise_psd_dbm_per_hz),
        (float(schedule.length_s), float(schedule.harvest_time_s)),
        schedule.choice,
        network.demand_bits,
        network.relay_gains,
        (sources.uplink_gain, sources.max_power_w, network.source_harvest_w),
        (relays.uplink_gain, relays.max_power_w, network.relay_harvest_w),
        (schedule.source_time_s, schedule.source_power_w),
        (schedule.relay_time_s, schedule.relay_power_w),
    )
    return dict(zip(CONSTRAINTS, worst.tolist(), strict=True))


@kernel
def _at_most(worst: Floats, constraint: int, left: float, right: float) -> None:
    """Record by how much `left <= right` fails, relative to the larger side. NaN fails fully."""
    if not left <= right:
        excess = (left - right) / max(abs(left), abs(right))
        worst[constraint] = max(worst[constraint], excess if excess < 1 else 1.0)


@kernel
def _violations(
    channel: tuple[float, float],
    times: tuple[float, float],
    choice: Ints,
    demand: Floats,
    relay_gains: Floats,
    sources: tuple[Floats, Floats, Floats],
    relays: tuple[Floats, Floats, Floats],
    source_slots: tuple[Floats, Floats],
    relay_slots: tuple[Floats, Floats],
) -> Floats:
    bandwidth, noise_dbm_per_hz = channel
    length, harvest_time = times
    noise = bandwidth * 1e-3 * 10 ** (noise_dbm_per_hz / 10)
    worst = np.zeros(9)
    forwarded = np.zeros(relay_gains.shape[1] + 1)
    selected = np.zeros(relay_gains.shape[1] + 1)
    busy = harvest_time
    _at_most(worst, _I, 0.0, harvest_time)

    uplink, limit, harvest = sources
    for i in range(len(choice)):
        j, time, power = choice[i], source_slots[0][i], source_slots[1][i]
        gain = 0.0
        if 0 <= j < len(forwarded):
            gain = uplink[i] if j == 0 else relay_gains[i, j - 1]
            forwarded[j] += demand[i]
            selected[j] = 1
        else:
            worst[_B] = 1.0
        _at_most(worst, _C, power, limit[i])
        _at_most(worst, _E, power * time, harvest[i] * harvest_time)
        _at_most(worst, _G, demand[i], time * bandwidth * math.log1p(power * gain / noise) / math.log(2))
        _at_most(worst, _I, 0.0, min(time, power))
        busy += time

    uplink, limit, harvest = relays
    for j in range(len(uplink)):
        time, power = relay_slots[0][j], relay_slots[1][j]
        sent = time * bandwidth * math.log1p(power * uplink[j] / noise) / math.log(2)
        _at_most(worst, _D, power, limit[j] if selected[j + 1] else 0.0)
        _at_most(worst, _F, power * time, harvest[j] * harvest_time)
        _at_most(worst, _H, forwarded[j + 1], sent)
        _at_most(worst, _I, 0.0, min(time, power))
        busy += time

    _at_most(worst, _LENGTH, busy, length if math.isfinite(length) else 0.0)
    return worst
