"""One solver on seeded networks, in a process of its own so that its peak memory can be told."""

import multiprocessing
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import wpccn

# One pass of microsecond solves would only measure a moment's noise.
_LEAST_S_PER_NETWORK = 0.1
_UNEQUAL = {"demand_bits": 20, "max_demand_bits": 200}
_CALM = {"fading": False, "shadowing_variance_db2": 0}
_QUIET = {"noise_psd_dbm_per_hz": -130}
FAMILIES = {
    "faded, equal": {},
    "faded, unequal": _UNEQUAL,
    "low noise, equal": _QUIET,
    "low noise, unequal": _QUIET | _UNEQUAL,
    "no fading, equal": _CALM,
    "no fading, unequal": _CALM | _UNEQUAL,
    "no fading, unequal, relays at 3 m": _CALM | _UNEQUAL | {"relay_radius_m": 3},
}


class Trial(NamedTuple):
    time_s: float
    finished: bool  # by the solver's own account
    length_s: float | None
    bound_s: float | None
    whole_s: float = 0.0  # with building the model and starting the solver

    @property
    def gap(self):
        return max(1 - self.bound_s / self.length_s, 0.0) if self.length_s and self.bound_s else None


def shown(size):
    return "{:,} x {}".format(*size)


def seconds(function, *arguments, **options):
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_mb():
    """Of this process or its largest child, with the interpreter and the libraries."""
    unit = 1e6 if sys.platform == "darwin" else 1e3
    own, child = (
        resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    if sys.platform == "linux":  # where that figure starts from the parent's
        own = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return max(own, child) / unit


def measure(solver, family, size, seeds, gap, limit_s):
    """The trial of median time for each seed, and the peak memory in MB."""
    return in_own_process(_measure, solver, family, size, seeds, gap, limit_s)


def _measure(solver, family, size, seeds, gap, limit_s):
    wpccn.precompile()
    networks = [wpccn.generate(*size, seed, **FAMILIES[family]) for seed in range(1, seeds + 1)]
    _attempt(solver, wpccn.generate(3, 2, **FAMILIES[family]), gap, limit_s)
    passes, end = [], time.perf_counter() + _LEAST_S_PER_NETWORK * seeds
    while time.perf_counter() < end:
        passes.append([_timed(solver, network, gap, limit_s) for network in networks])
    return [median_low(repeats) for repeats in zip(*passes, strict=True)], peak_mb()


def _timed(*arguments):
    started = time.perf_counter()
    return _attempt(*arguments)._replace(whole_s=time.perf_counter() - started)


def _attempt(solver, network, gap, limit_s):
    """Our methods are timed whole, with the checker; outside solvers without building or starting."""
    method, _, search = solver.partition(" ")
    started = time.perf_counter()
    result = wpccn.solve(network, method, gap, limit_s, **({"search": search} if search else {}))
    time_s = time.perf_counter() - started
    if own := result.solver:
        return Trial(own.time_s or time_s, own.claim == "optimal", result.length_s, own.bound_s)
    return Trial(time_s, result.status == "optimal", result.length_s, result.lower_bound_s)
