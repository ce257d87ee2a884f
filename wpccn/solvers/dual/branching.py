"""For the searches on the dual: the routes that matter, rounding and branching."""

import numpy as np

from wpccn.network.link import Links
from wpccn.solvers.dual.state import Dual, u_of
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.jit import kernel

NO_SOURCE = -1


@kernel
def useful_routes(demand: Floats, first_hop: Links, second_hop: Links) -> Mask:
    """A relay that a source reaches no better than the AP is of no use to it."""
    allowed = np.zeros(first_hop.shape, np.bool_)
    for i in range(len(demand)):
        if not demand[i]:
            continue
        direct_gamma = first_hop[i, 0]["gamma"]
        allowed[i, 0] = direct_gamma > 0
        for j in range(1, len(second_hop)):
            allowed[i, j] = first_hop[i, j]["gamma"] > direct_gamma and second_hop[j]["gamma"] > 0
    return allowed


@kernel
def rounded(dual: Dual, choice: Ints) -> tuple[Ints, int]:
    """Give each source that has hops its main route, and find the one with most value away from that.

    That is the source to branch on. It is `NO_SOURCE` if none has two hops.
    """
    most_divided = NO_SOURCE
    most_elsewhere = -1.0
    for i in range(len(choice)):
        node = dual.nodes[i]
        total = 0.0
        on_main_route = -1.0
        for hop in dual.hops[node["first"] : node["end"]]:
            value = u_of(node) * hop["energy"] * hop["bits"]
            if not 0 < value < np.inf:  # the method has failed
                value = 0.0
            total += value
            if value > on_main_route:
                on_main_route = value
                choice[i] = hop["receiver"]
        if node["end"] - node["first"] > 1 and total - on_main_route > most_elsewhere:
            most_divided = i
            most_elsewhere = total - on_main_route
    return choice, most_divided


def branches(allowed: Mask, source: int, receiver: int) -> list[Mask]:
    """The routes with that b fixed to 1, and to 0, unless the source then has none."""
    taken = allowed.copy()
    taken[source] &= np.arange(allowed.shape[1]) == receiver
    avoided = allowed.copy()
    avoided[source, receiver] = False
    return [child for child in (taken, avoided) if child[source].any()]


def packed(allowed: Mask) -> bytes:
    """A waiting node keeps its routes in an eighth of the memory."""
    return np.packbits(allowed).tobytes()


def unpacked(routes: bytes, shape: tuple[int, ...]) -> Mask:
    sources, receivers = shape
    bits = np.unpackbits(np.frombuffer(routes, np.uint8), count=sources * receivers)
    return bits.view(np.bool_).reshape(shape)
