"""The states of the dynamic program, and the hash table that keeps only the earliest of equal ones.

A state is the set of nodes that have sent, and the bits that each relay holds. Since `finish` never falls as
the time grows, whatever can follow a state at one time can follow it at any earlier time.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.support.arrays import Floats, Indices, Ints, Mask, Records
from wpccn.support.jit import inner_kernel, kernel

STATE = np.dtype(
    [
        ("time", "f8"),  # at which its last slot ends
        ("bound", "f8"),  # on the length of any schedule that starts so
        ("least_time", "f8"),  # of the routes of the sources that have not sent
        ("owed", "f8"),  # as in `RemainingBound`
        ("tracked", "i8"),  # the set of tracked relays that have sent
        ("node_key", "i8"),  # the hash of the nodes that have sent
        ("key", "i8"),  # the hash of those and of the loads
        ("parent", "i4"),  # its place in the layer before
        ("node", "i2"),  # of its last slot
        ("receiver", "i2"),  # of its last slot; for a relay's, the relay itself
    ]
)
TALLY = np.dtype(
    [
        ("count", "i8"),  # of the states in the layer
        ("threshold", "f8"),  # a state with this bound or more is dropped
        ("dropped", "f8"),  # the least bound of any state that was dropped
    ]
)
_EMPTY = -1
# Sums of the same demands in another order differ by less than this share.
_SAME_LOAD = 1e-13


class StateLayer(NamedTuple):
    """States with the same number of slots. Each array has a row for each state."""

    states: Records
    has_sent: Mask  # by node
    loads: Floats  # by receiver: the bits that it has yet to forward

    def rows(self, which: Ints) -> "StateLayer":
        return StateLayer(self.states[which], self.has_sent[which], self.loads[which])


class HashedLayer(NamedTuple):
    """A layer while it is made, of which only the first `count` rows are in use."""

    layer: StateLayer
    hash_table: Indices  # the rows, by their keys
    tally: Records  # one TALLY


def empty_layer(rows: int, nodes: int, receivers: int) -> StateLayer:
    return StateLayer(np.zeros(rows, STATE), np.zeros((rows, nodes), bool), np.zeros((rows, receivers)))


class GrowingLayer:
    """It keeps the `width` states with the least bounds."""

    def __init__(self, width: int, spare_rows: int, nodes: int, receivers: int) -> None:
        self._width = width
        rows = 2 * width + spare_rows
        self._layer = empty_layer(rows, nodes, receivers)
        self._hash_table = np.empty(1 << (2 * rows).bit_length(), np.int32)
        self._tally = np.zeros(1, TALLY)
        self._tally["dropped"] = math.inf
        self.hashed = HashedLayer(self._layer, self._hash_table, self._tally)

    @property
    def _count(self) -> int:
        return int(self._tally["count"][0])

    @property
    def least_dropped_bound(self) -> float:
        return float(self._tally["dropped"][0])

    def clear(self, threshold: float) -> None:
        self._tally["count"] = 0
        self._tally["threshold"] = threshold
        self._hash_table.fill(_EMPTY)

    def trim(self) -> None:
        """Drop the worst states, and any later one that is no better."""
        if self._count <= self._width:
            return
        bounds = self._layer.states["bound"][: self._count]
        ranked = np.argpartition(bounds, self._width)
        threshold = bounds[ranked[self._width]]
        for array, kept in zip(self._layer, self._layer.rows(np.sort(ranked[: self._width])), strict=True):
            array[: self._width] = kept
        self.clear(threshold)
        self._tally["count"] = self._width
        self._tally["dropped"] = min(self.least_dropped_bound, threshold)
        _fill_hash_table(self._layer.states[: self._width], self._hash_table)

    def finished(self) -> StateLayer:
        self.trim()
        return self._layer.rows(np.arange(self._count))


@kernel
def _fill_hash_table(states: Records, hash_table: Indices) -> None:
    for row in range(len(states)):
        place = states[row]["key"] & (len(hash_table) - 1)
        while hash_table[place] != _EMPTY:
            place = (place + 1) & (len(hash_table) - 1)
        hash_table[place] = row


@inner_kernel
def add_next_row(hashed: HashedLayer) -> None:
    """Take in the state that stands in the first free row. If the layer has it already, the earlier stays."""
    layer, hash_table, tally = hashed
    new = tally[0]["count"]
    state = layer.states[new]
    place = state["key"] & (len(hash_table) - 1)
    while hash_table[place] != _EMPTY:
        row = hash_table[place]
        if layer.states[row]["key"] == state["key"] and _are_equal(layer, row, new):
            if state["time"] < layer.states[row]["time"]:
                layer.states[row] = state
            return
        place = (place + 1) & (len(hash_table) - 1)
    hash_table[place] = new
    tally[0]["count"] += 1


@inner_kernel
def _are_equal(layer: StateLayer, one: int, other: int) -> bool:
    for j in range(layer.loads.shape[1]):
        if abs(layer.loads[one, j] - layer.loads[other, j]) > _SAME_LOAD * layer.loads[one, j]:
            return False
    differing = 0
    for node in range(layer.has_sent.shape[1]):
        differing += layer.has_sent[one, node] != layer.has_sent[other, node]
    return differing == 0
