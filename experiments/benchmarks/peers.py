"""`exact` beside every other way to prove an optimum, at one gap."""

import sys
from statistics import median

import numpy as np
import pandas as pd
from benchmarks.trials import FAMILIES, measure, shown

from wpccn.plots import save
from wpccn.plots.canvas import looks, new_axes, title_of
from wpccn.plots.legends import legend
from wpccn.solvers.backends.programs import is_installed
from wpccn.support import limits
from wpccn.support.files import write_file
from wpccn.support.units import percent, readable

GAP = 1e-4
SIZES = ((5, 2), (10, 3), (20, 5), (100, 10), (1000, 10), (10_000, 20))


def _solved(trial, ours):
    """A solver that calls a longer schedule optimal has not solved the problem."""
    return trial.finished and trial.length_s is not None and trial.length_s <= ours.length_s * (1 + 2 * GAP)


def _lead(theirs, ours, clock):
    """The median of their time over ours. If they failed on any network, it is a lower limit."""
    ratio = median(getattr(a, clock) / b.time_s for a, b in zip(theirs, ours, strict=True))
    rounded = float(f"{ratio:.2g}")
    return ("" if all(map(_solved, theirs, ours)) else "> ") + (
        f"{rounded:,.0f}" if rounded >= 10 else f"{rounded}"
    )


def ratios(out, quick):
    yield "Family", "Size", "Peer", "`exact`", "Peer alone", "Ratio", "Ratio, whole call"
    contests = [
        ("scip", SIZES[0]),
        *(("bonmin", size) for size in SIZES[:3]),
        *(("oa", s) for s in SIZES[3:5]),
    ]
    for peer, size in contests[1:2] if quick else contests:
        for family in ("faded, equal", "faded, unequal")[peer == "oa" :]:
            seeds = 1 if quick else 21
            ours, theirs = (measure(solver, family, size, seeds, GAP, 20)[0] for solver in ("exact", peer))
            times = (readable(median(trial.time_s for trial in side), "s", 3) for side in (ours, theirs))
            yield (
                family,
                shown(size),
                peer,
                *times,
                *(_lead(theirs, ours, clock) for clock in ("time_s", "whole_s")),
            )


def bba(out, quick):
    yield "Size", "`bba`", "Bonmin alone", "Ratio of medians", '`search="paper"`'
    for size in SIZES[: 1 if quick else 3]:
        solvers = ["bba", "bonmin", *["bba paper"] * (size == SIZES[0])]
        runs = [measure(solver, "faded, equal", size, 1 if quick else 21, GAP, 20)[0] for solver in solvers]
        times = [median(trial.time_s for trial in trials) for trials in runs]
        ours, theirs, printed = [*(readable(time_s, "s", 2) for time_s in times), ""][:3]
        yield shown(size), ours, theirs, f"{times[0] / times[1]:.2f}", printed


def hard(out, quick):
    yield "Family", "Size", "Proven", "Median time", "Longest time", "Worst gap", "Gap of `oa`, seed 1"
    sizes = [((10, 2), 1)] if quick else [((30, 5), 10), ((100, 10), 20), ((200, 20), 5), ((1000, 10), 10)]
    for family in list(FAMILIES)[-2:]:
        for size, seeds in sizes:
            runs, [peer] = (measure(s, family, size, n, GAP, 20)[0] for s, n in (("exact", seeds), ("oa", 1)))
            times = [trial.time_s for trial in runs]
            yield (
                family,
                shown(size),
                f"{sum(trial.finished for trial in runs)}/{seeds}",
                *(readable(time_s, "s", 2) for time_s in (median(times), max(times))),
                *(percent(max(GAP, *(trial.gap or 0.0 for trial in side))) for side in (runs, [peer])),
            )


def profile(out, quick):
    """A solver that proves none of a family's networks at one size is not run on the larger ones."""
    peers = ["oa", "bonmin", "bba", "bba paper", "scip", *["couenne"] * is_installed("couenne")]
    seeds, limit_s = (1, 2) if quick else (3, 5)
    records = []
    for family in list(FAMILIES)[: 1 if quick else None]:
        running = peers[:2] if quick else list(peers)
        for size in SIZES[: 1 if quick else None]:
            print(family, shown(size), file=sys.stderr, flush=True)
            fits = size[0] * (size[1] + 1) <= limits.MODEL_LINKS
            runs = {s: measure(s, family, size, seeds, GAP, limit_s) for s in ["exact", *running * fits]}
            for solver, (trials, peak) in runs.items():
                solved = list(map(_solved, trials, runs["exact"][0]))
                if solver in running and not any(solved):
                    running.remove(solver)
                for seed, (trial, proved) in enumerate(zip(trials, solved, strict=True), 1):
                    place = {"family": family, "size": shown(size), "seed": seed, "solver": solver}
                    records.append(
                        place | trial._asdict() | {"solved": proved, "gap": trial.gap, "peak_mb": peak}
                    )
    frame = pd.DataFrame(records)
    write_file(out / "profile.csv", frame.to_csv(index=False))
    times = frame.assign(time_s=frame["time_s"].where(frame["solved"]))
    times = times.pivot(index=["family", "size", "seed"], columns="solver", values="time_s")
    save(_draw(times[frame["solver"].unique()]), out / "profile.png")
    yield (
        "Solver",
        "Proven",
        "Median time over `exact`",
        "Faster than `exact`",
        "Wrong claims",
        "Median gap left",
        "Peak memory",
    )
    for solver, rows in frame.groupby("solver", sort=False):
        faster = (times[solver] < times["exact"].fillna(np.inf)).sum()
        left = rows.loc[~rows["finished"], "gap"].median()
        yield (
            solver,
            f"{rows['solved'].sum()}/{len(times)}",
            f"{(times[solver] / times['exact']).median():,.0f}",
            faster,
            (rows["finished"] & ~rows["solved"]).sum(),
            percent(None if pd.isna(left) else left),
            f"{rows['peak_mb'].max():.0f} MB",
        )


def _draw(times):
    """Dolan and Moré's performance profile."""
    ax, factors = new_axes(), times.div(times.min(axis=1), axis=0)
    grid = np.geomspace(1, 2 * factors.max().max(), 400)
    for solver, look in looks(factors).items():
        shares = [100 * (factors[solver] <= factor).mean() for factor in grid]
        label = "BBA as printed" if solver == "bba paper" else title_of(solver)
        ax.semilogx(grid, shares, label=label, markevery=0.15, **look)
    ax.set(xlabel="Time, as a multiple of the fastest solver's", ylabel="Networks proven (%)", ylim=(0, 102))
    legend(ax)
    return ax
