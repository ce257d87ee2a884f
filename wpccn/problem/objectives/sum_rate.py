"""The most of sum(weight * bits) / horizon."""

from typing import Any

from wpccn.problem.definition import Problem, frame_s, weights_of
from wpccn.problem.formulation import Core
from wpccn.problem.objectives import Objective, Quantities


def _formulate(problem: Problem, core: Core) -> None:
    core.minimise(*zip((-weights_of(problem) / frame_s(problem)).tolist(), core.bits, strict=True))


def _express(problem: Problem, model: Quantities) -> Any:
    return sum(w * bits for w, bits in zip(weights_of(problem).tolist(), model.bits, strict=True)) / frame_s(
        problem
    )


OBJECTIVE = Objective("sum rate", "bit/s", -1, _formulate, _express, "free", "one second", is_weighted=True)
