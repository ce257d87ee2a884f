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

_ROUNDING = 1e-14
_MARGIN = 1e-9
_SLOWEST_RATE, _FASTEST_RATE = 1e-12, 200.0
_NEARBY = np.exp([-1.6, -1.0, -0.6, -0.35, -0.15, 0.15, 0.35, 0.6, 1.0, 1.6])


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
        order = np.lexsort((-self.gain, self.sender))
        order = order[box.upper[self.load][order] > 0]
        senders, first = np.unique(self.sender[order], return_index=True)
        ones, limit = np.ones(len(senders)), self.max_power[senders]
        usual = np.minimum(unit[self.energy[senders]] / unit[self.time[senders]], limit)
        free_energy = Cuts(senders, ones, 0 * ones).only(limit < np.inf)
        return joined([Cuts(senders, 0 * ones, ones), free_energy, at_powers(self, order[first], usual)])

    def separate(self, x: Floats, unit: Floats) -> tuple[Cuts, Floats]:
        return _most_violated(self, self.limits, x)

    def rows(self, cuts: Cuts) -> Inequalities:
        starts = np.searchsorted(self.sender, np.arange(len(self.time) + 1))
        counts = np.diff(starts)[cuts.cone]
        each = np.arange(len(counts))
        cut = np.repeat(each, counts)
        hop = np.arange(len(cut)) + (starts[cuts.cone] - (np.cumsum(counts) - counts))[cut]
        gain, on_time, on_energy = self.gain[hop], cuts.first[cut], cuts.second[cut]
        rate = _rates(gain, self.limits[hop], on_time, on_energy)
        with np.errstate(divide="ignore", invalid="ignore"):
            cost = (on_time + on_energy * np.expm1(rate) / gain) / rate
        cost = np.where((on_time > 0) & (rate > 0), cost, on_energy / gain)
        entries = [
            (cut, self.load[hop], cost * self.weight[hop] * (1 - _ROUNDING)),
            (each, self.time[cuts.cone], -cuts.first),
            (each, self.energy[cuts.cone], -cuts.second),
        ]
        return Inequalities.unsorted(entries, np.zeros(len(counts)))

    def binding(self, cuts: Cuts, multipliers: Floats, violated: Cuts | None) -> Cuts:
        """The weighted sum of a sender's binding cuts has the multipliers of one cut that is stronger."""
        count = len(self.time)
        time, energy = (np.bincount(cuts.cone, multipliers * side, count).astype(float) for side in cuts[1:])
        binding = np.bincount(cuts.cone, multipliers > 0, count)
        senders = np.flatnonzero(binding) if violated is None else violated.cone[binding[violated.cone] > 1]
        return Cuts(senders, time[senders], energy[senders])

    def distinct(self, cuts: Cuts, step: float) -> Cuts:
        with np.errstate(divide="ignore"):
            ratio = np.round(np.clip(np.log(cuts.first / cuts.second), -300, 300) / step).astype(np.int64)
        last = len(ratio) - 1 - np.unique((cuts.cone + (ratio << 24))[::-1], return_index=True)[1]
        return cuts.only(np.sort(last))

    def around(self, cuts: Cuts, integer: Mask) -> Cuts:
        """Cuts near these for the senders with one hop and a continuous load, such as relays."""
        alone = np.bincount(self.sender, minlength=len(self.time)) == 1
        senders = self.sender[alone[self.sender] & ~integer[self.load]]
        near = cuts.only(np.isin(cuts.cone, senders) & (cuts.first * cuts.second > 0))
        return joined(near._replace(first=near.first * factor) for factor in _NEARBY)

    def propagate(self, box: Box) -> None:
        time, energy = box.upper[self.time][self.sender], box.upper[self.energy][self.sender]
        most = most_load(self.gain, self.max_power[self.sender], time, np.maximum(energy, 0.0))
        np.minimum.at(box.upper, self.load, most / self.weight * (1 + _MARGIN))

    def repair(self, x: Floats, tolerance: float) -> bool:
        return bool(self.separate(x, x)[1].max(initial=0.0) <= tolerance)

    def sizes(self, x: Floats, size: Floats) -> tuple[Ints, Floats]:
        return self.load[:0], x[:0]

    def linearised(self, x: Floats, which: Ints) -> tuple[Inequalities, Inequalities]:
        hops = np.flatnonzero(np.isin(self.sender, which))
        time, energy = self.time[self.sender[hops]], self.energy[self.sender[hops]]
        used = (x[self.load[hops]] > 0) & (x[time] > 0)
        hops, time, energy = hops[used], time[used], energy[used]
        gain, power, each = self.gain[hops], x[energy] / x[time], np.arange(len(hops))
        grown = 1 + gain * power
        slopes = [
            (each, self.load[hops], self.weight[hops]),
            (each, time, -psi(np.log1p(gain * power)) / grown),
            (each, energy, -gain / grown),
        ]
        root, zeros = gain / (grown * np.sqrt(x[time])), np.zeros(len(hops))
        bends = [(each, time, root * power), (each, energy, -root)]
        return Inequalities.unsorted(slopes, zeros), Inequalities.unsorted(bends, zeros)


def psi(rate: Floats) -> Floats:
    """x e^x - expm1(x), by its series where the two terms cancel."""
    x, grown = rate, np.expm1(rate)
    tail = 1 / 144 + x * (1 / 840 + x * (1 / 5760 + x / 45360))
    series = x * x * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * tail))))
    return np.where(x > 0.05, x * (grown + 1) - grown, series)


def cheapest_rate(ratio: Floats) -> Floats:
    """Lemma 2: the root of psi(x) = ratio, which is the gain times the ratio of the two multipliers."""
    ratio = np.clip(ratio, _SLOWEST_RATE**2 / 2, np.exp(_FASTEST_RATE))
    root, log = np.sqrt(2 * np.minimum(ratio, 3.0)), np.log1p(np.maximum(ratio - 1, 2.0) / np.e)
    x = np.where(
        ratio < 3, root / (1 + root / 3 - root * root / 40), 1 + log * (1 - np.log1p(log) / (2 + log))
    )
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
    hops = np.flatnonzero(integer[links.load] & (ratio > 1) & (ratio < 1e80))
    target = np.log(ratio[hops]) + 1e-9
    rate = 2 * target
    for _ in range(3):  # Newton's method for Lemma 3 comes from above, since log(expm1(x) / x) is convex
        grown = np.expm1(rate)
        step = (np.log(grown / rate) - target) / (1 + 1 / grown - 1 / rate)
        rate = np.where(target > 1e-3, rate - step, rate)
    limit[hops] = np.minimum(limit[hops], np.expm1(rate * (1 + 1e-9)) / links.gain[hops])
    return links._replace(hop_power=limit)


def at_powers(links: LinkCones, hops: Ints, power: Floats) -> Cuts:
    """The cuts at whose multipliers these hops would choose these powers."""
    gain = links.gain[hops]
    rate = np.clip(np.log1p(gain * power), _SLOWEST_RATE, _FASTEST_RATE)
    return Cuts(links.sender[hops], psi(rate) / gain, np.ones(len(hops)))


def _most_violated(links: LinkCones, limits: Floats, x: Floats) -> tuple[Cuts, Floats]:
    """For each sender with a load, the cut that x violates most, and by what share of its need.

    That is where the hops' cheapest rates give the same mean power as x. With one hop it is the tangent.
    """
    load = links.weight * x[links.load]
    hops = np.flatnonzero(load > 0)
    if not len(hops):
        return Cuts(hops, load[hops], load[hops]), load[hops]
    load, gain, sender = load[hops], links.gain[hops], links.sender[hops]
    senders, starts, of = np.unique(sender, return_index=True, return_inverse=True)
    time, energy = np.maximum(x[links.time[senders]], 0.0), np.maximum(x[links.energy[senders]], 0.0)
    total, limit = np.add.reduceat(load, starts), links.max_power[senders]
    # With next to no time, the tangent would be upright. A rate a little too high to afford serves too.
    too_fast = 2 * np.log1p(np.maximum.reduceat(gain, starts) * energy / total) + 1
    power = np.minimum(energy / np.maximum(time, total / too_fast), limit)
    own = np.log(at_powers(links, hops, power[of]).first)
    low, high = np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)
    # Where one hop is held below the mean power, another must be above it.
    high += (
        8.0 * (np.minimum.reduceat(limits[hops], starts) < power) * (np.diff(starts, append=len(hops)) > 1)
    )

    def needs(log_ratio: Floats) -> tuple[Floats, Floats]:
        rate = _rates(gain, limits[hops], np.exp(log_ratio)[of], np.ones(len(hops)))
        return np.add.reduceat(load / rate, starts), np.add.reduceat(
            load * np.expm1(rate) / (gain * rate), starts
        )

    for _ in range(8 if len(hops) > len(senders) else 0):
        middle = (low + high) / 2
        time_needed, energy_needed = needs(middle)
        too_dear = energy_needed >= power * time_needed * (1 - 1e-12)
        low, high = np.where(too_dear, low, middle), np.where(too_dear, middle, high)
    time_needed, energy_needed = needs(high)
    ratio = np.exp(high)
    violation = 1 - (ratio * time + energy) / (ratio * time_needed + energy_needed)
    return Cuts(senders, ratio, np.ones(len(senders))), violation


def most_load(gain: Floats, max_power: Floats, time: Floats, energy: Floats) -> Floats:
    """What a hop can carry with at most this time and energy. Either may be infinite."""
    with np.errstate(all="ignore"):
        carried = time * np.log1p(gain * np.minimum(energy / time, max_power))
        return np.where(time <= 0, 0.0, np.fmin(np.where(np.isnan(carried), np.inf, carried), gain * energy))
