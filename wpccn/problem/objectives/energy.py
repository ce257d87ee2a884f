"""The least joules that sources and relays spend on their demands, with their circuits."""

from typing import Any

from wpccn.problem.definition import Problem
from wpccn.problem.formulation import Core
from wpccn.problem.objectives import Objective, Quantities


def _formulate(problem: Problem, core: Core) -> None:
    core.minimise((1.0, core.spent_j))


def _express(problem: Problem, model: Quantities) -> Any:
    return model.spent_j


OBJECTIVE = Objective("energy", "J", 1, _formulate, _express, horizon="needed")
