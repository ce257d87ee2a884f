"""The report of a verification."""

from dataclasses import dataclass
from typing import Any, Literal

from wpccn.problem.definition import goal_of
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
        problem = getattr(self.runs[0], "problem", None) if self.runs else None
        unit, name = (goal_of(problem).unit, goal_of(problem).title) if problem else ("", "objective")

        def cells(run: Any) -> list[str]:
            if not problem:
                return [readable(value, unit, 9) for value in (run.objective, run.bound)]
            own = (run.solver.value, run.solver.bound) if run.solver else (None, None)
            return [readable(value, unit, 8) for value in (run.value, run.bound, *own)]

        figures = [name, "bound", *(("own objective", "own bound") if problem else ())]
        rows = [
            [run.method, run.status, *cells(run), readable(run.solve_time_s, "s", 3)] for run in self.runs
        ]
        return ["method", "status", *figures, "time"], rows

    def _conclusion(self) -> list[str]:
        closeness = [f"two independent proofs agree to a gap of {self.gap or 0:.2g}"] * (
            self.verdict == "agree"
        )
        left_out = [f"left out: {reason}" for reason in self.left_out]
        return [*left_out, *self.findings, *closeness, f"verdict: {self.verdict}"]

    def __str__(self) -> str:
        return "\n".join([*table(*self._table(), left=2), "", *self._conclusion()])

    def _repr_html_(self) -> str:
        return html_table("; ".join(self._conclusion()[::-1]), *self._table())
