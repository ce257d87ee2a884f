"""What a builder is asked for: a problem, or a network and keywords, in one form."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from wpccn.models.catalogue import require_handled
from wpccn.network.hardware import ByNode, Hardware
from wpccn.network.network import Network, require_network
from wpccn.problem.definition import Problem, goal_of
from wpccn.problem.equivalents import as_solved
from wpccn.problem.features import features_of
from wpccn.problem.fields import OPTIONS
from wpccn.problem.model_terms import ModelTerms
from wpccn.support.errors import InputError, brief


class BuildRequest(NamedTuple):
    network: Network  # as `problem.equivalents.as_solved` gives it
    terms: ModelTerms
    problem: Problem | None = None  # as it was given


def request_to(
    builder: str,
    given: Network | Problem,
    horizon_s: float | None = None,
    free_demand: bool = False,
    battery_j: ByNode = 0.0,
    circuit_power_w: ByNode = 0.0,
) -> BuildRequest:
    """Raises `InputError` for a feature that this builder does not handle."""
    if isinstance(given, Problem):
        _refuse_keywords(
            horizon_s=horizon_s, free_demand=free_demand, battery_j=battery_j, circuit_power_w=circuit_power_w
        )
        require_handled(builder, features_of(given))
        return _for_problem(given)
    require_network(given)
    if given.antennas > 1:
        require_handled(builder, frozenset({"beamforming"}))
    _require_valid(horizon_s, free_demand)
    hardware = Hardware.of(given, battery_j, circuit_power_w)
    return BuildRequest(given, ModelTerms(hardware, horizon_s, bool(free_demand)))


def _for_problem(problem: Problem) -> BuildRequest:
    network = as_solved(problem).network
    terms = ModelTerms(Hardware.of(network), free_demand=goal_of(problem).bits != "demand")
    for option in OPTIONS:
        if option.express is not None:
            option.express(problem, terms)
    return BuildRequest(network, terms, problem)


def _refuse_keywords(**keywords: object) -> None:
    for key, value in keywords.items():
        if value:
            raise InputError(f"a Problem has its own options: give {key} to a builder only with a network")


def _require_valid(horizon_s: float | None, free_demand: bool) -> None:
    if horizon_s is not None and not (isinstance(horizon_s, float | Real) and 0 < horizon_s < math.inf):
        raise InputError(f"horizon_s must be a positive number of seconds, not {brief(horizon_s)}")
    if not isinstance(free_demand, bool | np.bool_):
        raise InputError(f"free_demand must be True or False, not {brief(free_demand)}")
    if free_demand and horizon_s is None:
        raise InputError("free_demand needs horizon_s: with no limit on time there is none on the bits")
