"""Lemmas 1 to 3 and Theorem 2 with batteries and circuit power, and a network's table of such links.

Loads are in bits, a rate x is in nats/s/Hz, and times are in units of ln 2 / W seconds. A load d at
rate x then takes the time d / x, and needs a harvest time of d (expm1(x) + circuit) / (gamma x), less the
battery. So a link is homogeneous in its load and its store, which is the harvest time plus the battery.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpccn.network.hardware import Hardware
from wpccn.network.network import Network
from wpccn.support import jit
from wpccn.support.arrays import Floats
from wpccn.support.jit import kernel

LINK = np.dtype(
    [
        ("gamma", "f8"),  # Lemma 1
        ("max_rate", "f8"),  # at the power limit
        ("min_rate", "f8"),  # Theorem 2: the link's best rate on its own; in company it only goes faster
        ("min_harvest", "f8"),  # per bit, for min_rate; infinite where there is no link
        ("full_harvest", "f8"),  # per bit, for max_rate: (13)
        ("unit_power_w", "f8"),  # the power that gives a signal-to-noise ratio of 1
        ("battery", "f8"),  # as a harvest time
        ("circuit", "f8"),  # over `unit_power_w`
    ]
)
_INTERPRETED_S_PER_LINK = 2e-5
NO_LINK = (0.0, 0.0, 0.0, math.inf, math.inf, 0.0, 0.0, 0.0)
Link = np.void  # one record of the dtype LINK
Links = NDArray[Any]


class RouteTable(NamedTuple):
    """A network as the solvers see it. Column or entry 0 is the AP, which forwards at no cost."""

    demand: Floats
    first_hop: Links  # by source and receiver
    second_hop: Links  # by receiver
    unit_s: float

    @property
    def links(self) -> tuple[Floats, Links, Links]:
        """The first arguments of the kernels that schedule demands."""
        return self.demand, self.first_hop, self.second_hop

    @property
    def hops(self) -> tuple[Links, Links]:
        return self.first_hop, self.second_hop


def route_table(network: Network, hardware: Hardware | None = None) -> RouteTable:
    """By default, the nodes have the network's own harvests and limits, and no battery or circuit."""
    jit.expect(_INTERPRETED_S_PER_LINK * network.relay_gains.size)
    first_hop, second_hop = _all_links(
        network.noise_w,
        network.bandwidth_hz / math.log(2),
        (network.sources.uplink_gain, network.relay_gains, network.relays.uplink_gain),
        tuple(hardware or Hardware.of(network)),
    )
    return RouteTable(network.demand_bits.copy(), first_hop, second_hop, math.log(2) / network.bandwidth_hz)


def existing_routes(table: RouteTable) -> NDArray[np.bool_]:
    """By source and receiver, whether both hops exist."""
    return np.isfinite(table.first_hop["min_harvest"] + table.second_hop["min_harvest"])


def usable_routes(table: RouteTable) -> NDArray[np.bool_]:
    """The existing routes, and all those of a source with nothing to send."""
    return existing_routes(table) | (table.demand == 0)[:, None]


@kernel
def _all_links(
    noise: float, units_per_s: float, gains: tuple[Floats, Floats, Floats], hardware: tuple[Floats, ...]
) -> tuple[Links, Links]:
    """`hardware` has the fields of a `Hardware`. Numba takes a plain tuple far sooner than a named one."""
    source_uplink, relay_gains, relay_uplink = gains
    harvest_w, battery_j, circuit_w, limit_w = hardware
    sources, relays = relay_gains.shape
    first_hop = np.empty((sources, relays + 1), LINK)
    second_hop = np.empty(relays + 1, LINK)
    for i in range(sources):
        battery = battery_j[i] * units_per_s
        for j in range(relays + 1):
            gain = relay_gains[i, j - 1] if j else source_uplink[i]
            describe(first_hop[i, j], gain / noise, harvest_w[i], limit_w[i], battery, circuit_w[i])
    ap = second_hop[0]
    ap["gamma"] = ap["max_rate"] = ap["min_rate"] = math.inf
    ap["min_harvest"] = ap["full_harvest"] = ap["unit_power_w"] = ap["battery"] = ap["circuit"] = 0.0
    for j in range(relays):
        node = sources + j
        battery = battery_j[node] * units_per_s
        snr_per_w = relay_uplink[j] / noise
        describe(second_hop[j + 1], snr_per_w, harvest_w[node], limit_w[node], battery, circuit_w[node])
    return first_hop, second_hop


@kernel
def describe(
    link: Link, snr_per_w: float, harvest_w: float, max_power_w: float, battery: float, circuit_w: float
) -> None:
    """Theorem 2: the rate of Lemma 2 if the power limit allows it, else the rate at the limit."""
    gamma = link["gamma"] = snr_per_w * harvest_w
    circuit = link["circuit"] = circuit_w * snr_per_w
    link["battery"] = battery / harvest_w if battery and gamma else 0.0
    if gamma == 0:
        link["max_rate"] = link["min_rate"] = link["unit_power_w"] = 0.0
        link["min_harvest"] = link["full_harvest"] = math.inf
        return
    snr = snr_per_w * max_power_w
    top = link["max_rate"] = math.log1p(snr)
    link["unit_power_w"] = 1 / snr_per_w
    link["full_harvest"] = (snr + circuit) / (top * gamma) if snr < math.inf else math.inf
    if snr < math.inf and psi(top, snr) <= gamma + circuit:
        link["min_rate"], link["min_harvest"] = top, link["full_harvest"]
    else:
        rate = link["min_rate"] = min(best_rate(gamma + circuit), top)
        link["min_harvest"] = min((math.expm1(rate) + circuit) / (rate * gamma), link["full_harvest"])


@kernel
def psi(x: float, expm1_x: float) -> float:
    """x e^x - expm1(x). The two terms cancel for small x, where the series takes over."""
    if x > 0.05:
        return x * (expm1_x + 1) - expm1_x
    tail = 1 / 144 + x * (1 / 840 + x * (1 / 5760 + x / 45360))
    return x * x * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * tail))))


@kernel
def best_rate(gamma: float) -> float:
    """Lemma 2: W0((gamma - 1) / e) + 1, as the root of x e^x - expm1(x) = gamma.

    Lambert W sits on its branch point for small gamma and loses every digit there; this form does not.
    """
    if gamma < 3:
        p = math.sqrt(2 * gamma)
        x = p / (1 + p / 3 - p * p / 40)
    else:
        log = math.log1p((gamma - 1) / math.e)
        x = 1 + log * (1 - math.log1p(log) / (2 + log))
    for _ in range(50):
        grown = math.expm1(x)
        newton = (psi(x, grown) - gamma) / (x * (grown + 1))
        step = newton / (1 - 0.5 * newton * (1 + 1 / x))  # Halley
        x -= step
        if abs(step) <= 1e-6 * min(x, 1.0):
            break
    return x


@kernel
def affordable_rate(surplus: float) -> float:
    """Lemma 3: the root of expm1(x) / x = 1 + surplus, for a positive surplus."""
    log = math.log1p(surplus)
    if log < 0.005:  # the series of the inverse of ln(expm1(x) / x)
        return log * (
            2 + log * (-1 / 3 + log * (1 / 9 + log * (-19 / 540 + log * (17 / 1620 - log * 13 / 4536))))
        )
    x = log * (2 + log / 3) / (1 + log / 3) if log < 3 else log + math.log(log + math.log(log) + 0.5)
    for _ in range(50):
        grown = math.expm1(x)
        step = (math.log(grown / x) - log) / (1 + 1 / grown - 1 / x)
        x -= step
        if abs(step) <= 1e-8 * min(x, 1.0):
            break
    return x


@kernel
def least_harvest(link: Link, load: float) -> float:
    """Lemma 4: no assignment that puts this load on the link has a shorter best harvest time."""
    return load * link["min_harvest"] - link["battery"]


@kernel
def rate_at(link: Link, load: float, harvest: float) -> float:
    """Lemma 3: the highest rate for a harvest time of at least `least_harvest`."""
    store = harvest + link["battery"]
    if store >= load * link["full_harvest"]:
        return link["max_rate"]
    if store <= load * link["min_harvest"]:
        return link["min_rate"]
    return _rate_for_budget(link, store * link["gamma"] / load)


@kernel
def _rate_for_budget(link: Link, budget: float) -> float:
    """Apart from `rate_at`, so that the compiler inlines that one's usual case."""
    rate = _rate_with_circuit(link, budget) if link["circuit"] else affordable_rate(max(budget - 1, 0.0))
    return min(max(rate, link["min_rate"]), link["max_rate"])


@kernel
def _rate_with_circuit(link: Link, budget: float) -> float:
    """The larger root of the convex function expm1(x) + circuit - budget * x, by Halley's method from above.

    The start is the root of its quadratic model at `min_rate`, which lies below the function.
    """
    x, circuit = link["min_rate"], link["circuit"]
    least = link["min_harvest"] * link["gamma"]
    bend = 1 + max(least * x - circuit, 0.0)
    slope, lack = bend - budget, max(budget - least, 0.0) * x
    step = (math.sqrt(slope * slope + 2 * bend * lack) - slope) / bend
    x = min(x + step, link["max_rate"])
    if step > 0.5 and budget > 1:
        x = min(x, affordable_rate(budget - 1))
    for _ in range(60):
        grown = math.expm1(x)
        excess, slope = grown + circuit - budget * x, grown + 1 - budget
        if not (slope > 0 and excess != 0):
            break
        newton = excess / slope
        step = newton / max(1 - 0.5 * newton * (grown + 1) / slope, 0.5)
        x -= step
        if abs(step) * (grown + 1) <= 1e-5 * slope * min(x, 1.0):
            break
    return x


@kernel
def time_and_saving(link: Link, load: float, harvest: float) -> tuple[float, float]:
    """The link's time, and how fast it falls as the harvest time grows: the right derivative, negated.

    The time is convex in (load, harvest).
    """
    if harvest + link["battery"] >= load * link["full_harvest"] or link["min_rate"] == link["max_rate"]:
        return load / link["max_rate"], 0.0
    return _below_the_power_limit(link, load, harvest)


@kernel
def _below_the_power_limit(link: Link, load: float, harvest: float) -> tuple[float, float]:
    """Apart from `time_and_saving`, so that the compiler inlines that one's usual case."""
    x, store = rate_at(link, load, harvest), harvest + link["battery"]
    if link["circuit"]:
        return load / x, link["gamma"] / max(psi(x, math.expm1(x)) - link["circuit"], link["gamma"])
    return load / x, link["gamma"] / psi(x, x * store * link["gamma"] / load)


@kernel
def tangent(link: Link, rate: float) -> tuple[float, float]:
    """The cut `time >= per_bit * load - saving * store` that touches where the link runs at `rate`.

    A power limit below the most efficient rate has no tangent, and gets the cut `time >= 0`.
    """
    grown = math.expm1(rate)
    slope = psi(rate, grown) - link["circuit"]
    return ((grown + 1) / slope, link["gamma"] / slope) if slope > 0 else (0.0, 0.0)


@kernel
def cost_per_bit(link: Link, multiplier: float) -> tuple[float, float]:
    """The least of time + multiplier * harvest time for a bit, at `min_rate` or faster, and that rate.

    So `time >= cost * load - multiplier * store` at every assignment's best harvest time.
    """
    rate = link["min_rate"]
    if rate < link["max_rate"]:
        rate = (
            min(max(best_rate(link["gamma"] / multiplier + link["circuit"]), rate), link["max_rate"])
            if multiplier > 0
            else link["max_rate"]
        )
    return (
        1 + multiplier * (math.expm1(rate) + link["circuit"]) / link["gamma"] if multiplier > 0 else 1.0
    ) / rate, rate


@kernel
def harvest_multiplier(link: Link, cost: float) -> float:
    """Nearly the inverse of `cost_per_bit`: the multiplier of harvest time at which a bit costs `cost`."""
    if cost * link["max_rate"] <= 1 + 1e-12:
        return 0.0
    multiplier, rate = 0.0, min(max(2 / cost, link["min_rate"]), link["max_rate"], 500.0)
    for _ in range(3):
        multiplier = max(cost * rate - 1, 0.0) * link["gamma"] / (math.expm1(rate) + link["circuit"])
        rate = cost_per_bit(link, multiplier)[1]
        if multiplier == 0 or link["min_rate"] == link["max_rate"]:
            break
    return multiplier
