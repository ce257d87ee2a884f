"""The most of sum(weight * bits) / horizon."""

from typing import Any

from wpccn.problem.checker.ledger import Ledger
from wpccn.problem.definition import Problem, weights_of
from wpccn.problem.formulation import Core
from wpccn.problem.model_terms import Quantities
from wpccn.problem.objectives import MAXIMISE, Objective
from wpccn.problem.options.horizon import frame_s


def _formulate(problem: Problem, core: Core) -> None:
    cost_per_bit = -weights_of(problem) / frame_s(problem)
    core.minimise(*zip(cost_per_bit.tolist(), core.bits, strict=True))


def _express(problem: Problem, model: Quantities) -> Any:
    sources = zip(weights_of(problem).tolist(), model.bits, strict=True)
    return sum(weight * bits for weight, bits in sources) / frame_s(problem)


def _evaluate(problem: Problem, ledger: Ledger) -> float:
    weights = weights_of(problem)
    counts = weights > 0
    return float(weights[counts] @ (ledger.bits[counts] / frame_s(problem)))


OBJECTIVE = Objective("sum rate", "bit/s", MAXIMISE, _formulate, _express, _evaluate, bits="free")
