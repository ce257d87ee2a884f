"""What a study found: from a run, or from a folder."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from wpccn.network.network import Network
from wpccn.problem.definition import Problem
from wpccn.solvers.comparison.gaps import WEIGHTS, has_values, title_and_unit
from wpccn.solvers.comparison.trial_counts import KINDS, MODELS, provers, trial_counts
from wpccn.studies.folder import EXPORT_SUFFIXES, folder_for, read_rows
from wpccn.studies.latex import latex_tables
from wpccn.studies.manifest import edited_functions, read_manifest, stored_form
from wpccn.studies.matlab import write_frames
from wpccn.studies.own import Own
from wpccn.studies.plan import Plan, Point
from wpccn.studies.problems import has_orders
from wpccn.studies.reading import points_of, stored_places
from wpccn.studies.sources import Absent
from wpccn.studies.statistics import summarise
from wpccn.studies.table import Grid, TrialTable, frame_of
from wpccn.support import limits
from wpccn.support.errors import InputError, located, note
from wpccn.support.files import PathLike, suffix_of, write_file
from wpccn.support.html import html_table
from wpccn.support.units import percent, readable


@dataclass(frozen=True, eq=False)
class StudyResult:
    """What `wpccn.study` and `wpccn.load_study` return.

    Attributes
    ----------
    trials : pandas.DataFrame
        A row for each point, trial and method, as in `trials.csv`.
    summary : pandas.DataFrame
        A row of statistics for each point and method, as in `summary.csv`.
    """

    trials: pd.DataFrame
    summary: pd.DataFrame
    _plan: Plan = field(repr=False)

    def network(self, trial: int, /, **at: Any) -> Network:
        """The network of one trial.

        Parameters
        ----------
        trial : int
            Its number, from 0.
        **at
            A value for each swept key.

        Returns
        -------
        Network

        Raises
        ------
        InputError
            If a swept key is missing, or the study has no such point.
        """
        return self._plan.network(trial, **at)

    def problem(self, trial: int, /, **at: Any) -> Problem:
        """The problem of one trial. The arguments are those of `network`."""
        return self._plan.problem(trial, **at)

    def to_latex(
        self,
        path: PathLike | None = None,
        statistic: str = "median",
        *,
        labels: Mapping[Any, str] | None = None,
        digits: int = 3,
    ) -> str:
        """The summary as a `tabular`, which needs no package: a row for each point, a column for each method.

        A dagger marks a figure from fewer trials than the others, and a double one that some are unproven.

        Parameters
        ----------
        path : path, optional
            A .tex file to write it to, for `\\input`.
        statistic : {"median", "mean", "mean_gap", "median_gap", "median_solve_time"}, default "median"
            As for `plot_sweep`.
        labels : mapping, optional
            Your text for a method, a swept key or the statistic. All text is escaped, except for
            formulas between dollar signs in these labels.
        digits : int, default 3
            Significant digits.

        Returns
        -------
        str

        Raises
        ------
        InputError
            If the statistic is unknown, or the file cannot be written.
        """
        text = latex_tables(self.summary, statistic, labels or {}, digits)
        if path is not None:
            suffix_of(path, (".tex",))
            write_file(path, text)
        return text

    def to_mat(self, path: PathLike) -> None:
        """Write `summary` and `trials` for MATLAB or Octave, as structs with a field for each column.

        Parameters
        ----------
        path : path
            A .mat file. Text is in cell arrays, and a missing number is NaN.

        Raises
        ------
        InputError
            If the file cannot be written. An earlier file is then left whole.
        """
        write_frames(path, {"summary": self.summary, "trials": self.trials})

    def _repr_html_(self) -> str:
        return html_table(f"A study of {len(self.trials):,} solves", *overview(self.summary))


def export(result: StudyResult, path: PathLike) -> None:
    if suffix_of(path, EXPORT_SUFFIXES) == ".mat":
        result.to_mat(path)
    else:
        result.to_latex(path)


def overview(summary: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """The summary's main figures as text: a header and rows."""
    keys, rows = list(summary.columns[: summary.columns.get_loc("method") + 1]), []
    for row, counts in zip(
        summary.to_dict("records"), trial_counts(summary).to_numpy().tolist(), strict=True
    ):
        end, unit = ("value", title_and_unit(row["measure"])[1]) if has_values(summary) else ("s", "s")
        median, mean, gap = (
            None if math.isnan(row[key]) else row[key] for key in (f"median_{end}", f"mean_{end}", "mean_gap")
        )
        figures = [
            readable(median, unit),
            readable(mean, unit),
            percent(gap and round(gap, 6)),
            row["gap_to"],
        ]
        rows.append([*(str(row[key]) for key in keys), str(row["trials"]), *map(str, counts), *figures])
    return [*keys, "trials", *KINDS, "median", "mean", "mean gap", "gap to"], rows


def outcome_of(table: TrialTable, grid: Grid, plan: Plan) -> StudyResult:
    frame = frame_of(table, grid)
    if weights := (plan.identity.get("problem") or {}).get("weights"):
        frame.attrs[WEIGHTS] = weights
    summary = summarise(frame, grid.keys)
    # Of the user's methods, only a model has a gap among its settings.
    summary.attrs[MODELS] = [
        name for name, own in plan.identity["methods"].items() if {"code", "gap"} <= own.keys()
    ]
    return StudyResult(frame, summary, plan)


def note_statuses(result: StudyResult) -> None:
    """Say how many trials ended with each status that a reader of the statistics would not expect."""
    trials = result.trials
    is_heuristic = (trials["status"] == "feasible") & ~trials["method"].isin(provers(result.summary))
    unusual = trials[(trials["status"] != "optimal") & ~is_heuristic]
    if unusual.empty:
        return
    left_out = int(unusual["value" if has_values(trials) else "length_s"].isna().sum())
    effects = []
    if left_out:
        effects.append(f"{left_out:,} have no schedule, and are left out of the statistics and figures")
    if left_out < len(unusual):
        effects.append(f"{len(unusual) - left_out:,} count with a schedule that is not proven optimal")
    by_method = []
    for method, rows in unusual.groupby("method", sort=False):
        counts = [f"{count:,} {status}" for status, count in rows["status"].value_counts().items()]
        by_method.append(f"{method} has {', '.join(counts)}")
    note(f"of {len(trials):,} solves in all, {'; '.join(effects)}. By status, {'; '.join(by_method)}")


def load_study(folder: PathLike, *, networks: Callable[..., Network] | None = None) -> StudyResult:
    """Read a study's folder, also while the study runs. Nothing is written, and no code is run.

    Parameters
    ----------
    folder : path
        The `out` of `wpccn.study`.
    networks : callable, optional
        The study's own function for networks, if it had one. Only `network()` of the result needs it.

    Returns
    -------
    StudyResult
        With the rows that are finished as `trials`, and their `summary`.

    Raises
    ------
    InputError
        If the folder holds no study, or a damaged one.

    Warns
    -----
    InputNote
        If some trials are infeasible, unproven or failed.
    """
    path = folder_for(folder)
    if not (path / "manifest.json").is_file():
        raise InputError(f"{path} is not a study's folder: it has no manifest.json")
    manifest = read_manifest(path)
    study, draw = manifest["study"], networks and Own("the function for networks", networks)
    if draw:
        edited_functions(path, study, study | stored_form({"networks": draw.fingerprint}))
    with located(path / "manifest.json"):
        sweep = {key: [_restored(value) for value in values] for key, values in study["sweep"]}
        limits.require(math.prod(map(len, sweep.values())), limits.STUDY_POINTS, "points in the sweep")
        grid = Grid(
            tuple(sweep),
            tuple(itertools.product(*sweep.values())),
            tuple(study["methods"]),
            "problem" in study,
            has_orders(study),
        )
        problem = study.get("problem") and {
            key: v if v is None else _restored(v) for key, v in study["problem"].items()
        }
        if "stack" in study or ("networks" in study and not draw):
            remedy = (
                "use wpccn.study with its file"
                if "stack" in study
                else "give load_study its function, as networks="
            )
            points = [Point(values, Absent(remedy), 0) for values in grid.points]
        else:
            fixed = {key: _restored(value) for key, value in study["scenario"].items()}
            points = points_of(fixed, sweep, problem, stored_places(study.get("positions")), draw or None)
    plan = Plan(study["seed"], manifest["trials"], (), grid.keys, tuple(points), False, study)
    result = outcome_of(read_rows(path, grid)[0], grid, plan)
    note_statuses(result)
    return result


def _restored(value: Any) -> Any:
    if not isinstance(value, int | float | str):
        raise InputError("it holds a value that is no number or text")
    return float(value) if value in ("Infinity", "-Infinity") else value
