"""The most of min(bits / weight) / horizon, over the sources that have a weight."""

import math
from typing import Any

from wpccn.problem.checker.ledger import Ledger
from wpccn.problem.definition import Problem, weights_of
from wpccn.problem.formulation import Core
from wpccn.problem.model_terms import Quantities
from wpccn.problem.objectives import MAXIMISE, Objective
from wpccn.problem.options.horizon import frame_s


def _formulate(problem: Problem, core: Core) -> None:
    sources = list(zip(weights_of(problem).tolist(), core.bits, strict=True))
    has_source_without_route = any(weight and not bits for weight, bits in sources)
    least = core.draft.column(0, 0 if has_source_without_route else math.inf)
    for weight, bits in sources:
        if weight:
            core.at_most(0.0, (weight, {least: 1.0}), (-1.0, bits))
    core.minimise((-1 / frame_s(problem), {least: 1.0}))


def _express(problem: Problem, model: Quantities) -> Any:
    sources = zip(weights_of(problem).tolist(), model.bits, strict=True)
    return model.least([bits / weight for weight, bits in sources if weight]) / frame_s(problem)


def _evaluate(problem: Problem, ledger: Ledger) -> float:
    weights = weights_of(problem)
    rates = ledger.bits[weights > 0] / frame_s(problem)
    return float((rates / weights[weights > 0]).min())


OBJECTIVE = Objective("common rate", "bit/s", MAXIMISE, _formulate, _express, _evaluate, bits="free")
