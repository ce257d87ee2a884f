"""How good the interior-point method's present solution is, and how far from feasible."""

from typing import NamedTuple

from wpccn.solvers.dual.hermitian import trace_of_product
from wpccn.solvers.dual.recovery import no_value, with_node
from wpccn.solvers.dual.state import (
    LEAST_BITS,
    LOGARITHMS,
    MINUS_LENGTH,
    Dual,
    first_free,
    has_beams,
    has_gain,
    has_hops,
    store_of,
)
from wpccn.support.arrays import Floats
from wpccn.support.jit import inner_kernel


class Primal(NamedTuple):
    value: float
    size: float  # of the value's terms
    violation: float  # the worst, as a share
    products: float  # of each slack and its multiplier, summed
    pairs: int


@inner_kernel
def primal_of(dual: Dual, flow: Floats) -> Primal:
    """`flow` is room for the bits that reach each receiver."""
    harvest = dual.harvest[0]
    products = harvest["time"] * harvest["slack"]
    pairs = 1
    if has_beams(dual):
        products = trace_of_product(dual.antennas.covariance, dual.antennas.slack)
        pairs = len(dual.antennas.slack)
    return _with_the_nodes(dual, flow, products, pairs)


@inner_kernel
def _with_the_nodes(dual: Dual, flow: Floats, products: float, pairs: int) -> Primal:
    harvest = dual.harvest[0]
    value = no_value(dual, harvest["time"])
    size = harvest["cost"] * harvest["time"]
    length = harvest["time"]
    violation = 0.0
    has_free_bits = True
    for j in range(len(flow)):
        flow[j] = 0.0
        if j >= first_free(dual) and dual.multipliers[j]:
            products += dual.multipliers[j] * dual.spare[j]
            pairs += 1
    for node in dual.nodes:
        if not has_hops(node):
            continue
        bits = 0.0
        energy = 0.0
        for at in range(node["first"], node["end"]):
            hop = dual.hops[at]
            j = hop["receiver"]
            sent = hop["energy"] * hop["bits"]
            bits += sent
            energy += hop["energy"]
            length += hop["energy"] * hop["time"]
            products += hop["energy"] * hop["slack"]
            pairs += 1
            if hop["sign"] > 0:  # a relay, which comes after all of its sources
                # Free bits that a relay cannot forward are dropped, and count as a share of the value.
                measure = size if has_free_bits else flow[j]
                violation = max(violation, (flow[j] - sent) / (measure or 1.0))
            flow[j] += sent
        violation = max(violation, energy / store_of(node, harvest["time"]) - 1)
        value = with_node(value, node, dual.kind, bits, energy)
        size += node["weight"] * (1.0 if dual.kind == LOGARITHMS else bits) + node["cost"] * energy
        products += node["z"] * node["unspent"]
        pairs += 1
        if has_gain(node, dual.kind):
            has_free_bits = False
            if dual.kind == LEAST_BITS:
                products += node["u_objective"] * node["gain"]
                pairs += 1
        if node["demand"]:
            has_free_bits = False
            violation = max(violation, 1 - bits / node["demand"])
            products += node["u_demand"] * node["surplus"]
            pairs += 1

    if dual.kind == MINUS_LENGTH:
        return Primal(-length, length, violation, products, pairs)
    if dual.kind == LEAST_BITS:
        size = value
    return Primal(value, size, max(violation, length - 1), products, pairs)
