"""Which columns of a study's summary a figure or a table shows, and what to call them."""

from typing import Any, NamedTuple

from wpccn.solvers.comparison.gaps import has_values, title_and_unit
from wpccn.support.errors import InputError, some, unknown

STATISTICS = ("median", "mean", "mean_gap", "median_gap", "median_solve_time")
REFERENCES = {"optimum": "proven optimum", "best method": "best method"}
_ENDS = ("", "_low", "_high")


class Statistic(NamedTuple):
    columns: list[str]  # of the estimate, and of both ends of its interval
    name: str
    unit: str
    factor: float = 1.0  # from the columns' numbers to that unit

    @property
    def is_gap(self) -> bool:
        return self.unit == "%"


def swept_keys(summary: Any) -> list[str]:
    columns = list(getattr(summary, "columns", ()))
    if "method" not in columns or "median_s" not in columns:
        raise InputError(
            "expected a study's summary: result.summary, or summary.csv as read by pandas. "
            "For a frame of your own, give x and y"
        )
    if summary.empty:
        raise InputError("the summary has no rows")
    return columns[: columns.index("method")]


def statistic_of(summary: Any, statistic: str) -> Statistic:
    if statistic not in STATISTICS:
        raise InputError(unknown("statistic", statistic, STATISTICS))
    average = statistic.partition("_")[0]
    if statistic.endswith("_gap"):
        is_proven = "gap_to" in summary and (summary["gap_to"] == "optimum").all()
        reference = REFERENCES["optimum" if is_proven else "best method"]
        return Statistic([statistic + end for end in _ENDS], f"{average} gap to {reference}", "%", 100.0)

    in_seconds = [f"{statistic}{end}_s" for end in _ENDS]
    if statistic == "median_solve_time":
        return Statistic(in_seconds, "median solve time", "s")
    if not has_values(summary):
        return Statistic(in_seconds, f"{average} length", "s")

    if len(measures := summary["measure"].unique()) > 1:
        raise InputError(
            f"the rows have different objectives, {some(list(measures))}: "
            "select those of one, by the column measure"
        )
    title, unit = title_and_unit(measures[0])
    return Statistic([f"{statistic}_value{end}" for end in _ENDS], f"{average} {title}", unit)
