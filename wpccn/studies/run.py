"""Run a study from its file to its summary."""

import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from wpccn.network.network import Network
from wpccn.problem.definition import Problem
from wpccn.studies import pools
from wpccn.studies.dataset_writer import dataset_files, require_datasets, write_datasets
from wpccn.studies.dispatch import dispatch
from wpccn.studies.folder import Folder, folder_for, open_folder, planned_rows, recorded_stack
from wpccn.studies.outcome import StudyResult, export, note_statuses, outcome_of
from wpccn.studies.plan import Plan
from wpccn.studies.progress import progress_bar
from wpccn.studies.reading import read_plan
from wpccn.studies.sources import Drawn
from wpccn.support import jit, limits
from wpccn.support.errors import InputError, brief, note, some
from wpccn.support.files import PathLike, require_writable, write_file
from wpccn.support.text import spreadsheet_text

_INTERPRETED_S_PER_SOURCE = 3e-4


def study(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    trials: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    dataset: bool = False,
    progress: Callable[[int, int], object] | Literal[False] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    networks: Callable[..., Network] | None = None,
    retry_errors: bool = False,
    models: Mapping[str, Callable[[Problem], Any]] | None = None,
) -> StudyResult:
    """Run methods on many random networks, and summarise their values and gaps.

    Parameters
    ----------
    study : path or mapping
        A study file in TOML, or a mapping with the same content.
    out : path, optional
        The study's folder. Rows already there are kept, so the same call resumes, and a call with
        more trials, methods or swept values runs only what is new. Without it, nothing is kept.
        For a name such as s.mat or s.tex, that file is written too, and the folder is s.study.
    trials : int, optional
        In the place of the study's own number.
    jobs : int, optional
        Local worker processes; by default one for each core. With 1, all runs in this process.
    scheduler : str, optional
        The address of a Dask scheduler, in the place of `jobs`.
    dataset : bool, default False
        Also write the networks with their optimal assignments, for `load_dataset`. Each of `models` gets
        a file of its own, with its values and its integer variables.
    progress : callable or False, optional
        By default, a study that takes over a second shows a bar on standard error. False hides the bar.
        A function is called in its place, with the number of rows done and their total.
    functions : mapping, optional
        Your own methods by name. Each takes a Network, and also `problem=` if it has that parameter.
        It returns an assignment, a Schedule or a Result.
    networks : callable, optional
        Your own generator. It takes a NumPy Generator, and the scenario's and the swept keys by name.
    retry_errors : bool, default False
        Run the folder's rows with the status `error` again.
    models : mapping, optional
        Your own Pyomo models by name. Each is a function from a Problem to a model, which the solver
        `wpccn` then solves.

    Returns
    -------
    StudyResult
        With the frames `trials` and `summary`, and `network(trial, **at)`.

    Raises
    ------
    InputError
        If the study is malformed, or the folder holds another one.

    Warns
    -----
    InputNote
        If some trials are infeasible, unproven or failed. It gives the count of each status.

    Notes
    -----
    A function of yours counts as edited if a helper, number, array or class attribute that it uses has
    changed. A changed list or object only gives a note, since it may be a counter. A change in a file that
    the function reads, or in a module that it imports within its body, is not seen. Lambdas, closures and a
    notebook's functions work with several jobs.

    A model's function is ended at the time limit. On Windows, outside the main thread, or if your program
    uses `SIGALRM`, the function first runs to its end.

    A worker that dies is replaced. A solve that kills its worker every time becomes an `error` row.

    Examples
    --------
    >>> import wpccn
    >>> spec = {"trials": 3, "methods": ["exact", "mine"]}
    >>> found = wpccn.study(spec, jobs=1, functions={"mine": wpccn.best_relays})
    >>> found.summary[["method", "trials", "gap_to"]].values.tolist()
    [['exact', 3, 'optimum'], ['mine', 3, 'optimum']]
    """
    kept = None if out is None else folder_for(out)
    exported = out if out is not None and kept != Path(out) else None
    plan = read_plan(study, trials, functions, networks, models=models, recorded_stack=recorded_stack(kept))
    if dataset or plan.dataset:
        require_datasets(plan, is_kept=out is not None)
        plan = replace(plan, dataset=out is not None)
    if not planned_rows(plan).any():
        raise InputError("max_sources leaves no method anything to solve")
    pool = _pool(plan, jobs, scheduler)
    with ExitStack() as stack:
        path = kept or stack.enter_context(tempfile.TemporaryDirectory(prefix="wpccn-"))
        folder = stack.enter_context(open_folder(path, plan))
        if exported:
            require_writable(exported)
        if retry_errors:
            folder.drop_errors()
        with progress_bar() if progress is None else nullcontext(progress) as show:
            has_grown = _fill(folder, plan, pool, show or (lambda done, total: None))
        table = folder.tidy()
        table = table.only(table.places[:, 1] < plan.trials)
        result = outcome_of(table, plan.grid, plan)
        if out is not None:
            _write_summary(folder.path, result.summary)
        if exported:
            export(result, exported)
        if plan.dataset:
            write_datasets(folder.path, plan, result.trials, table.places[:, 0], folder.labels())
        elif has_grown and (stale := [path.name for path in dataset_files(folder.path, plan)]):
            note(f"the study has changed since {some(stale)}: --dataset (dataset=True) writes them anew")
        note_statuses(result)
        _note_errors(result, folder.path / "errors.txt", out is not None)
    return result


def _note_errors(result: StudyResult, causes: Path, is_kept: bool) -> None:
    by_method = result.summary.groupby("method", sort=False)["error"].sum()
    if by_method.any():
        counts = some([f"{count:,} of {method}" for method, count in by_method.items() if count])
        first = (
            causes.read_text("utf-8", "replace").partition("\n")[0].partition(": ")[2]
            if causes.exists()
            else "unknown"
        )
        remedy = f" {causes} has each cause, and --retry-errors (retry_errors=True) runs them again" * is_kept
        note(
            f"{by_method.sum():,} solves failed, and are left out of the figures: "
            f"{counts}. The first cause: {first}.{remedy}"
        )


def _pool(plan: Plan, jobs: int | None, scheduler: str | None) -> AbstractContextManager[pools.Pool]:
    source = plan.points[0].source
    own = [method.function for method in plan.methods if method.function] + (
        [source.draw] if isinstance(source, Drawn) else []
    )
    for function in own if jobs != 1 else ():
        function.pack()
    is_apart = bool(own) and jobs != 1  # so that a function's crash is survived also on one core
    if scheduler is not None:
        if jobs is not None:
            raise InputError("give jobs or a scheduler, not both: a cluster has its own workers")
        return pools.cluster(scheduler)
    if jobs is None:
        jobs = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs must be a whole number of at least 1, not {brief(jobs)}")
    limits.require(jobs, limits.JOBS, "jobs")
    return pools.in_process() if jobs == 1 and not is_apart else pools.local(jobs)


def _fill(
    folder: Folder,
    plan: Plan,
    place: AbstractContextManager[pools.Pool],
    progress: Callable[[int, int], object],
) -> bool:
    """Solve what the folder lacks. False if that was nothing."""
    missing = folder.missing()
    total = int(planned_rows(plan).sum())
    done = done_before = total - int(missing.sum())
    interpreted_s = 0.0
    if done < total:
        sources = max(max(point.sources for point in plan.points), 5)
        jit.expect(_INTERPRETED_S_PER_SOURCE * sources * (total - done))
        with place as pool:
            for rows in dispatch(plan, missing, pool):
                folder.append(rows)
                done += rows.text.count("\n")
                progress(done, total)
                interpreted_s += rows.interpreted_s
                # The workers' work counts too, so that the study changes over as a whole, and says so once.
                jit.expect(interpreted_s * (total - done) / (done - done_before))
    return bool(missing.any())


def _write_summary(folder: Path, summary: pd.DataFrame) -> None:
    from wpccn.plots.overview import summary_figure
    from wpccn.plots.saving import save

    texts = summary.rename(columns=spreadsheet_text)
    write_file(folder / "summary.csv", texts.to_csv(index=False, lineterminator="\n"))
    save(summary_figure(summary), folder / "summary.png")
