"""The most of min(bits / weight) / horizon, over the sources that have a weight."""

import math
from typing import Any

from wpccn.problem.definition import Problem, frame_s, weights_of
from wpccn.problem.formulation import Core
from wpccn.problem.objectives import Objective, Quantities


def _formulate(problem: Problem, core: Core) -> None:
    is_cut_off = any(weight and not bits for weight, bits in zip(weights_of(problem), core.bits, strict=True))
    least = core.draft.column(0, 0 if is_cut_off else math.inf)
    for weight, bits in zip(weights_of(problem).tolist(), core.bits, strict=True):
        if weight:
            core.at_most(0.0, (weight, {least: 1.0}), (-1.0, bits))
    core.minimise((-1 / frame_s(problem), {least: 1.0}))


def _express(problem: Problem, model: Quantities) -> Any:
    pairs = zip(weights_of(problem).tolist(), model.bits, strict=True)
    return model.least([bits / weight for weight, bits in pairs if weight]) / frame_s(problem)


OBJECTIVE = Objective(
    "common rate", "bit/s", -1, _formulate, _express, "free", "one second", is_weighted=True
)
