"""The checker passes a good schedule, and rejects one that is broken in each constraint in turn."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from networks import case, changed

import wpccn
from wpccn.problem import checker

NETWORK = case("paper-5x2-a")


@pytest.fixture(scope="module")
def good():
    return wpccn.schedule(NETWORK, {"S1": "R1", "S2": "R1", "S3": "AP", "S4": "AP", "S5": "R1"}).schedule


def broken(network, schedule):
    return {key for key, violation in wpccn.check(network, schedule).items() if violation > 1e-9}


@pytest.mark.parametrize(
    ("constraint", "key", "factor"),
    [
        ("5c", "source_max_power_w", 0.9999),
        ("5d", "relay_max_power_w", 0.01),
        ("5e", "source_efficiency", 0.001),
        ("5f", "relay_efficiency", 0.001),
        ("5g", "source_uplink_gain", 0.9999),
        ("5g", "relay_gains", 0.9999),
        ("5h", "relay_uplink_gain", 0.9999),
    ],
)
def test_a_poorer_network_breaks_one_constraint(good, constraint, key, factor):
    assert broken(NETWORK, good) == set()
    assert broken(changed(NETWORK, **{key: factor * NETWORK.to_arrays()[key]}), good) == {constraint}


def test_a_source_without_a_receiver(good):
    assert "5b" in broken(NETWORK, replace(good, choice=np.array([1, 1, -1, 0, 1])))


def test_a_relay_that_nobody_chose_must_be_silent(good):
    assert broken(NETWORK, replace(good, relay_power_w=good.relay_power_w + np.array([0, 1e-6]))) == {"5d"}


def test_negative_time_cannot_shorten_the_schedule(good):
    assert "5i" in broken(NETWORK, replace(good, relay_time_s=good.relay_time_s - np.array([0, 1e-3])))


@pytest.mark.parametrize("length", [0.999999, np.nan, np.inf])
def test_the_stated_length_must_cover_the_slots(good, length):
    assert broken(NETWORK, replace(good, length_s=good.length_s * length)) == {"length"}


def test_nan_fails(good):
    assert broken(NETWORK, replace(good, source_power_w=good.source_power_w * np.nan)) >= {"5c", "5e", "5g"}


def test_violations_are_relative(good):
    weaker = changed(NETWORK, source_max_power_w=0.9e-3)
    assert wpccn.check(weaker, good)["5c"] == pytest.approx(0.1)


def test_a_schedule_of_another_network_is_refused(good):
    with pytest.raises(wpccn.InputError, match="another network"):
        wpccn.check(case("paper-3x2"), good)


def test_it_shares_no_code_with_the_solvers():
    trees = [ast.parse(path.read_text()) for path in Path(checker.__file__).parent.glob("*.py")]
    modules = [node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert modules
    assert not [module for module in modules if "solvers" in module or "models" in module or "link" in module]
