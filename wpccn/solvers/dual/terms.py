"""A problem in the units of the dual: time in horizons, and each node's energy in its own harvest."""

import numpy as np

from wpccn.conic.linear import TINY
from wpccn.network.link import RouteTable
from wpccn.problem.definition import Problem, hardware_of
from wpccn.problem.options.horizon import frame_s
from wpccn.solvers.dual.state import TERMS
from wpccn.support.arrays import Floats, Records


def terms_of(problem: Problem, table: RouteTable, weights: Floats | float) -> Records:
    """The terms of each node, with these weights for the sources, and no cost of energy and no demand."""
    harvest_w = hardware_of(problem).harvest_w
    terms = np.zeros(len(harvest_w), TERMS)
    terms["harvests"] = harvest_w > 0
    if problem.battery_j:
        battery = np.append(table.first_hop["battery"].max(axis=1), table.second_hop["battery"][1:])
        terms["battery"] = battery * (table.unit_s / frame_s(problem))
    terms["weight"][: len(table.demand)] = weights
    return terms


def terms_with_demands(problem: Problem, table: RouteTable, weight: float, margin: float) -> Records:
    """The same, with one weight for all sources, and demands that are greater by the share `margin`."""
    terms = terms_of(problem, table, weight)
    per_bit = table.unit_s / frame_s(problem) * (1 + margin)
    terms["demand"][: len(table.demand)] = problem.network.demand_bits * per_bit
    return terms


def joules_per_store(problem: Problem, terms: Records) -> Floats:
    """By node, the joules in one unit of its store."""
    hardware = hardware_of(problem)
    of_a_battery = hardware.battery_j / np.maximum(terms["battery"], TINY)
    return np.where(hardware.harvest_w > 0, hardware.harvest_w * frame_s(problem), of_a_battery)
