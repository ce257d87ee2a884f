"""Better source multipliers for the knapsack bound, by a proximal bundle method.

Each receiver remembers subsets that its knapsack chose. A mixture of them, one per receiver, says by
how much each source is taken too little or too much, and the multipliers move by that. Only the bounds
that the knapsacks return are trusted; the mixture merely steers.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.length.frontier import may_go_on, sum_of
from wpccn.solvers.length.lagrangian import Workspace, best_subset
from wpccn.solvers.length.subproblem import Subproblem
from wpccn.support.arrays import Floats, Ints, Record
from wpccn.support.jit import inner_kernel, kernel

_MOST_SUBSETS = 40
_MOST_MIXING_PASSES = 20
# The ascent ends when up to so many steps close less than this share of the way to the target.
_LONGEST_PATIENCE = 25
_LEAST_PROGRESS = 0.05


class Bundle(NamedTuple):
    """All arrays are by receiver, then by subset."""

    members: Ints
    size: Ints
    time: Floats
    share: Floats  # in the mixture
    last_used: Ints
    subsets: Ints


class Trial(NamedTuple):
    """All arrays are by free source."""

    source_multipliers: Floats  # the next ones to try
    violation: Floats  # by how much the mixture takes the source too little
    marks: Floats  # room to compare two subsets; all 0 between uses


@kernel
def ascend(
    sub: Subproblem, source_multipliers: Floats, space: Workspace, target: float, work: float, search: Record
) -> tuple[float, Floats]:
    """Raise the bound towards `target` while that pays, leaving the best multipliers found.

    Returns their value, and the mixture: how much of each free source each receiver takes.
    """
    n, k = sub.cost.shape
    shape = (k, _MOST_SUBSETS)
    bundle = Bundle(
        np.empty((*shape, n), np.int32),
        np.empty(shape, np.int64),
        np.empty(shape),
        np.zeros(shape),
        np.empty(shape, np.int64),
        np.zeros(k, np.int64),
    )
    trial, violation = source_multipliers.copy(), np.full(n, 1.0)
    tried = Trial(trial, violation, np.zeros(n))
    best = checkpoint = -math.inf
    pace = promised = 0.0
    period = min(2 + n // 3, _LONGEST_PATIENCE)
    for step in range(1, 1000):
        value = _collect(sub, tried, space, bundle, step, search)
        if step == 1:
            norm = 0.0
            for f in range(n):
                norm += sub.weight[f] * violation[f] ** 2
            pace, checkpoint = ((target - value) / norm if norm else 0.0), value
        elif value - best > 0.3 * promised:
            pace *= 1.5
        elif best - value > promised:
            pace *= 0.9
        if value > best:
            best = value
            for f in range(n):
                source_multipliers[f] = trial[f]
        if best >= target or pace <= 0 or not may_go_on(search, work):
            break
        if step % period == 0:
            if best - checkpoint < _LEAST_PROGRESS * (target - best):
                break
            checkpoint = best
        for f in range(n):
            trial[f] = source_multipliers[f] + pace * sub.weight[f] * violation[f]
        promised = abs(_mix(bundle, sub.weight, pace, tried, step, search) - best)

    mixture = np.zeros((n, k))
    for j in range(k):
        for q in range(bundle.subsets[j]):
            for at in range(bundle.size[j, q]):
                mixture[bundle.members[j, q, at], j] += bundle.share[j, q]
    return best, mixture


@inner_kernel
def _net_time(members: Ints, size: Ints, time: Floats, source_multipliers: Floats, j: int, q: int) -> float:
    net = time[j, q]
    for at in range(size[j, q]):
        net -= source_multipliers[members[j, q, at]]
    return net


@inner_kernel
def _collect(
    sub: Subproblem, tried: Trial, space: Workspace, bundle: Bundle, step: int, search: Record
) -> float:
    """The bound at these multipliers. Each receiver's best subset joins the bundle, if it is new."""
    members, size, time, share, last_used, count = bundle
    source_multipliers, violation, _ = tried
    total = sum_of(source_multipliers)
    for j in range(len(count)):
        value, items = best_subset(sub, source_multipliers, space, j, search)
        total += value
        slot, known = (count[j] if count[j] < _MOST_SUBSETS else -1), False
        for q in range(count[j]):
            known |= _net_time(members, size, time, source_multipliers, j, q) <= value + 1e-12 * abs(value)
            if slot < count[j] and share[j, q] == 0 and (slot < 0 or last_used[j, q] < last_used[j, slot]):
                slot = q
        if known or slot < 0:
            continue
        share[j, slot] = 0.0 if count[j] else 1.0
        count[j] = max(count[j], slot + 1)
        size[j, slot], time[j, slot], last_used[j, slot] = 0, value, step
        for at in range(items):
            if space.items.taken[at]:
                f = members[j, slot, size[j, slot]] = space.order[j, at]
                size[j, slot] += 1
                time[j, slot] += source_multipliers[f]
                violation[f] -= share[j, slot]
    return total


@inner_kernel
def _mix(bundle: Bundle, weight: Floats, pace: float, tried: Trial, step: int, search: Record) -> float:
    """Improve the mixture by shifting share from each receiver's worst subset to its best, again and again.

    The trial's multipliers follow. Returns the bound that the known subsets promise there.
    """
    members, size, time, share, last_used, count = bundle
    trial, violation, marks = tried
    promised, reads = 0.0, 0
    for _ in range(min(2 * step, _MOST_MIXING_PASSES)):
        promised, settled = sum_of(trial), True
        for j in range(len(count)):
            good = bad = 0
            lowest, highest = math.inf, -math.inf
            for q in range(count[j]):
                net = _net_time(members, size, time, trial, j, q)
                reads += size[j, q] + 3
                if net < lowest:
                    good, lowest = q, net
                if share[j, q] > 0:
                    last_used[j, q] = step
                    if net > highest:
                        bad, highest = q, net
            promised += lowest
            if highest - lowest <= 1e-12 * abs(lowest):
                continue
            settled, differing = False, 0.0
            for at in range(size[j, good]):
                f = members[j, good, at]
                marks[f], differing = 1.0, differing + weight[f]
            for at in range(size[j, bad]):
                f = members[j, bad, at]
                differing += weight[f] * (1 - 2 * marks[f])
            moved = (
                min(share[j, bad], (highest - lowest) / (pace * differing))
                if differing > 0
                else share[j, bad]
            )
            for q, change in ((good, moved), (bad, -moved)):
                share[j, q] += change
                for at in range(size[j, q]):
                    f = members[j, q, at]
                    marks[f] = 0.0
                    violation[f] -= change
                    trial[f] -= change * pace * weight[f]
        if settled:
            break
    search["work"] += 1.5 * reads
    return promised
