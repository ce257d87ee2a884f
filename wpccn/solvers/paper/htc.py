"""The harvest-then-cooperate benchmark of Section VIII."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wpccn.network.beams import isotropic
from wpccn.network.schedule import Schedule
from wpccn.problem.checker import value_of
from wpccn.problem.definition import goal_of, hardware_of, under_beams
from wpccn.solvers.run import Run
from wpccn.solvers.scheduling import Scheduled, cost_of
from wpccn.support.arrays import Floats


def htc(run: Run, rho: float = 0.8) -> None:
    """A share `rho` of the time harvests, and each hop of each source gets an equal slot of the rest.

    Relays follow criterion (20). A node spreads its energy over its slots, up to its power limit.
    The slots are as long as the slowest hop needs for its demand, or else fill the horizon. A direct
    source leaves its second one idle.
    """
    problem, network, choice, active = run.problem, run.network, run.strongest, run.table.demand > 0
    hardware, kind, n = hardware_of(problem), goal_of(problem).bits, len(choice)
    slot_count = 2 * int(active.sum())
    harvest_slots = slot_count * rho / (1 - rho)
    slots = np.append(active, np.bincount(choice[active], minlength=len(network.receivers))[1:]).astype(float)
    if run.has_beams:
        _with_beams(run, rho, (slots, harvest_slots, harvest_slots + slot_count))
        return
    first_gain = np.column_stack((network.sources.uplink_gain, network.relay_gains))[np.arange(n), choice]

    def power_w(slot_s: float) -> Floats:
        mean_w = (hardware.harvest_w * harvest_slots + hardware.battery_j / slot_s) / np.maximum(slots, 1)
        return np.clip(mean_w - hardware.circuit_power_w, 0.0, hardware.max_power_w) * (slots > 0)

    def bits(slot_s: float) -> Floats:
        watts = power_w(slot_s)
        signal_w = np.minimum(
            watts[:n] * first_gain, np.append(math.inf, watts[n:] * network.relays.uplink_gain)[choice]
        )
        return slot_s * network.bandwidth_hz * np.log1p(signal_w / network.noise_w) / math.log(2)

    longest_s = (problem.horizon_s or math.inf) / max(harvest_slots + slot_count, 1)
    needy = network.demand_bits > 0
    if not kind.endswith("demand"):
        slot_s = longest_s
    elif not needy.any():
        slot_s = 0.0
    else:
        slot_s = _shortest_slot(
            lambda s: float((bits(s)[needy] / network.demand_bits[needy]).min()), bool(problem.battery_j)
        )
    if slot_s == math.inf or slot_s > longest_s * (1 + 1e-10):
        return
    watts = power_w(slot_s or 1.0)
    time_s, frame = (
        slot_s * slots * (watts > 0),
        (slot_s * (harvest_slots + slot_count), slot_s * harvest_slots),
    )
    schedule = Schedule(
        network.sources.names, network.receivers, choice, *frame, time_s[:n], watts[:n], time_s[n:], watts[n:]
    )
    schedule = schedule if kind == "demand" else replace(schedule, bits=bits(slot_s))
    run.schedule = schedule if math.isfinite(value_of(problem, schedule)) else None


def _with_beams(run: Run, rho: float, shares: tuple[Floats, float, float]) -> None:
    """With the best beams for its shares. Where those leave a circuit unpaid, isotropic ones may still do."""
    from wpccn.solvers.convex import beams_for_shares  # it loads HiGHS

    for covariance_w in (
        isotropic(run.network),
        beams_for_shares(run.problem, run.table, run.strongest, *shares),
    ):
        single = Run(under_beams(run.problem, covariance_w), clock=run.clock)
        single.strongest = run.strongest
        if schedule := single.execute("htc", htc, rho=rho).schedule:
            schedule = replace(schedule, beam_covariance_w=covariance_w)
            run.keep(Scheduled(cost_of(run.problem, schedule), schedule))


def _shortest_slot(share: Callable[[float], float], has_batteries: bool) -> float:
    """The least seconds at which the worst source delivers all of its demand, or infinity.

    Without batteries its share is linear in the slot. With them it is concave for as long as it is positive.
    """
    if not has_batteries:
        return 1 / per_s if (per_s := share(1.0)) else math.inf
    low, high = -60.0, 60.0  # logarithms of seconds
    for _ in range(100):
        left, right = (share(math.exp(low + part * (high - low))) for part in (1 / 3, 2 / 3))
        if max(left, right) >= 1:
            low, high = -60.0, low + (high - low) * (1 if left >= 1 else 2) / 3
            break
        low, high = (low + (high - low) / 3, high) if left < right else (low, high - (high - low) / 3)
    else:
        return math.inf
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (low, middle) if share(math.exp(middle)) >= 1 else (middle, high)
    return math.exp(high)
