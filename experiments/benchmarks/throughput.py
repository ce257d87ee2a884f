"""What studies and the table reader cost."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from benchmarks.trials import in_own_process, peak_mb, seconds

import wpccn


def studies(out, quick):
    trials = 200 if quick else 100_000
    memory = []

    def watch(done, total):
        if len(memory) < 100 * done // total:
            memory.append(
                max((child.memory_info().rss for child in psutil.Process().children()), default=0) / 1e6
            )

    def study_s(count, jobs, progress=None):
        with tempfile.TemporaryDirectory() as folder:
            return seconds(wpccn.study, {"seed": 1}, folder, trials=count, jobs=jobs, progress=progress)

    wpccn.precompile()
    study_s(10, 1)
    networks = [wpccn.generate(5, 2, seed=1, trial=trial) for trial in range(trials // 10)]
    solve_s = seconds(lambda: [wpccn.solve(network).length_s for network in networks]) / len(networks)
    one_s = study_s(trials, 1)
    longer = trials if quick else round(trials * 60 / one_s, -3)
    minute_s, two_s = study_s(int(longer), 1), study_s(int(longer), 2, watch)
    yield "Measure", "Value"
    yield (
        f"One of {trials:,} trials on one job, over its solve alone",
        f"{one_s / trials / solve_s:.2f} ({1e6 * one_s / trials:.0f} µs and {1e6 * solve_s:.0f} µs)",
    )
    yield (
        f"{longer:,.0f} trials on one job, over two jobs",
        f"{minute_s / two_s:.2f} ({minute_s:.0f} s and {two_s:.0f} s)",
    )
    yield (
        "A worker's memory after a tenth of those, and at the end",
        f"{memory[len(memory) // 10]:.0f} MB and {memory[-1]:.0f} MB",
    )


def _read(path, unit=None):
    parameters = {"demand_bits": 50, "bandwidth_hz": 1e6, "noise_psd_dbm_per_hz": -90, "ap_power_w": 4}
    parameters |= {"unit": unit, "max_power_w": 1e-3}
    load = wpccn.import_links
    return seconds(load, path, ap="n0", relays=["n1", "n2", "n3"], **parameters), peak_mb()


def reading(out, quick):
    yield "Rows", "Time", "Time per row, over the first line's", "Peak memory"
    random, first = np.random.default_rng(1), None
    for rows in (1000, 2000) if quick else (100_000, 300_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "links.csv")
            with open(path, "w") as table:
                table.write("tx,rx,gain_db\n")
                for row in range(rows):  # each of 1,000 links is measured again and again
                    ends = [row % 4, 4 + row // 8 % 125][:: 1 if row // 4 % 2 else -1]
                    table.write(f"n{ends[0]},n{ends[1]},{-40 - 20 * random.random():.2f}\n")
            time_s, peak = in_own_process(_read, path)
        first = first or time_s / rows
        yield f"{rows:,}", f"{time_s:.2f} s", f"{time_s / rows / first:.2f}", f"{peak:.0f} MB"


def reading_matrix(out, quick):
    yield "Nodes", "Time", "Time per entry, over the first line's", "Peak memory"
    random, first = np.random.default_rng(1), None
    for nodes in (10, 20) if quick else (300, 600, 999):
        names = [f"n{node}" for node in range(nodes)]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "matrix.csv")
            gains_db = random.uniform(-60, -40, (nodes, nodes)).round(2)
            pd.DataFrame(gains_db, names, names).to_csv(path, index_label="tx")
            time_s, peak = in_own_process(_read, path, "gain_db")
        first = first or time_s / nodes**2
        yield nodes, f"{time_s:.2f} s", f"{time_s / nodes**2 / first:.2f}", f"{peak:.0f} MB"
