"""`wpccn study` and `wpccn trial`."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import wpccn
from wpccn.cli.arguments import NetworkOut, pairs, require_output, value_in
from wpccn.cli.functions import function_at
from wpccn.cli.networks import put_network, require_network_output
from wpccn.cli.output import Exit, show
from wpccn.support.console import tell
from wpccn.support.files import suffix_of
from wpccn.support.tables import table

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="A study file in TOML.")]
Networks = Annotated[str | None, Option(metavar="FILE.py:FUNCTION", help="Your own generator of networks.")]

_MOST_ROWS = 100


def study(
    file: StudyFile,
    out: Annotated[
        Path,
        Option(
            help="The study's folder. The same command resumes or extends it. "
            "s.mat or s.tex gives that file, and the folder s.study."
        ),
    ],
    trials: Annotated[int | None, Option(help="Instead of the number in the file.")] = None,
    jobs: Annotated[int | None, Option(help="Local worker processes. By default, one for each core.")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler to run on.")] = None,
    dataset: Annotated[
        bool, Option("--dataset", help="Also write networks and optimal assignments.")
    ] = False,
    function: Annotated[
        list[str] | None,
        Option(metavar="NAME=FILE.py:FUNCTION", help="A method of your own. May be repeated."),
    ] = None,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=FILE.py:FUNCTION",
            help="A Pyomo model of your own, from a Problem. May be repeated.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Also draw the medians for print: .pdf, .eps, .png or .svg.")
    ] = None,
    export: Annotated[
        list[Path] | None,
        Option(help="Also write all rows to a .mat file, or the medians to a .tex table. May be repeated."),
    ] = None,
    networks: Networks = None,
    retry_errors: Annotated[bool, Option("--retry-errors", help="Run the rows that failed again.")] = False,
) -> None:
    """Run a Monte-Carlo study."""
    from wpccn.studies import outcome
    from wpccn.studies.folder import EXPORT_SUFFIXES, folder_for

    options: dict[str, Any] = {"trials": trials, "jobs": jobs, "scheduler": scheduler, "dataset": dataset}
    options |= {"networks": networks and function_at(networks), "retry_errors": retry_errors}
    options["functions"] = {name: function_at(place) for name, place in pairs("--function", function).items()}
    options["models"] = {name: function_at(place) for name, place in pairs("--model", model).items()}
    folder = folder_for(out)
    for path in export or ():
        _require_output(path, EXPORT_SUFFIXES, folder)
    if plot:
        from wpccn.plots import canvas, plot_sweep, saving

        _require_output(plot, saving.PLOT_SUFFIXES, folder)
    try:
        with warnings.catch_warnings():
            last: list[str] = []
            # What failed or was left out is said last, where it is seen.
            warnings.showwarning = lambda message, *_, **__: (
                last.append if " solves " in str(message) else tell
            )(f"note: {message}")
            found = wpccn.study(file, out, **options)
    except KeyboardInterrupt:
        tell(f"Interrupted. The finished trials are in {folder}, and the same command resumes.")
        raise typer.Exit(Exit.INTERRUPTED) from None
    summary = found.summary
    header, rows = outcome.overview(summary.head(_MOST_ROWS))
    show(*table(header, rows, left=header.index("method") + 1), *["..."] * (len(summary) > _MOST_ROWS))
    tell(f"Wrote trials.csv, summary.csv, summary.png and manifest.json in {folder}.")
    if folder != out:
        tell(f"Wrote {out}.")
    for path in export or ():
        outcome.export(found, path)
        tell(f"Wrote {path}.")
    for line in last:
        tell(line)
    if plot:
        saving.save(plot_sweep(summary, ax=canvas.new_axes()), plot)


def _require_output(path: Path, suffixes: Iterable[str], folder: Path) -> None:
    if path.parent == folder:  # which the study has yet to make
        suffix_of(path, suffixes)
    else:
        require_output(path, suffixes)


def trial(
    file: StudyFile,
    number: Annotated[int, Argument(metavar="TRIAL", help="As in trials.csv, from 0.")],
    at: Annotated[list[str] | None, Option(help="KEY=VALUE, once for each swept key.")] = None,
    out: NetworkOut = None,
    networks: Networks = None,
) -> None:
    """Write out the network of one trial of a study."""
    from wpccn.studies.reading import read_plan

    require_network_output(out)
    plan = read_plan(
        file, max(number, 0) + 1, networks=function_at(networks) if networks else None, with_methods=False
    )
    point = {key if networks else key.lower(): value_in(text) for key, text in pairs("--at", at).items()}
    put_network(plan.network(number, **point), out)
