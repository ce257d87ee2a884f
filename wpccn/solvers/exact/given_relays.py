"""The best times and powers for given relays, under the sum rate, the energy or the energy efficiency."""

import math

import numpy as np

from wpccn.network.link import Links, RouteTable
from wpccn.network.schedule import Schedule
from wpccn.problem.definition import Problem, frame_s, hardware_of, weights_of
from wpccn.solvers.exact.interior import Dual, dual_of, solve
from wpccn.solvers.exact.starts import start_with_demands
from wpccn.solvers.exact.working_set import solve_free
from wpccn.support.arrays import Floats, Ints
from wpccn.support.jit import kernel

TOLERANCE = 2e-9


def terms_of(problem: Problem, table: RouteTable, weights: Floats) -> Floats:
    """A row for each node, for `dual_of`, with no cost of energy and no demands yet."""
    hardware, n = hardware_of(problem), len(table.demand)
    terms = np.zeros((len(hardware.harvest_w), 5))
    terms[:, 0] = hardware.harvest_w > 0
    if problem.battery_j:
        terms[:, 1] = np.append(table.first_hop["battery"].max(axis=1), table.second_hop["battery"][1:]) * (
            table.unit_s / frame_s(problem)
        )
    terms[:n, 3] = weights
    return terms


@kernel
def fixed(
    hops: tuple[Links, Links], terms: Floats, harvest_cost: float, choice: Ints, cutoff: float
) -> tuple[float, bool, float, Floats]:
    """A bound for these relays, whether it was reached, the harvest time, and times, powers and bits.

    The last are cut to the stores and the horizon. They mean nothing if the bound is below the cutoff.
    """
    (first_hop, second_hop), n = hops, len(choice)
    allowed, has_demands, count = np.zeros(first_hop.shape, np.bool_), False, 0
    for i in range(n):
        exists = first_hop[i, choice[i]]["gamma"] > 0 and second_hop[choice[i]]["gamma"] > 0
        allowed[i, choice[i]] = exists and (terms[i, 3] > 0 or terms[i, 4] > 0)
        has_demands, count = has_demands or terms[i, 4] > 0, count + allowed[i, choice[i]]
    slots = np.zeros((3, len(terms)))
    if not count:
        return 0.0, True, 0.0, slots
    if has_demands:
        dual = dual_of(first_hop, second_hop, allowed, terms, harvest_cost)
        start_with_demands(dual)
        bound, converged = solve(dual, TOLERANCE, cutoff)
    else:
        dual, _, (bound, converged) = solve_free(hops, allowed, terms, TOLERANCE, cutoff)
        if not converged:  # near a degenerate optimum, rounding errors can overtake the last steps
            dual, _, (bound, converged) = solve_free(hops, allowed, terms, 50 * TOLERANCE, cutoff)
    return bound, converged, _read(dual, first_hop, second_hop, choice, slots), slots


@kernel
def _read(dual: Dual, first_hop: Links, second_hop: Links, choice: Ints, slots: Floats) -> float:
    """An interior point has a trace of energy on every hop. A source with no more than that is silent."""
    nodes, hops, _, _, harvest = dual
    n, length, total, loads = len(choice), harvest[0], 0.0, np.zeros(len(second_hop))
    for node in nodes:
        for hop in hops[node["first"] : node["end"]]:
            total += node["weight"] * hop["energy"] * hop["bits"]
    for at in range(len(nodes)):
        node = nodes[at]
        for hop in hops[node["first"] : node["end"]]:
            energy = min(hop["energy"], node["harvests"] * harvest[0] + node["battery"])
            bits = energy * hop["bits"]
            is_silent = (
                loads[at - n + 1] == 0
                if at >= n
                else not node["demand"]
                and node["weight"] * bits < 1e-10 * total
                and hop["profit"] < node["cost"]
            )
            if not is_silent:
                link = first_hop[at, choice[at]] if at < n else second_hop[at - n + 1]
                slots[0, at], slots[2, at] = energy * hop["time"], bits
                slots[1, at] = math.expm1(hop["rate"] if hop["ratio"] else hop["cap"]) * link["unit_power_w"]
                length += slots[0, at]
                loads[choice[at] if at < n else 0] += bits
    shrink = min(1 / length, 1.0) * (1 - 1e-14)
    for i in range(n):
        j = choice[i]
        slots[2, i] *= (
            shrink * (min(slots[2, n + j - 1] / loads[j], 1.0) if j and loads[j] else 1.0) * (1 - 1e-11)
        )
    for at in range(len(nodes)):
        slots[0, at] *= shrink
    return harvest[0] * shrink


def schedule_from(
    problem: Problem, table: RouteTable, choice: Ints, harvest: float, slots: Floats
) -> Schedule:
    network, n, horizon_s = problem.network, len(choice), frame_s(problem)
    time_s, harvest_s = slots[0] * horizon_s, harvest * horizon_s
    bits = None if problem.objective == "energy" else slots[2, :n] * (horizon_s / table.unit_s)
    own = time_s[:n], slots[1, :n], time_s[n:], slots[1, n:]
    return Schedule(
        network.sources.names,
        network.receivers,
        choice.copy(),
        harvest_s + float(time_s.sum()),
        harvest_s,
        *own,
        bits,
    )


def for_sum_rate(problem: Problem, table: RouteTable, choice: Ints) -> tuple[Schedule | None, float]:
    """Each of these returns a schedule unless the method failed, and a bound on the cost."""
    weights = weights_of(problem)
    top = float(weights.max())
    bound, converged, harvest, slots = fixed(
        table[1:3], terms_of(problem, table, weights / top), 0.0, choice, -math.inf
    )
    return schedule_from(
        problem, table, choice, harvest, slots
    ) if converged else None, -bound * top / table.unit_s


def terms_with_demands(
    problem: Problem, table: RouteTable, weight: float, margin: float = 2e-10
) -> tuple[Floats, Floats]:
    """The terms, with demands greater by the margin, and the joules in a unit of each node's store."""
    hardware, horizon_s = hardware_of(problem), frame_s(problem)
    terms = terms_of(problem, table, np.full(len(table.demand), weight))
    terms[: len(table.demand), 4] = problem.network.demand_bits * (table.unit_s / horizon_s * (1 + margin))
    return terms, np.where(
        hardware.harvest_w > 0,
        hardware.harvest_w * horizon_s,
        hardware.battery_j / np.maximum(terms[:, 1], 1e-300),
    )


def for_energy(problem: Problem, table: RouteTable, choice: Ints) -> tuple[Schedule | None, float]:
    terms, joules = terms_with_demands(problem, table, 0.0)
    top = float(joules.max()) or 1.0
    terms[:, 2] = joules / top
    bound, converged, harvest, slots = fixed(table[1:3], terms, 0.0, choice, -math.inf)
    return schedule_from(problem, table, choice, harvest, slots) if converged else None, -bound * top * (
        1 - 1e-8
    )


def for_energy_efficiency(
    problem: Problem, table: RouteTable, choice: Ints, ratio: float
) -> tuple[Schedule | None, float]:
    """Dinkelbach's method from a ratio that some schedule has. It gives no bound."""
    terms, joules = terms_with_demands(problem, table, 1.0)
    horizon_s, circuit_w, schedule = frame_s(problem), hardware_of(problem).circuit_power_w, None
    radiated_j, per_bit = problem.network.ap_power_w * horizon_s, table.unit_s / horizon_s
    for _ in range(50):
        terms[:, 2] = ratio * per_bit * joules
        _, converged, harvest, slots = fixed(
            table[1:3], terms, ratio * per_bit * radiated_j, choice, -math.inf
        )
        if not converged:
            return None, -math.inf
        spent_j = harvest * radiated_j + horizon_s * float(slots[0] @ (slots[1] + circuit_w))
        before, ratio = ratio, float(slots[2, : len(choice)].sum()) / per_bit / spent_j
        schedule = schedule_from(problem, table, choice, harvest, slots)
        if ratio <= before * (1 + 1e-6):  # the steps shrink quadratically
            break
    return schedule, -math.inf
