"""A full-duplex problem as the kernels see it: the sources that have something to send, and their links."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Link, Links
from wpccn.problem.definition import Problem, hardware_of, weights_of
from wpccn.solvers.duplex.slots import (
    DUPLEX_LINK,
    finish,
    full_power_time,
    least_duration,
    release_time,
    set_rates,
)
from wpccn.support import jit
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.jit import inner_kernel, kernel

_INTERPRETED_S_PER_LINK = 1e-4


class DuplexTable(NamedTuple):
    """Receiver 0 is the AP. The nodes are the table's sources, and then all relays."""

    sources: Ints  # their numbers in the network
    demand: Floats
    first_hop: Links  # by source and receiver
    second_hop: Links  # by receiver
    allowed: Mask  # by source and receiver

    @property
    def node_count(self) -> int:
        return len(self.demand) + len(self.second_hop) - 1

    def only(self, rows: Ints) -> "DuplexTable":
        """Without the other sources. No schedule for all is shorter than the shortest for these."""
        return DuplexTable(
            self.sources[rows], self.demand[rows], self.first_hop[rows], self.second_hop, self.allowed[rows]
        )


class RouteTimes(NamedTuple):
    """What holds for every schedule that ends by some deadline. Arrays are by source and receiver."""

    release: Floats
    full_power: Floats
    alone: Floats  # the length if no other source sent; infinite for a route that is not allowed
    least: Floats  # the time that the route's two hops add to the slots, at the least
    forwarding: Floats  # by receiver alone: the least time for a bit


def bits_to_order(problem: Problem) -> Floats:
    """By source of the network, its demand. For the common rate, each sends its weight in bits."""
    return problem.network.demand_bits if problem.objective == "length" else weights_of(problem)


def table_of(problem: Problem) -> DuplexTable:
    """Every route is allowed."""
    network = problem.network
    jit.expect(_INTERPRETED_S_PER_LINK * len(network.sources) * len(network.receivers))
    demand = bits_to_order(problem)
    sources = np.flatnonzero(demand)
    hardware = hardware_of(problem)
    hardware = hardware._replace(battery_j=hardware.battery_j * network.bandwidth_hz / math.log(2))

    def links(gains: Floats, nodes: Ints) -> Links:
        of_nodes = tuple(values[nodes] for values in hardware)
        return _links(gains / network.noise_w, of_nodes, problem.harvest_while_sending)

    first_hop = links(np.column_stack((network.sources.uplink_gain, network.relay_gains))[sources], sources)
    relays = np.arange(len(network.sources), len(hardware.harvest_w))
    second_hop = np.zeros(len(network.receivers), DUPLEX_LINK)
    second_hop[1:] = links(network.relays.uplink_gain[:, None], relays)[:, 0]
    return DuplexTable(sources, demand[sources], first_hop, second_hop, np.ones(first_hop.shape, bool))


def with_useful_routes(table: DuplexTable) -> DuplexTable:
    """A relay that a source reaches no better than the AP takes no less time or energy, and then forwards."""
    power_w = table.first_hop["unit_power_w"]
    is_useful = power_w < power_w[:, :1]
    is_useful[:, 0] = True
    return table._replace(allowed=table.allowed & is_useful)


def with_relays(table: DuplexTable, choice: Ints) -> DuplexTable:
    """`choice` has a receiver for each of the table's sources."""
    return table._replace(allowed=np.arange(len(table.second_hop)) == choice[:, None])


@kernel
def _links(snr_per_w: Floats, hardware: tuple[Floats, ...], harvests_while_sending: bool) -> Links:
    """A row for each node of `hardware`, which has the fields of a `Hardware`."""
    harvest_w, battery, circuit_w, limit_w = hardware
    nodes, receivers = snr_per_w.shape
    links = np.zeros((nodes, receivers), DUPLEX_LINK)
    for node in range(nodes):
        for j in range(receivers):
            link = links[node, j]
            gain = snr_per_w[node, j]
            link["unit_power_w"] = 1 / gain
            if gain == 0:
                link["min_energy"] = link["max_energy"] = math.inf
                continue
            link["gamma"] = gain * harvest_w[node]
            link["battery"] = gain * battery[node]
            circuit = gain * circuit_w[node]
            if harvests_while_sending:
                link["drain"] = circuit - link["gamma"]
                set_rates(link, gain * limit_w[node], circuit)
            else:
                link["drain"] = circuit
                set_rates(link, gain * limit_w[node], circuit + link["gamma"])
    return links


@inner_kernel
def link_of(table: DuplexTable, choice: Ints, node: int) -> Link:
    sources = len(table.demand)
    if node < sources:
        return table.first_hop[node, choice[node]]
    return table.second_hop[node - sources + 1]


@kernel
def node_loads(table: DuplexTable, choice: Ints) -> Floats:
    """By node, the bits that it sends."""
    sources = len(table.demand)
    loads = np.zeros(sources + len(table.second_hop) - 1)
    for i in range(sources):
        loads[i] = table.demand[i]
        if choice[i] > 0:
            loads[sources + choice[i] - 1] += table.demand[i]
    return loads


@kernel
def route_times(table: DuplexTable, deadline: float) -> RouteTimes:
    """The deadline may be infinite."""
    shape = table.allowed.shape
    times = RouteTimes(
        np.full(shape, math.inf),
        np.full(shape, math.inf),
        np.full(shape, math.inf),
        np.full(shape, math.inf),
        np.zeros(shape[1]),
    )
    for j in range(shape[1]):
        least_load = math.inf
        for i in range(shape[0]):
            link = table.first_hop[i, j]
            load = table.demand[i]
            end = finish(link, load, 0.0)
            if j > 0:
                end = finish(table.second_hop[j], load, end)
            if table.allowed[i, j] and end < deadline:
                times.release[i, j] = release_time(link, load)
                times.full_power[i, j] = full_power_time(link, load)
                times.alone[i, j] = end
                times.least[i, j] = least_duration(link, load, deadline)
                least_load = min(least_load, load)
        if j > 0 and least_load < math.inf:  # more bits are never sent at a higher rate
            times.forwarding[j] = least_duration(table.second_hop[j], least_load, deadline) / least_load
            for i in range(shape[0]):
                times.least[i, j] += table.demand[i] * times.forwarding[j]
    return times
