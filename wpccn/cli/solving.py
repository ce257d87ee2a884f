"""`wpccn solve` and `wpccn compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

import wpccn
from wpccn.cli.arguments import (
    AsJson,
    ChannelAxes,
    ComplexChannels,
    Gap,
    Listed,
    NetworkFile,
    TimeLimit,
    all_names,
    given,
    require_output,
)
from wpccn.cli.output import Exit, show, show_json
from wpccn.cli.problems import Fields, load_problem, takes_problem
from wpccn.problem.features import features_of
from wpccn.problem.objectives import objective_named
from wpccn.results.progress import Progress, relative_gap
from wpccn.solvers.catalogue import METHODS, method_named, require_settings, unhandled_by
from wpccn.support.console import status_line, tell
from wpccn.support.errors import InputError, some
from wpccn.support.tables import table
from wpccn.support.units import percent, readable, stated

if TYPE_CHECKING:
    from wpccn import Problem, Result

_MOST_ROWS = 60
_MOST_IN_ORDER = 16


@takes_problem
def solve(
    file: NetworkFile,
    fields: Fields,
    method: Annotated[str, Option(help=f"One of {', '.join(METHODS)}.")] = "exact",
    gap: Gap = 1e-6,
    time_limit: TimeLimit = None,
    as_json: AsJson = False,
    out: Annotated[Path | None, Option(help="Also write the result: .json, .mat or .csv.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the schedule: .png, .pdf, .eps or .svg.")] = None,
    relaxation: Annotated[str | None, Option(help="bba, obh, rph: mccormick or tight.")] = None,
    search: Annotated[str | None, Option(help="bba: quick (the default), or paper as printed.")] = None,
    ipopt: Annotated[
        str | None, Option(help="bba, obh, rph: embedded (the default), executable or cyipopt.")
    ] = None,
    executable: Annotated[str | None, Option(help="The ipopt, couenne or bonmin program to run.")] = None,
    rho: Annotated[float | None, Option(help="htc: the share of time that harvests (0.8).")] = None,
    complex_channels: ComplexChannels = False,
    axes: ChannelAxes = None,
) -> None:
    """Find the best schedule. Ctrl-C gives the best so far."""
    from wpccn.results.files import RESULT_SUFFIXES

    require_output(out, RESULT_SUFFIXES, file)
    if plot:
        from wpccn.plots import canvas, plot_schedule, saving

        require_output(plot, saving.PLOT_SUFFIXES)
    problem = load_problem(file, complex_channels, axes, fields)
    options = given(search=search, relaxation=relaxation, ipopt=ipopt, executable=executable, rho=rho)
    result = _solve(problem, method_named(method), gap, time_limit, options)
    try:
        if out:
            wpccn.save_result(result, out)
    finally:  # whichever output fails, the other has the result
        if as_json:
            show_json(result.to_dict())
        else:
            show(*_report(problem, result))
    if result.message:
        is_failure = result.status in ("error", "infeasible", "no_schedule")
        tell(f"{result.status if is_failure else 'note'}: {result.message}")
    if plot and result.schedule:
        saving.save(plot_schedule(result, canvas.new_axes()), plot)
    raise typer.Exit(_exit_code(result))


def _solve(problem: "Problem", method: str, gap: float, time_limit: float | None, options: Any) -> "Result":
    goal = objective_named(problem.objective)
    with status_line() as update:

        def progress(point: Progress) -> None:
            if point.time_s < 1:
                return
            gap_left = relative_gap(point.value, point.bound, goal.gap_floor(problem))
            update(
                f"{method}: {point.time_s:.0f} s, {point.nodes:,} nodes, "
                f"best {readable(point.value, goal.unit, 7)}, gap {percent(gap_left)} (Ctrl-C stops)"
            )

        return wpccn.solve(problem, method, gap, time_limit, progress=progress, **options)


def _exit_code(result: "Result") -> Exit:
    if result.status == "infeasible":
        return Exit.INFEASIBLE
    if result.schedule is None and result.status == "interrupted":
        return Exit.INTERRUPTED
    return Exit.SOLVER if result.status == "error" or result.schedule is None else Exit.DONE


def _report(problem: "Problem", result: "Result") -> list[str]:
    from wpccn.network.order import names_in_order
    from wpccn.results.explanation import links_as_text, links_of
    from wpccn.results.silence import without_traces

    facts = {"status": f"{result.status} ({result.method}, {readable(result.solve_time_s, 's', 3)})"}
    goal = objective_named(problem.objective)
    if result.value is not None and problem.objective != "length":
        facts[goal.title] = f"{readable(result.value, goal.unit, 6)} = {stated(result.value, goal.unit, 11)}"
    if result.length_s is not None:
        in_seconds = f" = {result.length_s:.11g} s" if 0 < result.length_s < 1 else ""
        facts["length"] = readable(result.length_s, "s", 6 if in_seconds else 11) + in_seconds
        facts["harvest"] = readable(result.harvest_time_s, "s", 6)
        facts["harvest"] += f", set by {setter}" if (setter := result.harvest_set_by) else ""
    if problem.duplex == "full" and result.schedule and result.order:
        order = names_in_order(without_traces(problem, result.schedule))
        facts["order"] = some(order, _MOST_IN_ORDER)
    if beams := result.beams:
        shares = ", ".join(f"{100 * share:.3g}%" for share in beams.share[:8]) + (
            " ..." if len(beams.share) > 8 else ""
        )
        is_even = problem.beamforming == "isotropic"
        facts["beams"] = "isotropic" if is_even else f"{len(beams.share)}, for {shares} of the harvest"
    if result.bound is not None:
        gap = "" if result.gap is None else f" (gap {result.gap:.2g})"
        facts["lower bound" if goal.sense > 0 else "upper bound"] = readable(result.bound, goal.unit, 6) + gap
    if own := result.solver:
        figures = f"objective {readable(own.value, goal.unit, 6)}, bound {readable(own.bound, goal.unit, 6)}"
        facts[f"{own.name} says"] = f"{own.status}; {figures}; version {own.version or 'unknown'}"
    lines = [f"{name:<{max(11, *map(len, facts))}}  {value}" for name, value in facts.items()]
    if result.schedule is None:
        return lines
    links = links_as_text(links_of(problem, result.schedule), _MOST_ROWS)
    lines += ["", *table(links.header, links.rows, left=3)]
    if links.remarks:
        lines.append(f"({'; '.join(links.remarks)}; --json and --out have every source)")
    return lines


@takes_problem
def compare(
    file: NetworkFile,
    fields: Fields,
    methods: Annotated[Listed, Option(help="Methods between commas. By default, all that are here.")] = None,
    time_limit: TimeLimit = 20.0,
    as_json: AsJson = False,
    complex_channels: ComplexChannels = False,
    axes: ChannelAxes = None,
) -> None:
    """Tabulate each method's value and time on one network."""
    from wpccn.solvers.backends.programs import is_installed

    asked = list(map(method_named, all_names(methods) or ()))
    chosen = asked or [m for m in METHODS if m != "couenne" or is_installed(m)]
    for method in chosen:
        require_settings(method, 1e-6, time_limit, {})
    problem = load_problem(file, complex_channels, axes, fields)
    chosen = [m for m in chosen if asked or not unhandled_by(m, features_of(problem))]
    results = []
    for method in dict.fromkeys(["exact", *chosen]):
        try:
            results.append(_solve(problem, method, 1e-6, time_limit, {}))
        except InputError as error:
            if not results:
                raise
            tell(f"note: {method} is left out: {error}")
        if results[-1].status in ("interrupted", "infeasible"):
            break
    if as_json:
        show_json({"runs": [result.to_dict() for result in results]})
    else:
        show(*_comparison(problem, results))
    for result in results:
        if result.message:
            tell(f"{result.method}: {result.message}")
    raise typer.Exit(Exit.SOLVER if any(r.status == "error" for r in results) else _exit_code(results[0]))


def _gap_to(best: float | None, value: float | None, floor: float) -> float | None:
    gap = relative_gap(best, value, floor)
    return round(gap, 9) if gap is not None and (best or floor) else None


def _comparison(problem: "Problem", results: list["Result"]) -> list[str]:
    goal = objective_named(problem.objective)
    best = min(
        (result.value for result in results if result.value is not None),
        key=lambda value: goal.sense * value,
        default=None,
    )
    proven = any(result.status == "optimal" for result in results)
    rows = [
        [
            result.method,
            result.status,
            readable(result.value, goal.unit, 7),
            percent(_gap_to(best, result.value, goal.gap_floor(problem))),
            readable(result.solve_time_s, "s", 3),
        ]
        for result in results
    ]
    return table(
        ["method", "status", goal.title, "gap to optimum" if proven else "gap to best", "time"], rows, left=2
    )
