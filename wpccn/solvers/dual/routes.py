"""Sets of routes, as masks by source and receiver."""

import numpy as np

from wpccn.network.link import Links
from wpccn.solvers.dual.state import Data
from wpccn.support.arrays import Floats, Ints, Mask, Record
from wpccn.support.jit import inner_kernel, kernel


@kernel
def useful_routes(data: Data) -> Mask:
    """A relay that a source reaches no better than the AP is of no use to it."""
    first_hop, second_hop, terms, _, _ = data
    allowed = np.zeros(first_hop.shape, np.bool_)
    for i in range(len(allowed)):
        if not _has_reason_to_send(terms[i]):
            continue
        direct_gamma = first_hop[i, 0]["gamma"]
        allowed[i, 0] = direct_gamma > 0
        for j in range(1, len(second_hop)):
            allowed[i, j] = first_hop[i, j]["gamma"] > direct_gamma and second_hop[j]["gamma"] > 0
    return allowed


@kernel
def own_routes(data: Data, choice: Ints) -> Mask:
    """The route of each source that has a reason to send, if both of its hops exist."""
    first_hop, second_hop, terms, _, _ = data
    routes = np.zeros(first_hop.shape, np.bool_)
    for i in range(len(choice)):
        j = choice[i]
        exists = first_hop[i, j]["gamma"] > 0 and second_hop[j]["gamma"] > 0
        routes[i, j] = exists and _has_reason_to_send(terms[i])
    return routes


@kernel
def has_own_route(demand: Floats, first_hop: Links, second_hop: Links, choice: Ints) -> Mask:
    """By source, whether the table lets it send, and has both hops of its route."""
    exists = np.empty(len(choice), np.bool_)
    for i in range(len(choice)):
        j = choice[i]
        exists[i] = demand[i] > 0 and first_hop[i, j]["gamma"] > 0 and second_hop[j]["gamma"] > 0
    return exists


@inner_kernel
def _has_reason_to_send(source: Record) -> bool:
    return source["weight"] > 0 or source["demand"] > 0


@kernel
def sources_with_a_choice(allowed: Mask) -> Ints:
    """Those that have more than one route."""
    sources = np.empty(len(allowed), np.int64)
    count = 0
    for i in range(len(allowed)):
        routes = 0
        for j in range(allowed.shape[1]):
            routes += allowed[i, j]
        if routes > 1:
            sources[count] = i
            count += 1
    return sources[:count]
