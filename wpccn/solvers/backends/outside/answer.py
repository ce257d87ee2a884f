"""What we ask of an outside solver, and what it answers, in the units of the model."""

from typing import Any, Literal, NamedTuple

# "limit" is one on nodes, solutions or memory.
Ending = Literal["optimal", "infeasible", "unbounded", "time_limit", "limit", "interrupted", "other"]
# How far each solver's own figures may be from the truth, relatively, within its tolerances.
TOLERANCES = {"scip": 1e-4, "bonmin": 1e-4, "couenne": 3e-4}


class Request(NamedTuple):
    solver: str
    gap: float
    time_limit_s: float | None
    options: dict[str, Any]
    maximise: bool = False
    log: bool = False


class Answer(NamedTuple):
    """The solver's own word, unchecked."""

    ending: Ending
    status: str  # in its words
    values: list[float] | None = None  # in the order of the .nl file
    bound: float | None = None
    version: str | None = None
    time_s: float | None = None
    log: str = ""
