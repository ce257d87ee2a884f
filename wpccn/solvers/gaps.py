"""How far each row of a study is from the best of its trial."""

from collections.abc import Sequence
from typing import Any


def with_gaps(trials: Any, keys: Sequence[str]) -> Any:
    """Add two columns to the trials.

    `gap` is a length over the trial's best, less 1. `proven` says whether that best is optimal.
    """
    by_trial = [trials[key] for key in (*keys, "trial")]
    best = trials["length_s"].groupby(by_trial, sort=False).transform("min")
    proven = (trials["status"] == "optimal").groupby(by_trial, sort=False).transform("any")
    return trials.assign(
        gap=(trials["length_s"] / best - 1).mask(trials["length_s"] == best, 0.0), proven=proven
    )


def reference_of(rows: Any) -> str:
    """What the gaps of these rows are measured against."""
    proven = rows["proven"][rows["gap"].notna()]
    return "optimum" if (proven if len(proven) else rows["proven"]).all() else "best method"
