import wpccn

sweep = {"ap_power_dbm": [20, 25, 30, 35, 40], "antennas": [1, 2, 4]}
spec = {"trials": 20, "methods": ["exact", "or-powmu", "direct"], "problem": {"objective": "sum_rate"}}
found = wpccn.study(spec | {"sweep": sweep}, "rates")
ax = wpccn.plots.plot_sweep(found, ax=wpccn.plots.new_axes("column"), bands=False)
wpccn.plots.save(ax, "rates.png")

table = found.to_latex("rates.tex", labels={"exact": "Optimal"})
print(*table.splitlines()[:7], sep="\n")
