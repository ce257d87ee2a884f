"""What we ask of an outside solver."""

from typing import Any, NamedTuple

# How far each solver's own figures may be from the truth, relatively, within its tolerances.
TOLERANCES = {"scip": 1e-4, "bonmin": 1e-4, "couenne": 3e-4}
# A solver may take a time limit of 0 for none.
SHORTEST_LIMIT_S = 1e-3
# A solver's own clock may run ahead of ours by this much.
_NEARLY = 0.9


class Request(NamedTuple):
    solver: str
    gap: float
    time_limit_s: float | None
    options: dict[str, Any]
    maximise: bool = False
    log: bool = False

    def is_out_of_time_after(self, time_s: float) -> bool:
        """Whether a solver that ran into some limit after this long ran into its time limit."""
        return self.time_limit_s is not None and time_s >= _NEARLY * self.time_limit_s
