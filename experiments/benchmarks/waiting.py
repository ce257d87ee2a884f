"""What a user waits for outside the search: a command's start, and a solve that must stop."""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path
from statistics import median

from benchmarks.trials import seconds, shown

import wpccn
from wpccn.problem.objectives import NAMES
from wpccn.solvers.backends.programs import is_installed
from wpccn.solvers.catalogue import METHODS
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


def _problems(size, antennas):
    """Each objective on one faded network, with half as much time again as a simple schedule takes."""
    network = wpccn.generate(*size, 1, antennas=antennas)
    length_s = wpccn.solve(wpccn.Problem(network, beamforming="isotropic"), "or-powmu").length_s
    for objective in NAMES:
        yield wpccn.Problem(network, objective, None if objective == "length" else 1.5 * length_s)


def _longest_by_method(shapes, measure, quick):
    """A row for each method, with the longest of its times over all objectives. It may refuse some."""
    wpccn.precompile()
    if quick:
        shapes = [((2, 1), 1)]
    yield (
        "Method",
        *(shown(size) + (f", {antennas} antennas" if antennas > 1 else "") for size, antennas in shapes),
    )
    problems = [list(_problems(*shape)) for shape in shapes]
    for method in ["exact"] if quick else METHODS:
        if method == "couenne" and not is_installed(method):
            continue
        wpccn.solve(wpccn.generate(2, 1), method)  # so that its libraries are loaded
        cells = []
        for group in problems:
            times = []
            for problem in group:
                with suppress(wpccn.InputError):
                    times.append(measure(problem, method))
            cells.append(readable(max(times), "s", 2) if times else "refused")
        yield f"`{method}`", *cells


def time_limits(out, quick):
    """The longest whole call with a limit of 2 s."""

    def call_s(problem, method):
        return seconds(wpccn.solve, problem, method, time_limit=2)

    return _longest_by_method([((500, 10), 1), ((500, 10), 256), ((10, 3), 256)], call_s, quick)


def ctrl_c(out, quick):
    """The longest wait after one Ctrl-C, which comes from 0.6 s to 4 s into a solve with no limit."""
    delays = random.Random(1)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores Ctrl-C

    def wait_s(problem, method):
        delay_s = delays.uniform(0.6, 4)
        # Another process presses, since a thread of this one would wait for a library that holds the GIL.
        code = f"import os, time; time.sleep({delay_s}); print(time.time(), flush=True)"
        code += f"; os.kill({os.getpid()}, {signal.SIGINT:d})"
        with subprocess.Popen([sys.executable, "-S", "-c", code], stdout=subprocess.PIPE) as presser:
            with suppress(KeyboardInterrupt), warnings.catch_warnings(action="ignore"):
                try:
                    wpccn.solve(problem, method)
                finally:
                    presser.kill()
            ended = time.time()
            pressed = presser.stdout.read()
        if pressed:
            time.sleep(3)  # or the next press would count as a second one
        return ended - float(pressed or ended)

    return _longest_by_method([((500, 10), 1), ((500, 10), 256)], wait_s, quick)
