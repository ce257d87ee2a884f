"""The schedulers for given relays: in the given order, the best one, the greedy one or a user's."""

import numpy as np

from wpccn.network.link import RouteTable
from wpccn.problem.definition import Problem
from wpccn.solvers.clock import Clock
from wpccn.solvers.duplex.orders import Ordering, in_greedy_order, in_listed_order, in_this_order
from wpccn.solvers.duplex.schedules import cost_at, nodes_in_network, scheduled
from wpccn.solvers.duplex.search import OrderSearch, ordered_table
from wpccn.solvers.duplex.table import DuplexTable, bits_to_order, table_of, with_relays
from wpccn.solvers.run import SMALLEST_GAP, Scheduled
from wpccn.support.arrays import Ints
from wpccn.support.errors import InputError, some


def in_given_order(problem: Problem, routes: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    table = table_of(problem)
    return _only_schedule(problem, table, in_listed_order(table, choice[table.sources]), choice)


def in_best_order(problem: Problem, routes: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    table = ordered_table(problem)
    own_choice = choice[table.sources]
    search = OrderSearch(with_relays(table, own_choice), SMALLEST_GAP, clock, lambda search: None)
    search.run([own_choice])
    found = scheduled(problem, table, search.best._replace(choice=own_choice), choice)
    return found._replace(bound=cost_at(problem, search.bound))


def in_greedy(problem: Problem, choice: Ints) -> Scheduled:
    """Its bound holds for the greedy order alone."""
    table = ordered_table(problem)
    return _only_schedule(problem, table, in_greedy_order(table, choice[table.sources]), choice)


def in_users_order(problem: Problem, choice: Ints, order: Ints) -> Scheduled:
    """For an order with no `relay_out_of_turn`, in the network's numbers. The bound holds for it alone."""
    table = table_of(problem)
    nodes = nodes_in_network(problem, table)
    own_order = np.searchsorted(nodes, order[np.isin(order, nodes)])
    return _only_schedule(problem, table, in_this_order(table, choice[table.sources], own_order), choice)


def relay_out_of_turn(problem: Problem, choice: Ints, order: Ints) -> str | None:
    """Why the order cannot serve these relays, if it cannot. A missing sender raises `InputError`."""
    network = problem.network
    names = network.sources.names + network.relays.names
    sending = np.flatnonzero(bits_to_order(problem)).tolist()
    relay_of = {i: len(choice) + int(choice[i]) - 1 for i in sending if choice[i] > 0}
    place = {node: at for at, node in enumerate(order.tolist())}
    if missing := [names[node] for node in sorted({*sending, *relay_of.values()}) if node not in place]:
        raise InputError(f"the order leaves out {some(missing)}, which must send")
    for i, relay in relay_of.items():
        if place[relay] < place[i]:
            return f"in this order, the relay {names[relay]!r} comes before its source {names[i]!r}"
    return None


def _only_schedule(problem: Problem, table: DuplexTable, ordering: Ordering, choice: Ints) -> Scheduled:
    found = scheduled(problem, table, ordering, choice)
    return found._replace(bound=found.cost)
