"""`exact` at its default gap: its time and memory by size, and its lead over the paper's BBA."""

from statistics import median

from benchmarks.trials import measure

from wpccn.support.units import readable

SIZES = ((5, 2), (100, 10), (1000, 10), (1000, 20), (10_000, 20))


def run(out, quick):
    seeds = 2 if quick else 25
    yield "Method", "Size", "Proven", "Median time", "Against the row above", "Peak memory"
    before = None
    for solver, size in [("bba", SIZES[0]), *(("exact", size) for size in SIZES[: 2 if quick else None])]:
        trials, peak = measure(solver, "faded, equal", size, seeds, 1e-6, 60)
        time_s = median(trial.time_s for trial in trials)
        ratio = (
            "" if not before else f"1/{before / time_s:,.0f}" if time_s < before else f"{time_s / before:.1f}"
        )
        proven = f"{sum(trial.finished for trial in trials)}/{seeds}"
        yield (
            f"`{solver}`",
            "{:,} x {}".format(*size),
            proven,
            readable(time_s, "s", 2),
            ratio,
            f"{peak:.0f} MB",
        )
        before = time_s
