"""The checker's entries for full duplex: the order of the slots, and what each node harvests meanwhile."""

import numpy as np

from wpccn.network.order import nodes_in_order, waiting_times_s
from wpccn.problem.checker.constraints import harvested_w
from wpccn.problem.checker.ledger import Ledger
from wpccn.support.arrays import Floats, Ints


def enter_full_duplex(ledger: Ledger) -> None:
    """The AP charges to the end, and each node harvests during the slots before its own."""
    ledger.charging_time_s = ledger.schedule.length_s
    ledger.gained_j += _harvest_w(ledger) * waiting_times_s(ledger.schedule)
    order = _senders(ledger)
    is_valid = _has_each_sender_once(ledger, order) and _has_relays_after_their_sources(ledger, order)
    ledger.report("order", 0.0 if is_valid else 1.0)


def enter_harvest_while_sending(ledger: Ledger) -> None:
    ledger.gained_j += _harvest_w(ledger) * ledger.time_s


def enter_given_order(ledger: Ledger) -> None:
    is_as_listed = (np.diff(_senders(ledger)) > 0).all()
    ledger.report("given_order", 0.0 if is_as_listed else 1.0)


def _harvest_w(ledger: Ledger) -> Floats:
    return np.concatenate(harvested_w(ledger.network, ledger.schedule))


def _senders(ledger: Ledger) -> Ints:
    """The schedule's order, without any node whose slot is empty."""
    order = nodes_in_order(ledger.schedule)
    return order[ledger.time_s[order] > 0]


def _has_each_sender_once(ledger: Ledger, order: Ints) -> bool:
    return np.array_equal(np.sort(order), np.flatnonzero(ledger.time_s > 0))


def _has_relays_after_their_sources(ledger: Ledger, order: Ints) -> bool:
    choice = ledger.schedule.choice.tolist()
    sources = len(choice)
    has_sent = set()  # the relays, by their numbers as receivers
    for node in order.tolist():
        if node >= sources:
            has_sent.add(node - sources + 1)
        elif choice[node] in has_sent and ledger.bits[node] > 0:
            return False
    return True
