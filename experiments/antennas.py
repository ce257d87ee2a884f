"""Length and common rate against antennas: optimal and isotropic charging, with and without relays."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import wpccn
from wpccn.plots import plot_sweep, save
from wpccn.plots.canvas import styled
from wpccn.plots.legends import as_panels


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/antennas"))
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--antennas", type=int, nargs="+", default=[1, 2, 4, 8, 16, 32])
    arguments = parser.parse_args()
    figure = Figure((7, 3.3), layout="constrained")
    for ax, objective in zip(figure.subplots(1, 2), ("length", "common_rate"), strict=True):
        spec = {
            "trials": arguments.trials,
            "methods": ["exact"],
            "gap": 1e-4,
            "scenario": {"sources": 10},
            "problem": {"objective": objective},
            "sweep": {
                "antennas": arguments.antennas,
                "relays": [0, 3],
                "beamforming": ["optimal", "isotropic"],
            },
        }
        plot_sweep(wpccn.study(spec, arguments.out / objective), ax=styled(ax))
    save(as_panels(figure), arguments.out / "antennas.png")


if __name__ == "__main__":
    main()
