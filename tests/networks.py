"""Networks for the tests: the reference cases, and seeded random ones across every regime."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest

import wpccn

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared"


def _expected():
    folder = SHARED / "cases" if (SHARED / "cases").is_dir() else FIXTURES / "cases"
    with open(folder / "expected.csv") as table:
        rows = {row["case"]: row for row in csv.DictReader(table)}
    return folder, {name: (float(r["best_length_s"]), float(r["lower_bound_s"])) for name, r in rows.items()}


# All reference cases where they lie beside the checkout, else the small ones kept with the tests.
CASE_FOLDER, EXPECTED = _expected()
CHANGED = list(csv.DictReader((CASE_FOLDER / "changed.csv").read_text().splitlines()))
SMALL_CASES = sorted(path.stem for path in (FIXTURES / "cases").glob("*.json"))
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data is not beside the checkout")


def case(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wpccn.InputNote)
        return wpccn.load(CASE_FOLDER / f"{name}.json")


def changed(network, **arrays):
    return wpccn.Network.from_arrays(**{**network.to_arrays(), **arrays})


def random_network(seed, most_sources=6, most_relays=3, demands=None, hardware=None):
    """Any noise and power limit, with missing links and ties. Now and then a source cannot be served."""
    random = np.random.default_rng(seed)
    n, k = int(random.integers(1, most_sources + 1)), int(random.integers(0, most_relays + 1))
    calm = random.random() < 0.4
    network = wpccn.generate(
        n,
        k,
        seed,
        noise_psd_dbm_per_hz=random.choice([-90, random.uniform(-174, -30), random.uniform(-120, -80)]),
        max_power_w=random.choice([1e-3, 10 ** random.uniform(-4, 3), 10 ** random.uniform(-4, -2)]),
        relay_radius_m=random.choice([2, 2, 3, 1]),
        fading=not calm,
        shadowing_variance_db2=0 if calm else 2,
    )
    arrays = {key: np.array(value) for key, value in network.to_arrays().items()}
    arrays["demand_bits"] = {
        "equal": np.full(n, random.choice([50, 0.3, 1e6])),
        "whole": random.integers(20, 200, n) * random.choice([1, 8]),
        "fractional": 10 ** random.uniform(0, 3, n),
        "some zero": random.choice([0, 50, 50, 120], n),
    }[demands or random.choice(["equal", "whole", "fractional", "some zero"])]
    if random.random() < 0.3:
        for key, share in (("relay_gains", 0.3), ("source_uplink_gain", 0.3), ("relay_uplink_gain", 0.1)):
            arrays[key][random.random(arrays[key].shape) < share] = 0
    if random.random() < 0.25:
        for key in ("relay_gains", "source_uplink_gain", "source_downlink_gain"):
            arrays[key][n // 2 :] = arrays[key][-1]
    if random.random() < 0.25 and k:
        arrays["relay_gains"][:, 0] = arrays["relay_gains"][:, -1]
        for key in ("relay_uplink_gain", "relay_downlink_gain"):
            arrays[key][0] = arrays[key][-1]
    if random.random() < 0.25 if hardware is None else hardware:
        for kind, count in (("source", n), ("relay", k)):
            logistic = random.random(count) < 0.6
            arrays[f"{kind}_max_power_w"] = random.choice([1e-4, 1e-3, 1e-2, np.inf], count)
            arrays[f"{kind}_efficiency"] = random.uniform(0.2, 1, count)
            arrays[f"{kind}_saturation_w"] = logistic * 3e-4
            arrays[f"{kind}_steepness_per_w"] = logistic * 6000.0
            arrays[f"{kind}_threshold_w"] = logistic * 2e-4
    return wpccn.Network.from_arrays(**arrays)


def calm_network(sources, relays, seed, **scenario):
    """No fading and unequal demands: the hard kind."""
    return wpccn.generate(
        sources,
        relays,
        seed,
        fading=False,
        shadowing_variance_db2=0,
        demand_bits=20,
        max_demand_bits=199,
        **scenario,
    )


def assert_same_optimum(result, reference, tolerance=1e-6, rounding=1e-11):
    """`result` proves the optimum that `reference` found by enumeration, or agrees that there is none."""
    assert result.status == reference.status, result
    if reference.status == "optimal":
        assert reference.length_s * (1 - 1e-11) <= result.length_s <= reference.length_s * (1 + tolerance)
        assert result.lower_bound_s <= reference.length_s * (1 + rounding)


def reference_problems(with_antennas):
    """Each problem of the reference cases, with its optimum."""
    folder = FIXTURES / "cases" / "problems"
    for number, row in enumerate(csv.DictReader((folder / "expected.csv").read_text().splitlines())):
        if ("antennas" in row["file"]) == with_antennas:
            options = {
                key: float(row[key]) for key in ("horizon_s", "battery_j", "circuit_power_w") if row[key]
            }
            weights = [float(weight) for weight in row["weights"].split()] or None
            problem = wpccn.Problem(
                wpccn.load(folder / row["file"]), row["objective"], weights=weights, **options
            )
            yield pytest.param(
                problem, float(row["value"]), id=f"{number}-{row['file'][:-5]}-{row['objective']}"
            )


def random_problem(seed, objective, most_sources=4, most_relays=2):
    """On any random network: batteries up to the whole need, circuits above the power limit, zero weights."""
    random, network = np.random.default_rng([seed, 18]), random_network(seed, most_sources, most_relays)
    n, names = len(network.sources), network.sources.names + network.relays.names
    if not network.demand_bits.any():
        network = changed(network, demand_bits=50)
    plain = wpccn.solve(network, "or-powmu")
    seconds, options = plain.length_s or 1e-3, {}
    watts = float(np.median(network.source_harvest_w))
    for key, usual, low, high in (("battery_j", watts * seconds, -2, 1), ("circuit_power_w", watts, -2, 1.7)):
        if random.random() < 0.6:
            values = usual * 10 ** random.uniform(low, high, len(names)) * (random.random(len(names)) < 0.8)
            options[key] = dict(zip(names, values, strict=True)) if random.random() < 0.5 else values.max()
    if objective != "length" or random.random() < 0.3:
        options["horizon_s"] = min(seconds * random.choice([0.9, 1.2, 3, 100]), 1e15)
    if "rate" in objective or "fair" in objective:
        weights = random.choice([0, 1, 1, 2.5, 40], n)
        options["weights"] = weights if weights.any() and random.random() < 0.6 else None
    return wpccn.Problem(network, objective, **options)
