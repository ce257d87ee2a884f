"""What we ask of an outside solver, and what it answers, in the units of the model."""

from typing import Any, Literal, NamedTuple

Ending = Literal["optimal", "infeasible", "unbounded", "time_limit", "interrupted", "other"]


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
