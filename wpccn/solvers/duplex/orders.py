"""For given relays: the slots of a given order, and the greedy order."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.duplex.slots import finish, full_power_time, least_duration, rate_from, release_time
from wpccn.solvers.duplex.table import DuplexTable, link_of, node_loads
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import kernel


class Ordering(NamedTuple):
    """Relays and an order, in the numbers of a table. The length is infinite if they have no schedule."""

    length: float
    choice: Ints
    order: Ints


class TimedSlots(NamedTuple):
    """Arrays are by node."""

    length: float
    idle_time: float  # for which the nodes wait, in all
    time: Floats
    power_w: Floats


def in_listed_order(table: DuplexTable, choice: Ints) -> Ordering:
    return in_this_order(table, choice, np.arange(table.node_count))


def in_this_order(table: DuplexTable, choice: Ints, order: Ints) -> Ordering:
    return Ordering(slots_in_order(table, choice, order).length, choice, order)


@kernel
def slots_in_order(table: DuplexTable, choice: Ints, order: Ints) -> TimedSlots:
    """Each slot ends as early as it can. That is best, since a later end never helps the next slot."""
    loads = node_loads(table, choice)
    time = np.zeros(len(loads))
    power_w = np.zeros(len(loads))
    now = 0.0
    idle_time = 0.0
    for node in order:
        if loads[node] == 0:
            continue
        link = link_of(table, choice, node)
        start = max(now, release_time(link, loads[node]))
        if start == math.inf:
            return TimedSlots(start, start, time, power_w)
        rate = rate_from(link, loads[node], start)
        time[node] = loads[node] / rate
        power_w[node] = math.expm1(rate) * link["unit_power_w"]
        idle_time += start - now
        now = start + time[node]
    return TimedSlots(now, idle_time, time, power_w)


@kernel
def in_greedy_order(table: DuplexTable, choice: Ints) -> Ordering:
    """Always send the node that loses least to its lack of energy, and a relay only after its sources.

    The loss is the time until the slot's end, less the time that the slot would take with energy to spare.
    """
    sources = len(choice)
    loads = node_loads(table, choice)
    awaited = np.zeros(len(loads), np.int64)  # by relay's node: its sources that have not sent
    for j in choice:
        if j > 0:
            awaited[sources + j - 1] += 1

    # The nodes before `place` have sent. The others follow, as they are listed.
    order = np.flatnonzero(loads)
    now = 0.0
    for place in range(len(order)):
        best = place
        least_loss = math.inf
        for at in range(place, len(order)):
            node = order[at]
            if awaited[node]:
                continue
            link = link_of(table, choice, node)
            if full_power_time(link, loads[node]) <= now:
                best = at
                break
            loss = finish(link, loads[node], now) - now - least_duration(link, loads[node], math.inf)
            if loss < least_loss:
                best = at
                least_loss = loss

        node = order[best]
        for at in range(best, place, -1):
            order[at] = order[at - 1]
        order[place] = node
        now = finish(link_of(table, choice, node), loads[node], now)
        if node < sources and choice[node] > 0:
            awaited[sources + choice[node] - 1] -= 1
    return Ordering(now, choice, order)
