"""What a solve returns."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

from wpccn.network.beams import Beams, beams_of
from wpccn.network.network import Network
from wpccn.network.quantities import as_pairs
from wpccn.network.schedule import Schedule
from wpccn.problem.checker import bits_of, value_of
from wpccn.problem.definition import Problem, goal_of, is_plain
from wpccn.solvers.explaining import links_as_text, links_of
from wpccn.solvers.outcome import Status
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.errors import InputError
from wpccn.support.html import MOST_ROWS, html_table
from wpccn.support.pickles import restore
from wpccn.support.units import readable

FORMAT, PROBLEM_FORMAT = "wpccn-result/1", "wpccn-result/2"


class Progress(NamedTuple):
    """The state of a search at one moment. What is not known yet is None."""

    time_s: float
    nodes: int
    length_s: float | None
    lower_bound_s: float | None

    @property
    def value(self) -> float | None:
        return self.length_s

    @property
    def bound(self) -> float | None:
        return self.lower_bound_s


class ValueProgress(NamedTuple):
    """The same under an objective other than the length."""

    time_s: float
    nodes: int
    value: float | None
    bound: float | None

    @property
    def length_s(self) -> None:
        return None

    @property
    def lower_bound_s(self) -> None:
        return None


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
    value: float | None = (
        None  # in the objective's unit; the two in seconds are None unless that is the length
    )
    bound: float | None = None

    def __post_init__(self) -> None:
        for key, seconds in (("value", self.objective_s), ("bound", self.bound_s)):
            if seconds is not None:
                object.__setattr__(self, key, seconds)


@dataclass(frozen=True, slots=True)
class Result:
    """The outcome of a solve. Its schedule, if it has one, has passed the checker.

    Attributes
    ----------
    method : str
        The method that made it.
    status : {"optimal", "feasible", "time_limit", "interrupted", "infeasible", "no_schedule", "error"}
        "optimal" means that `bound` proves the value to the gap that was asked for. With "no_schedule",
        a heuristic found none, and there may still be one.
    value, bound : float or None
        The objective at the schedule, in SI units, and what no schedule can pass. `gap` is their
        relative distance.
    bits : numpy.ndarray or None
        What each source delivers.
    schedule : Schedule or None
        With its `length_s`, `harvest_time_s` and `assignment` also at hand here.
    beam_covariance_w, beams : numpy.ndarray, Beams or None
        With several antennas, the AP's transmit covariance; and the same as `beams.weights`, a row for each
        beam, with the `beams.share` of the harvest time for which it is sent.
    lower_bound_s : float or None
        The bound, if the objective is the length.
    solve_time_s : float or None
        Without any time spent on compiling.
    message : str or None
        The cause of an error or of infeasibility, or a remark.
    nodes : int
        How many the search visited.
    history : tuple of Progress
        The best value and the bound over time.
    solver : SolverReport or None
        What an outside solver said for itself, unchecked.
    network, problem : Network, Problem or None
        What was solved.
    """

    method: str
    status: Status
    schedule: Schedule | None = field(default=None, repr=False)
    lower_bound_s: float | None = None
    solve_time_s: float | None = None
    message: str | None = None
    nodes: int = 0
    history: tuple[Progress | ValueProgress, ...] = field(default=(), repr=False)
    solver: SolverReport | None = None
    network: Network | None = field(default=None, repr=False, compare=False)
    _problem: Problem | None = field(default=None, repr=False, compare=False)
    _bound: float | None = None  # under another objective
    _engine: str | None = field(
        default=None, repr=False, compare=False
    )  # if its bound is not the method's own

    def __repr__(self) -> str:
        figures = ("length_s", "lower_bound_s") if self._is_length else ("value", "bound")
        shown = {key: getattr(self, key) for key in ("method", "status", *figures, "message")}
        return f"Result({', '.join(f'{key}={value!r}' for key, value in shown.items() if value is not None)})"

    @property
    def _is_length(self) -> bool:
        return self._problem is None or self._problem.objective == "length"

    @property
    def problem(self) -> Problem | None:
        return self._problem or (None if self.network is None else Problem(self.network))

    @property
    def value(self) -> float | None:
        return value_of(self._problem, self.schedule) if self.schedule and self._problem else self.length_s

    @property
    def bound(self) -> float | None:
        return self.lower_bound_s if self._is_length else self._bound

    @property
    def bits(self) -> Floats | None:
        return bits_of(problem, self.schedule) if self.schedule and (problem := self.problem) else None

    @property
    def beam_covariance_w(self) -> Complexes | None:
        return self.schedule.beam_covariance_w if self.schedule else None

    @property
    def beams(self) -> Beams | None:
        if self.beam_covariance_w is None or self.network is None:
            return None
        return beams_of(self.beam_covariance_w, self.network.ap_power_w)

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
        return relative_gap(self.value, self.bound)

    def _links(self) -> dict[str, Any]:
        """The columns of `to_frame`, as NumPy arrays."""
        if self.schedule is None or (problem := self.problem) is None:
            raise InputError(
                f"this result has no {'network' if self.schedule else 'schedule'}, and so no links"
            )
        return links_of(problem, self.schedule)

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
        if self._problem and not self._is_length:
            caption += (
                f", {goal_of(self._problem).title} {readable(self.value, goal_of(self._problem).unit, 6)}"
            )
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
        document: dict[str, Any] = {
            "format": FORMAT,
            **{key: getattr(self, key) for key in (*scalars, "message", "nodes")},
            "solver": asdict(self.solver) if self.solver else None,
            "sources": _source_entries(self.schedule) if self.schedule else [],
            "relays": _relay_entries(self.schedule) if self.schedule else [],
            "history": [point._asdict() for point in self.history],
        }
        if self._problem is None or is_plain(self._problem):
            for key in ("value", "bound") if self.solver else ():
                del document["solver"][key]
            return document
        document["gap"] = None if self.gap == math.inf else self.gap
        for entry, bits in zip(
            document["sources"], () if self.bits is None else self.bits.tolist(), strict=True
        ):
            entry["bits"] = bits
        more = {
            "format": PROBLEM_FORMAT,
            "problem": self._problem.to_dict(),
            "value": self.value,
            "bound": self.bound,
        }
        if self.beam_covariance_w is not None and (beams := self.beams):
            document["beam_covariance_w"] = as_pairs(self.beam_covariance_w)
            document["beams"] = [
                {"share": float(share), "weights": as_pairs(weights)}
                for share, weights in zip(*beams, strict=True)
            ]
        history = [
            {key: getattr(point, key) for key in (*Progress._fields, "value", "bound")}
            for point in self.history
        ]
        return more | document | more | {"history": history}


Result.__setstate__ = SolverReport.__setstate__ = restore  # type: ignore[attr-defined]


def relative_gap(value: float | None, bound: float | None) -> float | None:
    if value is None or bound is None:
        return None
    return abs(value - bound) / abs(value) if value else math.inf if bound else 0.0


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
