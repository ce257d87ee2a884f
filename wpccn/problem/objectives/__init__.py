"""The objectives. Each file here is one, under the file's name, and defines `OBJECTIVE`."""

import pkgutil
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core

NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__))


class Quantities(NamedTuple):
    """A Pyomo model's expressions in SI units, and two functions of them."""

    bits: Sequence[Any]  # by source
    spent_j: Any  # by all sources and relays, with their circuits
    harvest_time_s: Any
    length_s: Any
    log: Callable[[Any], Any]
    least: Callable[[Sequence[Any]], Any]


class Objective(NamedTuple):
    """It is stated twice, so that a global solver's check of the Pyomo model owes nothing to the program."""

    title: str
    unit: str
    sense: int  # 1 if less is better, -1 if more is
    formulate: Callable[["Problem", "Core"], None]  # makes the program minimise sense * value
    express: Callable[["Problem", Quantities], Any]  # the value in a Pyomo model
    bits: Literal["demand", "at least demand", "free", "positive"] = "demand"
    horizon: Literal["optional", "needed", "one second"] = "optional"
    is_weighted: bool = False
    validate: Callable[["Problem"], None] = lambda problem: None


@cache
def objective_named(name: str) -> Objective:
    return import_module(f"{__name__}.{name}").OBJECTIVE
