"""`wpccn check`, `wpccn verify` and `wpccn doctor`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import wpccn
from wpccn.cli.arguments import (
    AsJson,
    ChannelAxes,
    ComplexChannels,
    Listed,
    NetworkFile,
    TimeLimit,
    all_names,
)
from wpccn.cli.output import Exit, show, show_json
from wpccn.cli.problems import Fields, load_problem, takes_problem
from wpccn.solvers.catalogue import method_named
from wpccn.support.console import tell
from wpccn.support.errors import InputError
from wpccn.support.tables import table


@takes_problem
def check(
    file: NetworkFile,
    fields: Fields,
    result: Annotated[Path, Argument(metavar="RESULT", help="A result: .json, .mat or .csv.")],
    as_json: AsJson = False,
    complex_channels: ComplexChannels = False,
    axes: ChannelAxes = None,
) -> None:
    """Check a schedule against each constraint of its problem."""
    from wpccn.problem.checker import MEANINGS
    from wpccn.problem.checker.constraints import TOLERANCE

    problem = load_problem(file, complex_channels, axes, fields)
    stored = wpccn.load_result(problem if fields.of_problem else problem.network, result)
    if stored.schedule is None:
        raise InputError(f"{result}: there is no schedule to check; its status is {stored.status}")
    violations = wpccn.check(stored.problem or problem, stored.schedule)
    passed = max(violations.values()) <= TOLERANCE
    if as_json:
        show_json({"passed": passed, "violations": violations})
    else:
        rows = [
            [key, MEANINGS[key], "ok" if value <= TOLERANCE else "VIOLATED", f"{value:.2g}"]
            for key, value in violations.items()
        ]
        show(*table(["constraint", "", "", "relative violation"], rows, left=3))
        show("", f"The schedule {'passes' if passed else 'fails'} at {TOLERANCE:g}.")
    raise typer.Exit(Exit.DONE if passed else Exit.CHECK_FAILED)


@takes_problem
def verify(
    file: NetworkFile,
    fields: Fields,
    solvers: Annotated[
        Listed,
        Option(
            help="Of couenne, scip and bonmin, between commas. By default the first two, if they can finish."
        ),
    ] = None,
    time_limit: TimeLimit = 60.0,
    result: Annotated[list[Path] | None, Option(help="A result file to verify too. May be repeated.")] = None,
    as_json: AsJson = False,
    complex_channels: ComplexChannels = False,
    axes: ChannelAxes = None,
) -> None:
    """Solve in independent ways, and compare schedules with bounds."""
    asked = all_names(solvers)
    found = wpccn.verify(
        load_problem(file, complex_channels, axes, fields),
        None if asked is None else list(map(method_named, asked)),
        time_limit,
        results=result or (),
        progress=lambda method: tell(f"running {method}"),
    )
    if as_json:
        show_json(found.to_dict())
    else:
        show(str(found))
    failed = [run for run in found.runs if run.status == "error"]
    for run in failed if as_json else ():
        tell(f"error: {run.message}")
    if found.verdict == "contradiction":
        raise typer.Exit(Exit.CHECK_FAILED)
    raise typer.Exit(
        Exit.SOLVER if failed else Exit.INFEASIBLE if found.runs[0].status == "infeasible" else Exit.DONE
    )


def doctor(as_json: AsJson = False) -> None:
    """List each solver, and try it on a tiny problem."""
    from wpccn.solvers.verification.doctor import examine

    findings = list(examine())
    if as_json:
        show_json({"solvers": [finding._asdict() for finding in findings]})
    else:
        rows = [[f.solver, f.state, f.version or "-", f.place or "-"] for f in findings]
        details = [f"\n{f.solver}: {f.detail}" for f in findings if f.detail]
        show(*table(["solver", "state", "version", "found in"], rows, left=4), *details)
    broken = any(f.state == "fails" or (f.state == "missing" and not f.optional) for f in findings)
    raise typer.Exit(Exit.SOLVER if broken else Exit.DONE)
