"""The interior-point method's main loop. It takes the bound at every step, so that needs no convergence."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.dual.lagrangian import ROUNDING, bound_of
from wpccn.solvers.dual.newton import newton_step, system_for
from wpccn.solvers.dual.primal import Primal, primal_of
from wpccn.solvers.dual.recovery import SLOT, recover
from wpccn.solvers.dual.state import Dual, has_gain
from wpccn.solvers.dual.step_length import advance
from wpccn.support.arrays import Complexes, Records
from wpccn.support.checkpoints import checkpoint
from wpccn.support.jit import kernel

_MOST_STEPS = 200
_SHORT = 0.01  # a step that goes less than this share of the way
# A step aims at this share of the present complementarity.
_FIRST_CENTRING = 0.3
_LEAST_CENTRING = 0.03
_LEAST_CENTRING_AFTER_A_LONG_STEP = 0.15
_MOST_CENTRING = 0.6
# An iterate that is this near to the bound is worth turning into slots.
_NEAR = 1e-3
# Products below this share of the tolerance leave nothing to gain but feasibility.
_LEAST_PRODUCTS = 1e-2
# Where the demands only just fit, p dwarfs the value. The gap then keeps this many of the bound's margins.
_MARGINS = 10
# A node's relaxation is left once it is known to this share of its distance from the cutoff.
_DOUBT = 0.03


class _Strategy(NamedTuple):
    overshoot: float  # a step may be this many times as long as the nodes allow: see `advance`
    long_steps: int  # for so many steps
    caution: float  # the least centring for each unit of violation
    most_short_steps: int  # in a row, after which the method has jammed


_USUAL = _Strategy(overshoot=4.0, long_steps=70, caution=0.0, most_short_steps=8)
# With many demands the start is far from feasible, and the steps jam if the products fall before the
# violation does.
_FOR_MANY_DEMANDS = _Strategy(overshoot=32.0, long_steps=150, caution=0.8, most_short_steps=50)
_MANY_DEMANDS = 50


class Solved(NamedTuple):
    bound: float
    converged: bool
    # The best feasible solution, if slots were asked for. Without one, the value is minus infinity.
    value: float
    harvest_time: float
    slots: Records  # of the dtype SLOT, by node
    covariance: Complexes  # any multiple of it


@kernel
def solve(dual: Dual, tolerance: float, cutoff: float, wants_slots: bool, settings: Records) -> Solved:
    """Step from a start until the bound is within the tolerance of a solution, or is below the cutoff."""
    system = system_for(dual)
    flow = np.empty(len(dual.multipliers))
    demands = 0
    for node in dual.nodes:
        demands += int(node["demand"] > 0 or has_gain(node, dual.kind))
    strategy = _FOR_MANY_DEMANDS if demands > _MANY_DEMANDS else _USUAL

    bound = math.inf
    value = -math.inf
    harvest_time = 0.0
    slots = np.zeros(len(dual.nodes) if wants_slots else 0, SLOT)
    spare_slots = slots.copy()
    covariance = dual.antennas.covariance
    converged = False
    centring = _FIRST_CENTRING
    short_steps = 0
    for turn in range(_MOST_STEPS):
        checkpoint()

        # Take the bound, and keep the best solution.
        latest = bound_of(dual)
        bound = min(bound, latest)
        converged = bound <= cutoff
        if converged or latest == math.inf:
            break
        primal = primal_of(dual, flow)
        has_jammed = short_steps == strategy.most_short_steps
        is_last = settings[0]["halted"] or has_jammed or turn == _MOST_STEPS - 1
        if wants_slots and (is_last or bound - primal.value <= _NEAR * primal.size):
            its_value, its_harvest_time = recover(dual, spare_slots)
            if its_value > value:
                value = its_value
                harvest_time = its_harvest_time
                slots, spare_slots = spare_slots, slots
                covariance = dual.antennas.covariance.copy()

        # Test for the end.
        allowed_gap = tolerance * primal.size + _MARGINS * ROUNDING * dual.multipliers[0]
        if wants_slots:
            converged = bound - value <= allowed_gap
        else:
            converged = abs(bound - primal.value) <= allowed_gap and primal.violation <= tolerance / 10
            converged |= _is_beyond_doubt(bound, cutoff, primal)
            harvest_time = dual.harvest[0]["time"]
        if converged or is_last:
            break

        # Step towards the central path.
        centring = max(centring, strategy.caution * min(primal.violation, 1.0))
        target = max(centring * primal.products, _LEAST_PRODUCTS * allowed_gap) / primal.pairs
        newton_step(dual, target, system)
        overshoot = strategy.overshoot if turn < strategy.long_steps else 1.0
        share, has_overshot = advance(dual, target, system.step, overshoot)
        short_steps = 0 if share > _SHORT else short_steps + 1

        # The shorter that step was, the more the next one centres.
        least = _LEAST_CENTRING_AFTER_A_LONG_STEP if has_overshot else _LEAST_CENTRING
        centring = min(max((1 - share) * (1 - share), least), _MOST_CENTRING)
    return Solved(bound, converged, value, harvest_time, slots, covariance)


@kernel
def _is_beyond_doubt(bound: float, cutoff: float, primal: Primal) -> bool:
    """Whether the bound is so far from the cutoff that more digits would change nothing."""
    doubt = abs(bound - primal.value) + primal.products + primal.violation * primal.size / 10
    return doubt <= _DOUBT * (bound - cutoff) < math.inf and doubt <= _NEAR * primal.size
