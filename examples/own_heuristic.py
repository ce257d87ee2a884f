"""A heuristic of your own beside `exact` and RSTMA, on a layout from a file, ending in a PDF for a paper."""

from pathlib import Path

import numpy as np

import wpccn
from wpccn import plots


def strongest_first_hop(network):
    """Each source sends to the receiver that it reaches best, and pays no heed to that relay's own link."""
    gains = np.column_stack((network.sources.uplink_gain, network.relay_gains))
    return {
        source: network.receivers[j]
        for source, j in zip(network.sources.names, gains.argmax(axis=1), strict=True)
    }


study = {
    "seed": 1,
    "trials": 100,
    "methods": ["exact", "rstma", "first hop"],
    "scenario": {"positions": str(Path(__file__).with_name("nodes.csv"))},
    "sweep": {"rician_k": [0, 1, 3, 6, 10]},
}
found = wpccn.study(study, "own-heuristic", functions={"first hop": strongest_first_hop})
print(found.summary[["rician_k", "method", "median_s", "median_gap", "gap_to"]])

by_k = plots.plot_sweep(found.summary, statistic="median_gap", ax=plots.new_axes("column"))
plots.save(by_k, "own-heuristic/by-k.pdf")
plots.save(plots.plot_gaps(found.trials, plots.new_axes("column")), "own-heuristic/gaps.pdf")
