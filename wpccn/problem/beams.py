"""Once the beams are chosen, a problem with several antennas is a problem with one."""

from dataclasses import replace

from wpccn.network.beams import isotropic, with_beams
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


def as_solved(problem: Problem) -> Problem:
    """The problem as solvers and builders get it: with one antenna, unless there are beams to choose."""
    if problem.beamforming == "optimal":
        return problem
    return under_beams(problem)
