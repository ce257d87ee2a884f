"""Half against full duplex as the self-interference grows."""

import argparse
from pathlib import Path

import wpccn
from wpccn.plots import new_axes, plot_sweep, save


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/duplex"))
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    scenario = {"sources": 10, "relays": 2, "noise_psd_dbm_per_hz": -110}
    spec = {
        "trials": arguments.trials,
        "gap": 1e-4,
        "scenario": scenario,
        "sweep": {
            "self_interference_db": list(range(-110, -74, 5)),
            "duplex": ["half", "full"],
            "harvest_while_sending": [False, True],
        },
    }
    trials = wpccn.study(spec, arguments.out / "study").trials

    # Each network is compared with itself in half duplex, where the other two keys have no effect.
    half_s = trials[trials["duplex"] == "half"].groupby("trial")["value"].first()
    trials["ratio"] = trials["value"] / trials["trial"].map(half_s)
    trials["curve"] = trials["duplex"].mask(
        trials["harvest_while_sending"] & (trials["duplex"] == "full"), "both"
    )
    labels = {
        "ratio": "Median length over that of half duplex",
        "half": "half duplex",
        "full": "full duplex",
        "both": "full duplex, harvesting while sending",
    }
    ax = plot_sweep(trials, "self_interference_db", y="ratio", by="curve", labels=labels, ax=new_axes())
    save(ax, arguments.out / "duplex.png")
    print(trials.pivot_table("ratio", "self_interference_db", "curve", "median"))


if __name__ == "__main__":
    main()
