"""The solver `wpccn` on seven changed models, beside Bonmin, SCIP and SHOT, timed over whole calls."""

import math
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import pyomo.environ as pyo
from benchmarks.changes import CHANGES, changed_model
from benchmarks.trials import FAMILIES, in_own_process, peak_mb, shown

import wpccn
from wpccn.models import build_convex_minlp, build_minlp, export
from wpccn.support.units import percent, readable

GAP, LIMIT_S = 1e-4, 20


def setting_for(network, change):
    """One that binds: a cap below the mean load, a horizon near the shortest length, and so on."""
    best, n, k = wpccn.solve(network, gap=GAP).schedule, len(network.sources), len(network.relays)
    return {
        "cap": max(1, int(0.8 * n / (k + 1))),
        "sites": max(1, k // 3),
        "energy": 1.5 * best.length_s,
        "sum": best.length_s,
        "common": best.length_s,
        "battery": float(median(network.source_harvest_w)) * best.harvest_time_s / 4,
        "circuit": 2e-4,
    }[change]


def _attempt(solver, size, change, seed, limit_s):
    """The time, whether the solver finished, and its gap."""
    network = wpccn.generate(*size, seed, **FAMILIES["faded, unequal"])
    build = build_minlp if solver in ("wpccn", "wpccn.scip") else build_convex_minlp
    model, goal = changed_model(build, network, change, setting_for(network, change))
    started = time.perf_counter()
    if solver == "shot":
        finished = _shot(model, goal, change, network, limit_s)
        return time.perf_counter() - started, finished, math.nan
    try:
        results = pyo.SolverFactory(solver).solve(model, timelimit=limit_s, options={"gap": GAP})
    except wpccn.InputError:
        return time.perf_counter() - started, False, math.nan
    low, high = results.problem.lower_bound, results.problem.upper_bound
    return time.perf_counter() - started, pyo.check_optimal_termination(results), (high - low) / abs(high)


def _shot(model, goal, change, network, limit_s):
    import SHOTpy

    if change == "energy":  # SHOT scales nothing, and would lose microjoules
        goal.set_value(goal.expr / (model.scale_s * median(network.source_harvest_w)))
    solver = SHOTpy.Solver()
    settings = {"ObjectiveGap.Relative": GAP, "ObjectiveGap.Absolute": 0.0, "TimeLimit": float(limit_s)}
    for key, value in settings.items():
        solver.updateSetting(f"Termination.{key}", value)
    solver.updateSetting("Output.Console.LogLevel", 6)
    solver.updateSetting("Model.Convexity.AssumeConvex", True)
    with tempfile.TemporaryDirectory() as folder:
        export(model, Path(folder, "model.nl"))
        solver.setProblem(str(Path(folder, "model.nl")))
        solver.solveProblem()
    return solver.getRelativeObjectiveGap() <= GAP


def _measure(solver, size, changes, seeds, limit_s):
    wpccn.precompile()
    _attempt(solver, (3, 2), "cap", 0, limit_s)
    found = {change: [_attempt(solver, size, change, seed, limit_s) for seed in seeds] for change in changes}
    return found, peak_mb()


def peers(out, quick):
    """A ratio marked > counts a peer's time limit as its time."""
    size, seeds, changes = ((3, 2), [1], CHANGES[:1]) if quick else ((30, 5), range(1, 6), CHANGES)
    others = ["wpccn.bonmin", "wpccn.scip", *["shot"] * bool(find_spec("SHOTpy"))]
    ours = in_own_process(_measure, "wpccn", size, changes, seeds, LIMIT_S)[0]
    theirs = {
        peer: in_own_process(
            _measure, peer, size, changes, seeds[:1] if peer == "wpccn.scip" else seeds, LIMIT_S
        )[0]
        for peer in others
    }
    yield "Change", "`wpccn`", *(f"{peer.removeprefix('wpccn.')}, as a multiple" for peer in others)
    for name, group in [*((change, [change]) for change in changes), ("all", changes)]:
        cells = []
        for runs in theirs.values():
            pairs = [pair for change in group for pair in zip(runs[change], ours[change], strict=False)]
            ratio = median(their[0] / our[0] for their, our in pairs)
            cells.append(f"{'' if all(their[1] for their, _ in pairs) else '> '}{ratio:.0f}")
        yield name, readable(median(run[0] for change in group for run in ours[change]), "s", 2), *cells


def at_scale(out, quick):
    yield "Change", "Size", "Proven", "Median time", "Longest time", "Worst gap", "Peak memory"
    contests = [((100, 10), CHANGES, range(1, 11), LIMIT_S), ((1000, 10), ["cap"], range(1, 6), 15)]
    for size, changes, seeds, limit_s in [((4, 2), ["cap"], [1], 5)] if quick else contests:
        found, peak = in_own_process(_measure, "wpccn", size, changes, seeds, limit_s)
        for change, runs in found.items():
            times, finished, gaps = zip(*runs, strict=True)
            usual_and_longest = (readable(value, "s", 2) for value in (median(times), max(times)))
            yield (
                change,
                shown(size),
                f"{sum(finished)}/{len(runs)}",
                *usual_and_longest,
                percent(max(gaps)),
                f"{peak:.0f} MB",
            )


def ban(out, quick):
    yield "Size", "Building the model", "Solving it with a tenth of the best links banned", "Ratio"
    size = (10, 2) if quick else (1000, 10)
    runs = []
    wpccn.precompile()
    for seed in range(2 if quick else 6):  # the first warms up
        network = wpccn.generate(*size, seed, **FAMILIES["faded, unequal"])
        banned = list(wpccn.solve(network, gap=GAP).assignment.items())[::10]
        started = time.perf_counter()
        model = build_minlp(network)
        built = time.perf_counter()
        for link in banned:
            model.b[link].fix(0)
        pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model, options={"gap": GAP}))
        runs.append((built - started, time.perf_counter() - built))
    build_s, solve_s = map(median, zip(*runs[1:], strict=True))
    yield (
        shown(size),
        readable(build_s, "s", 2),
        readable(solve_s, "s", 2),
        f"{solve_s / build_s:.2f}",
    )
