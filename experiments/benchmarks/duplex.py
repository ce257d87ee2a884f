"""Full duplex: how far the best order is proven, and what it gains."""

from statistics import median

from benchmarks.named import timed
from benchmarks.trials import FAMILIES, in_own_process, peak_mb, shown

import wpccn
from wpccn.support.units import percent, readable

_FAMILIES = {
    "-90 dBm/Hz": {},
    "-110 dBm/Hz": {"noise_psd_dbm_per_hz": -110},
    "-130 dBm/Hz": FAMILIES["low noise, equal"],
    "no fading": FAMILIES["no fading, equal"],
}
_UNEQUAL = FAMILIES["faded, unequal"]
_BOTH_WAYS = [{"duplex": "full", "harvest_while_sending": choice} for choice in (False, True)]


def _networks(size, family, seeds):
    return [wpccn.generate(*size, seed, **family) for seed in range(1, seeds + 1)]


def _cell(networks, limit_s):
    runs = [timed(network, fields, limit_s=limit_s) for network in networks for fields in _BOTH_WAYS]
    times, results = zip(*runs, strict=True)
    open_gaps = [result.gap for result in results if result.status != "optimal"]
    usual = readable(median(times), "s", 2)
    longest = readable(max(times), "s", 2)
    cell = f"{len(results) - len(open_gaps)}/{len(results)}, {usual} ({longest})"
    return f"{cell}, gap {percent(max(open_gaps))}" if open_gaps else cell


def _row(size, demands, seeds, limit_s):
    wpccn.precompile()
    cells = [_cell(_networks(size, family | demands, seeds), limit_s) for family in _FAMILIES.values()]
    return [*cells, f"{peak_mb():.0f} MB"]


def _table(shapes, seeds):
    yield "Size", "Limit", *_FAMILIES, "Peak memory"
    for size, demands, limit_s in shapes:
        name = shown(size) + (", unequal" if demands else "")
        yield name, f"{limit_s} s", *in_own_process(_row, size, demands, seeds, limit_s)


def proofs(out, quick):
    shapes = [((60, 0), {}, 2), ((10, 3), {}, 1), ((10, 3), _UNEQUAL, 1), ((20, 3), {}, 10)]
    return _table([((3, 1), {}, 1)], 1) if quick else _table(shapes, 10)


def at_scale(out, quick):
    shapes = [((30, 5), {}, 10), ((200, 0), {}, 10), ((1000, 10), {}, 5)]
    return _table([((3, 1), {}, 1)], 1) if quick else _table(shapes, 10)


def gains(out, quick):
    """Each length over that of the best order, at 10 x 3, with harvesting while sending."""
    wpccn.precompile()
    full = _BOTH_WAYS[-1]
    rivals = {
        "Half duplex": ({}, "exact"),
        "Given order": (full | {"order": "given"}, "exact"),
        **{f"`{method}`": (full, method) for method in ("rstma", "or-powmu", "direct")},
    }
    yield "Family", *rivals
    for name, family in _FAMILIES.items():
        networks = _networks((3, 1), family, 1) if quick else _networks((10, 3), family, 100)
        optima = [wpccn.solve(wpccn.Problem(network, **full)).value for network in networks]
        cells = []
        for fields, method in rivals.values():
            lengths = [wpccn.solve(wpccn.Problem(network, **fields), method).value for network in networks]
            ratios = [length / optimum for length, optimum in zip(lengths, optima, strict=True)]
            cells.append(f"{median(ratios):.3f} ({min(ratios):.3f} to {max(ratios):.3f})")
        yield name, *cells
