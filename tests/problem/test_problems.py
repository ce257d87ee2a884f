"""Each objective and option, through every method, the builders, the checker and the files."""

import json
import math
import os
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import how_many
from networks import case, changed, random_problem, reference_problems

import wpccn
from wpccn import Problem, plots
from wpccn.models import build_convex_minlp, build_milp, build_minlp, export, read_schedule
from wpccn.problem.objectives import NAMES, objective_named

NETWORK = case("paper-3x2")
CASES = int(os.environ.get("WPCCN_TEST_PROBLEMS", how_many(5, 12)))
each_objective = pytest.mark.parametrize("objective", NAMES)


def usual(objective):
    return Problem(NETWORK, objective, 0.03, battery_j=2e-8, circuit_power_w={"S1": 1e-4, "R1": 2e-5})


def passes(problem, schedule):
    return max(wpccn.check(problem, schedule).values()) <= 1e-9


@pytest.mark.parametrize(("problem", "optimum"), list(reference_problems(with_antennas=False)))
def test_the_reference_problems(problem, optimum):
    result = wpccn.solve(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=1e-5, abs=0))
    assert (result.problem, passes(problem, result.schedule)) == (problem, True)
    assert (result.lower_bound_s is None) == (problem.objective != "length")
    model = build_minlp(problem)
    pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    assert pyo.value(model.objective_value) == pytest.approx(optimum, rel=1e-5, abs=0)
    assert max(wpccn.check(problem, read_schedule(model)).values()) <= 1e-7


def disagreement(seed, objective):
    """What is wrong among the methods on a random problem, if anything."""
    problem, sense = random_problem(seed, objective), objective_named(objective).sense
    runs = {
        method: wpccn.solve(problem, method)
        for method in ("exact", "oa", "enumerate", "rstma", "or-powmu", "direct", "htc")
    }
    best = runs["exact"]
    if best.status == "infeasible":
        return [run for run in runs.values() if run.schedule is not None or run.status == "error"]
    room = 1e-7 * abs(best.value or 0)
    wrong = [
        run
        for name, run in runs.items()
        if (run.status != "optimal") == (name in ("exact", "oa", "enumerate"))
    ]
    wrong += [run for run in runs.values() if run.status in ("infeasible", "error")]
    return wrong + [
        (one, other)
        for one in runs.values()
        for other in runs.values()
        if one.value is not None and other.bound is not None and sense * (other.bound - one.value) > room
    ]


@each_objective
def test_no_method_beats_a_bound_and_the_proofs_agree(objective):
    assert not {seed: wrong for seed in range(CASES) if (wrong := disagreement(seed, objective))}


@each_objective
def test_verify_agrees_with_scip(objective, no_programs):
    problem = usual(objective)
    if objective == "energy_efficiency":  # SCIP needs half a minute for the usual network
        network = wpccn.generate(2, 1, seed=2)
        problem = replace(problem, network=network, horizon_s=3 * wpccn.solve(network).length_s)
    report = wpccn.verify(problem, time_limit=None)
    assert (report.verdict, report.runs[-1].method) == ("agree", "scip"), str(report)
    assert objective_named(objective).title in str(report).splitlines()[0]


def test_a_network_stands_for_problem_5():
    problem = wpccn.solve(NETWORK).problem
    assert (problem, repr(problem)) == (wpccn.Problem(NETWORK), repr(wpccn.Problem(NETWORK)))
    assert wpccn.solve(replace(problem, circuit_power_w=1e-3)).length_s > wpccn.solve(problem).length_s


def test_one_engine_is_not_two_proofs(monkeypatch):
    assert wpccn.verify(usual("proportional_fair"), []).verdict == "agree"
    monkeypatch.setattr("wpccn.solvers.dual.search._MOST_FAILURES", 0)  # so `exact` falls back on `oa`
    report = wpccn.verify(usual("proportional_fair"), [])
    assert (report.verdict, "same engine" in report.left_out[0]) == ("inconclusive", True)


@each_objective
def test_the_baselines_have_the_best_times_and_powers(objective):
    problem = replace(usual(objective), horizon_s=0.3)
    for method, assignment in (("direct", [0, 0, 0]), ("or-powmu", wpccn.best_relays(NETWORK))):
        model, result = wpccn.models.build_scheduling(problem, assignment), wpccn.solve(problem, method)
        pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
        assert result.value == pytest.approx(pyo.value(model.objective_value), rel=3e-6, abs=0)
        assert wpccn.schedule(problem, result.schedule.choice).value == pytest.approx(
            result.value, rel=1e-9, abs=0
        )
    sense = objective_named(objective).sense
    assert sense * wpccn.solve(problem, "rstma").value <= sense * result.value


def test_htc_keeps_its_shares():
    problem = Problem(NETWORK, "sum_rate", circuit_power_w=1e-5)
    result = wpccn.solve(problem, "htc", rho=0.7)
    assert (result.harvest_time_s, *result.schedule.source_time_s) == pytest.approx((0.7, 0.05, 0.05, 0.05))
    assert result.schedule.source_power_w == pytest.approx(
        np.minimum(NETWORK.source_harvest_w * 14 - 1e-5, 1e-3)
    )
    least = wpccn.solve(Problem(NETWORK, battery_j=1e-7), "htc", rho=0.2).schedule
    assert least.length_s < 0.99 * wpccn.solve(NETWORK, "htc", rho=0.2).length_s
    assert not passes(
        Problem(NETWORK, battery_j=1e-7),
        replace(least, source_time_s=0.999 * least.source_time_s, relay_time_s=0.999 * least.relay_time_s),
    )


@pytest.mark.parametrize("objective", ["length", "sum_rate", "proportional_fair"])
def test_htc_has_a_schedule_however_much_the_circuit_draws(objective):
    for seed in range(40):
        problem = Problem(wpccn.generate(5, 2, seed), objective, circuit_power_w=1e-3, battery_j=seed * 1e-9)
        assert wpccn.solve(problem, "htc").status == "feasible"


@pytest.mark.parametrize("circuit_power_w", [1e-6, 1e-3, 1.0])
@pytest.mark.parametrize("max_power_w", [1e-4, 1.0])
def test_an_htc_node_sends_the_most_that_its_slot_allows(circuit_power_w, max_power_w):
    network = wpccn.generate(4, 0, seed=2, max_power_w=max_power_w)
    schedule = wpccn.solve(Problem(network, "sum_rate", circuit_power_w=circuit_power_w), "htc").schedule
    power_w = np.geomspace(1e-9, max_power_w, 100_000)[:, None]
    time_s = np.minimum(0.8 * network.source_harvest_w / (power_w + circuit_power_w), 0.2 / 8)
    bits = time_s * 1e6 * np.log2(1 + power_w * network.sources.uplink_gain / network.noise_w)
    assert schedule.bits == pytest.approx(bits.max(axis=0), rel=3e-4)
    assert (schedule.bits >= bits.max(axis=0) * (1 - 1e-12)).all()


@pytest.mark.parametrize("method", ["exact", "oa", "bba", "or-powmu", "htc"])
def test_a_horizon_at_and_below_the_shortest_length(method):
    shortest_s = wpccn.solve(NETWORK, gap=0).length_s
    is_proof = method in ("exact", "oa", "bba")
    assert wpccn.solve(Problem(NETWORK, horizon_s=0.9999 * shortest_s), method, 0.1).status == (
        "infeasible" if is_proof else "no_schedule"
    )
    assert (
        wpccn.solve(Problem(NETWORK, horizon_s=shortest_s), method, 0.1).status == "optimal" or not is_proof
    )


def test_a_node_with_only_its_battery_and_a_source_that_cannot_send():
    network = changed(NETWORK, source_downlink_gain=NETWORK.sources.downlink_gain * [0, 1, 1])
    assert "'S1' harvests no energy" in wpccn.solve(Problem(network, "energy", 1.0)).message
    assert wpccn.solve(Problem(network, "energy", 1.0, battery_j={"S1": 1e-5})).status == "optimal"
    assert wpccn.solve(Problem(network, "energy", 1.0, battery_j={"S1": 1e-12})).status == "infeasible"
    total, common = (wpccn.solve(Problem(network, name)) for name in ("sum_rate", "common_rate"))
    assert (total.status, total.bits[0], common.status, common.value) == ("optimal", 0, "optimal", 0)


REFUSED = {
    "energy needs horizon_s": {"objective": "energy"},
    "did you mean 'sum_rate'": {"objective": "sumrate"},
    "no effect on length": {"weights": [1, 2, 3]},
    "2 numbers, but there are 3": {"objective": "sum_rate", "weights": [1, 2]},
    "all 0": {"objective": "sum_rate", "weights": [0, 0, 0]},
    "'R1' is a relay": {"objective": "sum_rate", "weights": {"R1": 2}},
    "weights of 'S2'": {"objective": "sum_rate", "weights": [1, math.nan, 1]},
    "horizon_s must": {"horizon_s": 0},
    "battery_j must": {"battery_j": -1},
    "unknown node 'S9'": {"circuit_power_w": {"S9": 1}},
    "beamforming": {"beamforming": "best"},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_problem_that_makes_no_sense_is_refused(cause):
    with pytest.raises(wpccn.InputError, match=cause):
        Problem(NETWORK, **REFUSED[cause])


def test_what_cannot_take_a_problem_says_so():
    problem = usual("sum_rate")
    for call, cause in (
        (lambda: wpccn.solve(problem, "bba"), "These can: exact, oa, rstma"),
        (lambda: wpccn.schedule(problem, [0, 0, 0], "max-eh"), "Problem \\(5\\) alone"),
        (lambda: build_milp(problem), "build_minlp"),
        (lambda: build_convex_minlp(problem, battery_j=1.0), "its own options"),
        (lambda: wpccn.check(problem, None, battery_j=1.0), "its own batteries"),
        (lambda: wpccn.schedule(problem, [0, 3, 0]), "to 2, the last relay, not 3"),
        (lambda: wpccn.schedule(problem, [0, 0.5, 0]), "not 0.5"),
        (lambda: wpccn.schedule(problem, [0, 1]), "shape"),
    ):
        with pytest.raises(wpccn.InputError, match=cause):
            call()


def test_a_problem_is_a_frozen_value():
    given = {"S1": 1e-7}
    problem = Problem(NETWORK, "sum_rate", battery_j=given, weights={"S2": 3})
    given["S1"] = 5.0
    same = Problem(NETWORK, "sum_rate", 1, {"S1": 1e-7, "S2": 0}, weights=np.array([1, 3, 1]))
    assert {problem, same, pickle.loads(pickle.dumps(problem)), Problem(NETWORK, **problem.to_dict())} == {
        same
    }
    with pytest.raises(FrozenInstanceError):
        problem.horizon_s = 2
    with pytest.raises(TypeError):
        problem.battery_j["S1"] = 1


def test_the_checker_restates_each_option():
    problem = Problem(NETWORK, "energy_efficiency", 0.006, battery_j=1e-7, circuit_power_w=1e-5)
    good = wpccn.solve(problem).schedule

    def broken(other=problem, **changes):
        return {key for key, excess in wpccn.check(other, replace(good, **changes)).items() if excess > 1e-9}

    assert broken() == set()
    assert broken(replace(problem, horizon_s=0.999 * good.length_s)) == {"horizon"}
    assert {"5e", "5f"} >= broken(replace(problem, battery_j=0.9e-7)) != set()
    assert {"5e", "5f"} >= broken(replace(problem, circuit_power_w=2e-5)) != set()
    assert (broken(bits=0.5 * good.bits), "5g" in broken(bits=1.01 * good.bits)) == ({"demand"}, True)
    assert broken(bits=None) == set()
    assert "5i" in broken(replace(problem, objective="sum_rate"), bits=-good.bits)


@each_objective
@pytest.mark.parametrize("suffix", [".json", ".mat", ".csv"])
def test_a_result_file_keeps_its_problem(objective, suffix, tmp_path):
    result, path = wpccn.solve(usual(objective)), tmp_path / f"r{suffix}"
    wpccn.save_result(result, path)
    again = wpccn.load_result(NETWORK, path)
    assert (again.problem, again.value, again.bound, list(again.bits)) == (
        result.problem,
        result.value,
        result.bound,
        list(result.bits),
    )
    assert suffix != ".json" or again.to_dict() == json.loads(path.read_text()) == result.to_dict()
    assert result.to_dict().keys() == wpccn.solve(NETWORK).to_dict().keys() | {"problem", "value", "bound"}
    with pytest.raises(wpccn.InputError, match="the result is for Problem"):
        wpccn.load_result(Problem(NETWORK), path)


@each_objective
def test_views_plots_and_export(objective, tmp_path):
    problem, goal = usual(objective), objective_named(objective)
    result = wpccn.solve(problem)
    frame = result.to_frame()
    assert (frame["energy_spent_j"] <= frame["energy_stored_j"] * (1 + 1e-9)).all()
    assert (frame["bits"][:3].tolist(), goal.title in problem._repr_html_()) == (result.bits.tolist(), True)
    assert goal.title in plots.plot_progress(result, plots.new_axes()).get_ylabel().lower()
    assert plots.plot_network(problem, result, plots.new_axes()).has_data()
    export(build_minlp(problem), tmp_path / "m.nl")
    assert goal.title in (tmp_path / "m.nl").read_text().splitlines()[0]


@each_objective
def test_the_command_line(objective, cli):
    wpccn.save(NETWORK, "n.json")
    flags = [
        "--objective",
        objective,
        "--horizon-s",
        0.03,
        "--battery-j",
        2e-8,
        "--circuit-power-w",
        "S1=1e-4,R1=2e-5",
    ]
    ran = cli("solve", "n.json", *flags, "--out", "r.json", "--plot", "s.png")
    assert (ran.code, objective_named(objective).title in ran.out) == (0, True)
    assert wpccn.load_result(NETWORK, "r.json").problem == usual(objective)
    assert "horizon" in cli("check", "n.json", "r.json").out
    assert cli("compare", "n.json", *flags, "--methods", "rstma,bba").out.count("\n") == 3
    assert cli("export", "n.json", *flags, "--out", "m.gms").code == 0
    assert "plain numbers" in cli("solve", "n.json", "--battery-j", "full").err
