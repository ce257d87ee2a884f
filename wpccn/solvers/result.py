"""What a solve returns."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

from wpccn.network.schedule import Schedule

FORMAT = "wpccn-result/1"

Status = Literal["optimal", "feasible", "time_limit", "interrupted", "infeasible", "error"]


class Progress(NamedTuple):
    """The state of a search at one moment. What is not known yet is None."""

    time_s: float
    nodes: int
    length_s: float | None
    lower_bound_s: float | None


@dataclass(frozen=True, slots=True)
class SolverReport:
    """What an outside solver said for itself, unchecked."""

    name: str
    version: str | None
    status: str  # in its own words
    claim: Literal["optimal", "infeasible", "none"]
    objective_s: float | None
    bound_s: float | None
    time_s: float | None  # without starting the program, where it can tell


@dataclass(frozen=True, slots=True)
class Result:
    """The outcome of a solve. Its schedule, if it has one, has passed the checker."""

    method: str
    status: Status
    schedule: Schedule | None = field(default=None, repr=False)
    lower_bound_s: float | None = None
    solve_time_s: float | None = None
    message: str | None = None
    nodes: int = 0
    history: tuple[Progress, ...] = field(default=(), repr=False)
    solver: SolverReport | None = None

    def __repr__(self) -> str:
        shown = {
            key: getattr(self, key) for key in ("method", "status", "length_s", "lower_bound_s", "message")
        }
        return f"Result({', '.join(f'{key}={value!r}' for key, value in shown.items() if value is not None)})"

    @property
    def length_s(self) -> float | None:
        return self.schedule.length_s if self.schedule else None

    @property
    def harvest_time_s(self) -> float | None:
        return self.schedule.harvest_time_s if self.schedule else None

    @property
    def assignment(self) -> dict[str, str] | None:
        return self.schedule.assignment if self.schedule else None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.length_s, self.lower_bound_s)

    def to_dict(self) -> dict[str, Any]:
        """The content of a result file."""
        scalars = ("method", "status", "length_s", "lower_bound_s", "gap", "harvest_time_s", "solve_time_s")
        return {
            "format": FORMAT,
            **{key: getattr(self, key) for key in (*scalars, "message", "nodes")},
            "solver": asdict(self.solver) if self.solver else None,
            "sources": _source_entries(self.schedule) if self.schedule else [],
            "relays": _relay_entries(self.schedule) if self.schedule else [],
            "history": [point._asdict() for point in self.history],
        }


def relative_gap(length: float | None, bound: float | None) -> float | None:
    if length is None or bound is None:
        return None
    return (length - bound) / length if length else 0.0


def _source_entries(schedule: Schedule) -> list[dict[str, Any]]:
    via = schedule.assignment
    slots = zip(
        schedule.source_names, schedule.source_time_s.tolist(), schedule.source_power_w.tolist(), strict=True
    )
    return [
        {"name": name, "via": via.get(name), "time_s": time, "power_w": power} for name, time, power in slots
    ]


def _relay_entries(schedule: Schedule) -> list[dict[str, Any]]:
    slots = zip(
        schedule.receivers[1:], schedule.relay_time_s.tolist(), schedule.relay_power_w.tolist(), strict=True
    )
    return [{"name": name, "time_s": time, "power_w": power} for name, time, power in slots if time]
