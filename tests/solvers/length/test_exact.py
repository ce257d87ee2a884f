"""`exact` against enumeration and the reference cases, and as an anytime solver."""

import os
import signal
from dataclasses import astuple

import numpy as np
import pytest
from helpers import ctrl_c_works
from networks import EXPECTED, assert_same_optimum, calm_network, case, changed, random_network

import wpccn

NETWORKS = int(os.environ.get("WPCCN_TEST_NETWORKS", 400))


@pytest.mark.parametrize("name", EXPECTED)
def test_the_reference_cases(name):
    best_s, bound_s = EXPECTED[name]
    result = wpccn.solve(case(name), time_limit=1 if "calm-ring" in name else None)
    assert result.lower_bound_s <= best_s * (1 + 1e-7)
    assert result.length_s >= bound_s * (1 - 1e-7)
    if "calm-ring" not in name:
        assert result.status == "optimal"
        assert result.length_s <= best_s * (1 + 1e-6)


@pytest.mark.parametrize("demands", ["equal", "whole", "fractional", "some zero"])
def test_it_equals_enumeration(demands):
    for seed in range(NETWORKS):
        network = random_network(seed, 7, 3, demands)
        assert_same_optimum(wpccn.solve(network), wpccn.solve(network, "enumerate"))


@pytest.mark.parametrize("gap", [0, 1e-6, 0.02])
def test_balancing_relays_equals_enumeration(gap):
    for seed in range(NETWORKS // 40):
        network = calm_network(9, 3, seed, relay_radius_m=2 + seed % 2)
        assert_same_optimum(wpccn.solve(network, gap=gap), wpccn.solve(network, "enumerate"), max(gap, 1e-9))


@pytest.mark.parametrize("seed", range(30))
def test_order_and_scale_change_nothing(seed):
    network, random = random_network(seed, 14, 4), np.random.default_rng(seed)
    orders = {
        "source": random.permutation(len(network.sources)),
        "relay": random.permutation(len(network.relays)),
    }
    arrays = network.to_arrays()
    shuffled = {
        key: np.array(v)[orders[key.split("_")[0]]]
        for key, v in arrays.items()
        if key.split("_")[0] in orders and key != "relay_gains"
    }
    shuffled["relay_gains"] = network.relay_gains[np.ix_(*orders.values())]
    shuffled["demand_bits"] = network.demand_bits[orders["source"]]
    result, reordered = wpccn.solve(network), wpccn.solve(changed(network, **shuffled))
    scaled = wpccn.solve(changed(network, demand_bits=3.7 * network.demand_bits))
    assert result.status == reordered.status == scaled.status
    if result.schedule:
        assert (reordered.length_s, scaled.length_s / 3.7) == pytest.approx(
            (result.length_s,) * 2, rel=1e-6, abs=0
        )


def test_a_thousand_sources_are_proven():
    for options in ({}, {"max_demand_bits": 200}):
        assert wpccn.solve(wpccn.generate(1000, 10, 1, **options), gap=1e-5).status == "optimal"


def test_a_finished_search_is_repeatable():
    first, second = (wpccn.solve(calm_network(40, 5, 1), gap=1e-5) for _ in range(2))
    assert first.status == "optimal"
    assert (first.nodes, first.lower_bound_s) == (second.nodes, second.lower_bound_s)
    assert all(map(np.array_equal, astuple(first.schedule), astuple(second.schedule)))


def test_a_time_limit_leaves_a_schedule_a_bound_and_a_history():
    result = wpccn.solve(calm_network(200, 20, 1), gap=0, time_limit=0.3)
    assert result.status == "time_limit"
    _, _, lengths, bounds = np.array(result.history).T
    assert (np.diff(lengths) <= 0).all()
    assert (np.diff(bounds) >= 0).all()
    assert bounds[-1] == result.lower_bound_s < result.length_s


@pytest.mark.parametrize("most_bits", [50, 200])
def test_a_large_search_halted_within_a_node_keeps_a_valid_bound(most_bits, monkeypatch):
    monkeypatch.setattr("wpccn.support.halting._POLL_S", 1e-4)
    network = wpccn.generate(3000, 8, 1, fading=False, shadowing_variance_db2=0, max_demand_bits=most_bits)
    proven = wpccn.solve(network, gap=1e-4)
    assert proven.status == "optimal"
    for share in np.linspace(0, 0.5, 8):
        halted = wpccn.solve(network, gap=0, time_limit=share * proven.solve_time_s)
        assert halted.status in ("time_limit", "optimal")
        assert 0 < halted.lower_bound_s <= proven.length_s
        assert halted.length_s >= proven.lower_bound_s


@pytest.mark.parametrize("method", ["exact", "bba"])
def test_ctrl_c_gives_the_best_so_far(method):
    def press(point):
        if point.nodes > 2 and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    pressed = []
    with ctrl_c_works(), pytest.warns(RuntimeWarning, match="Ctrl-C"):
        result = wpccn.solve(
            calm_network(*(200, 20) if method == "exact" else (30, 6), 1), method, gap=0, progress=press
        )
    assert result.status == "interrupted"
    assert 0 < result.lower_bound_s < result.length_s
