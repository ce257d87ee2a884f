"""The best times and powers for given relays, under the sum rate, the energy or the energy efficiency."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wpccn.network.link import Links, RouteTable
from wpccn.network.schedule import Schedule, schedule_from_slots
from wpccn.problem.checker import cost_of, passes, value_of
from wpccn.problem.checker.constraints import TOLERANCE
from wpccn.problem.definition import Problem, hardware_of, weights_of
from wpccn.problem.options.horizon import frame_s
from wpccn.solvers.clock import Clock
from wpccn.solvers.dual.interior import solve
from wpccn.solvers.dual.starts import start_with_demands
from wpccn.solvers.dual.state import Dual, dual_of, store_of
from wpccn.solvers.dual.terms import joules_per_store, terms_of, terms_with_demands
from wpccn.solvers.dual.working_set import solve_free
from wpccn.solvers.paper.powmu import length_of, schedule_of
from wpccn.solvers.run import NO_SCHEDULE_EXISTS, Scheduled
from wpccn.support.arrays import Ints, Records
from wpccn.support.jit import kernel

# A node's slot: its time in horizons, its power in watts, and its bits in the unit of the dual.
SLOT = np.dtype([("time", "f8"), ("power_w", "f8"), ("bits", "f8")])

_GAP = 2e-9
_GAP_IF_DEGENERATE = 50 * _GAP
# The method meets the demands to a tenth of its gap, so it is asked for that much more.
_DEMAND_MARGIN = 2e-10
# Its bound is then one for those greater demands, and is lowered by this share.
_BOUND_MARGIN = 1e-8
# A source that earns less than this share of the value is silent.
_TRACE = 1e-10
# Times and bits are cut by these shares, so that rounding errors leave them feasible.
_TIME_ROUNDING = 1e-14
_BITS_ROUNDING = 1e-11
# Dinkelbach's steps shrink quadratically, so one that gains less than this is the last.
_LAST_GAIN = 1e-6
_MOST_STEPS = 50


class Allocation(NamedTuple):
    """The solution for given relays. Its slots mean nothing if the bound is below the cutoff."""

    bound: float  # on the dual's objective, which is maximised
    converged: bool
    harvest_time: float
    slots: Records  # of the dtype SLOT, by node


def for_sum_rate(problem: Problem, table: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    weights = weights_of(problem)
    unit = float(weights.max())
    found = allocate(table.hops, terms_of(problem, table, weights / unit), 0.0, choice, -math.inf)
    return _checked(problem, table, choice, found, -found.bound * unit / table.unit_s)


def for_energies(problem: Problem, table: RouteTable, choice: Ints, clock: Clock) -> Scheduled:
    """For the energy and the energy efficiency, which both need the demands to fit the horizon."""
    demands = table._replace(demand=problem.network.demand_bits.copy())
    if length_of(demands, choice) * table.unit_s > frame_s(problem) * (1 + TOLERANCE / 2):
        return NO_SCHEDULE_EXISTS
    if problem.objective == "energy":
        return _for_energy(problem, table, choice)
    shortest = replace(schedule_of(problem.network, demands, choice), bits=demands.demand)
    return _for_energy_efficiency(problem, table, choice, value_of(problem, shortest))


def _for_energy(problem: Problem, table: RouteTable, choice: Ints) -> Scheduled:
    terms = terms_with_demands(problem, table, 0.0, _DEMAND_MARGIN)
    joules = joules_per_store(problem, terms)
    unit_j = float(joules.max()) or 1.0
    terms["cost"] = joules / unit_j
    found = allocate(table.hops, terms, 0.0, choice, -math.inf)
    return _checked(problem, table, choice, found, -found.bound * unit_j * (1 - _BOUND_MARGIN))


def _for_energy_efficiency(problem: Problem, table: RouteTable, choice: Ints, ratio: float) -> Scheduled:
    """Dinkelbach's method, from a ratio that some schedule has. It gives no bound."""
    terms = terms_with_demands(problem, table, 1.0, _DEMAND_MARGIN)
    joules = joules_per_store(problem, terms)
    horizon_s = frame_s(problem)
    circuit_w = hardware_of(problem).circuit_power_w
    radiated_j = problem.network.ap_power_w * horizon_s
    per_bit = table.unit_s / horizon_s
    for _ in range(_MOST_STEPS):
        per_joule = ratio * per_bit
        terms["cost"] = per_joule * joules
        found = allocate(table.hops, terms, per_joule * radiated_j, choice, -math.inf)
        if not found.converged:
            break
        slots = found.slots
        spent_j = horizon_s * float(slots["time"] @ (slots["power_w"] + circuit_w))
        bits = float(slots["bits"][: len(choice)].sum()) / per_bit
        ratio_before = ratio
        ratio = bits / (found.harvest_time * radiated_j + spent_j)
        if ratio <= ratio_before * (1 + _LAST_GAIN):
            break
    return _checked(problem, table, choice, found, -math.inf)


def _checked(problem: Problem, table: RouteTable, choice: Ints, found: Allocation, bound: float) -> Scheduled:
    """Nothing, unless the method converged to a schedule that passes the checker."""
    if not found.converged:
        return Scheduled()
    schedule = schedule_from(problem, table, choice, found)
    if not passes(problem, schedule):
        return Scheduled()
    return Scheduled(cost_of(problem, schedule), schedule, bound)


def schedule_from(problem: Problem, table: RouteTable, choice: Ints, found: Allocation) -> Schedule:
    horizon_s = frame_s(problem)
    bits = None
    if problem.objective != "energy":
        bits = found.slots["bits"][: len(choice)] * (horizon_s / table.unit_s)
    time_s = found.slots["time"] * horizon_s
    power_w = found.slots["power_w"].copy()
    return schedule_from_slots(
        problem.network, choice.copy(), found.harvest_time * horizon_s, time_s, power_w, bits
    )


@kernel
def allocate(
    hops: tuple[Links, Links], terms: Records, harvest_cost: float, choice: Ints, cutoff: float
) -> Allocation:
    """Solve the dual with each source on its one route."""
    first_hop, second_hop = hops
    allowed = np.zeros(first_hop.shape, np.bool_)
    has_routes = False
    has_demands = False
    for i in range(len(choice)):
        j = choice[i]
        exists = first_hop[i, j]["gamma"] > 0 and second_hop[j]["gamma"] > 0
        allowed[i, j] = exists and (terms[i]["weight"] > 0 or terms[i]["demand"] > 0)
        has_routes |= allowed[i, j]
        has_demands |= terms[i]["demand"] > 0
    slots = np.zeros(len(terms), SLOT)
    if not has_routes:
        return Allocation(0.0, True, 0.0, slots)

    if has_demands:
        dual = dual_of(first_hop, second_hop, allowed, terms, harvest_cost)
        start_with_demands(dual)
        solved = solve(dual, _GAP, cutoff)
    else:
        dual, _, solved = solve_free(hops, allowed, terms, _GAP, cutoff)
        if not solved.converged:  # near a degenerate optimum, rounding errors can overtake the last steps
            dual, _, solved = solve_free(hops, allowed, terms, _GAP_IF_DEGENERATE, cutoff)
    harvest_time = _fill_slots(dual, first_hop, second_hop, choice, slots)
    return Allocation(solved.bound, solved.converged, harvest_time, slots)


@kernel
def _fill_slots(dual: Dual, first_hop: Links, second_hop: Links, choice: Ints, slots: Records) -> float:
    """Fill in the solution, cut to the stores, the capacities and the horizon. Returns the harvest time.

    An interior point has a trace of energy on every hop. A source with no more than that is silent.
    """
    sources = len(choice)
    harvest_time = dual.harvest[0]["time"]
    value = 0.0
    for node in dual.nodes:
        for hop in dual.hops[node["first"] : node["end"]]:
            value += node["weight"] * hop["energy"] * hop["bits"]

    length = harvest_time
    loads = np.zeros(len(second_hop))
    for at in range(len(dual.nodes)):
        node = dual.nodes[at]
        for hop in dual.hops[node["first"] : node["end"]]:
            j = hop["receiver"]
            energy = min(hop["energy"], store_of(node, harvest_time))
            bits = energy * hop["bits"]
            if at < sources:
                is_trace = node["weight"] * bits < _TRACE * value and hop["profit"] < node["cost"]
                if is_trace and not node["demand"]:
                    continue
                loads[j] += bits
            elif loads[j] == 0:
                continue
            link = first_hop[at, j] if at < sources else second_hop[j]
            rate = hop["rate"] if hop["ratio"] else hop["max_rate"]
            slots[at]["time"] = energy * hop["time"]
            slots[at]["power_w"] = math.expm1(rate) * link["unit_power_w"]
            slots[at]["bits"] = bits
            length += slots[at]["time"]

    shrink = min(1 / length, 1.0) * (1 - _TIME_ROUNDING)
    for i in range(sources):
        j = choice[i]
        forwarded = 1.0
        if j and loads[j]:
            forwarded = min(slots[sources + j - 1]["bits"] / loads[j], 1.0)
        slots[i]["bits"] *= shrink * forwarded * (1 - _BITS_ROUNDING)
    for slot in slots:
        slot["time"] *= shrink
    return harvest_time * shrink
