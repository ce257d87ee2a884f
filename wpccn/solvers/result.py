"""What a solve returns."""

from dataclasses import asdict, dataclass, field, fields
from itertools import zip_longest
from typing import Any, Literal, NamedTuple

from wpccn.network.network import Network
from wpccn.network.schedule import Schedule
from wpccn.solvers.explaining import links_as_text, links_of
from wpccn.support.errors import InputError
from wpccn.support.html import MOST_ROWS, html_table
from wpccn.support.units import readable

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
    """The outcome of a solve. Its schedule, if it has one, has passed the checker.

    Attributes
    ----------
    method : str
        The method that made it.
    status : {"optimal", "feasible", "time_limit", "interrupted", "infeasible", "error"}
        "optimal" means that `lower_bound_s` proves the length to the gap that was asked for.
    schedule : Schedule or None
        With its `length_s`, `harvest_time_s` and `assignment` also at hand here.
    lower_bound_s : float or None
        No schedule is shorter. `gap` is its relative distance from the length.
    solve_time_s : float or None
        Without any time spent on compiling.
    message : str or None
        The cause of an error or of infeasibility, or a remark.
    nodes : int
        How many the search visited.
    history : tuple of Progress
        The best length and the bound over time.
    solver : SolverReport or None
        What an outside solver said for itself, unchecked.
    network : Network or None
        The one that was solved.
    """

    method: str
    status: Status
    schedule: Schedule | None = field(default=None, repr=False)
    lower_bound_s: float | None = None
    solve_time_s: float | None = None
    message: str | None = None
    nodes: int = 0
    history: tuple[Progress, ...] = field(default=(), repr=False)
    solver: SolverReport | None = None
    network: Network | None = field(default=None, repr=False, compare=False)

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

    def _links(self) -> dict[str, Any]:
        """The columns of `to_frame`, as NumPy arrays."""
        if self.schedule is None or self.network is None:
            raise InputError(
                f"this result has no {'network' if self.schedule else 'schedule'}, and so no links"
            )
        return links_of(self.network, self.schedule)

    def to_frame(self) -> Any:
        """A row for each source, and for each relay that sends.

        Returns
        -------
        pandas.DataFrame
            With the columns `node`, `role`, `receiver`, `bits`, `time_s`, `power_w`, `rate_bits_per_s`,
            `snr_db`, `energy_spent_j`, `energy_stored_j`, `limited_by` ("energy" if the node spends
            all that it stores, else "power" if it is at its limit, else "nothing") and `sets_harvest_time`.

        Raises
        ------
        InputError
            If there is no schedule.
        """
        import pandas as pd

        return pd.DataFrame(self._links())

    @property
    def harvest_set_by(self) -> str | None:
        """The node that would lose most by a shorter harvest."""
        links = self._links() if self.schedule and self.network else None
        return next(iter(links["node"][links["sets_harvest_time"]]), None) if links else None

    def _repr_html_(self) -> str:
        caption = f"{self.status} ({self.method})" + (f": {self.message}" if self.message else "")
        if self.schedule is None or self.network is None:
            return html_table(caption, [], [])
        caption += (
            f", {readable(self.length_s, 's', 6)}, of which {readable(self.harvest_time_s, 's')} harvest"
        )
        caption += f", set by {self.harvest_set_by}" * bool(self.harvest_set_by)
        shown = MOST_ROWS // 2
        return html_table(
            caption, *links_as_text(self._links(), shown), max(len(self.network.sources) - shown, 0)
        )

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


def _restore(result: Result, state: list[Any]) -> None:
    """A pickle from an earlier release has fewer fields."""
    for entry, value in zip_longest(fields(result), state):
        object.__setattr__(result, entry.name, value)


Result.__setstate__ = _restore  # type: ignore[attr-defined]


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
