"""How far each row of a study is from the best of its trial."""

from collections.abc import Sequence
from typing import Any

from wpccn.problem.fields import from_text
from wpccn.problem.objectives import objective_named
from wpccn.solvers.catalogue import PROVING
from wpccn.support.errors import InputError

# A user's model that has replaced the objective, with its sense.
OWN_MEASURES = {"own_min": 1, "own_max": -1}
# The key of the trials' `attrs` that has the text of the study's fixed weights.
WEIGHTS = "weights"
# Two proofs to the default gap may differ by this much.
_ROUNDING = 2e-6


def with_gaps(trials: Any, keys: Sequence[str]) -> Any:
    """Add two columns to the trials.

    `gap` is how much worse than the trial's best a value is, as a share of that. `proven` says whether
    that best is the problem's optimum. A model's own objective is compared with no other row's.
    """
    by_trial = [trials[key] for key in (*keys, "trial")]
    if has_values(trials):
        return _with_gaps_of_values(trials, by_trial)
    length_s = trials["length_s"]
    best = _over_each(by_trial, length_s, "min")
    gap = (length_s / best - 1).mask(length_s == best, 0.0)
    return trials.assign(gap=gap, proven=_over_each(by_trial, trials["status"] == "optimal", "any"))


def _with_gaps_of_values(trials: Any, by_trial: list[Any]) -> Any:
    measure = trials["measure"]
    senses = {name: OWN_MEASURES.get(name) or objective_named(name).sense for name in measure.unique()}
    cost = trials["value"] * measure.map(senses)
    is_own = measure.isin(OWN_MEASURES)
    by_trial = [*by_trial, measure.mask(is_own, "own " + trials["method"])]
    best = _over_each(by_trial, cost, "min")
    scale = best.abs()
    if (is_fairness := measure == "proportional_fair").any():  # a sum of logarithms can be 0
        floor = _over_each(by_trial, _sums_of_weights(trials), "max").where(is_fairness, 0.0)
        scale = scale.clip(lower=floor)
    gap = ((cost - best) / scale).mask(cost == best, 0.0)

    # A model's proof is about that model, and a relaxed one may beat the optimum.
    is_optimal = trials["status"] == "optimal"
    is_model = ~trials["method"].isin(PROVING) & is_optimal
    is_beaten = _over_each(by_trial, is_model & (gap == 0), "any") & (gap > _ROUNDING)
    is_proof = is_optimal & (is_own | ~(is_model | is_beaten))
    return trials.assign(gap=gap, proven=_over_each(by_trial, is_proof, "any"))


def _over_each(groups: list[Any], column: Any, function: str) -> Any:
    """For each row, the function of the column over the row's group."""
    return column.groupby(groups, sort=False).transform(function)


def _sums_of_weights(trials: Any) -> Any:
    """By row. The assignment tells the number of sources, and the weights are swept, fixed or all 1."""
    sources = trials["assignment"].fillna("").astype(str).str.split().str.len().astype(float)
    if WEIGHTS in trials.attrs:
        return sources + _beyond_one(trials.attrs[WEIGHTS])
    if "weights" in trials:
        return sources + trials["weights"].map(_beyond_one).astype(float)
    return sources


def _beyond_one(weights: object) -> float:
    """By how much these weights sum to more than weights of 1 would."""
    try:
        given = from_text("weights", str(weights))
    except InputError:  # a function for networks may have a swept key of that name
        return 0.0
    return sum(weight - 1 for weight in (given.values() if isinstance(given, dict) else given))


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
    if proven.empty:
        proven = rows["proven"]
    return "optimum" if proven.all() else "best method"
