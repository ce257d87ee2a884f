"""Planes under the rate constraints.

Give time and energy any prices that are not negative. A unit of load on a hop then has a least cost, over
all rates that the power limit allows. So `time price * time + energy price * energy` is at least the sum
of each hop's load times that cost. This needs no bound on any variable.

The link formula is restated here for whole arrays. That also keeps `oa` independent of `exact`.
"""

from typing import NamedTuple

import numpy as np

from wpccn.network.quantities import Floats, Ints
from wpccn.solvers.outer.program import Links, Mask, Rows

_ROUNDING = 1e-14
_SLOWEST_RATE, _FASTEST_RATE = 1e-12, 200.0


class Prices(NamedTuple):
    """One plane for each entry."""

    sender: Ints
    time: Floats
    energy: Floats

    def only(self, kept: Mask | Ints) -> "Prices":
        return Prices(self.sender[kept], self.time[kept], self.energy[kept])


def joined(*groups: Prices) -> Prices:
    return Prices(*(np.concatenate(field) for field in zip(*groups, strict=True)))


def psi(rate: Floats) -> Floats:
    """x e^x - expm1(x), by its series where the two terms cancel."""
    x, grown = rate, np.expm1(rate)
    tail = 1 / 144 + x * (1 / 840 + x * (1 / 5760 + x / 45360))
    series = x * x * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * tail))))
    return np.where(x > 0.05, x * (grown + 1) - grown, series)


def cheapest_rate(worth: Floats) -> Floats:
    """Lemma 2: the root of psi(x) = worth, which is the gain times the time's price over the energy's."""
    worth = np.clip(worth, _SLOWEST_RATE**2 / 2, np.exp(_FASTEST_RATE))
    root, log = np.sqrt(2 * np.minimum(worth, 3.0)), np.log1p(np.maximum(worth - 1, 2.0) / np.e)
    x = np.where(
        worth < 3, root / (1 + root / 3 - root * root / 40), 1 + log * (1 - np.log1p(log) / (2 + log))
    )
    for _ in range(2):  # Halley's method triples the digits, and the start has two
        newton = (psi(x) - worth) / (x * np.exp(x))
        x = x - newton / (1 - 0.5 * newton * (1 + 1 / x))
    return x


def _rates(gain: Floats, max_power: Floats, time_price: Floats, energy_price: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.minimum(cheapest_rate(gain * time_price / energy_price), np.log1p(gain * max_power))


def hop_limits(links: Links, integer: Mask, most_energy: Floats) -> Floats:
    """By hop, the most power: its sender's limit, or that at which a whole load uses up the most energy."""
    limit = links.max_power[links.sender]
    ratio = links.gain * most_energy[links.sender] / links.weight
    hops = np.flatnonzero(integer[links.load] & (ratio > 1) & (ratio < 1e80))
    target = np.log(ratio[hops]) + 1e-9
    rate = 2 * target
    for _ in range(3):  # Newton's method for Lemma 3 comes from above, since log(expm1(x) / x) is convex
        grown = np.expm1(rate)
        step = (np.log(grown / rate) - target) / (1 + 1 / grown - 1 / rate)
        rate = np.where(target > 1e-3, rate - step, rate)
    limit[hops] = np.minimum(limit[hops], np.expm1(rate * (1 + 1e-9)) / links.gain[hops])
    return limit


def planes(links: Links, limits: Floats, prices: Prices) -> Rows:
    """`limits` has each hop's most power."""
    starts = np.searchsorted(links.sender, np.arange(len(links.time) + 1))
    counts = np.diff(starts)[prices.sender]
    plane = np.repeat(np.arange(len(counts)), counts)
    hop = np.arange(len(plane)) + (starts[prices.sender] - (np.cumsum(counts) - counts))[plane]
    gain, time_price, energy_price = links.gain[hop], prices.time[plane], prices.energy[plane]
    rate = _rates(gain, limits[hop], time_price, energy_price)
    cost = np.where(
        time_price > 0, (time_price + energy_price * np.expm1(rate) / gain) / rate, energy_price / gain
    )
    each = np.arange(len(counts))
    entries = [
        (plane, links.load[hop], cost * links.weight[hop] * (1 - _ROUNDING)),
        (each, links.time[prices.sender], -prices.time),
        (each, links.energy[prices.sender], -prices.energy),
    ]
    return Rows.unsorted(entries, np.zeros(len(counts)))


def at_powers(links: Links, hops: Ints, power: Floats) -> Prices:
    """The prices at which these hops would choose these powers."""
    gain = links.gain[hops]
    rate = np.clip(np.log1p(gain * power), _SLOWEST_RATE, _FASTEST_RATE)
    return Prices(links.sender[hops], psi(rate) / gain, np.ones(len(hops)))


def first_planes(links: Links, unit: Floats, usable: Mask) -> Prices:
    """For each sender with a usable hop: free time, free energy, and the usual power of its best hop."""
    order = np.lexsort((-links.gain, links.sender))
    order = order[usable[order]]
    senders, first = np.unique(links.sender[order], return_index=True)
    ones, limit = np.ones(len(senders)), links.max_power[senders]
    usual = np.minimum(unit[links.energy[senders]] / unit[links.time[senders]], limit)
    return joined(
        Prices(senders, 0 * ones, ones),
        Prices(senders, ones, 0 * ones).only(limit < np.inf),
        at_powers(links, order[first], usual),
    )


def shortfalls(links: Links, limits: Floats, x: Floats) -> tuple[Prices, Floats]:
    """For each sender with a load, the plane that x breaks most, and by what share of its need.

    That is where the hops' cheapest rates give the same mean power as x. With one hop it is the tangent.
    """
    load = links.weight * x[links.load]
    hops = np.flatnonzero(load > 0)
    if not len(hops):
        return Prices(hops, load[hops], load[hops]), load[hops]
    load, gain, sender = load[hops], links.gain[hops], links.sender[hops]
    senders, starts, of = np.unique(sender, return_index=True, return_inverse=True)
    time, energy = np.maximum(x[links.time[senders]], 0.0), np.maximum(x[links.energy[senders]], 0.0)
    total, limit = np.add.reduceat(load, starts), links.max_power[senders]
    # With next to no time, the tangent would be upright. A rate a little too high to afford serves too.
    too_fast = 2 * np.log1p(np.maximum.reduceat(gain, starts) * energy / total) + 1
    power = np.minimum(energy / np.maximum(time, total / too_fast), limit)
    own = np.log(at_powers(links, hops, power[of]).time)
    low, high = np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)
    # Where one hop is held below the mean power, another must be above it.
    high += (
        8.0 * (np.minimum.reduceat(limits[hops], starts) < power) * (np.diff(starts, append=len(hops)) > 1)
    )

    def needs(log_price: Floats) -> tuple[Floats, Floats]:
        rate = _rates(gain, limits[hops], np.exp(log_price)[of], np.ones(len(hops)))
        return np.add.reduceat(load / rate, starts), np.add.reduceat(
            load * np.expm1(rate) / (gain * rate), starts
        )

    for _ in range(8 if len(hops) > len(senders) else 0):
        middle = (low + high) / 2
        time_needed, energy_needed = needs(middle)
        too_dear = energy_needed >= power * time_needed * (1 - 1e-12)
        low, high = np.where(too_dear, low, middle), np.where(too_dear, middle, high)
    time_needed, energy_needed = needs(high)
    price = np.exp(high)
    short = 1 - (price * time + energy) / (price * time_needed + energy_needed)
    return Prices(senders, price, np.ones(len(senders))), short


def most_load(gain: Floats, max_power: Floats, time: Floats, energy: Floats) -> Floats:
    """What a hop can carry with at most this time and energy. Either may be infinite."""
    with np.errstate(all="ignore"):
        carried = time * np.log1p(gain * np.minimum(energy / time, max_power))
        return np.where(time <= 0, 0.0, np.fmin(np.where(np.isnan(carried), np.inf, carried), gain * energy))
