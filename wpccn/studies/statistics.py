"""The summary of a study, with 95% percentile bootstrap intervals.

Under Rayleigh fading the length has no finite mean, so medians and paired gaps are the figures to trust.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from wpccn.network.quantities import Floats

_RESAMPLES = 1_000
_TAILS = (0.025, 0.975)
_COUNTED = ("optimal", "feasible", "time_limit", "infeasible", "error")


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


_UNKNOWN = Estimate(np.nan, np.nan, np.nan)


def bootstrap(statistic: Callable[..., Any], *samples: Floats) -> Estimate:
    """`statistic` reduces the last axis of paired samples. The resampling is seeded."""
    count = len(samples[0])
    if not count:
        return _UNKNOWN
    random, rows = np.random.default_rng(0), max(1, min(_RESAMPLES, 1_000_000 // count))
    values = []
    for done in range(0, _RESAMPLES, rows):
        picks = random.integers(count, size=(min(rows, _RESAMPLES - done), count))
        values.append(statistic(*(sample[picks] for sample in samples)))
    return Estimate(float(statistic(*samples)), *np.quantile(np.concatenate(values), _TAILS).tolist())


def mean(sample: Floats) -> Estimate:
    return bootstrap(lambda values: values.mean(axis=-1), sample)


def median(sample: Floats) -> Estimate:
    """The bootstrap's limit, with no resampling: how many draws fall below a value is binomial."""
    count = len(sample)
    if not count:
        return _UNKNOWN
    at_most = 1 - bdtr((count + 1) // 2 - 1, count, np.arange(1, count + 1) / count)
    low = int(np.searchsorted(at_most, _TAILS[0]))
    ordered = np.sort(sample)
    return Estimate(float(np.median(ordered)), float(ordered[low]), float(ordered[-1 - low]))


def summarise(trials: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """A row for each point and method. A trial's gap is its length over the best method's, less 1."""
    best = trials.groupby([*keys, "trial"], sort=False)["length_s"].transform("min")
    trials = trials.assign(gap=(trials["length_s"] / best - 1).mask(trials["length_s"] == best, 0.0))
    rows = []
    for values, group in trials.groupby([*keys, "method"], sort=False):
        lengths, gaps = (group[column].dropna().to_numpy() for column in ("length_s", "gap"))
        row = dict(zip([*keys, "method"], values, strict=True)) | {"trials": len(group)}
        row |= {status: int((group["status"] == status).sum()) for status in _COUNTED}
        for name, unit, estimate in (
            ("mean", "_s", mean(lengths)),
            ("median", "_s", median(lengths)),
            ("mean_gap", "", mean(gaps)),
            ("median_gap", "", median(gaps)),
            ("median_solve_time", "_s", median(group["solve_time_s"].dropna().to_numpy())),
        ):
            row |= {f"{name}{end}{unit}": v for end, v in zip(("", "_low", "_high"), estimate, strict=True)}
        rows.append(row)
    return pd.DataFrame(rows)
