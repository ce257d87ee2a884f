"""The constraints of Problem (5), restated from the paper in SI units, and those on the beams."""

import math

import numpy as np

from wpccn.network.network import Network
from wpccn.network.nodes import Nodes
from wpccn.network.schedule import Schedule
from wpccn.problem.checker.ledger import Ledger, covariance_in
from wpccn.support.arrays import Complexes, Floats, Ints
from wpccn.support.jit import kernel

TOLERANCE = 1e-9
_W_PER_MW = 1e-3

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
_COUNT = len(CONSTRAINTS)
_5B, _5C, _5D, _5E, _5F, _5G, _5H, _5I, _LENGTH = range(_COUNT)

_NOTHING_WAIVED = np.zeros(0, np.int64)
# An eigenvalue of the covariance below this share of the AP's power is no rounding error.
_NEGATIVE_EIGENVALUE = -1e-13


def waiver(*equations: str) -> int:
    """The bits that free a node of these constraints, in the argument `waived` of `violations_in`."""
    return sum(1 << list(CONSTRAINTS).index(equation) for equation in equations)


def violations_in(ledger: Ledger, waived: Ints = _NOTHING_WAIVED) -> dict[str, float]:
    """The worst relative violation of each constraint, with those that options have reported.

    `waived` has a `waiver` for each node. It is for a model whose user has replaced some constraints.
    """
    network = ledger.network
    schedule = ledger.schedule
    ledger.bits.flags.writeable = False  # as a network's demands are, so that one compiled kernel serves both
    source_harvest_w, relay_harvest_w = harvested_w(network, schedule)
    worst = _violations(
        (network.bandwidth_hz, network.noise_psd_dbm_per_hz, ledger.interference_w),
        (float(schedule.length_s), float(schedule.harvest_time_s)),
        (schedule.choice, ledger.bits, network.relay_gains),
        (network.sources.uplink_gain, network.sources.max_power_w, source_harvest_w),
        (network.relays.uplink_gain, network.relays.max_power_w, relay_harvest_w),
        (schedule.source_time_s, schedule.source_power_w, schedule.relay_time_s, schedule.relay_power_w),
        (ledger.gained_j, ledger.drawn_w, ledger.drawn_j, waived),
    )
    violations = dict(zip(CONSTRAINTS, worst.tolist(), strict=True))
    if network.antennas > 1:
        violations["beams"] = _beam_violation(ledger.covariance_w / network.ap_power_w)
    for key, violation in ledger.violations.items():
        violations[key] = max(violation, violations.get(key, 0.0))
    return violations


def _beam_violation(share: Complexes) -> float:
    """As a share of the AP's power, a covariance is Hermitian, semidefinite, and of trace at most 1."""
    if not np.isfinite(share).all():
        return 1.0
    eigenvalues = np.linalg.eigvalsh(share)
    asymmetry = np.abs(share - share.conj().T).max()
    violation = max(asymmetry, -eigenvalues.min(), eigenvalues.sum() - 1, 0.0)
    if eigenvalues.min() < _NEGATIVE_EIGENVALUE:  # however small, it could be all that a node receives
        violation = max(violation, 2 * TOLERANCE)
    return float(min(violation, 1.0))


def harvested_w(network: Network, schedule: Schedule) -> tuple[Floats, Floats]:
    """The power that the sources store while the AP charges, and that which the relays store."""
    if network.antennas == 1:
        return network.source_harvest_w, network.relay_harvest_w
    covariance_w = covariance_in(network, schedule)
    return _harvested_under(covariance_w, network.sources), _harvested_under(covariance_w, network.relays)


def _harvested_under(covariance_w: Complexes, nodes: Nodes) -> Floats:
    """A node with the channel h receives h* S h watts."""
    h = nodes.downlink_channel
    if h is None:  # there are no such nodes
        h = np.zeros((0, len(covariance_w)))
    with np.errstate(all="ignore"):
        received_w = np.fmax(np.einsum("nm,nm->n", h.conj(), h @ covariance_w.T).real, 0.0)
        stored_w = nodes.harvested_power_w(1.0, received_w)
    stored_w.flags.writeable = False
    return stored_w


@kernel
def _at_most(worst: Floats, constraint: int, waived: int, left: float, right: float) -> None:
    """Record by how much `left <= right` fails, relative to the larger side. NaN fails fully."""
    is_waived = waived & (1 << constraint)
    if not left <= right and not is_waived:
        excess = (left - right) / max(abs(left), abs(right))
        worst[constraint] = max(worst[constraint], excess if excess < 1 else 1.0)


@kernel
def _violations(
    channel: tuple[float, float, float],
    times: tuple[float, float],
    routes: tuple[Ints, Floats, Floats],
    sources: tuple[Floats, Floats, Floats],
    relays: tuple[Floats, Floats, Floats],
    slots: tuple[Floats, Floats, Floats, Floats],
    entries: tuple[Floats, Floats, Floats, Ints],
) -> Floats:
    bandwidth, noise_dbm_per_hz, interference = channel
    length, harvest_time = times
    choice, bits, relay_gains = routes
    source_time, source_power, relay_time, relay_power = slots
    gained_j, drawn_w, drawn_j, waivers = entries
    noise = bandwidth * _W_PER_MW * 10 ** (noise_dbm_per_hz / 10)
    noise_at_ap = noise + interference
    receivers = relay_gains.shape[1] + 1
    worst = np.zeros(_COUNT)
    forwarded = np.zeros(receivers)
    is_selected = np.zeros(receivers, np.bool_)
    busy = harvest_time
    _at_most(worst, _5I, 0, 0.0, harvest_time)

    uplink, limit, harvest = sources
    for i in range(len(choice)):
        j = choice[i]
        time = source_time[i]
        power = source_power[i]
        waived = waivers[i] if len(waivers) else 0
        gain = 0.0
        if 0 <= j < receivers:
            gain = uplink[i] if j == 0 else relay_gains[i, j - 1]
            forwarded[j] += bits[i]
            is_selected[j] = True
        else:
            _at_most(worst, _5B, waived, 1.0, 0.0)
        snr = power * gain / (noise_at_ap if j == 0 else noise)
        sent = time * bandwidth * math.log1p(snr) / math.log(2)
        spent = (power + drawn_w[i]) * time + drawn_j[i]
        _at_most(worst, _5C, waived, power, limit[i])
        _at_most(worst, _5E, waived, spent, harvest[i] * harvest_time + gained_j[i])
        _at_most(worst, _5G, waived, bits[i], sent)
        _at_most(worst, _5I, 0, 0.0, min(time, power))
        if not bits[i] >= 0:
            worst[_5I] = 1.0
        busy += time

    uplink, limit, harvest = relays
    for j in range(len(uplink)):
        node = len(choice) + j
        time = relay_time[j]
        power = relay_power[j]
        waived = waivers[node] if len(waivers) else 0
        sent = time * bandwidth * math.log1p(power * uplink[j] / noise_at_ap) / math.log(2)
        spent = (power + drawn_w[node]) * time + drawn_j[node]
        _at_most(worst, _5D, waived, power, limit[j] if is_selected[j + 1] else 0.0)
        _at_most(worst, _5F, waived, spent, harvest[j] * harvest_time + gained_j[node])
        _at_most(worst, _5H, waived, forwarded[j + 1], sent)
        _at_most(worst, _5I, 0, 0.0, min(time, power))
        busy += time

    _at_most(worst, _LENGTH, 0, busy, length if math.isfinite(length) else 0.0)
    return worst
