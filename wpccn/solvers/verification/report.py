"""The verdict, from what the runs have shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

# Two proofs agree if each has a bound within this share of the best point.
AGREEMENT = 1e-4


@dataclass(frozen=True)
class Verification:
    """`findings` says, a sentence each, what stands against the verdict `agree`."""

    verdict: Literal["agree", "inconclusive", "contradiction"]
    runs: tuple[Any, ...]  # each a Result, or for a model a ModelRun
    findings: tuple[str, ...]
    gap: float | None = None  # to which the second best proof confirms the best point
    left_out: tuple[str, ...] = ()  # default runs that were skipped or did not finish, with the reason

    def to_dict(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "gap": self.gap,
            "findings": list(self.findings),
            "left_out": list(self.left_out),
            "runs": [run.to_dict() for run in self.runs],
        }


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
