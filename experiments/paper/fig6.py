"""Fig. 6: run time by the number of sources.

In a study, a quick method's time depends on what ran just before it. So here each method has its turn on all
networks, several times over, and each network counts with its least time.
"""

import pandas as pd

import wpccn
from wpccn.plots import new_axes, plot_sweep

# With the number of turns, and the most sources.
METHODS = {
    "exact": (15, 10),
    "bba": (1, 5),
    "obh": (2, 10),
    "rph": (2, 10),
    "rstma": (15, 10),
    "or-powmu": (15, 10),
    "htc": (15, 10),
}


def compute(trials):
    wpccn.precompile()
    sizes, rows = range(1, 11) if trials > 10 else (1, 2), []
    networks = {
        (n, trial): wpccn.generate(n, 2, seed=1, trial=trial) for trial in range(trials) for n in sizes
    }
    for method, (turns, most) in METHODS.items():
        options = {"search": "paper"} if method == "bba" else {}
        rows += [
            (method, *key, wpccn.solve(network, method, **options).solve_time_s)
            for _ in range(turns)
            for key, network in networks.items()
            if key[0] <= most
        ]
    times = pd.DataFrame(rows, columns=["method", "sources", "trial", "solve_time_s"])
    return times.groupby(["method", "sources", "trial"], sort=False, as_index=False).min()


def draw(times):
    return plot_sweep(times, "sources", y="solve_time_s", ax=new_axes())
