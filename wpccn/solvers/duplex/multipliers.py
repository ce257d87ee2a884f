"""Multipliers for the relaxation, by cutting planes within a box: the boxstep method.

A weak source needs a multiplier thousands of times that of the others, which subgradient steps do not reach.
The linear program only proposes multipliers. Any that are not negative give a valid bound.
"""

import math

import numpy as np

from wpccn.solvers.backends.highs import Highs
from wpccn.solvers.clock import Clock
from wpccn.solvers.duplex.relaxation import RemainingBound, TimeGrid
from wpccn.solvers.duplex.table import DuplexTable, RouteTimes
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import checkpoint

_FIRST_SHARE = 0.9  # of the time that a slot takes at the least
_FIRST_BOX = 0.15  # of a multiplier's usual size
_GROWTH = 1.5  # of a side of the box that has held its multiplier back twice in a row
_SHRINKAGE = 0.97  # of the box, after a step that gained nothing
_SMOOTHING = 0.6  # the weight of the best multipliers in the next ones
# The ascent ends when the cuts promise less than this share of the way to the target.
_LEAST_PROMISE = 0.01
# A source's usual multiplier also counts this share of the time by which it needs more than a third of all.
_WAITING_SHARE = 0.3


def first_multipliers(times: RouteTimes) -> Floats:
    """If no node lacked energy, a slot and a forwarded bit would each be worth their time."""
    return _FIRST_SHARE * np.append(times.least.min(axis=1), times.forwarding)


def usual_sizes(table: DuplexTable, times: RouteTimes, deadline: float) -> Floats:
    slot = times.least.min(axis=1)
    waiting = _WAITING_SHARE * (times.alone.min(axis=1) - deadline / 3)
    bit = np.full(len(times.forwarding), slot.sum() / table.demand.sum())
    return np.append(np.maximum(slot, waiting), bit)


def ascend(
    grid: TimeGrid, start: Floats, sizes: Floats, target: float, steps: int, clock: Clock
) -> tuple[RemainingBound, Floats]:
    """Raise the bound towards the target, for at most so many steps. Returns the best and its multipliers."""
    master = _Master(sizes, target)
    box = _FIRST_BOX * sizes
    best, subgradient = grid.bound_at(start)
    master.add_cut(start, best.at_the_start, subgradient)
    centre = start
    last_move = np.zeros(len(start))
    for step in range(steps):
        checkpoint()
        if best.at_the_start >= target or clock.stopped():
            break
        proposal, promised = master.best_within(np.maximum(centre - box, 0.0), centre + box, clock)
        has_settled = promised - best.at_the_start < _LEAST_PROMISE * (target - best.at_the_start)
        if promised == -math.inf or (has_settled and step > len(start)):
            break

        trial = _SMOOTHING * centre + (1 - _SMOOTHING) * proposal
        bound, subgradient = grid.bound_at(trial)
        master.add_cut(trial, bound.at_the_start, subgradient)
        if bound.at_the_start > best.at_the_start:
            move = proposal - centre
            is_held_back = np.isclose(np.abs(move), box, rtol=0.01, atol=0.0) & (move * last_move > 0)
            box = np.where(is_held_back, _GROWTH * box, box)
            last_move = move
            best = bound
            centre = trial
        else:
            box = _SHRINKAGE * box
    return best, centre


class _Master:
    """Maximise a value that is below every cut. Multipliers are in their usual sizes, and it in targets."""

    def __init__(self, sizes: Floats, target: float) -> None:
        self._sizes = sizes
        self._target = target
        free = np.full(len(sizes) + 1, math.inf)
        self._highs = Highs(np.append(np.zeros(len(sizes)), -1.0), -free, free)

    def add_cut(self, multipliers: Floats, value: float, subgradient: Floats) -> None:
        entries = np.append(-subgradient * self._sizes / self._target, 1.0)
        columns = np.flatnonzero(entries)
        limit = (value - (subgradient * multipliers).sum()) / self._target
        self._highs.add_rows(np.zeros(len(columns), np.int64), columns, entries[columns], np.array([limit]))

    def best_within(self, lower: Floats, upper: Floats, clock: Clock) -> tuple[Floats, float]:
        """The multipliers, and the value that the cuts promise there: minus infinity if HiGHS fails."""
        self._highs.set_bounds(
            np.append(lower / self._sizes, -math.inf), np.append(upper / self._sizes, math.inf)
        )
        if self._highs.solve(clock.stopped) != "optimal":
            return lower, -math.inf
        solution = self._highs.solution()
        return np.clip(solution[:-1] * self._sizes, lower, upper), float(solution[-1]) * self._target
