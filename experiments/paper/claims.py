"""Each numeric claim of the paper beside our value, as rows of a table. Brackets hold 95% intervals."""

import numpy as np
from paper import fig4

from wpccn.studies.statistics import bootstrap, mean


def shown(estimate, digits=1):
    value, low, high = (f"{round(100 * number, digits) + 0:.{digits}f}" for number in estimate)
    return f"{value}% [{low}, {high}]"


def column(result, method, name="length_s", **at):
    rows = result.trials[result.trials["method"] == method]
    for key, value in at.items():
        rows = rows[rows[key] == value]
    return rows.set_index("trial")[name]


def paired(first, second):
    return [side.to_numpy() for side in first.dropna().align(second.dropna(), join="inner")]


def saving(ours, theirs, average=np.mean):
    """How far one average lies below another, over the trials that both have."""
    return bootstrap(lambda a, b: 1 - average(a, axis=-1) / average(b, axis=-1), *paired(ours, theirs))


def both_savings(ours, theirs):
    return f"{shown(saving(ours, theirs))} by means, {shown(saving(ours, theirs, np.median))} by medians"


def gap(result, method, **at):
    ours, best = paired(column(result, method, **at), column(result, "exact", **at))
    return mean(ours / best - 1)


def of_fig3(gaps):
    yield "3", "MAX-EH within 5% of POWMU", f"at most {shown(max(gaps.values()), 2)}"
    loud = max(estimate for (_, noise), estimate in gaps.items() if noise >= -90)
    yield "3", "within 0.2% from -90 dBm/Hz up", f"at most {shown(loud, 4)}"
    alone = max(estimate.value for (sources, _), estimate in gaps.items() if sources == 1)
    yield "3", "no gap for one source", f"at most {alone:.2g}"


def of_fig4():
    found, edges = fig4.crossings(), fig4.criterion_edges()
    stated = fig4.crossings(np.inf, -90)
    ours = "{:.6f} to {:.6f} m at -70 dBm/Hz; {:.6f} to {:.6f} m at -90".format(*found, *stated)
    yield "4", "relaying pays from 0.53592 to 3.46408 m", ours
    yield "4", "criterion (19) is off by 2e-5 m", f"{np.abs(np.subtract(found, edges)).max():.1e} m"
    errors = [1 - np.ptp(fig4.crossings(1e-2, noise)) / np.ptp(edges) for noise in (-70, -90)]
    yield (
        "4",
        "its error at 10 mW is 0.4%",
        "{:.2%} of the region's width at -70 dBm/Hz; {:.2%} at -90".format(*errors),
    )


def of_studies(results):
    gaps, by_sources, by_relays, by_power, by_radius = (
        results[name] for name in ("gaps", "fig5a", "fig5b", "fig5c", "fig5d")
    )
    best = column(gaps, "exact")
    yield "5a", "the optimum is 35% below HTC", both_savings(best, column(gaps, "htc"))
    for method, claimed in (("obh", 0.85), ("rph", 1.18), ("rstma", 1.86)):
        of_means = bootstrap(lambda a, b: a.mean(-1) / b.mean(-1) - 1, *paired(column(gaps, method), best))
        ours = f"mean gap {shown(gap(gaps, method), 2)}; ratio of means {shown(of_means, 2)}"
        yield "5a", f"{method.upper()} is {claimed}% above it", ours
    few = [f"{method.upper()} {shown(gap(by_sources, method, sources=2), 2)}" for method in ("rstma", "rph")]
    yield "5a", "RSTMA beats RPH for few sources", f"mean gaps for 2 sources: {', '.join(few)}"
    for relays, claimed in ((2, 97), (10, 98.6)):
        ours = both_savings(column(by_relays, "exact", relays=relays), column(by_relays, "exact", relays=0))
        yield "5b", f"{relays} relays save {claimed}%", ours
    for limit, name, claimed in ((1e-4, "0.1 mW", 88), (1.0, "1 W", 20)):
        ours = both_savings(*(column(by_power, method, max_power_w=limit) for method in ("exact", "htc")))
        yield "5c", f"{claimed}% below HTC at {name}", ours
    optimum = by_radius.summary[by_radius.summary["method"] == "exact"].set_index("relay_radius_m")
    step = saving(*(column(by_radius, "exact", relay_radius_m=radius) for radius in (2.5, 3.0)), np.median)
    ours = f"{optimum['mean_s'].idxmin()} m by mean, {optimum['median_s'].idxmin()} m by median"
    yield "5d", "relays are best at 2.5 m", f"{ours}; the median at 2.5 m is {shown(step)} below that at 3 m"
    trend = [
        f"{shown(gap(by_radius, 'rstma', relay_radius_m=radius), 2)} at {radius} m" for radius in (1, 2, 3)
    ]
    yield "5d", "RSTMA degrades beyond 2 m", f"mean gap {', '.join(trend)}"
    for method, claimed in (("obh", 99), ("rph", 97)):
        times = (column(gaps, name, "solve_time_s") for name in ("rstma", method))
        yield (
            "6",
            f"RSTMA takes {claimed}% less time than {method.upper()}",
            f"{shown(saving(*times, np.median), 2)} by medians",
        )
