"""Every assignment, and for each every set of nodes that have sent: the slow proof that tests the search.

It has no bound and no dominance rule, and leaves out no route that exists.
"""

import itertools
import math

import numpy as np

from wpccn.solvers.duplex.orders import Ordering, in_listed_order
from wpccn.solvers.duplex.schedules import cost_at, scheduled
from wpccn.solvers.duplex.slots import finish
from wpccn.solvers.duplex.table import DuplexTable, link_of, node_loads, table_of
from wpccn.solvers.run import Run
from wpccn.support import jit, limits
from wpccn.support.arrays import Ints
from wpccn.support.jit import kernel

_INTERPRETED_S_PER_SET = 1e-4


def set_count(table: DuplexTable) -> int:
    """The assignments times the sets of nodes, at the most."""
    return math.prod(map(len, _receivers(table))) << _most_senders(table)


def _most_senders(table: DuplexTable) -> int:
    return min(table.node_count, 2 * len(table.demand))


def _receivers(table: DuplexTable) -> list[list[int]]:
    """By source, those with both hops. A source with none gets the AP, and then has no schedule."""
    exists = (table.first_hop["min_energy"] < math.inf) & (table.second_hop["min_energy"] < math.inf)
    return [np.flatnonzero(row).tolist() or [0] for row in exists]


def enumerate_all(run: Run) -> None:
    """The engine of `enumerate` for a free order."""
    table = table_of(run.problem)
    advice = "to enumerate (the method exact has no such limit)"
    limits.require(_most_senders(table), limits.ENUMERATED_SENDERS, f"senders {advice}")
    limits.require(set_count(table), limits.ENUMERATED_SETS, f"assignments times sets of senders {advice}")
    jit.expect(_INTERPRETED_S_PER_SET * set_count(table))
    best = in_listed_order(table, run.strongest[table.sources])
    for choice in itertools.product(*_receivers(table)):
        if run.stopped():
            break
        ordering = _in_shortest_order(table, np.array(choice, np.int64))
        run.nodes += 1
        if ordering.length < best.length:
            best = ordering
            run.record(cost_at(run.problem, best.length))
    else:
        run.bound = cost_at(run.problem, best.length)
    run.keep(scheduled(run.problem, table, best, run.strongest))
    run.record()


@kernel
def _in_shortest_order(table: DuplexTable, choice: Ints) -> Ordering:
    """A set is a number with a bit for each sender. It ends soonest after the best of its last slots."""
    sources = len(choice)
    loads = node_loads(table, choice)
    senders = np.flatnonzero(loads)
    awaited = np.zeros(len(loads), np.int64)  # by relay's node: the set of its sources
    for i in range(sources):
        if choice[i] > 0:
            awaited[sources + choice[i] - 1] |= 1 << i

    earliest = np.full(1 << len(senders), math.inf)
    last = np.zeros(len(earliest), np.int8)
    earliest[0] = 0.0
    for sent in range(1, len(earliest)):
        for at in range(len(senders)):
            node = senders[at]
            before = sent & ~(1 << at)
            if before == sent or awaited[node] & ~before:
                continue
            end = finish(link_of(table, choice, node), loads[node], earliest[before])
            if end <= earliest[sent]:
                earliest[sent] = end
                last[sent] = at

    order = senders.copy()
    sent = len(earliest) - 1
    for place in range(len(senders) - 1, -1, -1):
        order[place] = senders[last[sent]]
        sent &= ~(1 << int(last[sent]))
    return Ordering(earliest[-1], choice, order)
