"""A problem as a table of routes: which sources may send, over which links, and on what energy."""

import numpy as np

from wpccn.network.hardware import Hardware
from wpccn.network.link import RouteTable, existing_routes, route_table, usable_routes
from wpccn.problem.definition import Problem, goal_of, hardware_of, weights_of
from wpccn.problem.features import EVERY_OBJECTIVE, FULL_DUPLEX, RESTRICTIONS, Features
from wpccn.support.arrays import Floats, Mask

# Under these features a source with no weight is silent, and a node with no harvest and no battery too.
# Any other option may give such a node a reason or the energy to send, so the table then keeps its links.
_KNOWN = EVERY_OBJECTIVE | {"horizon_s", "battery_j", "circuit_power_w", "weights", "beamforming"}
_KNOWN |= FULL_DUPLEX
_KNOWN_ENERGY = _KNOWN | RESTRICTIONS
# A usual harvest, which only sets the scale where no node of the network has one.
_USUAL_HARVEST_W = 1e-6


def routes_of(problem: Problem, features: Features) -> RouteTable:
    """The table of the problem, which has these features.

    Where the objective leaves the bits free, the demand is 1 for a source that may or must send, and else 0.
    """
    hardware = hardware_of(problem)
    if "battery_j" in features:
        hardware = hardware._replace(harvest_w=_with_batteries(problem, hardware))
    if not features <= _KNOWN_ENERGY:
        hardware = hardware._replace(harvest_w=_with_every_node(hardware.harvest_w))
    table = route_table(problem.network, hardware)
    if goal_of(problem).bits == "demand":
        return table
    may_send = existing_routes(table).any(axis=1)
    if "weights" in features and features <= _KNOWN:
        may_send &= weights_of(problem) > 0
    return table._replace(demand=(may_send | needed_sources(problem)).astype(float))


def _with_batteries(problem: Problem, hardware: Hardware) -> Floats:
    """A node that harvests nothing counts as harvesting its battery, once over the horizon."""
    network = problem.network
    span_s = problem.horizon_s or max(network.demand_bits.sum(), 1.0) / network.bandwidth_hz
    return np.where(hardware.harvest_w > 0, hardware.harvest_w, hardware.battery_j / span_s)


def _with_every_node(harvest_w: Floats) -> Floats:
    """A node with no energy counts as the weakest of the others. The conic program has its true balance."""
    has_energy = harvest_w > 0
    weakest_w = harvest_w[has_energy].min() if has_energy.any() else _USUAL_HARVEST_W
    return np.where(has_energy, harvest_w, weakest_w)


def needed_sources(problem: Problem) -> Mask:
    """The sources without whose bits the objective has no solution."""
    match goal_of(problem).bits:
        case "free":
            return np.zeros(len(problem.network.sources), bool)
        case "positive":
            return weights_of(problem) > 0
        case _:
            return problem.network.demand_bits > 0


def sending_routes(table: RouteTable) -> Mask:
    """By source and receiver, whether both hops exist and the source has something to send."""
    return usable_routes(table) & (table.demand > 0)[:, None]
