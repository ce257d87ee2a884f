"""A default is not a value, and a gap has a scale where the value has none."""

import copy
import math
import pickle
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from networks import case

import wpccn
from wpccn import Problem
from wpccn.models import build_minlp
from wpccn.problem.fields import OPTIONS
from wpccn.problem.objectives import NAMES, objective_named

NETWORK = case("paper-3x2")
each_rate = pytest.mark.parametrize("objective", [name for name in NAMES if objective_named(name).is_rate])


def test_the_fields_are_those_of_the_table_with_its_defaults():
    defaults = {name: field.default for name, field in Problem.__dataclass_fields__.items()}
    assert list(defaults.items())[2:] == [(option.key, option.default) for option in OPTIONS]


@each_rate
def test_a_rate_refuses_an_infinite_horizon(objective):
    with pytest.raises(wpccn.InputError, match="must be finite"):
        Problem(NETWORK, objective, math.inf)
    with pytest.raises(wpccn.InputError, match="must be finite"):
        wpccn.study({"trials": 1, "problem": {"objective": objective}, "sweep": {"horizon_s": [1, math.inf]}})


def test_a_study_may_sweep_no_horizon():
    spec = {
        "trials": 1,
        "methods": ["exact"],
        "sweep": {"horizon_s": [None], "objective": ["length", "sum_rate"]},
    }
    assert wpccn.study(spec, jobs=1).trials["status"].tolist() == ["optimal"] * 2


@each_rate
@pytest.mark.parametrize("journey", [copy.copy, replace, lambda problem: pickle.loads(pickle.dumps(problem))])
def test_the_default_horizon_is_not_carried_into_another_objective(objective, journey):
    problem = journey(Problem(NETWORK, objective))
    assert (problem.horizon_s, type(problem.to_dict()["horizon_s"])) == (1.0, float)
    assert replace(problem, objective="length") == Problem(NETWORK)
    with pytest.raises(wpccn.InputError, match="energy needs horizon_s"):
        replace(problem, objective="energy")
    assert replace(problem, objective="energy", horizon_s=1.0).horizon_s == 1.0
    assert replace(journey(Problem(NETWORK, objective, 1.0)), objective="length").horizon_s == 1.0


def fairness_of_zero():
    """Rates go as the bandwidth, if the noise power stays. So the best geometric mean here is 1 bit/s."""
    weights = [1, 2, 0.5]
    factor = math.exp(
        -wpccn.solve(Problem(NETWORK, "proportional_fair", weights=weights), gap=1e-9).value / 3.5
    )
    noise = NETWORK.noise_psd_dbm_per_hz - 10 * math.log10(factor)
    network = replace(NETWORK, bandwidth_hz=NETWORK.bandwidth_hz * factor, noise_psd_dbm_per_hz=noise)
    return Problem(network, "proportional_fair", weights=weights)


@pytest.mark.filterwarnings("ignore::wpccn.InputNote")
def test_fairness_is_proven_where_its_value_is_zero(no_programs):
    problem = fairness_of_zero()
    for method in ("exact", "enumerate"):
        result = wpccn.solve(problem, method)
        assert (result.status, result.value) == ("optimal", pytest.approx(0, abs=1e-5))
        assert result.gap == pytest.approx((result.bound - result.value) / 3.5)
    assert pyo.check_optimal_termination(pyo.SolverFactory("wpccn").solve(build_minlp(problem)))
    assert wpccn.verify(problem).verdict == "agree"


@pytest.mark.filterwarnings("ignore::wpccn.InputNote")
@pytest.mark.parametrize("table", ["problem", "sweep"])
def test_a_study_measures_gaps_of_fairness_by_the_weights(table, tmp_path):
    problem = fairness_of_zero()
    spec = {
        "trials": 1,
        "methods": ["exact", "htc"],
        "problem": {"objective": "proportional_fair"},
        "sweep": {},
    }
    spec[table]["weights"] = {"problem": [1, 2, 0.5], "sweep": [{"S2": 2, "S3": 0.5}]}[table]
    study = wpccn.study(
        spec, tmp_path, networks=lambda rng: problem.network, jobs=1, dataset=table == "problem"
    )
    expected = -wpccn.solve(problem, "htc").value / 3.5
    assert study.summary["mean_gap"].tolist() == pytest.approx([0, expected], abs=1e-5)
    if table == "problem":
        [gap] = wpccn.load_dataset(tmp_path / "dataset.npz").score([[0, 0, 0]])["gap"]
        assert gap == pytest.approx(-wpccn.solve(problem, "direct").value / 3.5, abs=1e-5)


def test_a_history_keeps_the_columns_of_its_objective():
    for objective, columns in (("length", ["length_s", "lower_bound_s"]), ("sum_rate", ["value", "bound"])):
        history = pickle.loads(pickle.dumps(wpccn.solve(Problem(NETWORK, objective)).history))
        assert list(pd.DataFrame(history).columns) == ["time_s", "nodes", *columns]
        assert (history[-1].length_s is None) == (objective != "length")
        assert history[-1].value == history[-1][2]
