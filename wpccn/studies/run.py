"""Run a study from its file to its summary."""

import io
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from wpccn.network.network import Network
from wpccn.network.scenario import generate
from wpccn.solvers.methods import solve
from wpccn.studies import pools
from wpccn.studies.dataset import require_labels, write_datasets
from wpccn.studies.dispatch import dispatch
from wpccn.studies.folder import Folder, open_folder, planned_rows
from wpccn.studies.plan import Plan, read_plan
from wpccn.studies.statistics import summarise
from wpccn.support import limits
from wpccn.support.errors import InputError, brief
from wpccn.support.files import PathLike, write_file


@dataclass(frozen=True, eq=False)
class StudyResult:
    """The content of `trials.csv` and `summary.csv`."""

    trials: pd.DataFrame
    summary: pd.DataFrame
    _plan: Plan = field(repr=False)

    def network(self, trial: int, /, **at: Any) -> Network:
        """The network of one trial, at the given value of each swept key."""
        return self._plan.network(trial, **at)


def study(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    trials: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    dataset: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> StudyResult:
    """Run a study file, or a mapping with the same content. `docs/studies.md` has the details.

    Rows already in the folder `out` are kept, so the same call resumes or extends a study. With no
    folder, nothing is kept. `progress` is called with the number of rows done and their total.
    """
    plan = read_plan(study, trials)
    dataset = dataset or plan.dataset
    if dataset:
        require_labels(plan)
    if not planned_rows(plan).any():
        raise InputError("max_sources leaves no method anything to solve")
    pool = _pool(jobs, scheduler)
    with ExitStack() as stack:
        path = stack.enter_context(tempfile.TemporaryDirectory(prefix="wpccn-")) if out is None else out
        folder = stack.enter_context(open_folder(path, plan))
        _fill(folder, plan, pool, progress or (lambda done, total: None))
        table, keys = folder.tidy()
        asked = keys[:, 1] < plan.trials
        frame = _frame(table, plan)[asked]
        result = StudyResult(frame.reset_index(drop=True), summarise(frame, plan.keys), plan)
        if out is not None:
            _write_summary(folder.path, result.summary)
            if dataset:
                write_datasets(folder.path, plan, result.trials, keys[asked, 0])
    return result


def _frame(table: str, plan: Plan) -> pd.DataFrame:
    """Python parses the real numbers, because the fast parser of pandas can miss their last bit."""
    swept = [
        key for key, value in zip(plan.keys, plan.points[0].values, strict=True) if isinstance(value, float)
    ]
    reals = [*swept, "length_s", "lower_bound_s", "solve_time_s"]
    converters = dict.fromkeys(reals, lambda cell: float(cell or "nan"))
    return pd.read_csv(io.StringIO(table), converters=converters, dtype={"assignment": str})


def _pool(jobs: int | None, scheduler: str | None) -> AbstractContextManager[pools.Pool]:
    if scheduler is not None:
        if jobs is not None:
            raise InputError("give jobs or a scheduler, not both: a cluster has its own workers")
        return pools.cluster(scheduler)
    if jobs is None:
        jobs = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs must be a whole number of at least 1, not {brief(jobs)}")
    limits.require(jobs, limits.JOBS, "jobs")
    return pools.in_process() if jobs == 1 else pools.local(jobs)


def _fill(
    folder: Folder,
    plan: Plan,
    place: AbstractContextManager[pools.Pool],
    progress: Callable[[int, int], object],
) -> None:
    missing, total = folder.missing(), int(planned_rows(plan).sum())
    done = total - int(missing.sum())
    if done < total:
        solve(generate(2, 1))  # compiled once here, not once in each worker
        with place as pool:
            for rows in dispatch(plan, missing, pool):
                folder.append(rows)
                done += rows.text.count("\n")
                progress(done, total)


def _write_summary(folder: Path, summary: pd.DataFrame) -> None:
    from wpccn.plots.canvas import save
    from wpccn.plots.sweep import summary_figure

    write_file(folder / "summary.csv", summary.to_csv(index=False, lineterminator="\n"))
    save(summary_figure(summary), folder / "summary.png")
