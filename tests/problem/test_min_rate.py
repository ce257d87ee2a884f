"""The least rate, beyond the contract that `tests/solvers/test_features.py` tests for every option."""

from dataclasses import replace

import numpy as np
import pytest
from networks import case, changed

import wpccn
from wpccn import Problem, plots
from wpccn.problem.objectives import NAMES, objective_named

NETWORK = case("paper-3x2")
RATES = [name for name in NAMES if objective_named(name).is_rate]


@pytest.mark.parametrize("objective", RATES)
def test_the_common_rate_is_the_highest_that_can_be_asked(objective):
    """Its engine knows nothing of the option. The horizon is not 1 s, so that bits and rates differ."""
    highest = wpccn.solve(Problem(NETWORK, "common_rate", 0.02)).value
    problem = Problem(NETWORK, objective, 0.02, weights=[1, 0, 9], min_rate_bps=0.99 * highest)
    result = wpccn.solve(problem)
    assert result.status == "optimal"
    assert result.bits.min() / 0.02 == pytest.approx(0.99 * highest, rel=1e-5)
    beyond = wpccn.solve(replace(problem, min_rate_bps=1.001 * highest))
    assert (beyond.status, "min_rate_bps" in beyond.message) == ("infeasible", True)


def test_a_source_with_no_route_makes_its_own_least_rate_infeasible_and_no_other():
    network = changed(NETWORK, source_downlink_gain=NETWORK.sources.downlink_gain * [0, 1, 1])
    for method in ("exact", "enumerate"):
        assert (
            wpccn.solve(Problem(network, "sum_rate", min_rate_bps={"S1": 1}), method).status == "infeasible"
        )
        assert wpccn.solve(Problem(network, "sum_rate", min_rate_bps={"S2": 1}), method).status == "optimal"


def test_htc_has_a_schedule_only_if_its_own_meets_the_rate():
    least = wpccn.solve(Problem(NETWORK, "sum_rate"), "htc").bits.min()
    results = [
        wpccn.solve(Problem(NETWORK, "sum_rate", min_rate_bps=least * share), "htc")
        for share in (0.999, 1.001)
    ]
    assert [result.status for result in results] == ["feasible", "no_schedule"]


def test_the_checker_measures_the_shortfall():
    schedule = wpccn.solve(Problem(NETWORK, "common_rate", 0.5)).schedule
    problem = Problem(NETWORK, "sum_rate", 0.5, min_rate_bps={"S2": 4 * schedule.bits[1] / 0.5})
    assert wpccn.check(problem, schedule)["min_rate"] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"objective": "length", "min_rate_bps": 1}, "no effect on length, only on common_rate"),
        ({"min_rate_bps": -1}, "at least 0"),
        ({"min_rate_bps": np.inf}, "finite"),
        ({"min_rate_bps": [1, 2, 3]}, "mapping"),
        ({"min_rate_bps": {"R1": 1}}, "'R1' is a relay"),
        ({"min_rate_bps": {"S9": 1}}, "unknown node 'S9'"),
    ],
)
def test_a_rate_that_makes_no_sense_is_refused(fields, cause):
    with pytest.raises(wpccn.InputError, match=cause):
        Problem(NETWORK, **{"objective": "sum_rate"} | fields)


@pytest.mark.parametrize("suffix", [".json", ".mat", ".csv"])
def test_from_a_flag_to_a_file_and_its_check(cli, suffix):
    wpccn.save(NETWORK, "n.json")
    flags = ["--objective", "sum_rate", "--min-rate-bps", "S1=9e3,S3=100"]
    assert cli("solve", "n.json", *flags, "--out", f"r{suffix}").code == 0
    assert wpccn.load_result(NETWORK, f"r{suffix}").problem.min_rate_bps == {"S1": 9e3, "S3": 100}
    assert "least rate" in cli("check", "n.json", f"r{suffix}").out


def test_a_sweep_and_its_figure(tmp_path):
    spec = {
        "trials": 2,
        "methods": ["exact", "direct"],
        "scenario": {"sources": 3, "fading": False},
        "problem": {"objective": "sum_rate"},
        "sweep": {"min_rate_bps": [0, 500]},
    }
    study = wpccn.study(spec, tmp_path, jobs=1)
    free, bound = study.summary.query("method == 'exact'")["mean_value"]
    assert bound <= free * (1 + 1e-6)
    assert wpccn.load_study(tmp_path).problem(0, min_rate_bps=500).min_rate_bps == 500
    assert plots.plot_sweep(study.summary, ax=plots.new_axes()).has_data()
