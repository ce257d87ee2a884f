"""Every objective by the number of antennas, and the energy efficiency where it is hardest."""

from statistics import median

from benchmarks.named import timed
from benchmarks.trials import FAMILIES, in_own_process, peak_mb, shown

import wpccn
from wpccn.problem.objectives import NAMES, objective_named
from wpccn.support.units import percent, readable

_LIMIT_S = 5


def fields_for(network, objective):
    """A rate has its frame of 1 s, and an energy half as much time again as `or-powmu` takes."""
    if objective == "length" or objective_named(objective).is_rate:
        return {"objective": objective}
    return {"objective": objective, "horizon_s": 1.5 * wpccn.solve(network, "or-powmu").length_s}


def _proven(results):
    return f"{sum(result.status == 'optimal' for result in results)}/{len(results)}"


def _column(size, antennas, seeds):
    wpccn.precompile()
    networks = [wpccn.generate(*size, seed, antennas=antennas) for seed in range(1, seeds + 1)]
    cells = []
    for objective in NAMES:
        runs = [timed(network, fields_for(network, objective), limit_s=_LIMIT_S) for network in networks]
        times, results = zip(*runs, strict=True)
        usual = readable(median(times), "s", 2)
        longest = readable(max(times), "s", 2)
        cells.append(f"{_proven(results)}, {usual} ({longest})")
    return [*cells, f"{peak_mb():.0f} MB"]


def by_antennas(out, quick):
    size, seeds = ((3, 1), 1) if quick else ((100, 10), 10)
    arrays = (1, 4, 16)
    yield "Objective", *(f"{antennas} antenna{'s' if antennas > 1 else ''}" for antennas in arrays)
    columns = [in_own_process(_column, size, antennas, seeds) for antennas in arrays]
    yield from zip([*(f"`{name}`" for name in NAMES), "Peak memory"], *columns, strict=True)


def long_horizon(out, quick):
    """With a horizon of 1 s, which is hundreds of times the length."""
    wpccn.precompile()
    yield "Family", "Size", "Antennas", "Proven", "Median time", "Worst gap"
    shapes = [
        ("faded, equal", (10, 3), 1),
        ("faded, equal", (30, 5), 1),
        ("no fading, equal", (30, 5), 1),
        ("faded, equal", (100, 10), 1),
        ("faded, equal", (30, 5), 4),
        ("faded, equal", (100, 10), 4),
    ]
    fields = {"objective": "energy_efficiency", "horizon_s": 1.0}
    for family, size, antennas in [("faded, equal", (3, 1), 1)] if quick else shapes:
        seeds = range(1, 2 if quick else 11)
        networks = [wpccn.generate(*size, seed, antennas=antennas, **FAMILIES[family]) for seed in seeds]
        times, results = zip(*(timed(network, fields, limit_s=_LIMIT_S) for network in networks), strict=True)
        gaps = [result.gap for result in results]
        worst_gap = "no bound" if None in gaps else percent(max(gaps))
        yield family, shown(size), antennas, _proven(results), readable(median(times), "s", 2), worst_gap
