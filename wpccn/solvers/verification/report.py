"""The verdict, from what the runs have shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from wpccn.support.html import html_table
from wpccn.support.tables import table
from wpccn.support.units import readable

# Two proofs agree if each has a bound within this share of the best solution.
AGREEMENT = 1e-4


@dataclass(frozen=True)
class Verification:
    """What `wpccn.verify` found. It prints as a table, in the objective's units.

    Attributes
    ----------
    verdict : {"agree", "inconclusive", "contradiction"}
        "agree" needs two independent proofs, and nothing that stands against them.
    runs : tuple
        For a network, each run's Result. For a model, each has its `method`, `status`, `objective`,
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
        def cells(run: Any) -> list[str]:
            if not hasattr(run, "schedule"):
                return ["-" if value is None else f"{value:.9g}" for value in (run.objective, run.bound)]
            own = (run.solver.objective_s, run.solver.bound_s) if run.solver else (None, None)
            return [readable(value, "s", 8) for value in (run.length_s, run.lower_bound_s, *own)]

        is_network = all(hasattr(run, "schedule") for run in self.runs)
        figures = ["length", "bound", "own objective", "own bound"] if is_network else ["objective", "bound"]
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


def concluded(
    runs: Sequence[Any],
    against: Sequence[str],
    doubts: Sequence[str],
    gaps: Sequence[float],
    left_out: Sequence[str],
) -> Verification:
    """`gaps` has one entry for each run that proves a bound by itself."""
    gap = max(sorted(gaps)[1], 0.0) if len(gaps) > 1 and not against else None
    if not against and (gap is None or gap > AGREEMENT):
        closest = "" if gap is None else f"; the second best leaves a gap of {gap:.2g}"
        doubts = [*doubts, f"there are no two independent proofs to a gap of {AGREEMENT:g}{closest}"]
    verdict = "contradiction" if against else "inconclusive" if doubts else "agree"
    return Verification(verdict, tuple(runs), (*against, *doubts), gap, tuple(left_out))  # type: ignore[arg-type]
