"""The summary of a study, with 95% percentile bootstrap intervals.

Under Rayleigh fading the length has no finite mean, so medians and paired gaps are the figures to trust.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from wpccn.solvers.comparison.gaps import has_values, reference_of, with_gaps
from wpccn.studies.table import COUNTED, SUMMARY_COLUMNS, SUMMARY_VALUE_COLUMNS
from wpccn.support.arrays import Floats

_RESAMPLES = 1_000
_TAILS = (0.025, 0.975)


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
    if len(sample) and not sample.any():
        return Estimate(0.0, 0.0, 0.0)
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
    """A row for each point and method. `gap_to` says whether its gaps are to proven optima."""
    rows, with_values, with_missing = [], has_values(trials), bool((trials["status"] == "no_schedule").any())
    for values, group in with_gaps(trials, keys).groupby([*keys, "method"], sort=False):
        lengths, gaps, times = (
            group[column].dropna().to_numpy() for column in ("length_s", "gap", "solve_time_s")
        )
        counts = [int((group["status"] == status).sum()) for status in COUNTED]
        with np.errstate(invalid="ignore"):  # the gap to a best value of 0 is infinite
            estimates = (*mean(lengths), *median(lengths), *mean(gaps), *median(gaps), *median(times))
        row = [*values, len(group), *counts, *estimates, reference_of(group)]
        if with_values:
            found = group["value"].dropna()
            measure = group["measure"][found.index[0] if len(found) else group.index[0]]
            row += [measure, *mean(found.to_numpy()), *median(found.to_numpy())]
        if with_values or with_missing:
            row.append(int((group["status"] == "no_schedule").sum()))
        rows.append(row)
    more = [*SUMMARY_VALUE_COLUMNS, "no_schedule"] if with_values else ["no_schedule"] if with_missing else []
    return pd.DataFrame(rows, columns=[*keys, *SUMMARY_COLUMNS, *more])
