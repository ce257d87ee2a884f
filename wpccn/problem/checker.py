"""The independent check of a schedule against a problem, and its value, in SI units.

It restates the constraints from the paper on purpose, and uses no formula or constant of the solvers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wpccn.network.hardware import ByNode, by_node
from wpccn.network.network import Network, require_network
from wpccn.network.schedule import Schedule, require_schedule_for
from wpccn.problem.definition import Problem, frame_s, goal_of, hardware_of, is_plain, weights_of
from wpccn.support.arrays import Complexes, Floats, Ints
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
MEANINGS = CONSTRAINTS | {
    "horizon": "the length is within the horizon",
    "beams": "the covariance is positive semidefinite and within the AP's power",
    "demand": "each source sends at least its demand",
}


class Departures(NamedTuple):
    """How a changed model departs from Problem (5). Each array has the sources first, then the relays."""

    battery_j: Floats
    circuit_power_w: Floats
    waived: Ints  # bit c is set where the node is free of the c-th of `CONSTRAINTS`


_AS_PRINTED = Departures(np.zeros(0), np.zeros(0), np.zeros(0, np.int64))


def check(
    network: Network | Problem,
    schedule: Schedule,
    *,
    battery_j: ByNode = 0.0,
    circuit_power_w: ByNode = 0.0,
    demand_bits: ByNode | None = None,
) -> dict[str, float]:
    """Hold a schedule against each constraint of a problem, with no help from any solver.

    Parameters
    ----------
    network : Problem or Network
        What the schedule is for. A problem takes none of the further arguments.
    schedule : Schedule
        Such as `result.schedule`, or what `wpccn.models.read_schedule` returns.
    battery_j, circuit_power_w : float or mapping, default 0
        As in `wpccn.models.build_minlp`: joules stored before harvesting, and watts drawn while sending.
    demand_bits : float or mapping, optional
        The bits that each source must deliver, in place of the network's. For a model with
        `free_demand`, give the values of `model.bits`.

    Returns
    -------
    dict
        By equation number, the worst relative violation, from 0 (met) to 1. A schedule passes at 1e-9.
        A problem may add the keys "horizon" and "demand", and several antennas add "beams". Without a
        covariance, a schedule is taken to charge isotropically.

    Raises
    ------
    InputError
        If the schedule is for another network.

    Examples
    --------
    >>> import wpccn
    >>> network = wpccn.generate(sources=3, relays=1, seed=1)
    >>> max(wpccn.check(network, wpccn.solve(network).schedule).values()) <= 1e-9
    True
    """
    if isinstance(network, Problem):
        if battery_j or circuit_power_w or demand_bits is not None:
            raise InputError("a Problem has its own batteries, circuits and demands: pass it with no others")
        return _check_problem(network, schedule)
    require_network(network)
    terms, demand = _AS_PRINTED, network.demand_bits
    if not (type(battery_j) is type(circuit_power_w) is float and battery_j == circuit_power_w == 0):
        names = network.sources.names + network.relays.names
        stored, drawn = (
            by_node("battery_j", battery_j, names),
            by_node("circuit_power_w", circuit_power_w, names),
        )
        terms = Departures(stored, drawn, np.zeros(len(names), np.int64))
    if demand_bits is not None:
        demand = by_node("demand_bits", demand_bits, network.sources.names)
    return check_changed(network, schedule, demand, terms)


def _check_problem(problem: Problem, schedule: Schedule) -> dict[str, float]:
    network = problem.network
    if is_plain(problem):
        return check_changed(network, schedule, network.demand_bits, _AS_PRINTED)
    _, battery_j, circuit_power_w, _ = hardware_of(problem)
    bits, terms = (
        bits_of(problem, schedule),
        Departures(battery_j, circuit_power_w, np.zeros(len(battery_j), np.int64)),
    )
    violations = check_changed(network, schedule, bits, terms)
    if network.antennas > 1 and problem.beamforming == "isotropic":
        even_w = network.ap_power_w / network.antennas
        uneven_w = np.abs(_covariance_w(network, schedule) - even_w * np.eye(network.antennas)).max()
        violations["beams"] = max(violations["beams"], float(np.fmin(uneven_w / even_w, 1.0)))
    if not (bits >= 0).all():
        violations["5i"] = 1.0
    if problem.horizon_s is not None:
        violations["horizon"] = _excess(np.array([schedule.length_s]), np.array([problem.horizon_s]))
    if goal_of(problem).bits == "at least demand":
        violations["demand"] = _excess(network.demand_bits, bits)
    return violations


def _excess(left: Floats, right: Floats) -> float:
    broken = ~(left <= right)
    with np.errstate(all="ignore"):
        return float(np.fmin(1 - right[broken] / left[broken], 1.0).max(initial=0.0))


def worst_violation(violations: dict[str, float]) -> str | None:
    """In words, unless the schedule passes."""
    if max(violations.values()) <= TOLERANCE:
        return None
    worst = max(violations, key=violations.__getitem__)
    return f"({worst}) {MEANINGS[worst]}, by {violations[worst]:.3g}"


def bits_of(problem: Problem, schedule: Schedule) -> Floats:
    """What each source delivers. If that is free and the schedule does not say, what its slots carry."""
    network, kind = problem.network, goal_of(problem).bits
    require_schedule_for(network, schedule)
    if kind == "demand":
        return network.demand_bits
    if schedule.bits is None:
        return deliverable_bits(network, schedule, network.demand_bits * (kind == "at least demand"))
    if np.shape(schedule.bits) != network.demand_bits.shape:
        raise InputError("the schedule needs one number of bits for each source")
    return np.array(schedule.bits, float)


def deliverable_bits(
    network: Network, schedule: Schedule, first_bits: Floats, most_bits: Floats | float = math.inf
) -> Floats:
    """What each source can send. A relay forwards `first_bits` of each, and then a share of the rest."""
    _require_sizes(network, schedule)
    choice, count = np.clip(schedule.choice, 0, len(network.relays)), len(network.receivers)
    gains = np.column_stack((network.sources.uplink_gain, network.relay_gains))[
        np.arange(len(choice)), choice
    ]

    def carried(time_s: Floats, power_w: Floats, gain: Floats) -> Floats:
        return np.fmax(
            time_s * network.bandwidth_hz * np.log1p(power_w * gain / network.noise_w) / math.log(2), 0.0
        )

    with np.errstate(all="ignore"):
        sent = np.minimum(carried(schedule.source_time_s, schedule.source_power_w, gains), most_bits)
        room = np.append(
            math.inf, carried(schedule.relay_time_s, schedule.relay_power_w, network.relays.uplink_gain)
        )
        first, bits = np.minimum(sent, first_bits), np.zeros(len(sent))
        for part in (first, sent - first):
            bits += part * np.fmin(room / np.bincount(choice, part, count), 1.0)[choice]
            room = np.fmax(room - np.bincount(choice, part, count), 0.0)
    return bits


def value_of(problem: Problem, schedule: Schedule) -> float:
    """The objective at a schedule, restated here from its definition."""
    if problem.objective == "length":
        return schedule.length_s
    time_s = np.append(schedule.source_time_s, schedule.relay_time_s)
    power_w = (
        np.append(schedule.source_power_w, schedule.relay_power_w) + hardware_of(problem).circuit_power_w
    )
    bits, weights, spent_j = bits_of(problem, schedule), weights_of(problem), float(time_s @ power_w)
    rates, weights = bits[weights > 0] / frame_s(problem), weights[weights > 0]
    match problem.objective:
        case "energy":
            return spent_j
        case "sum_rate":
            return float(weights @ rates)
        case "common_rate":
            return float((rates / weights).min())
        case "proportional_fair":
            return float(weights @ np.log(rates)) if (rates > 0).all() else -math.inf
        case "energy_efficiency":
            joules = problem.network.ap_power_w * schedule.harvest_time_s + spent_j
            return float(bits.sum() / joules) if joules else 0.0
    raise NotImplementedError(f"the checker does not restate the objective {problem.objective}")


def _require_sizes(network: Network, schedule: Schedule) -> None:
    n, k = len(network.sources.names), len(network.relays.names)
    if not (
        len(schedule.choice) == len(schedule.source_time_s) == len(schedule.source_power_w) == n
        and len(schedule.relay_time_s) == len(schedule.relay_power_w) == k
    ):
        raise InputError("the schedule needs one time and one power for each source and each relay")


def _covariance_w(network: Network, schedule: Schedule) -> Complexes:
    size = network.antennas
    if schedule.beam_covariance_w is None:
        return np.eye(size, dtype=complex) * network.ap_power_w / size
    if np.shape(schedule.beam_covariance_w) != (size, size):
        shape = np.shape(schedule.beam_covariance_w)
        raise InputError(f"beam_covariance_w has the shape {shape}, but the AP has {size} antennas")
    return np.asarray(schedule.beam_covariance_w, complex)


def _beam_violation(network: Network, schedule: Schedule) -> float:
    """A covariance is Hermitian, has no negative eigenvalue, and has a trace of at most P_A."""
    share = _covariance_w(network, schedule) / network.ap_power_w
    if not np.isfinite(share).all():
        return 1.0
    powers = np.linalg.eigvalsh(share)
    faults = [np.abs(share - share.conj().T).max(), -powers[0], powers.sum() - 1]
    if powers[0] < -1e-13:  # however small, it could be all that a node receives
        faults.append(2 * TOLERANCE)
    return float(min(max(*faults, 0.0), 1.0))


def harvested_w(network: Network, schedule: Schedule) -> tuple[Floats, Floats]:
    """The power that the sources and the relays store: of h* S h watts, if there are several antennas."""
    if network.antennas == 1:
        return network.source_harvest_w, network.relay_harvest_w
    covariance_w, found = _covariance_w(network, schedule), []
    for nodes in (network.sources, network.relays):
        h = np.zeros((0, network.antennas)) if nodes.downlink_channel is None else nodes.downlink_channel
        with np.errstate(all="ignore"):
            received_w = np.fmax(np.einsum("nm,nm->n", h.conj(), h @ covariance_w.T).real, 0.0)
            found.append(nodes.harvested_power_w(1.0, received_w))
        found[-1].flags.writeable = False
    return found[0], found[1]


def check_changed(
    network: Network, schedule: Schedule, demand_bits: Floats, terms: Departures
) -> dict[str, float]:
    require_schedule_for(network, schedule)
    sources, relays = network.sources, network.relays
    _require_sizes(network, schedule)
    demand_bits.flags.writeable = False  # as a network's are, so that one compiled kernel serves both
    source_harvest_w, relay_harvest_w = harvested_w(network, schedule)
    worst = _violations(
        (network.bandwidth_hz, network.noise_psd_dbm_per_hz),
        (float(schedule.length_s), float(schedule.harvest_time_s)),
        (schedule.choice, demand_bits, network.relay_gains),
        (sources.uplink_gain, sources.max_power_w, source_harvest_w),
        (relays.uplink_gain, relays.max_power_w, relay_harvest_w),
        (schedule.source_time_s, schedule.source_power_w, schedule.relay_time_s, schedule.relay_power_w),
        tuple(terms),
    )
    violations = dict(zip(CONSTRAINTS, worst.tolist(), strict=True))
    if network.antennas > 1:
        violations["beams"] = _beam_violation(network, schedule)
    return violations


@kernel
def _at_most(worst: Floats, constraint: int, waived: int, left: float, right: float) -> None:
    """Record by how much `left <= right` fails, relative to the larger side. NaN fails fully."""
    if not left <= right and not waived >> constraint & 1:
        excess = (left - right) / max(abs(left), abs(right))
        worst[constraint] = max(worst[constraint], excess if excess < 1 else 1.0)


@kernel
def _violations(
    channel: tuple[float, float],
    times: tuple[float, float],
    routes: tuple[Ints, Floats, Floats],
    sources: tuple[Floats, Floats, Floats],
    relays: tuple[Floats, Floats, Floats],
    slots: tuple[Floats, Floats, Floats, Floats],
    terms: tuple[Any, ...],
) -> Floats:
    bandwidth, noise_dbm_per_hz = channel
    length, harvest_time = times
    choice, demand, relay_gains = routes
    source_time, source_power, relay_time, relay_power = slots
    batteries, circuits, waivers = terms
    noise = bandwidth * 1e-3 * 10 ** (noise_dbm_per_hz / 10)
    worst = np.zeros(9)
    forwarded = np.zeros(relay_gains.shape[1] + 1)
    selected = np.zeros(relay_gains.shape[1] + 1)
    busy, n = harvest_time, len(choice)
    _at_most(worst, _I, 0, 0.0, harvest_time)

    uplink, limit, harvest = sources
    for i in range(n):
        j, time, power = choice[i], source_time[i], source_power[i]
        battery, circuit, waived = (batteries[i], circuits[i], waivers[i]) if len(waivers) else (0.0, 0.0, 0)
        gain = 0.0
        if 0 <= j < len(forwarded):
            gain = uplink[i] if j == 0 else relay_gains[i, j - 1]
            forwarded[j] += demand[i]
            selected[j] = 1
        else:
            _at_most(worst, _B, waived, 1.0, 0.0)
        sent = time * bandwidth * math.log1p(power * gain / noise) / math.log(2)
        _at_most(worst, _C, waived, power, limit[i])
        _at_most(worst, _E, waived, (power + circuit) * time, harvest[i] * harvest_time + battery)
        _at_most(worst, _G, waived, demand[i], sent)
        _at_most(worst, _I, 0, 0.0, min(time, power))
        busy += time

    uplink, limit, harvest = relays
    for j in range(len(uplink)):
        at, time, power = n + j, relay_time[j], relay_power[j]
        battery, circuit, waived = (
            (batteries[at], circuits[at], waivers[at]) if len(waivers) else (0.0, 0.0, 0)
        )
        sent = time * bandwidth * math.log1p(power * uplink[j] / noise) / math.log(2)
        _at_most(worst, _D, waived, power, limit[j] if selected[j + 1] else 0.0)
        _at_most(worst, _F, waived, (power + circuit) * time, harvest[j] * harvest_time + battery)
        _at_most(worst, _H, waived, forwarded[j + 1], sent)
        _at_most(worst, _I, 0, 0.0, min(time, power))
        busy += time

    _at_most(worst, _LENGTH, 0, busy, length if math.isfinite(length) else 0.0)
    return worst
