"""Forward dynamic programming, one slot at a time, which keeps only the best states of each layer.

It is a beam search while it drops states for want of room, and a proof once it drops none. Either way, no
schedule is shorter than both the best that it found and the least bound of a state that it dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.clock import Clock
from wpccn.solvers.duplex.orders import Ordering, in_this_order
from wpccn.solvers.duplex.states import STATE, GrowingLayer, StateLayer, empty_layer
from wpccn.solvers.duplex.table import DuplexTable
from wpccn.solvers.duplex.transitions import TransitionRules, expand
from wpccn.support.arrays import Records
from wpccn.support.checkpoints import checkpoint

_SLOTS_PER_SLICE = 200_000
_MOST_BYTES = 900e6
# A state stands in its own layer, twice over in the growing one, and once more while that is trimmed.
_COPIES_OF_A_STATE = 4
_LAST_SLOT = np.dtype([(field, STATE[field]) for field in ("parent", "node", "receiver")])


class SearchedStates(NamedTuple):
    best: Ordering | None  # None unless it is shorter than the cutoff
    bound: float
    states: int


def greatest_width(table: DuplexTable) -> int:
    """The states of a layer for which there is memory. It is 0 if the children of one state would not fit."""
    state_bytes = STATE.itemsize + table.node_count + 8 * len(table.second_hop)
    spare_bytes = max(_MOST_BYTES - _most_children(table) * state_bytes, 0)
    return int(spare_bytes / (_COPIES_OF_A_STATE * state_bytes + table.node_count * _LAST_SLOT.itemsize))


def _most_children(table: DuplexTable) -> int:
    return (len(table.demand) + 1) * len(table.second_hop)


def search_states(rules: TransitionRules, cutoff: float, width: int, clock: Clock) -> SearchedStates:
    """Search for the shortest schedule below the cutoff. It ends early if the clock stops."""
    table = rules.table
    sources, receivers = table.allowed.shape
    growing = GrowingLayer(width, _most_children(table), table.node_count, receivers)
    layer = _root(rules)
    last_slots: list[Records] = []  # by layer
    best = None
    while len(layer.states) and _grow(rules, layer, growing, cutoff, clock):
        layer = growing.finished()
        last_slots.append(layer.states[list(_LAST_SLOT.fields or ())].astype(_LAST_SLOT))
        if len(last_slots) < sources:
            continue
        is_complete = layer.has_sent[:, :sources].all(axis=1) & ~layer.loads.any(axis=1)
        lengths = np.where(is_complete, layer.states["time"], math.inf)
        if lengths.min(initial=math.inf) < cutoff:
            cutoff = float(lengths.min())
            best = _traced_back(table, last_slots, int(lengths.argmin()))

    unexplored = float(layer.states["bound"].min(initial=math.inf))
    return SearchedStates(
        best, min(cutoff, growing.least_dropped_bound, unexplored), sum(map(len, last_slots))
    )


def _root(rules: TransitionRules) -> StateLayer:
    root = empty_layer(1, rules.table.node_count, len(rules.table.second_hop))
    root.states["least_time"] = rules.least_time.sum()
    root.states["owed"] = rules.remaining.node_multiplier.sum()
    return root


def _grow(
    rules: TransitionRules, parents: StateLayer, growing: GrowingLayer, cutoff: float, clock: Clock
) -> bool:
    """Make the next layer. False if the clock stopped first."""
    growing.clear(cutoff)
    per_slice = max(_SLOTS_PER_SLICE // rules.table.allowed.size, 1)
    first = 0
    while first < len(parents.states):
        checkpoint()
        if clock.stopped():
            return False
        last = min(first + per_slice, len(parents.states))
        first = expand(rules, parents, first, last, growing.hashed)
        if first < last:
            growing.trim()
    return True


def _traced_back(table: DuplexTable, last_slots: list[Records], row: int) -> Ordering:
    choice = np.zeros(len(table.demand), np.int64)
    order = []
    for slots in reversed(last_slots):
        row, node, receiver = slots[row].tolist()
        order.append(node)
        if node < len(choice):
            choice[node] = receiver
    return in_this_order(table, choice, np.array(order[::-1], np.int64))
