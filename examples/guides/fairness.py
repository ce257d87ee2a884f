import pandas as pd

import wpccn

rows = []
for relays in (0, 2):
    for trial in range(15):
        network = wpccn.generate(sources=5, relays=relays, seed=1, trial=trial, noise_psd_dbm_per_hz=-100)
        common = wpccn.solve(wpccn.Problem(network, "common_rate")).value
        for share in (0, 25, 50, 75, 90, 99):
            result = wpccn.solve(wpccn.Problem(network, "sum_rate", min_rate_bps=share / 100 * common))
            rows.append((f"{relays} relays", share, result.value / 1e3))

frame = pd.DataFrame(rows, columns=["network", "share", "rate"])
print(frame.pivot_table("rate", "network", "share", "median").round())
labels = {"share": "Least rate over common rate (%)", "rate": "Median sum rate (kbit/s)"}
ax = wpccn.plots.new_axes("column")
wpccn.plots.plot_sweep(frame, "share", ax=ax, y="rate", by="network", labels=labels)
wpccn.plots.save(ax, "fairness.png")
