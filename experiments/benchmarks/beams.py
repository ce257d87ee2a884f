"""Energy beamforming: `exact` by size, and beside CVXPY with Clarabel on the problem without relays."""

import math
import time
from statistics import median

import numpy as np
from benchmarks.trials import in_own_process, peak_mb

import wpccn
from wpccn.support.units import readable


def by_cvxpy(problem):
    """The common rate as one scaled semidefinite program. Returns bit/s, and the solver's own time."""
    import cvxpy as cp

    network, sources = problem.network, problem.network.sources
    directions = sources.downlink_channel / np.sqrt(sources.downlink_gain)[:, None]
    snr = network.source_harvest_w * sources.uplink_gain / network.noise_w
    covariance = cp.Variable((network.antennas,) * 2, hermitian=True)
    slot, rate = cp.Variable(len(sources), nonneg=True), cp.Variable()
    received = cp.real(cp.diag(directions.conj() @ covariance @ directions.T))
    constraints = [
        covariance >> 0,
        cp.real(cp.trace(covariance)) + cp.sum(slot) <= 1,
        rate <= -cp.rel_entr(slot, slot + cp.multiply(snr, received)),
    ]
    model = cp.Problem(cp.Maximize(rate), constraints)
    model.solve(cp.CLARABEL)
    return model.value * network.bandwidth_hz / math.log(2), model.solver_stats.solve_time


def without_relays(users, antennas, seed):
    network = wpccn.generate(users, 0, seed, antennas=antennas, max_power_w=None, noise_psd_dbm_per_hz=-100)
    return wpccn.Problem(network, "common_rate")


def _timed(function, *arguments):
    started = time.perf_counter()
    found = function(*arguments)
    return time.perf_counter() - started, found


def cvxpy(out, quick):
    wpccn.precompile()
    rows = [["Users", "Antennas", "`exact`", "CVXPY", "Ratio", "Clarabel alone", "Largest difference"]]
    for users, antennas, seeds in [(2, 2, 1)] if quick else [(10, 8, 11), (10, 16, 11), (10, 32, 3)]:
        problems = [without_relays(users, antennas, seed) for seed in range(seeds + 1)]
        runs = [(*_timed(wpccn.solve, problem), *_timed(by_cvxpy, problem)) for problem in problems][1:]
        ours, theirs = median(run[0] for run in runs), median(run[2] for run in runs)
        alone = median(run[3][1] for run in runs)
        difference = max(abs(run[3][0] / run[1].value - 1) for run in runs)
        times = [readable(seconds, "s", 2) for seconds in (ours, theirs, alone)]
        rows.append([users, antennas, *times[:2], f"{theirs / ours:.1f}", times[2], f"{difference:.0e}"])
    return rows


def _proofs(sources, relays, antennas, seeds):
    wpccn.precompile()
    networks = [
        wpccn.generate(sources, relays, seed, antennas=antennas, max_demand_bits=200)
        for seed in range(seeds + 1)
    ]
    runs = [_timed(wpccn.solve, network, "exact", 1e-4, 20) for network in networks][1:]
    return [seconds for seconds, _ in runs], sum(result.status == "optimal" for _, result in runs), peak_mb()


def by_size(out, quick):
    rows = [["Size", "Antennas", "Proven", "Median time", "Longest time", "Peak memory"]]
    for n, k, antennas in (
        [(3, 1, 2)] if quick else [(30, 5, 16), (30, 5, 64), (30, 5, 256), (100, 10, 8), (300, 10, 8)]
    ):
        times, proven, memory_mb = in_own_process(_proofs, n, k, antennas, 1 if quick else 10)
        seconds = (readable(figure, "s", 2) for figure in (median(times), max(times)))
        rows.append([f"{n} x {k}", antennas, f"{proven}/{len(times)}", *seconds, f"{memory_mb:.0f} MB"])
    return rows
