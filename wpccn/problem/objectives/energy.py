"""The least joules that sources and relays spend on their demands, with their circuits."""

from typing import Any

from wpccn.problem.checker.ledger import Ledger
from wpccn.problem.definition import Problem
from wpccn.problem.formulation import Core
from wpccn.problem.model_terms import Quantities
from wpccn.problem.objectives import MINIMISE, Objective


def _formulate(problem: Problem, core: Core) -> None:
    core.minimise((1.0, core.spent_j))


def _express(problem: Problem, model: Quantities) -> Any:
    return model.spent_j


def _evaluate(problem: Problem, ledger: Ledger) -> float:
    return ledger.total_spent_j


OBJECTIVE = Objective("energy", "J", MINIMISE, _formulate, _express, _evaluate)
