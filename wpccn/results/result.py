"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

from wpccn.network.beams import Beams, beams_of
from wpccn.network.network import Network
from wpccn.network.order import names_in_order
from wpccn.network.schedule import Schedule
from wpccn.problem.checker import value_of
from wpccn.problem.checker.bits import bits_of
from wpccn.problem.definition import Problem, goal_of
from wpccn.results.document import document_of
from wpccn.results.explanation import links_as_text, links_of
from wpccn.results.progress import Progress, relative_gap
from wpccn.results.status import Status
from wpccn.support.arrays import Complexes, Floats
from wpccn.support.errors import InputError
from wpccn.support.html import MOST_ROWS, html_table
from wpccn.support.pickles import restore
from wpccn.support.units import readable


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
    # In the objective's unit. The two in seconds are None unless that is the length.
    value: float | None = None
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
        The objective at the schedule, in SI units, and the proven limit on the optimum. `gap` is their
        distance as a share of the value; under proportional fairness, of at least the sum of the weights.
    bits : numpy.ndarray or None
        What each source delivers.
    schedule : Schedule or None
        With its `length_s`, `harvest_time_s` and `assignment` also at hand here.
    order : tuple of str or None
        The names of the nodes that send, from the first slot to the last. In half duplex the order makes no
        difference, and is that of the network.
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
    history: tuple[Progress, ...] = field(default=(), repr=False)
    solver: SolverReport | None = None
    network: Network | None = field(default=None, repr=False, compare=False)
    _problem: Problem | None = field(default=None, repr=False, compare=False)
    _bound: float | None = None  # under another objective
    # What the bound comes from, if that is not the method's own code.
    _engine: str | None = field(default=None, repr=False, compare=False)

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
        if self.schedule is None or self._problem is None or self._is_length:
            return self.length_s
        return value_of(self._problem, self.schedule)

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
    def order(self) -> tuple[str, ...] | None:
        return names_in_order(self.schedule) if self.schedule else None

    @property
    def gap(self) -> float | None:
        floor = goal_of(self._problem).gap_floor(self._problem) if self._problem else 0.0
        return relative_gap(self.value, self.bound, floor)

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
            all that it stores, else "power" if it is at its limit, else "nothing"), `sets_harvest_time`
            and `silent`: true for a node with no bits, or with only a solver's trace of them.
            In full duplex the rows are in the order of the slots, and also have `order`, the slot's number
            from 1, and `start_s`. Silent sources come last, with neither.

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
        if self.schedule is None or self.network is None:
            return None
        links = self._links()
        return next(iter(links["node"][links["sets_harvest_time"]]), None)

    def _repr_html_(self) -> str:
        caption = f"{self.status} ({self.method})"
        if self.message:
            caption += f": {self.message}"
        if self.schedule is None or self.network is None:
            return html_table(caption, [], [])
        if self._problem and not self._is_length:
            goal = goal_of(self._problem)
            caption += f", {goal.title} {readable(self.value, goal.unit, 6)}"
        caption += (
            f", {readable(self.length_s, 's', 6)}, of which {readable(self.harvest_time_s, 's')} harvest"
        )
        if self.harvest_set_by:
            caption += f", set by {self.harvest_set_by}"
        links = links_as_text(self._links(), MOST_ROWS // 2)
        return html_table(caption, links.header, links.rows, remarks=links.remarks)

    def to_dict(self) -> dict[str, Any]:
        """The content of a result file."""
        return document_of(self)


Result.__setstate__ = SolverReport.__setstate__ = restore  # type: ignore[attr-defined]
