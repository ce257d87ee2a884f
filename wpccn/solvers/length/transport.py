"""Min-cost flow from sources to receivers whose costs are convex in their load."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.length.movers import join, leave, no_movers, seat_all
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.checkpoints import checkpoint
from wpccn.support.jit import inner_kernel, kernel


class LoadCosts(NamedTuple):
    """Convex piecewise linear costs. Receiver j has `pieces[j]` pieces, and takes no load beyond them."""

    edge: Floats  # [j, p]: the load at which piece p starts
    value: Floats  # [j, p]: the cost at that load
    slope: Floats
    pieces: Ints


@kernel
def empty_curves(receivers: int, most_pieces: int) -> LoadCosts:
    shape = (receivers, most_pieces + 2)
    return LoadCosts(np.empty(shape), np.empty(shape), np.empty(shape), np.zeros(receivers, np.int64))


@kernel
def transport(
    cost: Floats, weight: Floats, curves: LoadCosts, penalty: float, multipliers: Floats, search: Record
) -> Ints:
    """Split each source's weight among receivers at least cost, by successive shortest paths.

    Starts from any `multipliers` per unit of load, and leaves the optimal ones there. Load beyond a
    curve's end costs `penalty` a unit. Returns the receiver of each source's largest share.
    Callers take their bounds from the multipliers, so no bound relies on this being exact or finished.
    """
    edge, _, slope, pieces = curves
    n, k = cost.shape
    movers, load = no_movers(cost, weight), np.zeros(k)
    share, shift, mover = movers.share, movers.shift, movers.mover
    seat_all(movers, multipliers, load)
    piece = np.zeros(k, np.int64)
    for j in range(k):
        edge[j, pieces[j] + 1] = math.inf
        slope[j, pieces[j]] = max(penalty, slope[j, pieces[j] - 1]) if pieces[j] else penalty

    work = 10.0 * n * k
    label, before, done = np.empty(k), np.empty(k, np.int64), np.empty(k, np.bool_)
    below = np.empty(k, np.int64)
    for _ in range(20 * (n + edge.size)):
        for j in range(k):
            while load[j] >= edge[j, piece[j] + 1]:
                piece[j] += 1
            while piece[j] and load[j] < edge[j, piece[j]]:
                piece[j] -= 1
            below[j] = piece[j] - 1 if piece[j] and load[j] == edge[j, piece[j]] else piece[j]
            label[j] = multipliers[j] - slope[j, below[j]]
        checkpoint()
        _reprice(shift, multipliers, label, before, done)
        work += 4 * k * k
        end, gain = -1, 0.0
        for j in range(k):
            if before[j] >= 0 and multipliers[j] * (1 - 1e-13) - slope[j, piece[j]] > gain:
                end, gain = j, multipliers[j] * (1 - 1e-13) - slope[j, piece[j]]
        if end < 0 or search["halted"]:
            break

        top = edge[end, piece[end] + 1]
        amount, start = top - load[end], end
        while before[start] >= 0:
            amount = min(amount, share[mover[before[start], start], before[start]])
            start = before[start]
        bottom = edge[start, below[start]] if below[start] else -math.inf
        amount = min(amount, load[start] - bottom)
        # Land on a curve's corner exactly, or rounding would leave a sliver to be moved for ever.
        load[end] = top if amount == top - load[end] else load[end] + amount
        load[start] = bottom if amount == load[start] - bottom else load[start] - amount
        while before[end] >= 0:
            j = before[end]
            i = mover[j, end]
            if share[i, end] == 0:
                join(movers, i, end)
            share[i, end] += amount
            share[i, j] -= amount
            if share[i, j] == 0:
                # The path's next step leaves j's predecessor, whose movers this does not touch.
                work += leave(movers, i, j)
            end = j

    choice = np.zeros(n, np.int64)
    for j in range(k):
        for i in movers.members[j, : movers.size[j]]:
            if share[i, j] > share[i, choice[i]]:
                choice[i] = j
    search["work"] += work
    return choice


@inner_kernel
def _reprice(shift: Floats, multipliers: Floats, label: Floats, before: Ints, done: Mask) -> None:
    """Dijkstra from all receivers at once: each multiplier becomes the most that a unit less there saves."""
    k = len(multipliers)
    for j in range(k):
        before[j], done[j] = -1, False
    for _ in range(k):
        nearest = -1
        for j in range(k):
            if not done[j] and (nearest < 0 or label[j] < label[nearest]):
                nearest = j
        done[nearest] = True
        for j in range(k):
            through = label[nearest] + max(shift[nearest, j] + multipliers[j] - multipliers[nearest], 0.0)
            if not done[j] and through < label[j]:
                label[j], before[j] = through, nearest
    for j in range(k):
        multipliers[j] -= label[j]
