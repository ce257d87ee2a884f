"""Studies of any problem, with the user's functions and models; and datasets."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import wpccn
from wpccn import plots
from wpccn.models import build_minlp
from wpccn.problem.objectives import NAMES, objective_named

SMALL = {"trials": 3, "scenario": {"sources": 3, "relays": 1}}
RATES = SMALL | {"problem": {"objective": "sum_rate"}, "sweep": {"circuit_power_w": [0, 2e-4]}}


def mine(network, problem):
    return np.full(len(network.sources), int(problem.circuit_power_w > 0))


def capped(problem):
    model = build_minlp(problem)
    model.cap = pyo.Constraint(expr=sum(model.b[:, "R1"]) <= 1)
    return model


def replaced(problem):
    model = build_minlp(problem)
    model.objective.set_value(-model.harvest_time_s - 1)
    return model


@pytest.mark.parametrize("jobs", [1, 2])
def test_functions_and_models_beside_our_methods(jobs, tmp_path):
    own = {"functions": {"mine": mine}, "models": {"capped": capped, "replaced": replaced}, "jobs": jobs}
    found = wpccn.study(RATES | {"methods": ["exact", "rstma"]}, tmp_path, **own)
    rows = found.trials.set_index(["circuit_power_w", "trial", "method"]).sort_index().loc[2e-4, 2]
    problem = wpccn.Problem(found.network(2, circuit_power_w=2e-4), "sum_rate", circuit_power_w=2e-4)
    assert found.problem(2, circuit_power_w=2e-4) == problem
    best, bound = (
        pyo.SolverFactory("wpccn").solve(capped(problem)).problem.lower_bound,
        wpccn.solve(problem).bound,
    )
    assert rows["value"]["capped"] == pytest.approx(best)
    assert rows["value"]["mine"] == wpccn.schedule(problem, [1, 1, 1]).value
    assert (rows["bound"]["exact"], rows["value"]["replaced"], rows["measure"]["replaced"]) == (
        bound,
        -1,
        "own_max",
    )
    gaps = found.summary.groupby("method")["mean_gap"].mean()
    assert (gaps["exact"] < 1e-6, gaps["mine"] > 0.01, gaps["replaced"]) == (True, True, 0)
    assert (found.summary["median_gap"] >= 0).all()
    assert set(found.summary["gap_to"]) == {"optimum"}
    more = wpccn.study(RATES | {"methods": ["exact", "rstma"]}, tmp_path, trials=4, **own)
    assert more.trials[more.trials["trial"] < 3].reset_index(drop=True).equals(found.trials)
    assert wpccn.load_study(tmp_path).problem(2, circuit_power_w=2e-4) == problem


def test_a_models_proof_is_not_the_problems():
    found = wpccn.study(RATES | {"methods": ["rstma"]}, jobs=1, models={"capped": capped})
    assert set(found.summary["gap_to"]) == {"best method"}


def test_a_models_length_is_in_seconds():
    rows = wpccn.study(SMALL, jobs=1, models={"same": build_minlp}).trials.groupby("method")["value"].sum()
    assert rows["same"] == pytest.approx(rows["exact"])


@pytest.mark.parametrize("objective", NAMES)
def test_each_objective_from_a_file_to_a_figure(objective, cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        f'trials = 3\nmethods = ["exact", "direct"]\n[problem]\nobjective = "{objective}"\nhorizon_s = 100\n'
        "[scenario]\nsources = 3\n[sweep]\nbattery_j = [0, 1e-7]"
    )
    assert cli("study", "s.toml", "--out", "o", "--jobs", 1, "--plot", "o/f.pdf").code == 0
    summary, goal = pd.read_csv("o/summary.csv"), objective_named(objective)
    ax = plots.plot_sweep(summary, ax=plots.new_axes())
    assert goal.title in ax.get_ylabel()
    assert goal.unit in ax.get_ylabel()
    assert ax.get_xlabel() == "Battery energy (nJ)"
    exact, direct = (rows["mean_value"].to_numpy() for _, rows in summary.groupby("method", sort=False))
    assert (goal.sense * (direct - exact) > 0).all()
    assert (summary["mean_gap"][1::2] > 0).all()
    assert plots.plot_gaps(pd.read_csv("o/trials.csv"), plots.new_axes()).has_data()


def test_every_field_can_be_swept(tmp_path):
    sweep = {
        "objective": ["sum_rate", "common_rate"],
        "weights": [[1, 2, 3], {"S1": 4}],
        "battery_j": [0, {"R1": 1e-5, "S1": 1e-5}],
    }
    found = wpccn.study(SMALL | {"trials": 1, "sweep": sweep}, tmp_path, jobs=1)
    at = {"objective": "common_rate", "weights": {"S1": 4}, "battery_j": {"R1": 1e-5, "S1": 1e-5}}
    problem = wpccn.load_study(tmp_path).problem(0, **at)
    assert problem == wpccn.Problem(problem.network, **at)
    assert (found.trials["value"].iloc[-1], len(found.trials)) == (wpccn.solve(problem).value, 8)


def test_own_networks_get_a_swept_field_only_without_a_problem():
    def draw(rng, **keys):
        seen.append(keys)
        return wpccn.generate(2, 1)

    for more, keys in (({}, {"battery_j": 1e-7}), ({"problem": {}}, {})):
        seen = []
        found = wpccn.study({"trials": 1, "sweep": {"battery_j": [1e-7]}} | more, jobs=1, networks=draw)
        assert (seen[-1], "value" in found.trials) == (keys, bool(more))


def test_a_function_takes_the_place_of_direct():
    found = wpccn.study(SMALL | {"methods": ["direct"]}, jobs=1, functions={"direct": lambda _: [1, 1, 1]})
    assert set(found.trials["assignment"]) == {"R1 R1 R1"}


def test_a_baseline_without_a_schedule_is_counted():
    spec = SMALL | {"methods": ["exact", "htc"], "problem": {"horizon_s": 1e-9}}
    summary = wpccn.study(spec, jobs=1).summary
    assert summary[["infeasible", "no_schedule"]].to_numpy().tolist() == [[3, 0], [0, 3]]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"problem": {"objective": "energy"}}, "energy needs horizon_s"),
        ({"problem": {"batery_j": 1}}, "did you mean 'battery_j'"),
        ({"sweep": {"circuit_power": [1]}}, "did you mean 'circuit_power_w'"),
        ({"scenario": {"battery_j": 1}}, "move it"),
        ({"sweep": {"battery_j": [0, -1]}}, "battery_j must"),
        ({"problem": {"objective": "sum_rate"}, "methods": ["bba"]}, "These can"),
    ],
)
def test_a_bad_problem_is_refused_before_any_work(more, cause, tmp_path):
    with pytest.raises(wpccn.InputError, match=cause):
        wpccn.study(SMALL | more, tmp_path / "o", jobs=1)
    assert not (tmp_path / "o").exists()


def test_a_folder_keeps_its_problem(tmp_path):
    wpccn.study(RATES, tmp_path, jobs=1)
    with pytest.raises(wpccn.InputError, match="differs in problem"):
        wpccn.study(RATES | {"problem": {"objective": "common_rate"}}, tmp_path, jobs=1)


@pytest.mark.parametrize(
    "problem", [None, {"objective": "sum_rate", "weights": [1, 2, 3], "battery_j": {"S1": 1e-5}}]
)
@pytest.mark.parametrize("relays", [0, 1, 3])
def test_a_dataset_rebuilds_its_problems_and_scores_choices(problem, relays, tmp_path):
    scenario = {"sources": 3, "relays": relays, "max_demand_bits": 99, "max_power_w": np.inf}
    found = wpccn.study(
        {"trials": 3, "scenario": scenario, "problem": problem}, tmp_path, jobs=1, dataset=True
    )
    data = wpccn.load_dataset(tmp_path / "dataset.npz")
    assert [data.problem(row) for row in range(len(data))] == [found.problem(trial) for trial in range(3)]
    scores = data.score(data.choice)
    assert (scores["gap"].max() < 1e-6, scores["matches"].all()) == (True, True)
    direct, [row] = (
        wpccn.solve(data.problem(2), "direct").value,
        data.score(np.zeros((1, 3)), rows=[2]).to_dict("records"),
    )
    assert (row["value"], row["gap"]) == pytest.approx((direct, abs(direct / data.value[2] - 1)), abs=1e-6)
    with pytest.raises(wpccn.InputError, match="shape"):
        data.score(data.choice[:2])


def test_a_dataset_passes_over_the_trials_without_a_label(tmp_path):
    spec = {"trials": 20, "scenario": {"sources": 3}, "problem": {"horizon_s": 0.02}}
    result = wpccn.study(spec, tmp_path, jobs=1, dataset=True)
    data = wpccn.load_dataset(tmp_path / "dataset.npz")
    assert (np.diff(data.trial) > 1).any()
    assert [data.problem(row).network for row in range(len(data))] == list(map(result.network, data.trial))


def test_what_is_no_dataset_is_refused(tmp_path):
    wpccn.save(wpccn.generate(), tmp_path / "n.npz")
    (tmp_path / "t.npz").write_text("text")
    for name in ("n.npz", "t.npz"):
        with pytest.raises(wpccn.InputError, match="dataset"):
            wpccn.load_dataset(tmp_path / name)
