"""What any solver found for a model. `Result` is its form for a problem."""

from typing import Any, Literal, NamedTuple

from wpccn.results.status import Status

# "limit" is one on nodes, iterations, solutions or memory.
ModelStatus = Status | Literal["locally_optimal", "limit", "unbounded"]


class Outcome(NamedTuple):
    """In the units of the model. Straight from a solver, `values` and `duals` are in the order of its file.

    Once they have been put back into a Pyomo model's terms, each is paired with its variable or constraint.
    """

    status: ModelStatus
    message: str
    values: Any = None
    bound: float | None = None
    nodes: int | None = None
    objective: float | None = None  # at those values
    duals: Any = None
    method: str = ""
    version: str | None = None
    solve_time_s: float | None = None
    log: str = ""

    @property
    def independent(self) -> bool:
        """Whether its bound can count as a proof of its own. Bonmin relies on our derived bounds."""
        return self.method != "bonmin"

    def to_dict(self) -> dict[str, Any]:
        keys = ("method", "status", "objective", "bound", "solve_time_s", "message", "independent")
        return {key: getattr(self, key) for key in keys}
