"""The independent check of a schedule against a problem, and its value, in SI units.

It restates the constraints from the paper on purpose, and uses no formula, constant or predicate of the
solvers. Every option's own check runs on every schedule, so no test of the problem can turn one off.
"""

from wpccn.network.hardware import ByNode, Hardware, by_node
from wpccn.network.network import Network, require_network
from wpccn.network.schedule import Schedule
from wpccn.problem.checker.bits import bits_of, require_slots_for
from wpccn.problem.checker.constraints import CONSTRAINTS, TOLERANCE, violations_in
from wpccn.problem.checker.ledger import Ledger
from wpccn.problem.definition import Problem, goal_of
from wpccn.problem.fields import OPTIONS
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError

MEANINGS = CONSTRAINTS | {
    "beams": "the covariance is positive semidefinite and within the AP's power",
    "demand": "each source sends at least its demand",
}
MEANINGS |= {key: words for option in OPTIONS for key, words in option.constraints.items()}


def check(
    network: Network | Problem,
    schedule: Schedule,
    *,
    battery_j: ByNode = 0.0,
    circuit_power_w: ByNode = 0.0,
    demand_bits: ByNode | None = None,
) -> dict[str, float]:
    """Hold a schedule against each constraint of a problem, with no help from any solver.

    Parameters
    ----------
    network : Problem or Network
        What the schedule is for. A problem takes none of the further arguments.
    schedule : Schedule
        Such as `result.schedule`, or what `wpccn.models.read_schedule` returns.
    battery_j, circuit_power_w : float or mapping, default 0
        As in `wpccn.models.build_minlp`: joules stored before harvesting, and watts drawn while sending.
    demand_bits : float or mapping, optional
        The bits that each source must deliver, in place of the network's. For a model with
        `free_demand`, give the values of `model.bits`.

    Returns
    -------
    dict
        By equation number, the worst relative violation, from 0 (met) to 1. A schedule passes at 1e-9.
        A problem may add keys such as "horizon" and "demand", several antennas add "beams", and full duplex
        adds "order". A schedule with no covariance charges isotropically, and one with no order has its
        nodes send as they are listed.

    Raises
    ------
    InputError
        If the schedule is for another network, or its order has an unknown name.

    Examples
    --------
    >>> import wpccn
    >>> network = wpccn.generate(sources=3, relays=1, seed=1)
    >>> max(wpccn.check(network, wpccn.solve(network).schedule).values()) <= 1e-9
    True
    """
    if isinstance(network, Problem):
        if battery_j or circuit_power_w or demand_bits is not None:
            raise InputError("a Problem has its own batteries, circuits and demands: pass it with no others")
        return violations_in(ledger_of(network, schedule))
    require_network(network)
    hardware = Hardware.of(network, battery_j, circuit_power_w)
    bits = network.demand_bits
    if demand_bits is not None:
        bits = by_node("demand_bits", demand_bits, network.sources.names)
    return violations_in(ledger_with(hardware, network, schedule, bits))


def ledger_of(problem: Problem, schedule: Schedule) -> Ledger:
    """The account of a schedule, with the entries of every option."""
    ledger = Ledger.of(problem.network, schedule, bits_of(problem, schedule))
    for option in OPTIONS:
        option.check(problem, ledger)
    if goal_of(problem).bits == "at least demand":
        ledger.require_at_most("demand", problem.network.demand_bits, ledger.bits)
    return ledger


def ledger_with(hardware: Hardware, network: Network, schedule: Schedule, bits: Floats) -> Ledger:
    """The account of a schedule where there is no `Problem`, only a builder's batteries and circuits."""
    require_slots_for(network, schedule)
    ledger = Ledger.of(network, schedule, bits)
    ledger.gained_j += hardware.battery_j
    ledger.drawn_w += hardware.circuit_power_w
    return ledger


def worst_violation(violations: dict[str, float]) -> str | None:
    """The worst violation in words, or None if the schedule passes."""
    if max(violations.values()) <= TOLERANCE:
        return None
    worst = max(violations, key=violations.__getitem__)
    return f"({worst}) {MEANINGS[worst]}, by {violations[worst]:.3g}"


def passes(problem: Problem, schedule: Schedule) -> bool:
    return worst_violation(check(problem, schedule)) is None


def value_of(problem: Problem, schedule: Schedule) -> float:
    """The objective at a schedule, by the objective's own statement for the checker."""
    return goal_of(problem).evaluate(problem, ledger_of(problem, schedule))


def cost_of(problem: Problem, schedule: Schedule) -> float:
    """The value times the objective's sense, so that less is better."""
    return goal_of(problem).sense * value_of(problem, schedule)
