"""The least seconds in which every source delivers its demand: Problem (5)."""

from typing import Any

from wpccn.problem.checker.ledger import Ledger
from wpccn.problem.definition import Problem
from wpccn.problem.formulation import Core
from wpccn.problem.model_terms import Quantities
from wpccn.problem.objectives import MINIMISE, Objective


def _formulate(problem: Problem, core: Core) -> None:
    core.minimise((1.0, core.length_s))


def _express(problem: Problem, model: Quantities) -> Any:
    return model.length_s


def _evaluate(problem: Problem, ledger: Ledger) -> float:
    return ledger.schedule.length_s


OBJECTIVE = Objective("length", "s", MINIMISE, _formulate, _express, _evaluate, needs_horizon=False)
