"""The most of sum(weight * ln(bits / horizon)), over the sources that have a weight."""

import math
from typing import Any

import numpy as np

from wpccn.problem.checker.ledger import Ledger
from wpccn.problem.definition import Problem, weights_of
from wpccn.problem.formulation import Core
from wpccn.problem.model_terms import Quantities
from wpccn.problem.objectives import MAXIMISE, Objective
from wpccn.problem.options.horizon import frame_s


def _formulate(problem: Problem, core: Core) -> None:
    terms = []
    for weight, bits in zip(weights_of(problem).tolist(), core.bits, strict=True):
        if weight:
            logarithm = core.below_logarithm_of((1 / frame_s(problem), bits))
            terms.append((-weight, {logarithm: 1.0}))
    core.minimise(*terms)


def _express(problem: Problem, model: Quantities) -> Any:
    sources = zip(weights_of(problem).tolist(), model.bits, strict=True)
    return sum(weight * model.log(bits / frame_s(problem)) for weight, bits in sources if weight)


def _evaluate(problem: Problem, ledger: Ledger) -> float:
    weights = weights_of(problem)
    rates = ledger.bits[weights > 0] / frame_s(problem)
    if not (rates > 0).all():
        return -math.inf
    return float(weights[weights > 0] @ np.log(rates))


def _gap_floor(problem: Problem) -> float:
    """A sum of logarithms can be 0. If every rate rises by a small share, it rises by that share of this."""
    return float(weights_of(problem).sum())


OBJECTIVE = Objective(
    "proportional fairness",
    "",
    MAXIMISE,
    _formulate,
    _express,
    _evaluate,
    bits="positive",
    gap_floor=_gap_floor,
)
