"""`exact` beside every other way to prove an optimum, at one gap."""

import sys
from statistics import median

import numpy as np
import pandas as pd
from benchmarks.trials import FAMILIES, measure

from wpccn.plots.canvas import COLOURS, offscreen, save
from wpccn.solvers.backends.programs import is_installed
from wpccn.support import limits
from wpccn.support.files import write_file
from wpccn.support.units import percent, readable

GAP = 1e-4
SIZES = ((5, 2), (10, 3), (20, 5), (100, 10), (1000, 10), (10_000, 20))


def _size(size):
    return "{:,} x {}".format(*size)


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
        *(("milp", s) for s in SIZES[3:5]),
    ]
    for peer, size in contests[1:2] if quick else contests:
        for family in ("faded, equal", "faded, unequal")[peer == "milp" :]:
            seeds = 1 if quick else 21
            ours, theirs = (measure(solver, family, size, seeds, GAP, 20)[0] for solver in ("exact", peer))
            times = (readable(median(trial.time_s for trial in side), "s", 3) for side in (ours, theirs))
            yield (
                family,
                _size(size),
                peer,
                *times,
                *(_lead(theirs, ours, clock) for clock in ("time_s", "whole_s")),
            )


def hard(out, quick):
    yield "Family", "Size", "Solver", "Proven", "Median time", "Worst gap", "Behind the other"
    for family in list(FAMILIES)[-2:]:
        for size in [(10, 2)] if quick else [(30, 5), (100, 10), (1000, 10)]:
            seeds = 1 if quick else 10
            runs = {solver: measure(solver, family, size, seeds, GAP, 20)[0] for solver in ("exact", "milp")}
            gaps = {s: np.array([max(1.0 if t.gap is None else t.gap, GAP) for t in runs[s]]) for s in runs}
            for solver, other in (("exact", "milp"), ("milp", "exact")):
                proven = sum(map(_solved, runs[solver], runs["exact"]))
                time_s = readable(median(trial.time_s for trial in runs[solver]), "s", 2)
                worst, behind = percent(gaps[solver].max()), (gaps[solver] > gaps[other]).sum()
                yield family, _size(size), solver, f"{proven}/{seeds}", time_s, worst, behind


def profile(out, quick):
    """A solver that proves none of a family's networks at one size is not run on the larger ones."""
    peers = ["milp", "bonmin", "bba tight", "bba mccormick", "scip", *["couenne"] * is_installed("couenne")]
    seeds, limit_s = (1, 2) if quick else (3, 5)
    records = []
    for family in list(FAMILIES)[: 1 if quick else None]:
        running = peers[:2] if quick else list(peers)
        for size in SIZES[: 1 if quick else None]:
            print(family, _size(size), file=sys.stderr, flush=True)
            fits = size[0] * (size[1] + 1) <= limits.MODEL_LINKS
            runs = {s: measure(s, family, size, seeds, GAP, limit_s) for s in ["exact", *running * fits]}
            for solver, (trials, peak) in runs.items():
                solved = list(map(_solved, trials, runs["exact"][0]))
                if solver in running and not any(solved):
                    running.remove(solver)
                for seed, (trial, proved) in enumerate(zip(trials, solved, strict=True), 1):
                    place = {"family": family, "size": _size(size), "seed": seed, "solver": solver}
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
    ax, factors = offscreen(), times.div(times.min(axis=1), axis=0)
    grid = np.geomspace(1, 2 * factors.max().max(), 400)
    for solver, colour, style in zip(factors, COLOURS, ["-", "--", "-.", ":"] * 2, strict=False):
        shares = [100 * (factors[solver] <= factor).mean() for factor in grid]
        ax.semilogx(grid, shares, color=colour, linestyle=style, label=solver)
    ax.set(xlabel="time, as a multiple of the fastest solver's", ylabel="networks proven (%)", ylim=(0, 102))
    ax.legend(frameon=False, loc="center left")
    return ax
