"""A start on the central path, for where the usual one has failed.

This is the plain barrier method on the dual. Every iterate is feasible, and every step lowers a convex
function, so it gets there from anywhere. It takes about ten times as many steps as the primal-dual method.
"""

import math

import numpy as np

from wpccn.solvers.dual.beams import follow_the_covariance, true_slack
from wpccn.solvers.dual.hermitian import add_multiple, factorise, inverse_of
from wpccn.solvers.dual.lagrangian import bound_of, sums_for_one_antenna
from wpccn.solvers.dual.newton import gain_target, newton_step, system_for
from wpccn.solvers.dual.primal import primal_of
from wpccn.solvers.dual.response import respond
from wpccn.solvers.dual.starts import start
from wpccn.solvers.dual.state import MINUS_LENGTH, Dual, first_free, has_beams, has_gain, has_hops, u_of
from wpccn.support.arrays import Floats, Records
from wpccn.support.checkpoints import checkpoint
from wpccn.support.jit import inner_kernel, kernel

_MOST_STEPS = 1_000
_MOST_HALVINGS = 80
_MOST_DOUBLINGS = 20
# The barrier's weight falls by this factor once a step gains less than this share of the weight.
_FACTOR = 0.1
_CENTRED = 0.02
_WELL_CENTRED = 1e-4  # the same share, for the last weight


@kernel
def start_on_the_path(dual: Dual, gap: float, cutoff: float, settings: Records) -> None:
    """Follow the path until its relative gap is this small, or the bound is below the cutoff."""
    system = system_for(dual)
    flow = np.empty(len(dual.multipliers))
    weight = _feasible_start(dual)
    value = _barrier(dual, weight)
    is_last = False
    for _ in range(_MOST_STEPS):
        checkpoint()
        if settings[0]["halted"] or not value < math.inf or bound_of(dual) <= cutoff:
            return
        newton_step(dual, weight, system)
        value_before = value
        value = _line_search(dual, system.step, weight, value)
        if value_before - value > weight * (_WELL_CENTRED if is_last else _CENTRED):
            continue
        if is_last:
            return
        primal = primal_of(dual, flow)
        is_last = primal.products <= gap * primal.size
        if not is_last:
            weight *= _FACTOR
            value = _barrier(dual, weight)


@kernel
def _feasible_start(dual: Dual) -> float:
    """Raise each z above its profits, and p above their sum. Returns a weight that dwarfs the gap."""
    start(dual)
    sums = sums_for_one_antenna(dual)
    p = max(dual.multipliers[0], 4 * sums.harvested)
    weight = p + sums.stored + sums.owed + dual.harvest[0]["cost"]
    for node in dual.nodes:
        node["z"] = 2 * node["least_z"] + p / (4 * len(dual.nodes) * (1 + node["battery"]))
        weight += node["cost"] * (node["harvests"] + node["battery"])
    dual.multipliers[0] = p
    if dual.kind != MINUS_LENGTH:
        return weight

    # There p must be 1. With no costs, any multiple of feasible multipliers is feasible.
    for j in range(len(dual.multipliers)):
        dual.multipliers[j] /= p
    for node in dual.nodes:
        node["z"] /= p
        node["u_demand"] /= p
    return weight


@kernel
def _line_search(dual: Dual, step: Floats, weight: float, value: float) -> float:
    """Go the power of 2 times the step at which the barrier is least. Returns its value there."""
    nodes = dual.nodes.copy()
    multipliers = dual.multipliers.copy()
    best_share = 0.0
    share = 1.0
    factor = 2.0
    for trial in range(_MOST_HALVINGS):
        _place(dual, nodes, multipliers, step, share)
        tried = _barrier(dual, weight)
        if tried < value:
            value = tried
            best_share = share
        elif trial <= 1 and factor > 1:  # a longer step is no better
            factor = 0.5
            share = 1.0
        elif best_share:
            break
        if factor > 1 and trial == _MOST_DOUBLINGS:
            break
        share *= factor
    _place(dual, nodes, multipliers, step, best_share)
    return _barrier(dual, weight)


@inner_kernel
def _place(dual: Dual, nodes: Records, multipliers: Floats, step: Floats, share: float) -> None:
    """Put the multipliers at this share of the step from where they were. The step may be NaN if it is 0."""
    for j in range(len(multipliers)):
        dual.multipliers[j] = multipliers[j] + share * step[j] if share else multipliers[j]
    for at in range(len(nodes)):
        before = nodes[at]
        dual.nodes[at] = before
        node = dual.nodes[at]
        if share and has_hops(node):
            node["z"] += share * before["dz"]
            if has_gain(node, dual.kind):
                node["u_objective"] += share * before["du_objective"]
            if node["demand"]:
                node["u_demand"] += share * before["du_demand"]


@kernel
def _barrier(dual: Dual, weight: float) -> float:
    """The dual's objective, less `weight` times the logarithm of each slack. It is NaN or infinite outside.

    Each variable of the primal becomes `weight` over its slack.
    """
    value = _without_the_harvest(dual, weight)
    if not value < math.inf:
        return math.inf
    harvest = dual.harvest[0]
    if not has_beams(dual):
        slack = dual.multipliers[0] + harvest["cost"]
        for node in dual.nodes:
            slack -= node["harvests"] * node["z"] if has_hops(node) else 0.0
        harvest["slack"] = slack
        harvest["time"] = weight / slack
        return value - weight * math.log(slack)

    antennas = dual.antennas
    matrix = true_slack(dual)
    antennas.slack.fill(0.0)
    add_multiple(antennas.slack, 1.0, matrix)
    if not factorise(matrix):
        return math.inf
    for k in range(len(matrix)):
        value -= 2 * weight * math.log(matrix[k, k].real)
    antennas.covariance.fill(0.0)
    add_multiple(antennas.covariance, weight, inverse_of(antennas.slack))
    follow_the_covariance(dual)
    return value


@inner_kernel
def _without_the_harvest(dual: Dual, weight: float) -> float:
    multipliers = dual.multipliers
    value = multipliers[0]
    for j in range(first_free(dual), len(multipliers)):
        if multipliers[j]:
            dual.spare[j] = weight / multipliers[j]
            value -= weight * math.log(multipliers[j])
    for node in dual.nodes:
        if not has_hops(node):
            continue
        node["unspent"] = weight / node["z"]
        value += node["battery"] * node["z"] - weight * math.log(node["z"])
        if has_gain(node, dual.kind):
            target = gain_target(node, dual.kind, weight)
            node["gain"] = target / node["u_objective"]
            value -= target * math.log(node["u_objective"])
        if node["demand"]:
            node["surplus"] = weight / node["u_demand"]
            value -= node["demand"] * node["u_demand"] + weight * math.log(node["u_demand"])
        if not value < math.inf:
            return math.inf
        for at in range(node["first"], node["end"]):
            hop = dual.hops[at]
            respond(hop, u_of(node) + hop["sign"] * multipliers[hop["receiver"]], multipliers[0])
            hop["slack"] = node["cost"] + node["z"] - hop["profit"]
            hop["energy"] = weight / hop["slack"]
            value -= weight * math.log(hop["slack"])
    return value
