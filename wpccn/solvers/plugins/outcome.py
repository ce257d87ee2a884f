"""What a plugin is asked and what it found, before it is put in Pyomo's terms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.opt import TerminationCondition


class Settings(NamedTuple):
    gap: float
    time_limit: float | None
    tee: bool
    executable: Any
    options: dict[str, Any]  # those of the solver itself


class Outcome(NamedTuple):
    condition: TerminationCondition
    message: str
    values: Sequence[tuple[Any, float]] | None = None  # variables with their values
    bound: float | None = None  # on the objective
    nodes: int | None = None
