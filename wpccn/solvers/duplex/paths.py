"""The kernels of `relaxation`: shortest paths through a grid of times, on which each arc is a slot."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.duplex.slots import finish
from wpccn.solvers.duplex.table import DuplexTable
from wpccn.support.arrays import Floats, Indices, Ints, Mask, Records
from wpccn.support.jit import kernel

# A slot that a path may have: for a source's demand, or for a relay's load from `load` to `most_load`.
ARC = np.dtype(
    [
        ("node", "i8"),
        ("receiver", "i8"),  # for a relay's slot, the relay itself
        ("load", "f8"),
        ("most_load", "f8"),
    ]
)
# Arcs in a row that are open under the same sets of tracked relays. A set is a number with a bit for each.
GROUP = np.dtype([("first", "i8"), ("last", "i8"), ("needs_unsent", "i8"), ("sends", "i8")])


class PathGraph(NamedTuple):
    start: float  # of the first cell
    step: float
    deadline: float  # the end of the last cell
    arcs: Records
    groups: Records
    ends: Indices  # by cell and arc, the cell in which the slot ends; one past the last if it is too late
    is_short: Mask  # by arc, whether it ever ends in the cell in which it starts


@kernel
def fill_ends(table: DuplexTable, graph: PathGraph, at_once: Floats, first_cell: int, last_cell: int) -> None:
    """`at_once` has, by receiver, the time in which an untracked relay forwards a bit."""
    ends = graph.ends
    cells = len(ends)
    for cell in range(first_cell, last_cell):
        time = graph.start + cell * graph.step
        for at in range(len(graph.arcs)):
            arc = graph.arcs[at]
            j = arc["receiver"]
            if arc["node"] < len(table.demand):
                end = finish(table.first_hop[arc["node"], j], arc["load"], time)
                delivered = finish(table.second_hop[j], arc["load"], end) if j > 0 else end
                end += at_once[j] * arc["load"]
            else:
                end = finish(table.second_hop[j], arc["load"], time)
                delivered = end
            if delivered < graph.deadline:
                ends[cell, at] = min(max(int((end - graph.start) / graph.step), cell), cells - 1)
                graph.is_short[at] |= ends[cell, at] == cell
            else:
                ends[cell, at] = cells


@kernel
def shortest_paths(graph: PathGraph, earnings: Floats, earliest_end: Floats) -> None:
    """From the last cell back: the least of a path's end less its earnings. A path may stop at once."""
    ends = graph.ends
    cells = len(ends)
    sets = earliest_end.shape[1]
    best = np.empty(sets)  # over the arcs of one group, by the set after the arc
    earliest_end[cells] = math.inf
    for cell in range(cells - 1, -1, -1):
        for sent in range(sets):
            earliest_end[cell, sent] = graph.start + cell * graph.step
        for group in graph.groups:
            for sent in range(sets):
                best[sent] = math.inf
            for at in range(group["first"], group["last"]):
                end = ends[cell, at]
                earned = earnings[at]
                if cell < end < cells and earned > 0:
                    for sent in range(sets):
                        value = earliest_end[end, sent] - earned
                        best[sent] = value if value < best[sent] else best[sent]
            for sent in range(sets):
                if not sent & group["needs_unsent"]:
                    earliest_end[cell, sent] = min(earliest_end[cell, sent], best[sent | group["sends"]])


@kernel
def first_path(graph: PathGraph, earnings: Floats, earliest_end: Floats) -> Ints:
    """The arcs of the best path from the start."""
    ends = graph.ends
    path = np.empty(len(ends), np.int64)
    length = 0
    cell = 0
    sent = 0
    while True:
        taken = -1
        sent_after = sent
        for group in graph.groups:
            if sent & group["needs_unsent"]:
                continue
            after = sent | group["sends"]
            for at in range(group["first"], group["last"]):
                end = ends[cell, at]
                if end > cell and earliest_end[end, after] - earnings[at] == earliest_end[cell, sent]:
                    taken = at
                    sent_after = after
        if taken < 0:
            return path[:length]
        path[length] = taken
        length += 1
        cell = ends[cell, taken]
        sent = sent_after
