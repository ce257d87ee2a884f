"""Min-cost flow from sources to receivers whose costs are convex in their load."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.length.load_costs import SLOPE_ROUNDING, LoadCosts
from wpccn.solvers.length.movers import Movers, join, leave, no_movers, seat_all
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.checkpoints import checkpoint
from wpccn.support.jit import inner_kernel, kernel

# A flow ends after this many paths for each source and piece, should rounding errors keep it going.
_MOST_PATHS = 20


class Receivers(NamedTuple):
    """The state of the flow. All arrays are by receiver."""

    load: Floats
    piece_above: Ints  # the piece of its curve that a unit more would enter
    piece_below: Ints  # the piece that a unit less would leave
    label: Floats  # the length of the shortest path to it, in reduced costs
    before: Ints  # the receiver before it on that path, or -1
    is_done: Mask  # whether the search for paths has settled it


@kernel
def transport(
    cost: Floats, weight: Floats, curves: LoadCosts, penalty: float, multipliers: Floats, search: Record
) -> Ints:
    """Split each source's weight among receivers at least cost, by successive shortest paths.

    Starts from any `multipliers` per unit of load, and leaves the optimal ones there. Load beyond a
    curve's end costs `penalty` a unit. Returns the receiver of each source's largest share.
    Callers take their bounds from the multipliers, so no bound relies on this being exact or finished.
    """
    n, k = cost.shape
    receivers = Receivers(
        np.zeros(k),
        np.zeros(k, np.int64),
        np.empty(k, np.int64),
        np.empty(k),
        np.empty(k, np.int64),
        np.empty(k, np.bool_),
    )
    movers = no_movers(cost, weight)
    seat_all(movers, multipliers, receivers.load)

    # Give each curve a last piece that has no end.
    for j in range(k):
        last = curves.pieces[j]
        curves.edge[j, last + 1] = math.inf
        curves.slope[j, last] = max(penalty, curves.slope[j, last - 1]) if last else penalty

    work = 10.0 * n * k
    for _ in range(_MOST_PATHS * (n + curves.edge.size)):
        checkpoint()
        end = _best_path(curves, movers.shift, multipliers, receivers)
        work += 4 * k * k
        if end < 0 or search["halted"]:
            break
        work += _push(curves, movers, receivers, end)
    search["work"] += work

    choice = np.zeros(n, np.int64)
    for j in range(k):
        for i in movers.members[j, : movers.size[j]]:
            if movers.share[i, j] > movers.share[i, choice[i]]:
                choice[i] = j
    return choice


@inner_kernel
def _best_path(curves: LoadCosts, shift: Floats, multipliers: Floats, receivers: Receivers) -> int:
    """Find the path along which moving load saves most. Returns its last receiver, or -1 if none saves.

    It is Dijkstra from all receivers at once. Each multiplier becomes the most that a unit less there saves.
    """
    load, piece_above, piece_below, label, before, is_done = receivers
    k = len(multipliers)

    # A path may start at any receiver, by taking a unit off its curve.
    for j in range(k):
        piece = piece_above[j]
        while load[j] >= curves.edge[j, piece + 1]:
            piece += 1
        while piece > 0 and load[j] < curves.edge[j, piece]:
            piece -= 1
        is_at_corner = piece > 0 and load[j] == curves.edge[j, piece]
        piece_above[j] = piece
        piece_below[j] = piece - 1 if is_at_corner else piece
        label[j] = multipliers[j] - curves.slope[j, piece_below[j]]
        before[j] = -1
        is_done[j] = False

    # It goes on by moving a source from one receiver to the next.
    for _ in range(k):
        nearest = -1
        for j in range(k):
            if not is_done[j] and (nearest < 0 or label[j] < label[nearest]):
                nearest = j
        is_done[nearest] = True
        for j in range(k):
            reduced_cost = max(shift[nearest, j] + multipliers[j] - multipliers[nearest], 0.0)
            if not is_done[j] and label[nearest] + reduced_cost < label[j]:
                label[j] = label[nearest] + reduced_cost
                before[j] = nearest

    # It ends by adding the unit to a curve.
    end = -1
    most_saved = 0.0
    for j in range(k):
        multipliers[j] -= label[j]
        saved = multipliers[j] * (1 - SLOPE_ROUNDING) - curves.slope[j, piece_above[j]]
        if before[j] >= 0 and saved > most_saved:
            end = j
            most_saved = saved
    return end


@inner_kernel
def _push(curves: LoadCosts, movers: Movers, receivers: Receivers, end: int) -> float:
    """Move as much load along the path to `end` as its costs stay the same for. Returns the work."""
    load = receivers.load
    before = receivers.before

    # The amount is limited by the next corner of the curve at either end, and by each mover's share.
    top = curves.edge[end, receivers.piece_above[end] + 1]
    amount = top - load[end]
    start = end
    while before[start] >= 0:
        j = before[start]
        amount = min(amount, movers.share[movers.mover[j, start], j])
        start = j
    piece = receivers.piece_below[start]
    bottom = curves.edge[start, piece] if piece else -math.inf
    amount = min(amount, load[start] - bottom)

    # Land on a curve's corner exactly, or rounding would leave a sliver to be moved for ever.
    load[end] = top if amount == top - load[end] else load[end] + amount
    load[start] = bottom if amount == load[start] - bottom else load[start] - amount

    work = 0.0
    target = end
    while before[target] >= 0:
        j = before[target]
        i = movers.mover[j, target]
        if movers.share[i, target] == 0:
            join(movers, i, target)
        movers.share[i, target] += amount
        movers.share[i, j] -= amount
        if movers.share[i, j] == 0:
            # The path's next step leaves j's predecessor, whose movers this does not touch.
            work += leave(movers, i, j)
        target = j
    return work
