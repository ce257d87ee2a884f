"""The report of a verification."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from wpccn.problem.definition import Problem, goal_of
from wpccn.results.result import Result
from wpccn.support.html import html_table
from wpccn.support.tables import table
from wpccn.support.units import readable


@dataclass(frozen=True)
class Verification:
    """What `wpccn.verify` found. It prints as a table, in the objective's units.

    Attributes
    ----------
    verdict : {"agree", "inconclusive", "contradiction"}
        "agree" needs two independent proofs, and nothing that stands against them.
    runs : tuple
        For a problem, each run's Result. For a model, each has its `method`, `status`, `objective`,
        `bound`, `solve_time_s` and `message`.
    findings : tuple of str
        What stands against "agree", a sentence each.
    gap : float or None
        The relative gap to which the second best proof confirms the best solution.
    left_out : tuple of str
        The default runs that were skipped or did not finish, with the reason.
    """

    verdict: Literal["agree", "inconclusive", "contradiction"]
    runs: tuple[Any, ...]
    findings: tuple[str, ...]
    gap: float | None = None
    left_out: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `wpccn verify --json` prints."""
        return {
            "verdict": self.verdict,
            "gap": self.gap,
            "findings": list(self.findings),
            "left_out": list(self.left_out),
            "runs": [run.to_dict() for run in self.runs],
        }

    def _table(self) -> tuple[list[str], list[list[str]]]:
        """The header and the rows."""
        if self.runs and (problem := getattr(self.runs[0], "problem", None)):
            return _table_of_results(problem, self.runs)
        return _table_of_model_runs(self.runs)

    def _conclusion(self) -> list[str]:
        lines = [f"left out: {reason}" for reason in self.left_out]
        lines += self.findings
        if self.verdict == "agree":
            lines.append(f"two independent proofs agree to a gap of {self.gap or 0:.2g}")
        lines.append(f"verdict: {self.verdict}")
        return lines

    def __str__(self) -> str:
        return "\n".join([*table(*self._table(), left=2), "", *self._conclusion()])

    def _repr_html_(self) -> str:
        return html_table("; ".join(self._conclusion()[::-1]), *self._table())


def _table_of_results(problem: Problem, results: Sequence[Result]) -> tuple[list[str], list[list[str]]]:
    """Beside our figures stand those that an outside solver reported itself."""
    goal = goal_of(problem)
    rows = []
    for result in results:
        own = (result.solver.value, result.solver.bound) if result.solver else (None, None)
        figures = [readable(value, goal.unit, 8) for value in (result.value, result.bound, *own)]
        rows.append([result.method, result.status, *figures, readable(result.solve_time_s, "s", 3)])
    return ["method", "status", goal.title, "bound", "own objective", "own bound", "time"], rows


def _table_of_model_runs(runs: Sequence[Any]) -> tuple[list[str], list[list[str]]]:
    rows = []
    for run in runs:
        figures = [readable(value, "", 9) for value in (run.objective, run.bound)]
        rows.append([run.method, run.status, *figures, readable(run.solve_time_s, "s", 3)])
    return ["method", "status", "objective", "bound", "time"], rows
