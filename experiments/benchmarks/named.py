"""The named problems: `exact` beside plain Problem (5), `oa`, Bonmin and SCIP, timed over whole calls."""

import tempfile
import time
from statistics import median

import numpy as np
from benchmarks.trials import in_own_process, peak_mb

import wpccn
from wpccn.support.units import percent, readable

GAP = 1e-4
USUAL = ("common rate", "batteries", "circuit power", "sum rate")
ENERGIES = ("energy", "energy efficiency")
PROBLEMS = (*USUAL, "common rate, batteries", *ENERGIES)


def problem_for(network, name):
    """The fields. A battery is a quarter of a usual harvest, and a horizon is 1.5 times the length."""
    best = wpccn.solve(network, "or-powmu" if name in USUAL else "exact", GAP)
    battery_j = float(np.median(network.source_harvest_w)) * best.harvest_time_s / 4
    fields = {
        "batteries": {"battery_j": battery_j},
        "circuit power": {"circuit_power_w": 2e-4},
        "common rate, batteries": {
            "objective": "common_rate",
            "battery_j": battery_j,
            "horizon_s": best.length_s,
        },
    }
    return fields.get(name) or {"objective": name.replace(" ", "_"), "horizon_s": 1.5 * best.length_s}


def timed(network, fields, method="exact", limit_s=20, repeats=1):
    times = []
    while len(times) < repeats and sum(times) < 1:
        started = time.perf_counter()
        result = wpccn.solve(wpccn.Problem(network, **fields), method, GAP, limit_s)
        times.append(time.perf_counter() - started)
    return min(times), result


def ratios(out, quick):
    wpccn.precompile()
    sizes = [(4, 2)] if quick else [(10, 3), (100, 10), (1000, 10)]
    rows = [["Problem", *(f"{n:,} x {k}" for n, k in sizes)]]
    networks = [[wpccn.generate(n, k, seed) for seed in range(1 if quick else 15)] for n, k in sizes]
    for name in ("Problem (5)", *PROBLEMS):
        cells = []
        for group in networks:
            fields = [{} if name == "Problem (5)" else problem_for(network, name) for network in group]
            pairs = [
                (timed(network, {}, repeats=9)[0], timed(network, own, repeats=9)[0])
                for network, own in zip(group, fields, strict=True)
            ]
            plain, own = zip(*pairs, strict=True)
            cells.append(f"{readable(median(own), 's', 2)}, {median(own) / median(plain):.1f} times")
        rows.append([name, *cells])
    return rows


def peers(out, quick):
    """Another method's time as a multiple of that of `exact`."""
    wpccn.precompile()
    networks, methods = (
        [wpccn.generate(*(2, 1) if quick else (10, 3), seed) for seed in range(1 if quick else 3)],
        ["oa", "bonmin", "scip"][: 1 if quick else 3],
    )
    rows = [["Problem", *methods]]
    for name in USUAL:
        problems, cells = [(network, problem_for(network, name)) for network in networks], []
        own_s = median(timed(*problem, repeats=3)[0] for problem in problems)
        for method in methods:
            runs = [timed(*problem, method, 5) for problem in problems]
            is_cut = median(result.status == "time_limit" for _, result in runs)
            cells.append(f"{'> ' if is_cut else ''}{median(time_s for time_s, _ in runs) / own_s:,.0f}")
        rows.append([name, *cells])
    return rows


def without_fading(out, quick):
    wpccn.precompile()
    rows = [["Networks", "Problem", "Proven", "Longest time", "Worst gap"]]
    families = [
        (30, 5, 1e-3, 20, 5, USUAL),
        (30, 5, 1e-3, 3, 5, ENERGIES),
        (30, 5, 1.0, 3, 20, USUAL),
        (100, 10, 1e-3, 3, 20, USUAL),
    ]
    for n, k, limit_w, seeds, limit_s, names in [(4, 2, 1e-3, 1, 5, USUAL)] if quick else families:
        calm = {"fading": False, "shadowing_variance_db2": 0, "max_power_w": limit_w}
        networks = [
            wpccn.generate(n, k, seed, noise_psd_dbm_per_hz=noise, **calm)
            for noise in (-110, -90)
            for seed in range(seeds)
        ]
        for name in names:
            times, results = zip(
                *(timed(g, problem_for(g, name), limit_s=limit_s) for g in networks), strict=True
            )
            proven = f"{sum(result.status == 'optimal' for result in results)}/{len(results)}"
            rows.append(
                [
                    f"{n} x {k}, {readable(limit_w, 'W')}",
                    name,
                    proven,
                    readable(max(times), "s", 2),
                    percent(max(r.gap for r in results)),
                ]
            )
    return rows


def _grown(name, sizes):
    wpccn.precompile()
    groups = [[wpccn.generate(n, 20, seed) for seed in range(5)] for n in sizes]
    return [
        median(timed(g, problem_for(g, name), repeats=2)[0] for g in group) for group in groups
    ], peak_mb()


def growth(out, quick):
    sizes = (2, 20) if quick else (1000, 10_000)
    rows = [["Problem", *(f"{n:,} x 20" for n in sizes), "Growth", "Peak memory"]]
    for name in (*USUAL, *ENERGIES):
        (small, large), memory_mb = in_own_process(_grown, name, sizes)
        rows.append(
            [
                name,
                readable(small, "s", 2),
                readable(large, "s", 2),
                f"{large / small:.1f}",
                f"{memory_mb:.0f} MB",
            ]
        )
    return rows


def labels(out, quick):
    rows = [["Labels at 30 x 5", "Proven", "Time"]]
    for name, problem in (("Problem (5)", None), ("sum rate", {"objective": "sum_rate"})):
        spec = {
            "trials": 4 if quick else 100_000,
            "scenario": {"sources": 30, "relays": 5},
            "problem": problem,
            "gap": GAP,
        }
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            wpccn.study(spec, folder, dataset=True, jobs=1 if quick else None)
            time_s = time.perf_counter() - started
            rows.append(
                [name, f"{len(wpccn.load_dataset(f'{folder}/dataset.npz')):,}", readable(time_s, "s", 3)]
            )
    return rows
