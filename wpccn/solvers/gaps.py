"""How far each row of a study is from the best of its trial."""

from collections.abc import Sequence
from typing import Any

from wpccn.problem.objectives import objective_named
from wpccn.solvers.catalogue import PROVING

# A user's model that has replaced the objective, with its sense.
OWN_MEASURES = {"own_min": 1, "own_max": -1}
_ROUNDING = 2e-6


def with_gaps(trials: Any, keys: Sequence[str]) -> Any:
    """Add two columns to the trials.

    `gap` is how much worse than the trial's best a value is, as a share of that. `proven` says whether
    that best is the problem's optimum. A model's own objective is compared with no other row's.
    """
    by_trial, is_proof = [trials[key] for key in (*keys, "trial")], trials["status"] == "optimal"
    cost, is_own = trials["length_s"], False
    if has_values(trials):
        senses = {
            name: OWN_MEASURES.get(name) or objective_named(name).sense for name in trials["measure"].unique()
        }
        cost, is_own = trials["value"] * trials["measure"].map(senses), trials["measure"].isin(OWN_MEASURES)
        by_trial.append(trials["measure"].mask(is_own, "own " + trials["method"]))
    best = cost.groupby(by_trial, sort=False).transform("min")
    gap = ((cost - best) / best.abs() if has_values(trials) else cost / best - 1).mask(cost == best, 0.0)
    if has_values(trials):  # a model's proof is about that model, and a relaxed one may beat the optimum
        is_model = ~trials["method"].isin(PROVING) & is_proof
        is_beaten = (is_model & (gap == 0)).groupby(by_trial, sort=False).transform("any") & (gap > _ROUNDING)
        is_proof &= is_own | ~(is_model | is_beaten)
    return trials.assign(gap=gap, proven=is_proof.groupby(by_trial, sort=False).transform("any"))


def has_values(rows: Any) -> bool:
    """Whether these trials or this summary are of a study with a problem or a model."""
    columns = list(rows.columns)
    return "measure" in columns[columns.index("method") :]


def title_and_unit(measure: str) -> tuple[str, str]:
    if measure in OWN_MEASURES:
        return "the model's objective", ""
    return objective_named(measure).title, objective_named(measure).unit


def reference_of(rows: Any) -> str:
    """What the gaps of these rows are measured against."""
    proven = rows["proven"][rows["gap"].notna()]
    return "optimum" if (proven if len(proven) else rows["proven"]).all() else "best method"
