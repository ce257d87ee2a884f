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

_MOST_STEPS = 1000
_MOST_SUBSETS = 40
_MOST_MIXING_PASSES = 20
# The ascent ends when up to so many steps close less than this share of the way to the target.
_LONGEST_PATIENCE = 25
_LEAST_PROGRESS = 0.05
# The step size grows after a step that gains this share of what the bundle promised, and shrinks after
# one that loses more than was promised.
_GOOD_STEP = 0.3
_GROWTH = 1.5
_SHRINKAGE = 0.9
# Subsets whose values differ by less than this, relatively, are as good as each other.
_TIE = 1e-12


class Bundle(NamedTuple):
    """All arrays are by receiver, then by subset."""

    members: Ints  # the free sources in it
    size: Ints  # how many those are
    time: Floats  # of those sources and of the receiver
    share: Floats  # in the mixture
    last_used: Ints  # the last step at which it had a share
    subsets: Ints  # by receiver alone: how many it has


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
    bundle = Bundle(
        members=np.empty((k, _MOST_SUBSETS, n), np.int32),
        size=np.empty((k, _MOST_SUBSETS), np.int64),
        time=np.empty((k, _MOST_SUBSETS)),
        share=np.zeros((k, _MOST_SUBSETS)),
        last_used=np.empty((k, _MOST_SUBSETS), np.int64),
        subsets=np.zeros(k, np.int64),
    )
    trial = Trial(source_multipliers.copy(), np.full(n, 1.0), np.zeros(n))
    patience = min(2 + n // 3, _LONGEST_PATIENCE)
    best = -math.inf
    earlier_best = -math.inf
    step_size = 0.0
    promised_gain = 0.0
    for step in range(1, _MOST_STEPS):
        value = _collect(sub, trial, space, bundle, step, search)

        # The first step size is Polyak's. Later ones follow how well the bundle foresaw the value.
        if step == 1:
            norm = 0.0
            for f in range(n):
                norm += sub.weight[f] * trial.violation[f] ** 2
            step_size = (target - value) / norm if norm else 0.0
            earlier_best = value
        elif value - best > _GOOD_STEP * promised_gain:
            step_size *= _GROWTH
        elif best - value > promised_gain:
            step_size *= _SHRINKAGE

        if value > best:
            best = value
            for f in range(n):
                source_multipliers[f] = trial.source_multipliers[f]

        # Stop at the target, or when progress is slow.
        if best >= target or step_size <= 0 or not may_go_on(search, work):
            break
        if step % patience == 0:
            if best - earlier_best < _LEAST_PROGRESS * (target - best):
                break
            earlier_best = best

        # Step from the best multipliers.
        for f in range(n):
            trial.source_multipliers[f] = (
                source_multipliers[f] + step_size * sub.weight[f] * trial.violation[f]
            )
        promised_gain = abs(_mix(bundle, sub.weight, step_size, trial, step, search) - best)

    mixture = np.zeros((n, k))
    for j in range(k):
        for q in range(bundle.subsets[j]):
            for at in range(bundle.size[j, q]):
                mixture[bundle.members[j, q, at], j] += bundle.share[j, q]
    return best, mixture


@inner_kernel
def _net_time(members: Ints, size: Ints, time: Floats, source_multipliers: Floats, j: int, q: int) -> float:
    """The time of receiver j's subset q, less its sources' multipliers."""
    net = time[j, q]
    for at in range(size[j, q]):
        net -= source_multipliers[members[j, q, at]]
    return net


@inner_kernel
def _collect(
    sub: Subproblem, trial: Trial, space: Workspace, bundle: Bundle, step: int, search: Record
) -> float:
    """The bound at the trial's multipliers. Each receiver's best subset joins the bundle, if it is new."""
    members, size, time, share, last_used, subsets = bundle
    source_multipliers = trial.source_multipliers
    total = sum_of(source_multipliers)
    for j in range(len(subsets)):
        value, items = best_subset(sub, source_multipliers, space, j, search)
        total += value
        is_known = False
        for q in range(subsets[j]):
            is_known |= _net_time(members, size, time, source_multipliers, j, q) <= value + _TIE * abs(value)
        if is_known:
            continue
        slot = _free_slot(bundle, j)
        if slot < 0:
            continue

        # A receiver's first subset is its whole mixture.
        share[j, slot] = 0.0 if subsets[j] else 1.0
        subsets[j] = max(subsets[j], slot + 1)
        size[j, slot] = 0
        time[j, slot] = value
        last_used[j, slot] = step
        for at in range(items):
            if space.items.taken[at]:
                f = space.order[j, at]
                members[j, slot, size[j, slot]] = f
                size[j, slot] += 1
                time[j, slot] += source_multipliers[f]
                trial.violation[f] -= share[j, slot]
    return total


@inner_kernel
def _free_slot(bundle: Bundle, j: int) -> int:
    """The next slot; once all are full, that of the subset longest out of the mixture; or else -1."""
    if bundle.subsets[j] < _MOST_SUBSETS:
        return int(bundle.subsets[j])
    oldest = -1
    for q in range(_MOST_SUBSETS):
        if bundle.share[j, q] == 0 and (oldest < 0 or bundle.last_used[j, q] < bundle.last_used[j, oldest]):
            oldest = q
    return oldest


@inner_kernel
def _mix(bundle: Bundle, weight: Floats, step_size: float, trial: Trial, step: int, search: Record) -> float:
    """Improve the mixture by shifting share from each receiver's worst subset to its best, again and again.

    The trial's multipliers follow. Returns the bound that the known subsets promise there.
    """
    members, size, time, share, last_used, subsets = bundle
    promised = 0.0
    reads = 0
    for _ in range(min(2 * step, _MOST_MIXING_PASSES)):
        promised = sum_of(trial.source_multipliers)
        is_settled = True
        for j in range(len(subsets)):
            # Find the best subset of all, and the worst of those in the mixture.
            good = 0
            bad = 0
            lowest = math.inf
            highest = -math.inf
            for q in range(subsets[j]):
                net = _net_time(members, size, time, trial.source_multipliers, j, q)
                reads += size[j, q] + 3
                if net < lowest:
                    good = q
                    lowest = net
                if share[j, q] > 0:
                    last_used[j, q] = step
                    if net > highest:
                        bad = q
                        highest = net
            promised += lowest
            if highest - lowest <= _TIE * abs(lowest):
                continue
            is_settled = False

            # Shift as much as makes the two equally good, or all that the worse one has.
            moved = share[j, bad]
            differing = _weight_in_only_one(bundle, j, good, bad, weight, trial.marks)
            if differing > 0:
                moved = min(moved, (highest - lowest) / (step_size * differing))
            for q, change in ((good, moved), (bad, -moved)):
                share[j, q] += change
                for at in range(size[j, q]):
                    f = members[j, q, at]
                    trial.marks[f] = 0.0
                    trial.violation[f] -= change
                    trial.source_multipliers[f] -= change * step_size * weight[f]
        if is_settled:
            break
    search["work"] += 1.5 * reads
    return promised


@inner_kernel
def _weight_in_only_one(
    bundle: Bundle, j: int, first: int, second: int, weight: Floats, marks: Floats
) -> float:
    """The weight of the sources that are in just one of two subsets. It marks those of the first."""
    total = 0.0
    for at in range(bundle.size[j, first]):
        f = bundle.members[j, first, at]
        marks[f] = 1.0
        total += weight[f]
    for at in range(bundle.size[j, second]):
        f = bundle.members[j, second, at]
        total += -weight[f] if marks[f] else weight[f]
    return total
