"""What every method promises."""

import json

import numpy as np
import pytest
from helpers import needs_program
from networks import EXPECTED, case, changed

import wpccn
from wpccn.solvers.catalogue import METHODS
from wpccn.solvers.general import conclusion

PROVING = ("exact", "oa", "bba", "enumerate")
NETWORK, OPTIMUM_S = case("paper-3x2"), EXPECTED["paper-3x2"][0]
pytestmark = pytest.mark.parametrize(
    "method", [pytest.param(name, marks=needs_program(name) if name == "couenne" else ()) for name in METHODS]
)


def assert_sound(network, result, optimum_s):
    assert result.status in ("optimal", "feasible"), result
    assert max(wpccn.check(network, result.schedule).values()) <= 1e-9
    assert result.length_s >= optimum_s * (1 - 1e-9)
    assert (result.lower_bound_s or 0) <= optimum_s * (1 + 1e-9)
    if result.status == "optimal" or result.method in PROVING:
        assert (result.status, result.gap <= 1e-6) == ("optimal", True)
    if result.solver:
        assert result.solver.objective_s == pytest.approx(optimum_s, rel=1e-4)
        assert result.length_s == pytest.approx(optimum_s, rel=1e-4)


def test_the_result(method, capfd, tmp_path):
    result = wpccn.solve(NETWORK, method)
    assert_sound(NETWORK, result, OPTIMUM_S)
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (document["format"], document["method"]) == ("wpccn-result/1", method)
    assert {relay["name"] for relay in document["relays"]} == {s["via"] for s in document["sources"]} - {"AP"}
    total_s = document["harvest_time_s"] + sum(
        slot["time_s"] for slot in document["sources"] + document["relays"]
    )
    assert (
        total_s <= result.length_s * (1 + 1e-12)
        if method == "htc"
        else total_s == pytest.approx(result.length_s)
    )
    wpccn.save_result(result, tmp_path / "r.json")
    assert wpccn.load_result(NETWORK, tmp_path / "r.json").to_dict() == document
    assert capfd.readouterr().out == ""


def test_real_hardware_missing_links_and_a_silent_source(method):
    network = changed(
        NETWORK,
        demand_bits=[80, 0, 30.5],
        source_uplink_gain=NETWORK.sources.uplink_gain * [0, 0, 1],
        source_downlink_gain=NETWORK.sources.downlink_gain * [1, 0, 1],
        source_max_power_w=[2e-3, 1e-3, 1e-4],
        relay_max_power_w=[np.inf, 5e-4],
        saturation_w=3e-4,
        steepness_per_w=6000,
        threshold_w=2e-4,
    )
    result = wpccn.solve(network, method)
    if method == "direct":  # S1 needs a relay, which is no proof that there is no schedule
        assert (result.status, result.schedule) == ("no_schedule", None)
        return
    assert_sound(network, result, wpccn.solve(network, "enumerate").length_s)
    assert result.schedule.source_time_s[1] == 0


def test_no_relays(method):
    assert_sound(case("no-relays-6"), wpccn.solve(case("no-relays-6"), method), EXPECTED["no-relays-6"][0])


def test_nothing_to_send(method):
    assert wpccn.solve(changed(NETWORK, demand_bits=0), method).length_s == 0


def test_infeasible_names_the_source(method):
    result = wpccn.solve(changed(NETWORK, source_downlink_gain=[1e-4, 0, 1e-4]), method)
    assert (result.status, result.length_s, result.lower_bound_s) == ("infeasible", None, None)
    assert "'S2'" in result.message


def test_no_time_at_all_proves_nothing_false(method):
    name = "crowded-relay-8x2"
    result = wpccn.solve(case(name), method, time_limit=0)
    assert result.status in ("time_limit", "feasible", "optimal")
    assert (result.lower_bound_s or 0) <= EXPECTED[name][0] * (1 + 1e-9)
    assert result.status != "optimal" or result.length_s == pytest.approx(EXPECTED[name][0], rel=1e-6)


def test_a_schedule_that_fails_the_checker_is_never_returned(method, monkeypatch):
    monkeypatch.setattr(conclusion, "violations_in", lambda ledger: {"5e": 1e-8})
    result = wpccn.solve(case("single-source"), method)
    assert (result.status, result.schedule) == ("error", None)


def test_bad_settings(method):
    for settings in ({"gap": -1}, {"gap": float("nan")}, {"time_limit": -1}, {"colour": "red"}):
        with pytest.raises(wpccn.InputError, match=next(iter(settings))):
            wpccn.solve(NETWORK, method, **settings)
