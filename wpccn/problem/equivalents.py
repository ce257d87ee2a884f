"""Plainer problems with the same schedules: one antenna for given beams, and weaker uplinks for noise."""

from dataclasses import replace

import numpy as np

from wpccn.network.beams import isotropic, with_beams
from wpccn.network.nodes import Nodes
from wpccn.network.quantities import LEAST_GAIN, from_db
from wpccn.problem.definition import Problem
from wpccn.support.arrays import Complexes


def under_beams(problem: Problem, covariance_w: Complexes | None = None) -> Problem:
    """The problem of one antenna that is left under these beams. By default they are isotropic."""
    network = problem.network
    if network.antennas == 1:
        return problem
    if covariance_w is None:
        covariance_w = isotropic(network)
    return replace(problem, network=with_beams(network, covariance_w))


def without_self_interference(problem: Problem) -> Problem:
    """The problem whose uplinks have the same SINR under the noise alone."""
    if problem.self_interference_db is None:
        return problem
    network = problem.network
    noise_rise = 1 + network.ap_power_w * float(from_db(problem.self_interference_db)) / network.noise_w

    def weakened(nodes: Nodes) -> Nodes:
        # A link that would be too weak for a network stays as the weakest, so that every bound holds.
        gain = np.maximum(nodes.uplink_gain / noise_rise, LEAST_GAIN)
        return replace(nodes, uplink_gain=np.where(nodes.uplink_gain > 0, gain, 0.0))

    network = replace(network, sources=weakened(network.sources), relays=weakened(network.relays))
    return replace(problem, network=network, self_interference_db=None)


def as_solved(problem: Problem) -> Problem:
    """The problem as solvers and builders get it. It has one antenna, unless there are beams to choose."""
    if problem.beamforming == "isotropic":
        problem = under_beams(problem)
    return without_self_interference(problem)
