"""The most of sum(weight * ln(bits / horizon)), over the sources that have a weight."""

import math
from typing import Any

from wpccn.conic.cones.curve import LOG
from wpccn.problem.definition import Problem, frame_s, weights_of
from wpccn.problem.formulation import Core
from wpccn.problem.objectives import Objective, Quantities


def _formulate(problem: Problem, core: Core) -> None:
    terms = []
    for weight, bits in zip(weights_of(problem).tolist(), core.bits, strict=True):
        if weight:
            logarithm = core.draft.column(-math.inf, math.inf)
            core.draft.curves.append((logarithm, core.column_for((1 / frame_s(problem), bits)), LOG, 1, -1))
            terms.append((-weight, {logarithm: 1.0}))
    core.minimise(*terms)


def _express(problem: Problem, model: Quantities) -> Any:
    pairs = zip(weights_of(problem).tolist(), model.bits, strict=True)
    return sum(weight * model.log(bits / frame_s(problem)) for weight, bits in pairs if weight)


OBJECTIVE = Objective(
    "proportional fairness", "", -1, _formulate, _express, "positive", "one second", is_weighted=True
)
