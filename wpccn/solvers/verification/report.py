"""The verdict, from what the runs have shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

# Two proofs agree if each has a bound within this share of the best point.
AGREEMENT = 1e-4


@dataclass(frozen=True)
class Verification:
    """What `wpccn.verify` found.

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
        The relative gap to which the second best proof confirms the best point.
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
