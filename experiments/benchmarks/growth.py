"""`exact` at its default gap: its time and memory by size, and its time on symmetric networks."""

from statistics import median

import numpy as np
from benchmarks.trials import measure, seconds, shown

import wpccn
from wpccn.support.units import readable

SIZES = {
    "faded, equal": ((5, 2), (100, 10), (1000, 10), (1000, 20), (10_000, 20)),
    "no fading, equal": ((3000, 2), (30_000, 2)),
}


def by_size(out, quick):
    yield "Family", "Size", "Proven", "Median time", "Over the row above", "Peak memory"
    seeds = 2 if quick else 25
    for family, sizes in SIZES.items():
        before = None
        for size in sizes[: 1 if quick else None]:
            trials, peak = measure("exact", family, size, seeds, 1e-6, 60)
            time_s = median(trial.time_s for trial in trials)
            proven = f"{sum(trial.finished for trial in trials)}/{seeds}"
            ratio = f"{time_s / before:.1f}" if before else ""
            yield family, shown(size), proven, readable(time_s, "s", 2), ratio, f"{peak:.0f} MB"
            before = time_s


def _alike(size, seed):
    """Identical relays, and sources that differ only in demand. Even seeds vary the gains by up to 1%."""
    (n, k), random = size, np.random.default_rng(seed)
    spread = 0.01 * (seed % 2 == 0)
    return wpccn.Network.from_arrays(
        bandwidth_hz=1e6,
        noise_psd_dbm_per_hz=-125,
        ap_power_w=4,
        max_power_w=1,
        efficiency=0.5,
        demand_bits=random.choice([64, 128, 256], n) if n > 10 else random.integers(20, 200, n),
        source_downlink_gain=np.full(n, 1e-4),
        source_uplink_gain=0,
        relay_gains=1e-3 * (1 + spread * random.random((n, k))),
        relay_downlink_gain=2e-4 * (1 + spread * random.random(k)),
        relay_uplink_gain=2e-4,
    )


def alike(out, quick):
    yield "Size", "Proven", "Median time", "Longest time", "Most over `enumerate` + 2 ms"
    wpccn.precompile()
    for size in [(3, 5)] if quick else [(3, 5), (6, 4), (8, 4), (40, 2)]:
        networks = [_alike(size, seed) for seed in range(1, 3 if quick else 11)]
        results = [wpccn.solve(network, time_limit=20) for network in networks]
        times = np.array([result.solve_time_s for result in results])
        others = [seconds(wpccn.solve, network, "enumerate") for network in networks if size[0] <= 10]
        yield (
            shown(size),
            f"{sum(result.status == 'optimal' for result in results)}/{len(results)}",
            *(readable(time_s, "s", 2) for time_s in (median(times), max(times))),
            f"{max(times / (np.array(others) + 2e-3)):.1f}" if others else "",
        )
