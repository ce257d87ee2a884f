"""The interior-point method's main loop. It takes the bound at every step, so that needs no convergence."""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.dual.lagrangian import bound_of, lagrangian_terms
from wpccn.solvers.dual.newton import newton_step
from wpccn.solvers.dual.state import Dual, has_hops, store_of
from wpccn.solvers.dual.step_length import advance
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import checkpoint
from wpccn.support.jit import inner_kernel, kernel

_MOST_STEPS = 200
# A step aims at this share of the present complementarity.
_FIRST_CENTRING = 0.3
_LEAST_CENTRING = 0.03
_LEAST_CENTRING_AFTER_A_LONG_STEP = 0.15
_MOST_CENTRING = 0.6


class _Strategy(NamedTuple):
    overshoot: float  # a step may be this many times as long as the nodes allow: see `advance`
    long_steps: int  # for so many steps
    caution: float  # the least centring for each unit of violation


_USUAL = _Strategy(overshoot=4.0, long_steps=70, caution=0.0)
# With many demands the start is far from feasible, and the steps jam if the products fall before the
# violation does.
_FOR_MANY_DEMANDS = _Strategy(overshoot=32.0, long_steps=150, caution=0.8)
_MANY_DEMANDS = 50


class Solved(NamedTuple):
    bound: float
    converged: bool


class _Primal(NamedTuple):
    """How good the present solution is."""

    value: float
    size: float  # of the value's terms
    violation: float  # the worst, as a share
    complementarity: float  # the mean product of a slack and its multiplier


@kernel
def solve(dual: Dual, tolerance: float, cutoff: float) -> Solved:
    """Step from a start until the bound is within the tolerance of a solution, or is below the cutoff."""
    unknowns = len(dual.multipliers) + 1
    system = np.empty((unknowns, unknowns))
    step = np.empty(unknowns)
    flow = np.empty(len(dual.multipliers))
    demands = 0
    for node in dual.nodes:
        demands += int(node["demand"] > 0)
    strategy = _FOR_MANY_DEMANDS if demands > _MANY_DEMANDS else _USUAL

    bound = math.inf
    centring = _FIRST_CENTRING
    for turn in range(_MOST_STEPS):
        checkpoint()

        # Take the bound, and test for the end.
        fixed, per_harvest = lagrangian_terms(dual)
        latest = bound_of(fixed, per_harvest, dual.multipliers[0])
        if not abs(latest) < math.inf:
            break
        bound = min(bound, latest)
        primal = _primal(dual, flow)
        is_optimal = bound - primal.value <= tolerance * primal.size and primal.violation <= tolerance / 10
        if bound <= cutoff or is_optimal:
            return Solved(bound, True)

        # Step towards the central path.
        centring = max(centring, strategy.caution * min(primal.violation, 1.0))
        target = centring * primal.complementarity
        newton_step(dual, target, system, step)
        overshoot = strategy.overshoot if turn < strategy.long_steps else 1.0
        share, has_overshot = advance(dual, target, step, overshoot)

        # The shorter that step was, the more the next one centres.
        least = _LEAST_CENTRING_AFTER_A_LONG_STEP if has_overshot else _LEAST_CENTRING
        centring = min(max((1 - share) * (1 - share), least), _MOST_CENTRING)
    return Solved(bound, False)


@inner_kernel
def _primal(dual: Dual, flow: Floats) -> _Primal:
    """`flow` is room for the bits that reach each receiver."""
    harvest = dual.harvest[0]
    size = harvest["cost"] * harvest["time"]
    value = -size
    time = harvest["time"]
    violation = 0.0
    products = harvest["time"] * harvest["slack"] + dual.multipliers[0] * dual.spare[0]
    pairs = 2
    has_demands = False
    for j in range(len(flow)):
        flow[j] = 0.0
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
            time += hop["energy"] * hop["time"]
            products += hop["energy"] * hop["slack"]
            pairs += 1
            if hop["sign"] > 0:  # a relay, which comes after all of its sources
                # Free bits that a relay cannot forward are dropped, and count as a share of the value.
                measure = flow[j] if has_demands else size
                violation = max(violation, (flow[j] - sent) / (measure or 1.0))
                products += dual.multipliers[j] * dual.spare[j]
                pairs += 1
            flow[j] += sent
        violation = max(violation, energy / store_of(node, harvest["time"]) - 1)
        value = value + node["weight"] * bits - node["cost"] * energy
        size = size + node["weight"] * bits + node["cost"] * energy
        products += node["z"] * node["unspent"]
        pairs += 1
        if node["demand"]:
            has_demands = True
            violation = max(violation, 1 - bits / node["demand"])
            products += (node["u"] - node["weight"]) * node["surplus"]
            pairs += 1
    return _Primal(value, size, max(violation, time - 1), products / pairs)
