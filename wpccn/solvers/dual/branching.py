"""Sets of routes: those that matter, and how a node of the search divides and keeps them."""

import numpy as np

from wpccn.network.link import Links
from wpccn.support.arrays import Floats, Mask
from wpccn.support.jit import kernel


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


def branches(allowed: Mask, source: int, receiver: int) -> tuple[Mask, Mask]:
    """The routes with that b fixed to 1, and with it fixed to 0. The source must have another route too."""
    taken = allowed.copy()
    taken[source] = False
    taken[source, receiver] = True
    avoided = allowed.copy()
    avoided[source, receiver] = False
    return taken, avoided


def packed(allowed: Mask) -> bytes:
    """A waiting node keeps its routes in an eighth of the memory."""
    return np.packbits(allowed).tobytes()


def unpacked(routes: bytes, shape: tuple[int, ...]) -> Mask:
    sources, receivers = shape
    bits = np.unpackbits(np.frombuffer(routes, np.uint8), count=sources * receivers)
    return bits.view(np.bool_).reshape(shape)
