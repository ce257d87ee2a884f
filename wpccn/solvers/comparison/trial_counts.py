"""How many of a study's trials were infeasible, unproven or failed. Tables, notes and figures all say so."""

from typing import Any

from wpccn.solvers.catalogue import METHODS, PROVING
from wpccn.solvers.comparison.gaps import OWN_MEASURES, has_values

KINDS = ("infeasible", "unproven", "failed")
NOT_FAILED = ["optimal", "feasible", "time_limit", "infeasible"]
# The key of a summary's `attrs` that lists the methods that are a user's Pyomo models.
MODELS = "models"


def trial_counts(summary: Any) -> Any:
    """For each row of a summary, a column for each of `KINDS`.

    A trial is unproven if it hit its time limit, or a method that proves optima ended as `feasible`.
    It has failed if it has no schedule for another reason than a proof or the time limit.
    """
    should_prove = summary["method"].isin(provers(summary))
    counts = summary[["infeasible"]].copy()
    counts["unproven"] = summary["time_limit"] + summary["feasible"].where(should_prove, 0)
    counts["failed"] = summary["trials"] - summary[NOT_FAILED].sum(axis=1)
    return counts


def provers(summary: Any) -> set[str]:
    """The methods of which a proof is expected: ours that prove, and the user's models.

    A summary that was read from a file has no `attrs`. A model then shows by what no function can report.
    """
    is_model = summary[["optimal", "time_limit", "infeasible"]].any(axis=1)
    if has_values(summary):
        is_model |= summary["measure"].isin(OWN_MEASURES)
    models = set(summary["method"][is_model]) - METHODS.keys()
    return {*PROVING, *models, *summary.attrs.get(MODELS, ())}
