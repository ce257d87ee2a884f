"""What a user waits for outside the search: a command's start, and a solve that must keep a time limit."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.trials import seconds, shown

import wpccn
from wpccn.support.units import readable


def _process_s(*arguments, **variables):
    environment = os.environ | variables
    return seconds(
        subprocess.run, [sys.executable, *arguments], env=environment, check=True, capture_output=True
    )


def start(out, quick):
    yield "Size", "Cache of kernels", "`wpccn solve`", "`import numpy`", "Ratio"
    wpccn.precompile()
    for size in [(20, 5), (1000, 10)][: 1 if quick else None]:
        for cache in ("empty", "full"):
            runs = []
            for seed in range(1, 2 if quick else 10):
                with tempfile.TemporaryDirectory() as folder:
                    wpccn.save(wpccn.generate(*size, seed), file := Path(folder, "net.json"))
                    variables = {"NUMBA_CACHE_DIR": folder} if cache == "empty" else {}
                    solve_s = _process_s("-m", "wpccn", "solve", file, **variables)
                    runs.append((solve_s, _process_s("-c", "import numpy")))
            ours, bare = map(median, zip(*runs, strict=True))
            yield shown(size), cache, readable(ours, "s", 2), readable(bare, "s", 2), f"{ours / bare:.1f}"


def time_limits(out, quick):
    yield "Method", "Longest call at 1,000 x 10 with a limit of 1 s"
    wpccn.precompile()
    networks = [wpccn.generate(3 if quick else 1000, 10, seed, fading=False) for seed in range(1, 4)]
    for method in ["oa"] if quick else ["oa", "bba", "obh", "rph", "rstma", "scip", "bonmin"]:
        wpccn.solve(wpccn.generate(3, 2), method)
        longest = max(seconds(wpccn.solve, network, method, time_limit=1) for network in networks)
        yield f"`{method}`", readable(longest, "s", 2)
