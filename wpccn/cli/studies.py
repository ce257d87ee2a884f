"""`wpccn study` and `wpccn trial`."""

import math
import time
import tomllib
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import wpccn
from wpccn.cli.arguments import NetworkOut
from wpccn.cli.networks import put_network, require_network_output
from wpccn.cli.output import Exit, show, status_line, table, tell
from wpccn.support.errors import InputError
from wpccn.support.units import percent, readable

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="A study file in TOML.")]

_BAR = 24
_MOST_ROWS = 100


def study(
    file: StudyFile,
    out: Annotated[Path, Option(help="The study's folder. The same command resumes or extends it.")],
    trials: Annotated[int | None, Option(help="Instead of the number in the file.")] = None,
    jobs: Annotated[int | None, Option(help="Local worker processes. By default, one for each core.")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler to run on.")] = None,
    dataset: Annotated[bool, Option("--dataset", help="Also write gains and optimal assignments.")] = False,
) -> None:
    """Run a Monte-Carlo study."""
    try:
        with status_line() as update:
            options: dict[str, Any] = {
                "trials": trials,
                "jobs": jobs,
                "scheduler": scheduler,
                "dataset": dataset,
            }
            summary = wpccn.study(file, out, progress=_progress_bar(update), **options).summary
    except KeyboardInterrupt:
        tell(f"Interrupted. The finished trials are in {out}, and the same command resumes.")
        raise typer.Exit(Exit.INTERRUPTED) from None
    keys = list(summary.columns[: summary.columns.get_loc("method") + 1])
    rows = [
        [*(str(row[key]) for key in keys), *_figures(row)]
        for row in summary.head(_MOST_ROWS).to_dict("records")
    ]
    header = [*keys, "trials", "unfinished", "median", "mean", "mean gap"]
    show(*table(header, rows, left=len(keys)), *["..."] * (len(summary) > _MOST_ROWS))
    tell(f"Wrote trials.csv, summary.csv, summary.png and manifest.json in {out}.")
    if failures := int(summary["error"].sum()):
        tell(f"note: {failures:,} solves failed; {out / 'errors.txt'} says why")


def _figures(row: dict[str, Any]) -> list[str]:
    median, mean, gap = (
        None if math.isnan(row[key]) else row[key] for key in ("median_s", "mean_s", "mean_gap")
    )
    counts = (row["trials"], row["time_limit"] + row["error"])
    return [*map(str, counts), readable(median, "s"), readable(mean, "s"), percent(gap and round(gap, 6))]


def _progress_bar(update: Callable[[str], None]) -> Callable[[int, int], None]:
    start: list[tuple[float, int]] = []

    def progress(done: int, total: int) -> None:
        start[:] = start or [(time.monotonic(), done)]
        since, before = start[0]
        if done > before:
            left = timedelta(seconds=round((time.monotonic() - since) / (done - before) * (total - done)))
            update(f"[{'#' * (_BAR * done // total):.<{_BAR}}] {done:,} of {total:,} solves, {left} left")

    return progress


def trial(
    file: StudyFile,
    number: Annotated[int, Argument(metavar="TRIAL", help="As in trials.csv, from 0.")],
    at: Annotated[list[str] | None, Option(help="KEY=VALUE, once for each swept key.")] = None,
    out: NetworkOut = None,
) -> None:
    """Write out the network of one trial of a study."""
    from wpccn.studies.plan import read_plan

    require_network_output(out)
    try:
        point = tomllib.loads("\n".join(at or ()).lower())
    except (ValueError, RecursionError):
        raise InputError(f"--at takes KEY=VALUE, each key once, unlike {' '.join(at or ())}") from None
    put_network(read_plan(file, max(number, 0) + 1).network(number, **point), out)
