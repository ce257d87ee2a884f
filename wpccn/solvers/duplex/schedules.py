"""From the shortest schedule of a table to the problem's own: for its demands, or filling its horizon."""

import math
from dataclasses import replace

import numpy as np

from wpccn.network.order import in_order
from wpccn.network.schedule import schedule_from_slots, stretched
from wpccn.problem.definition import Problem
from wpccn.problem.options.horizon import frame_s
from wpccn.solvers.duplex.orders import Ordering, slots_in_order
from wpccn.solvers.duplex.table import DuplexTable
from wpccn.solvers.run import Scheduled
from wpccn.support.arrays import Ints


def suits(problem: Problem) -> bool:
    """Without batteries, the length is in proportion to the bits, so it gives the common rate."""
    return problem.objective == "length" or not problem.battery_j


def cost_at(problem: Problem, length: float) -> float:
    """The problem's cost, if its table has this length. Both rise together, so that serves for bounds too."""
    length_s = length * math.log(2) / problem.network.bandwidth_hz
    if problem.objective == "length":
        return length_s
    return -1 / length_s if length_s else -math.inf


def scheduled(problem: Problem, table: DuplexTable, ordering: Ordering, choice: Ints) -> Scheduled:
    """The schedule of an ordering, with no bound. Sources that the table lacks get their part of `choice`.

    It has all idle time at the front, where that only gives the earlier nodes more energy.
    """
    network = problem.network
    choice = choice.copy()
    choice[table.sources] = ordering.choice
    time_s, power_w = np.zeros((2, len(network.sources) + len(network.relays)))
    bits = np.zeros(len(choice))
    if ordering.length == math.inf:
        if problem.objective == "length":
            return Scheduled()
        return Scheduled(0.0, schedule_from_slots(network, choice, 0.0, time_s, power_w, bits))  # a rate of 0

    unit_s = math.log(2) / network.bandwidth_hz
    slots = slots_in_order(table, ordering.choice, ordering.order)
    nodes = nodes_in_network(problem, table)
    time_s[nodes] = slots.time * unit_s
    power_w[nodes] = slots.power_w
    schedule = schedule_from_slots(network, choice, slots.idle_time * unit_s, time_s, power_w)
    schedule = in_order(schedule, nodes[ordering.order])
    if problem.objective == "common_rate":
        bits[table.sources] = table.demand
        schedule = stretched(replace(schedule, bits=bits), frame_s(problem) / schedule.length_s)
    return Scheduled(cost_at(problem, slots.length), schedule)


def nodes_in_network(problem: Problem, table: DuplexTable) -> Ints:
    """For each node of the table, its number in the network."""
    network = problem.network
    return np.append(table.sources, len(network.sources) + np.arange(len(network.relays)))
