"""The objectives. Each file here is one, under the file's name, and defines `OBJECTIVE`."""

import pkgutil
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core
    from wpccn.problem.model_terms import Quantities

NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__))

MINIMISE = 1
MAXIMISE = -1


class Objective(NamedTuple):
    """An objective is stated three times, so that a mistake in one statement shows against the other two.

    Attributes
    ----------
    title, unit
        For tables and figures.
    sense
        MINIMISE or MAXIMISE. The value times the sense is the cost, of which less is always better.
    formulate
        Makes the conic program minimise the cost.
    express
        Gives the value in a Pyomo model.
    evaluate
        Gives the value at a schedule, from the checker's ledger.
    bits
        What each source delivers: its demand, at least that, any number, or any number above 0.
    needs_horizon
        Whether there is no optimum without `horizon_s`. For a rate, it is 1 s by default.
    validate
        Raises `InputError` for a problem that makes no sense under this objective.
    gap_floor
        The gap is relative to the larger of this and the value's size.
    """

    title: str
    unit: str
    sense: int
    formulate: Callable[["Problem", "Core"], None]
    express: Callable[["Problem", "Quantities"], Any]
    evaluate: Callable[["Problem", "Ledger"], float]
    bits: Literal["demand", "at least demand", "free", "positive"] = "demand"
    needs_horizon: bool = True
    validate: Callable[["Problem"], None] = lambda problem: None
    gap_floor: Callable[["Problem"], float] = lambda problem: 0.0

    @property
    def is_rate(self) -> bool:
        """Whether it ignores the demands, and counts the bits that the sources deliver within the horizon."""
        return self.bits in ("free", "positive")


@cache
def objective_named(name: str) -> Objective:
    return import_module(f"{__name__}.{name}").OBJECTIVE
