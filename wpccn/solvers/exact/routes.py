"""For the searches on the interior-point relaxation: the routes that matter, rounding and branching."""

import numpy as np

from wpccn.network.link import Links
from wpccn.solvers.exact.frontier import Flags
from wpccn.solvers.exact.interior import Dual
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import kernel


@kernel
def useful_routes(first_hop: Links, second_hop: Links, wanted: Floats) -> Flags:
    """A relay that a source reaches no better than the AP is of no use to it."""
    allowed = np.zeros(first_hop.shape, np.bool_)
    for i in range(len(wanted)):
        for j in range(len(second_hop) if wanted[i] else 0):
            allowed[i, j] = (
                first_hop[i, j]["gamma"] > (first_hop[i, 0]["gamma"] if j else 0.0)
                and second_hop[j]["gamma"] > 0
            )
    return allowed


@kernel
def rounded(dual: Dual, choice: Ints) -> tuple[Ints, int]:
    """Give each source that has hops its main route, and find the one with most value away from that.

    That source is -1 if none has two hops.
    """
    source, most = -1, -1.0
    for i in range(len(choice)):
        node, total, main = dual.nodes[i], 0.0, -1.0
        for hop in dual.hops[node["first"] : node["end"]]:
            value = node["u"] * hop["energy"] * hop["bits"]
            value = value if 0 < value < np.inf else 0.0  # the method may have failed
            total += value
            if value > main:
                main, choice[i] = value, hop["receiver"]
        if node["end"] - node["first"] > 1 and total - main > most:
            source, most = i, total - main
    return choice, source


def branches(allowed: Flags, source: int, receiver: int) -> list[Flags]:
    """The routes with that b fixed to 1, and to 0, unless the source then has none."""
    taken, avoided = allowed.copy(), allowed.copy()
    taken[source] &= np.arange(allowed.shape[1]) == receiver
    avoided[source, receiver] = False
    return [child for child in (taken, avoided) if child[source].any()]
