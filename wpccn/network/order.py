"""The order of a schedule's slots. Nodes are numbered from 0: the sources, and then the relays."""

from collections import Counter
from collections.abc import Mapping, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import replace
from typing import Any

import numpy as np

from wpccn.network.network import Network
from wpccn.network.schedule import Schedule, node_names, slot_times_s
from wpccn.support.arrays import Floats, Ints
from wpccn.support.errors import InputError, brief, unknown

NO_NODE = -1  # it fills up an order of numbers, so that those of several networks make one array

Order = Sequence[str] | Sequence[int] | Ints  # from the first slot to the last, by name or by number


def nodes_in_order(schedule: Schedule) -> Ints:
    """A schedule with no order of its own has its senders as they are listed."""
    if schedule.order is None:
        return np.flatnonzero(slot_times_s(schedule) > 0)
    return _numbers_of(_entries_of(schedule.order), node_names(schedule))


def names_in_order(schedule: Schedule) -> tuple[str, ...]:
    names = node_names(schedule)
    return tuple(names[node] for node in nodes_in_order(schedule).tolist())


def in_order(schedule: Schedule, nodes: Ints) -> Schedule:
    """The schedule with its slots in this order. Nodes that do not send are left out of it."""
    names = node_names(schedule)
    senders = nodes[slot_times_s(schedule)[nodes] > 0]
    return replace(schedule, order=tuple(names[node] for node in senders.tolist()))


def waiting_times_s(schedule: Schedule) -> Floats:
    """By node, the time from the end of the harvest to the start of its slot; 0 if it is not in the order."""
    order = nodes_in_order(schedule)
    time_s = slot_times_s(schedule)
    waited_s = np.zeros(len(time_s))
    waited_s[order[1:]] = np.cumsum(time_s[order[:-1]])
    return waited_s


def order_of(network: Network, order: Order) -> Ints:
    """The numbers of the nodes in a user's order, which may leave some out, but has none twice."""
    names = network.sources.names + network.relays.names
    entries = _entries_of(order)
    if any(isinstance(entry, str) for entry in entries):
        nodes = _numbers_of(entries, names)
    else:
        nodes = _valid_numbers(entries, len(names))
    for node, count in Counter(nodes.tolist()).most_common(1):
        if count > 1:
            raise InputError(f"the order has {names[node]!r} more than once, and a node has one slot")
    return nodes


def _entries_of(order: Any) -> list[Any]:
    is_sequence = hasattr(order, "__len__") and getattr(order, "ndim", 1) == 1
    if isinstance(order, str | Mapping | AbstractSet) or not is_sequence:
        raise InputError(
            f"an order is a list of nodes, from the first slot to the last, unlike {brief(order)}"
        )
    return order.tolist() if hasattr(order, "tolist") else list(order)


def _numbers_of(entries: list[Any], names: tuple[str, ...]) -> Ints:
    number = {name: node for node, name in enumerate(names)}
    for entry in entries:
        if not isinstance(entry, str) or entry not in number:
            raise InputError(f"order: {unknown('node', entry, names)}")
    return np.array([number[name] for name in entries], np.int64)


def _valid_numbers(entries: list[Any], count: int) -> Ints:
    for entry in entries:
        is_number = isinstance(entry, int | float | np.number) and not isinstance(entry, bool)
        if not is_number or entry not in range(NO_NODE, count):
            raise InputError(
                f"an order has names, or integers from 0, the first source, to {count - 1}, the last node, "
                f"unlike {brief(entry)}"
            )
    return np.array([entry for entry in entries if entry != NO_NODE], np.int64)
