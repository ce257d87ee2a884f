"""From the slots that the interior-point method has found, to a schedule in SI units with few beams."""

import math
from dataclasses import replace

import numpy as np

from wpccn.conic.cones.beam import AntennaArray
from wpccn.network.beams import covariance_of
from wpccn.network.link import Links
from wpccn.network.schedule import Schedule, schedule_from_slots
from wpccn.problem.definition import goal_of
from wpccn.solvers.clock import Clock
from wpccn.solvers.dual.interior import Solved
from wpccn.solvers.dual.terms import ScaledProblem
from wpccn.support.arrays import Complexes, Floats, Ints, Records
from wpccn.support.jit import kernel

# This share of the AP's power goes in every direction. It covers the rounding errors of h* S h at a node
# that the beams all but miss.
_ISOTROPIC_SHARE = 2e-15
# Energy is counted as this much less, so that a battery which just suffices asks for no beam.
_ENERGY_ROUNDING = 1e-12


def schedule_from(scaled: ScaledProblem, choice: Ints, solved: Solved, clock: Clock) -> Schedule:
    slots = solved.slots
    network = scaled.problem.network
    time_s, power_w = _times_and_powers(*scaled.table.hops, choice, slots, scaled.frame_s)
    bits = None
    if goal_of(scaled.problem).bits != "demand":
        bits = np.maximum(slots["bits"][: len(choice)] / scaled.per_bit, scaled.demand_bits)
    if scaled.array is None:
        return schedule_from_slots(
            network, choice.copy(), solved.harvest_time * scaled.frame_s, time_s, power_w, bits
        )

    idle = 1 - float(time_s.sum()) / scaled.frame_s if scaled.problem.objective != "length" else math.inf
    factor = _few_beams(scaled, scaled.array, slots, solved.covariance, idle, clock)
    harvest_s = float(np.vdot(factor, factor).real) * scaled.frame_s
    covariance_w = covariance_of(network, scaled.array.basis @ factor)
    covariance_w.flat[:: network.antennas + 1] += _ISOTROPIC_SHARE * network.ap_power_w
    schedule = schedule_from_slots(network, choice.copy(), harvest_s, time_s, power_w, bits)
    return replace(schedule, beam_covariance_w=covariance_w)


def _few_beams(
    scaled: ScaledProblem,
    array: AntennaArray,
    slots: Records,
    covariance: Complexes,
    idle: float,
    clock: Clock,
) -> Complexes:
    """The factor of a covariance that gives each node what it lacks, with a trace of at most `idle`."""
    lack = slots["energy"] * (1 - _ENERGY_ROUNDING) - scaled.terms["battery"]
    lack = np.maximum(lack, 0.0) * scaled.terms["harvests"]
    if not lack.any():
        return np.zeros((len(covariance), 0), complex)
    return array.of_low_rank(array.fewest_beams(covariance, lack, idle), clock.stopped)


@kernel
def _times_and_powers(
    first_hop: Links, second_hop: Links, choice: Ints, slots: Records, frame_s: float
) -> tuple[Floats, Floats]:
    time_s = np.zeros(len(slots))
    power_w = np.zeros(len(slots))
    for at in range(len(slots)):
        slot = slots[at]
        if slot["bits"]:
            link = first_hop[at, choice[at]] if at < len(choice) else second_hop[at - len(choice) + 1]
            time_s[at] = slot["bits"] / slot["rate"] * frame_s
            power_w[at] = math.expm1(slot["rate"]) * link["unit_power_w"]
    return time_s, power_w
