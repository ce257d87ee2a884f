"""This checkout beside another, such as an earlier release, in turns on the same problems.

WPCCN_EARLIER names the folder of the other checkout. By default it is this one, which shows the noise.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import median

from benchmarks.trials import shown

from wpccn.support.units import readable

_ROOT = Path(__file__).parents[2]
# It uses only public names, so that any release can run it. Each line of input is a problem to time.
_WORKER = """
import json, sys, time, wpccn
wpccn.precompile()
for line in sys.stdin:
    objective, method, size, antennas, seed = json.loads(line)
    network = wpccn.generate(*size, seed, antennas=antennas)
    horizon_s = 1.5 * wpccn.solve(network, "or-powmu").length_s if "energy" in objective else None
    times = []
    while len(times) < 200 and sum(times) < 0.05:
        started = time.perf_counter()
        wpccn.solve(wpccn.Problem(network, objective, horizon_s), method, 1e-4, 20)
        times.append(time.perf_counter() - started)
    print(min(times), flush=True)
"""
_CASES = [
    ("sum_rate", "exact", (5, 2), 4),
    ("sum_rate", "exact", (10, 3), 8),
    ("sum_rate", "exact", (30, 5), 4),
    ("proportional_fair", "exact", (10, 3), 4),
    ("proportional_fair", "exact", (10, 3), 1),
    ("proportional_fair", "exact", (30, 5), 1),
    ("length", "exact", (30, 5), 16),
    ("sum_rate", "rstma", (10, 3), 4),
    ("proportional_fair", "rstma", (10, 3), 1),
    *(
        (objective, "exact", size, 1)
        for objective in ("length", "common_rate", "sum_rate", "energy", "energy_efficiency")
        for size in ((10, 3), (100, 10))
    ),
]


def _worker_in(folder):
    """Python looks for the package in its working folder first."""
    pipe = subprocess.PIPE
    return subprocess.Popen([sys.executable, "-c", _WORKER], cwd=folder, stdin=pipe, stdout=pipe, text=True)


def _time_s(worker, *problem):
    print(json.dumps(problem), file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def paired(out, quick):
    yield "Objective", "Method", "Size", "Antennas", "Earlier", "Now", "Ratio"
    with _worker_in(os.environ.get("WPCCN_EARLIER", _ROOT)) as earlier, _worker_in(_ROOT) as now:
        for case in _CASES[:1] if quick else _CASES:
            seeds = range(2 if quick else 12)
            pairs = [(_time_s(earlier, *case, seed), _time_s(now, *case, seed)) for seed in seeds]
            del pairs[0]  # it has loaded the libraries
            times = [readable(median(column), "s", 2) for column in zip(*pairs, strict=True)]
            ratio = median(before / after for before, after in pairs)
            objective, method, size, antennas = case
            yield f"`{objective}`", f"`{method}`", shown(size), antennas, *times, f"{ratio:.3g}"
