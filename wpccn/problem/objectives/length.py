"""The least seconds in which every source delivers its demand: Problem (5)."""

from typing import Any

from wpccn.problem.definition import Problem
from wpccn.problem.formulation import Core
from wpccn.problem.objectives import Objective, Quantities


def _formulate(problem: Problem, core: Core) -> None:
    core.minimise((1.0, core.length_s))


def _express(problem: Problem, model: Quantities) -> Any:
    return model.length_s


OBJECTIVE = Objective("length", "s", 1, _formulate, _express)
