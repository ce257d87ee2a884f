"""Asking "what if": `Network.replace`, its flags, and the hints for what is given in the wrong place."""

import json
import math
import warnings

import numpy as np
import pytest
from helpers import run_python

import wpccn
from wpccn.cli.problems import _QUANTITY_HELP
from wpccn.problem.fields import DEFAULTS
from wpccn.problem.objectives import NAMES

NETWORK = wpccn.generate(3, 2, seed=1)
LOGISTIC = {"saturation_w": 3e-4, "steepness_per_w": 6000.0}
VALUES = {
    "ap_power_w": 2.0,
    "ap_power_dbm": 30.0,
    "max_power_w": 0.1,
    "max_power_dbm": -3.0,
    "efficiency": 0.7,
    "demand_bits": 80.0,
    "bandwidth_hz": 2e6,
    "noise_psd_dbm_per_hz": -100.0,
    "noise_psd_w_per_hz": 1e-13,
}


@pytest.mark.parametrize("shape", [{}, {"antennas": 3}, {"relays": 0}], ids=str)
@pytest.mark.parametrize("changes", [*({key: value} for key, value in VALUES.items()), LOGISTIC], ids=str)
def test_it_gives_the_network_that_would_have_been_drawn(changes, shape):
    network = wpccn.generate(3, seed=1, **shape)
    assert network.replace(**changes) == wpccn.generate(3, seed=1, **shape, **changes) != network
    assert network.replace() == network


@pytest.mark.parametrize("suffix", [".json", ".npz"])
@pytest.mark.parametrize("key", _QUANTITY_HELP)
def test_each_flag_does_the_same_and_check_takes_it_too(key, suffix, cli):
    wpccn.save(NETWORK, f"n{suffix}")
    expected = wpccn.solve(NETWORK.replace(**{key: VALUES[key]})).length_s
    for flag in (f"--{key.replace('_', '-')}={VALUES[key]}", f"--set={key}={VALUES[key]}"):
        assert json.loads(cli("solve", f"n{suffix}", flag, "--json").out)["length_s"] == expected
    assert cli("solve", f"n{suffix}", flag, "--objective", "sum_rate", "--out", "r.json").code == 0
    assert cli("check", f"n{suffix}", "r.json", flag).code == 0


def test_nodes_by_name(cli):
    network = NETWORK.replace(
        max_power_dbm={"S2": 10, "R1": None}, demand_bits={"S3": 0}, relay_uplink_gain_db={"R2": -30}
    )
    assert network.sources.max_power_w.tolist() == pytest.approx([1e-3, 1e-2, 1e-3])
    assert network.relays.max_power_w.tolist() == [math.inf, 1e-3]
    assert network.demand_bits.tolist() == [50, 50, 0]
    assert network.relays.uplink_gain.tolist() == [NETWORK.relays.uplink_gain[0], pytest.approx(1e-3)]

    wpccn.save(NETWORK, "n.json")
    ran = cli("solve", "n.json", "--max-power-w", "S1=2mW", "--max-power-w", "R1=0.1mW", "--json")
    expected = wpccn.solve(NETWORK.replace(max_power_w={"S1": 2e-3, "R1": 1e-4})).length_s
    assert json.loads(ran.out)["length_s"] == expected


def test_a_value_for_all_nodes_replaces_their_own():
    own = NETWORK.replace(source_efficiency=[0.1, 0.2, 0.3], max_power_w={"R1": 1})
    assert own.replace(efficiency=0.5, max_power_w=1e-3) == NETWORK
    assert np.isinf(own.replace(max_power_w=None).relays.max_power_w).all()


@pytest.mark.parametrize(
    ("network", "changes", "cause"),
    [
        (NETWORK, {"ap_power": 1}, "did you mean 'ap_power_w'"),
        (NETWORK, {"battery_j": 1e-6}, "belongs to Problem"),
        (NETWORK, {"ap_power_w": 1, "ap_power_dbm": 30}, "twice"),
        (NETWORK, {"max_power_w": {"S1": 1}, "source_max_power_dbm": 0}, "twice"),
        (NETWORK, {"efficiency": 70}, "write 0.7"),
        (NETWORK, {"efficiency": {"S9": 0.5}}, "unknown node 'S9'"),
        (NETWORK, {"demand_bits": {"R1": 5}}, "unknown node 'R1'"),
        (NETWORK, {"ap_power_w": {"S1": 1}}, "by name"),
        (NETWORK, {"demand_bits": [1, 2]}, "demand_bits"),
        (NETWORK, {"demand_bits": [1, 2, 3, 4]}, "shape"),
        (NETWORK, {"ap_power_dbm": "30"}, "numbers"),
        (NETWORK, {"ap_power_w": math.nan}, "NaN"),
        (NETWORK.replace(**LOGISTIC), {"efficiency": 0.7}, "no effect on a logistic"),
        (wpccn.generate(3, 0, antennas=2), {"source_downlink_gain_db": -40}, "several antennas"),
    ],
)
def test_what_is_refused(network, changes, cause):
    with pytest.raises(wpccn.InputError, match=cause):
        network.replace(**changes)


@pytest.mark.parametrize("flags", [["--demand-bits", "1,000"], ["--efficiency=0.5", "--set", "efficiency=1"]])
def test_a_flag_with_two_readings_is_refused(flags, cli):
    wpccn.save(wpccn.generate(2, 1), "n.json")
    assert cli("solve", "n.json", *flags).code == 2


def test_moving_a_node_without_its_gains_gets_a_note():
    places = {"relay_position_m": [[1, 1], [3, 3]]}
    with pytest.warns(wpccn.InputNote, match="gains stay as they were"):
        NETWORK.replace(**places)
    with warnings.catch_warnings(action="error"):
        NETWORK.replace(**places, relay_uplink_gain_db=[-30, -40])


def test_plots_and_models_load_on_first_use():
    code = (
        "import sys, wpccn; from wpccn import *; assert not {'pyomo', 'matplotlib'} & set(sys.modules); "
        "wpccn.plots.plot_sweep, wpccn.models.build_minlp"
    )
    assert (ran := run_python("-c", code)).returncode == 0, ran.stderr


@pytest.mark.parametrize("name", [*NAMES, "Sum-Rate", "sumrate", "throughput"])
def test_an_objective_given_as_a_method_points_to_problem(name):
    objective = name if name in NAMES else "sum_rate"
    with pytest.raises(wpccn.InputError, match=rf"Problem\(network, objective='{objective}'\)"):
        wpccn.solve(NETWORK, name)


def test_other_misplaced_arguments():
    for field, default in DEFAULTS.items():
        with pytest.raises(wpccn.InputError, match=rf"Problem\(network, {field}="):
            wpccn.solve(NETWORK, **{field: default})
    with pytest.raises(wpccn.InputError, match=r"network.replace\(ap_power_dbm=30\)"):
        wpccn.solve(NETWORK, ap_power_dbm=30)
    for call in (lambda: wpccn.solve(NETWORK, "optimal"), lambda: wpccn.study({"methods": ["Optimal"]})):
        with pytest.raises(wpccn.InputError, match="proves the optimum is 'exact'"):
            call()
    with pytest.raises(wpccn.InputError, match="did you mean 'enumerate'"):
        wpccn.solve(NETWORK, "enumerat")


def study_of(**tables):
    return wpccn.study({"trials": 1, **tables}, jobs=1)


@pytest.mark.parametrize(
    ("make", "doubtful", "usual", "hint"),
    [
        (lambda value: wpccn.generate(max_power_w=value), 10, 1, "10 dBm write 0.01"),
        (lambda value: NETWORK.replace(max_power_w={"R1": value}), 20, math.inf, "20 dBm write 0.1"),
        (lambda value: study_of(sweep={"max_power_w": [1e-3, value]}), 10, 1e6, "10 dBm"),
        (lambda value: wpccn.Problem(NETWORK, circuit_power_w=value), 10, 1e-4, "10 dBm"),
        (lambda value: study_of(problem={"circuit_power_w": {"S1": value}}), 10, 1e-4, "10 dBm"),
        (lambda value: wpccn.generate(bandwidth_hz=value), 1, 1e6, r"1 MHz write 1e\+06"),
        (lambda value: NETWORK.replace(bandwidth_hz=value), 1, 1e6, "1 MHz"),
        (lambda value: study_of(scenario={"bandwidth_hz": value}), 20, 15e3, "20 MHz"),
    ],
)
def test_a_value_in_the_wrong_unit_gets_a_note(make, doubtful, usual, hint):
    with pytest.warns(wpccn.InputNote, match=hint) as caught:
        make(doubtful)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error", wpccn.InputNote)
        make(usual)


def test_the_command_gives_such_a_note_once(cli):
    wpccn.save(NETWORK, "n.json")
    assert cli("solve", "n.json", "--max-power-w", 10, "--circuit-power-w", 5).err.count("dBm write") == 2
