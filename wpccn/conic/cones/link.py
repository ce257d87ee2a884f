"""A link's rate constraint, load <= time * log(1 + gain * energy / time).

Give time and energy any multipliers that are not negative. A unit of load on a hop then has a least cost,
over all rates that the power limit allows. So the weighted sum of time and energy is at least the sum of
each hop's load times that cost. This cut needs no bound on any variable.

The link formula is restated here for whole arrays. That also keeps `oa` independent of `exact`.
"""

from typing import NamedTuple

import numpy as np

from wpccn.conic.cones import Cuts, joined
from wpccn.conic.linear import Box, Inequalities
from wpccn.support.arrays import Floats, Ints, Mask

# A cut's costs are lowered by this share, and a bound is raised by that: both beyond their rounding errors.
_ROUNDING = 1e-14
_MARGIN = 1e-9
# In nats/s/Hz, the range of rates at which cuts are made.
_SLOWEST_RATE = 1e-12
_FASTEST_RATE = 200.0
# The factors by which cuts near a given one differ in the ratio of their multipliers.
_NEARBY = np.exp([-1.6, -1.0, -0.6, -0.35, -0.15, 0.15, 0.35, 0.6, 1.0, 1.6])
_LARGEST_LOG_RATIO = 300
_MOST_SENDERS = 2**24
_SERIES_UP_TO = 0.05  # the rate below which psi loses digits
# A power limit from a sender's energy is worked out up to this ratio, and by Newton's method from that one.
_LARGEST_ENERGY_RATIO = 1e80
_LEAST_LOG_FOR_NEWTON = 1e-3
# The search for a sender's most violated cut: its steps, and how far beyond the hops' own tangents it looks.
_BISECTIONS = 8
_WIDER_BRACKET = 8.0
_TIE = 1e-12


class LinkCones(NamedTuple):
    """Each sender has one time and one energy, and at most one of its hops carries a load.

    That hop obeys `weight * x[load] <= time * log(1 + gain * energy / time)`. Hops are sorted by sender.
    A cut has a sender, and the multipliers of its time and its energy.
    """

    time: Ints  # by sender: columns
    energy: Ints
    max_power: Floats  # a limit that a linear constraint imposes on energy / time, or infinity
    sender: Ints  # by hop
    gain: Floats  # the signal-to-noise ratio of one watt
    load: Ints
    weight: Floats
    hop_power: Floats | None = None  # by hop, a limit that is tighter than its sender's

    @property
    def limits(self) -> Floats:
        return self.max_power[self.sender] if self.hop_power is None else self.hop_power

    def columns(self, box: Box) -> Ints:
        busy = self.sender[box.upper[self.load] > 0]
        return np.append(self.time[busy], self.energy[busy])

    def first_cuts(self, box: Box, unit: Floats) -> Cuts:
        """For each sender with a usable hop: free time, free energy, and the usual power of its best hop."""
        by_gain = np.lexsort((-self.gain, self.sender))
        usable = by_gain[box.upper[self.load][by_gain] > 0]
        senders, best = np.unique(self.sender[usable], return_index=True)
        limit = self.max_power[senders]
        usual_power = np.minimum(unit[self.energy[senders]] / unit[self.time[senders]], limit)
        zeros = np.zeros(len(senders))
        ones = np.ones(len(senders))
        free_time = Cuts(senders, zeros, ones)
        free_energy = Cuts(senders, ones, zeros).only(limit < np.inf)
        return joined([free_time, free_energy, at_powers(self, usable[best], usual_power)])

    def separate(self, x: Floats, unit: Floats) -> tuple[Cuts, Floats]:
        return _most_violated(self, x)

    def rows(self, cuts: Cuts) -> Inequalities:
        # Each cut has an entry for every hop of its sender.
        first_hop = np.searchsorted(self.sender, np.arange(len(self.time) + 1))
        hop_counts = np.diff(first_hop)[cuts.cone]
        first_entry = np.cumsum(hop_counts) - hop_counts
        each = np.arange(len(cuts.cone))
        cut = np.repeat(each, hop_counts)
        hop = np.arange(len(cut)) + (first_hop[cuts.cone] - first_entry)[cut]

        # A unit of load costs its time and its energy at the cheapest rate. If time is free, that rate is 0.
        gain = self.gain[hop]
        on_time = cuts.first[cut]
        on_energy = cuts.second[cut]
        rate = _rates(gain, self.limits[hop], on_time, on_energy)
        with np.errstate(divide="ignore", invalid="ignore"):
            cost = (on_time + on_energy * np.expm1(rate) / gain) / rate
        cost = np.where((on_time > 0) & (rate > 0), cost, on_energy / gain)
        entries = [
            (cut, self.load[hop], cost * self.weight[hop] * (1 - _ROUNDING)),
            (each, self.time[cuts.cone], -cuts.first),
            (each, self.energy[cuts.cone], -cuts.second),
        ]
        return Inequalities.unsorted(entries, np.zeros(len(each)))

    def binding(self, cuts: Cuts, multipliers: Floats, violated: Cuts | None) -> Cuts:
        """The weighted sum of a sender's binding cuts has the multipliers of one cut that is stronger."""

        def sum_by_sender(values: Floats | Mask) -> Floats:
            return np.bincount(cuts.cone, values, len(self.time)).astype(float)

        binding_cuts = sum_by_sender(multipliers > 0)
        senders = np.flatnonzero(binding_cuts)
        if violated is not None:  # the sum of one cut would add nothing to it
            senders = violated.cone[binding_cuts[violated.cone] > 1]
        on_time = sum_by_sender(multipliers * cuts.first)
        on_energy = sum_by_sender(multipliers * cuts.second)
        return Cuts(senders, on_time[senders], on_energy[senders])

    def distinct(self, cuts: Cuts, step: float) -> Cuts:
        """Of a sender's cuts whose ratios of multipliers fall on one step of a grid, the last stays."""
        with np.errstate(divide="ignore"):
            log_ratio = np.clip(np.log(cuts.first / cuts.second), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        key = np.round(log_ratio / step).astype(np.int64) * _MOST_SENDERS + cuts.cone
        _, first_from_the_end = np.unique(key[::-1], return_index=True)
        return cuts.only(np.sort(len(key) - 1 - first_from_the_end))

    def around(self, cuts: Cuts, integer: Mask) -> Cuts:
        """Cuts near these for the senders with one hop and a continuous load, such as relays."""
        alone = np.bincount(self.sender, minlength=len(self.time)) == 1
        senders = self.sender[alone[self.sender] & ~integer[self.load]]
        near = cuts.only(np.isin(cuts.cone, senders) & (cuts.first * cuts.second > 0))
        return joined(near._replace(first=near.first * factor) for factor in _NEARBY)

    def propagate(self, box: Box) -> None:
        time = box.upper[self.time][self.sender]
        energy = box.upper[self.energy][self.sender]
        most = most_load(self.gain, self.max_power[self.sender], time, np.maximum(energy, 0.0))
        np.minimum.at(box.upper, self.load, most / self.weight * (1 + _MARGIN))

    def repair(self, x: Floats, tolerance: float) -> bool:
        _, violation = self.separate(x, x)
        return bool(violation.max(initial=0.0) <= tolerance)

    def sizes(self, x: Floats, size: Floats) -> tuple[Ints, Floats]:
        return np.zeros(0, np.int64), np.zeros(0)

    def linearised(self, x: Floats, which: Ints) -> tuple[Inequalities, Inequalities]:
        hops = np.flatnonzero(np.isin(self.sender, which))
        time = self.time[self.sender[hops]]
        energy = self.energy[self.sender[hops]]
        used = (x[self.load[hops]] > 0) & (x[time] > 0)
        hops = hops[used]
        time = time[used]
        energy = energy[used]
        gain = self.gain[hops]
        power = x[energy] / x[time]
        each = np.arange(len(hops))
        grown = 1 + gain * power
        slopes = [
            (each, self.load[hops], self.weight[hops]),
            (each, time, -psi(np.log1p(gain * power)) / grown),
            (each, energy, -gain / grown),
        ]
        root = gain / (grown * np.sqrt(x[time]))
        zeros = np.zeros(len(hops))
        bends = [(each, time, root * power), (each, energy, -root)]
        return Inequalities.unsorted(slopes, zeros), Inequalities.unsorted(bends, zeros)


def psi(rate: Floats) -> Floats:
    """x e^x - expm1(x), by its series where the two terms cancel."""
    x = rate
    grown = np.expm1(x)
    tail = 1 / 144 + x * (1 / 840 + x * (1 / 5760 + x / 45360))
    series = x * x * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * tail))))
    return np.where(x > _SERIES_UP_TO, x * (grown + 1) - grown, series)


def cheapest_rate(ratio: Floats) -> Floats:
    """Lemma 2: the root of psi(x) = ratio, which is the gain times the ratio of the two multipliers."""
    ratio = np.clip(ratio, _SLOWEST_RATE**2 / 2, np.exp(_FASTEST_RATE))
    # The start is the inverse of psi's series for a small ratio, and an estimate of Lambert's W for a large.
    root = np.sqrt(2 * np.minimum(ratio, 3.0))
    log = np.log1p(np.maximum(ratio - 1, 2.0) / np.e)
    if_small = root / (1 + root / 3 - root * root / 40)
    if_large = 1 + log * (1 - np.log1p(log) / (2 + log))
    x = np.where(ratio < 3, if_small, if_large)
    for _ in range(2):  # Halley's method triples the digits, and the start has two
        newton = (psi(x) - ratio) / (x * np.exp(x))
        x = x - newton / (1 - 0.5 * newton * (1 + 1 / x))
    return x


def _rates(gain: Floats, max_power: Floats, on_time: Floats, on_energy: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.minimum(cheapest_rate(gain * on_time / on_energy), np.log1p(gain * max_power))


def within_energy(links: LinkCones, integer: Mask, most_energy: Floats) -> LinkCones:
    """With each hop's power limited to that at which a full load uses up its sender's most energy."""
    limit = links.max_power[links.sender]
    ratio = links.gain * most_energy[links.sender] / links.weight
    hops = np.flatnonzero(integer[links.load] & (ratio > 1) & (ratio < _LARGEST_ENERGY_RATIO))
    target = np.log(ratio[hops]) + _MARGIN
    rate = 2 * target
    for _ in range(3):  # Newton's method for Lemma 3 comes from above, since log(expm1(x) / x) is convex
        grown = np.expm1(rate)
        step = (np.log(grown / rate) - target) / (1 + 1 / grown - 1 / rate)
        rate = np.where(target > _LEAST_LOG_FOR_NEWTON, rate - step, rate)
    limit[hops] = np.minimum(limit[hops], np.expm1(rate * (1 + _MARGIN)) / links.gain[hops])
    return links._replace(hop_power=limit)


def at_powers(links: LinkCones, hops: Ints, power: Floats) -> Cuts:
    """The cuts at whose multipliers these hops would choose these powers."""
    gain = links.gain[hops]
    rate = np.clip(np.log1p(gain * power), _SLOWEST_RATE, _FASTEST_RATE)
    return Cuts(links.sender[hops], psi(rate) / gain, np.ones(len(hops)))


def _most_violated(links: LinkCones, x: Floats) -> tuple[Cuts, Floats]:
    """For each sender with a load, the cut that x violates most, and by what share of its need.

    That is where the hops' cheapest rates give the same mean power as x. With one hop it is the tangent.
    """
    loads = links.weight * x[links.load]
    hops = np.flatnonzero(loads > 0)
    if not len(hops):
        return Cuts(hops, np.zeros(0), np.zeros(0)), np.zeros(0)
    load = loads[hops]
    gain = links.gain[hops]
    hop_limit = links.limits[hops]
    senders, starts, sender_of = np.unique(links.sender[hops], return_index=True, return_inverse=True)

    # The mean power. With next to no time, the tangent would be upright, and a rate a little too high serves.
    time = np.maximum(x[links.time[senders]], 0.0)
    energy = np.maximum(x[links.energy[senders]], 0.0)
    total = np.add.reduceat(load, starts)
    too_fast = 2 * np.log1p(np.maximum.reduceat(gain, starts) * energy / total) + 1
    power = np.minimum(energy / np.maximum(time, total / too_fast), links.max_power[senders])

    # The ratio of the multipliers lies between those of the hops' own tangents at that power.
    log_ratios = np.log(at_powers(links, hops, power[sender_of]).first)
    low = np.minimum.reduceat(log_ratios, starts)
    high = np.maximum.reduceat(log_ratios, starts)
    # But where one hop is held below the mean power, another must be above it.
    has_held_hop = np.minimum.reduceat(hop_limit, starts) < power
    has_several_hops = np.diff(starts, append=len(hops)) > 1
    high[has_held_hop & has_several_hops] += _WIDER_BRACKET

    def needs(log_ratio: Floats) -> tuple[Floats, Floats]:
        """The time and the energy that each sender's loads take at their cheapest rates."""
        rate = _rates(gain, hop_limit, np.exp(log_ratio)[sender_of], np.ones(len(hops)))
        time_needed = np.add.reduceat(load / rate, starts)
        energy_needed = np.add.reduceat(load * np.expm1(rate) / (gain * rate), starts)
        return time_needed, energy_needed

    if has_several_hops.any():
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            time_needed, energy_needed = needs(middle)
            is_too_high = energy_needed >= power * time_needed * (1 - _TIE)
            low = np.where(is_too_high, low, middle)
            high = np.where(is_too_high, middle, high)
    time_needed, energy_needed = needs(high)
    ratio = np.exp(high)
    violation = 1 - (ratio * time + energy) / (ratio * time_needed + energy_needed)
    return Cuts(senders, ratio, np.ones(len(senders))), violation


def most_load(gain: Floats, max_power: Floats, time: Floats, energy: Floats) -> Floats:
    """What a hop can carry with at most this time and energy. Either may be infinite."""
    with np.errstate(all="ignore"):
        carried = time * np.log1p(gain * np.minimum(energy / time, max_power))
        return np.where(time <= 0, 0.0, np.fmin(np.where(np.isnan(carried), np.inf, carried), gain * energy))
