"""What we ask of an outside solver."""

from typing import Any, NamedTuple

# How far each solver's own figures may be from the truth, relatively, within its tolerances.
TOLERANCES = {"scip": 1e-4, "bonmin": 1e-4, "couenne": 3e-4}


class Request(NamedTuple):
    solver: str
    gap: float
    time_limit_s: float | None
    options: dict[str, Any]
    maximise: bool = False
    log: bool = False
