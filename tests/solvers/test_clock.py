"""Ctrl-C and time limits."""

import contextlib
import itertools
import os
import signal
import threading
import time

import numpy as np
import pytest
from helpers import ctrl_c_works
from networks import calm_network

import wpccn
from wpccn.conic import semidefinite
from wpccn.models import builders
from wpccn.problem.objectives import NAMES, objective_named
from wpccn.solvers import clock, run
from wpccn.solvers.backends.highs import Highs


@pytest.mark.parametrize("method", ["exact", "rstma", "enumerate"])
def test_ctrl_c_stops_a_loop_of_quick_solves_every_time(method):
    network = wpccn.generate(max_demand_bits=200)
    for delay_s in np.random.default_rng(1).uniform(0.001, 0.01, 50):
        with ctrl_c_works(), pytest.raises(KeyboardInterrupt):
            press = threading.Timer(delay_s, os.kill, (os.getpid(), signal.SIGINT))
            press.start()
            for _ in range(100_000):
                assert wpccn.solve(network, method).status != "interrupted"
        press.join()


def test_a_second_press_raises():
    with ctrl_c_works(), pytest.raises(KeyboardInterrupt):
        wpccn.solve(calm_network(200, 20, 1), gap=0, progress=lambda _: signal.raise_signal(signal.SIGINT))


def test_ctrl_c_in_a_study_leaves_no_error_row(tmp_path):
    def pressing(network):
        signal.raise_signal(signal.SIGINT)

    with ctrl_c_works(), pytest.raises(KeyboardInterrupt):
        wpccn.study({"trials": 5}, tmp_path, jobs=1, functions={"mine": pressing})
    assert "error" not in (tmp_path / "trials.csv").read_text()


@pytest.mark.parametrize("answer", [lambda result: result, lambda result: 1 / 0])
def test_ctrl_c_within_a_solve_of_ones_own_function_ends_the_study(answer, tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "_QUICK_S", 0.0)

    def solving(network):
        presses = [signal.SIGINT]
        result = wpccn.solve(
            network, gap=0, progress=lambda _: presses and signal.raise_signal(presses.pop())
        )
        assert result.status == "interrupted"
        return answer(result)

    with ctrl_c_works(), pytest.raises(KeyboardInterrupt):
        wpccn.study(
            {"trials": 1, "methods": ["mine"]},
            tmp_path,
            jobs=1,
            functions={"mine": solving},
            networks=lambda generator: calm_network(200, 20, 1),
        )
    assert "mine" not in (tmp_path / "trials.csv").read_text()


def test_a_search_with_no_limit_warns_once_of_its_gap(monkeypatch):
    monkeypatch.setattr(run, "WARN_AFTER_S", 0.0)
    with pytest.warns(RuntimeWarning, match=r"gap is .*%.*Ctrl-C") as caught:
        wpccn.solve(calm_network(30, 5, 2))
    assert len(caught) == 1


@pytest.mark.parametrize("method", ["bba", "obh", "scip", "bonmin"])
def test_a_time_limit_cuts_the_building_of_a_model_short(method, monkeypatch):
    """The clock jumps past the limit in the midst of building."""
    now = [0.0]
    monkeypatch.setattr(clock, "clock", lambda: now[0])
    monkeypatch.setattr(builders, "add_bits", lambda model: now.__setitem__(0, 2.0))
    monkeypatch.setattr(builders.constraints, "relay_demand", None)
    result = wpccn.solve(calm_network(20, 3, 1), method, time_limit=1)
    assert (result.status, result.schedule is not None) == ("time_limit", method in ("bba", "obh"))


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("objective", NAMES)
@pytest.mark.parametrize("method", ["exact", "oa", "rstma", "or-powmu", "direct", "enumerate"])
def test_with_no_time_a_cheap_schedule_stands_in_and_no_solver_starts(
    method, objective, antennas, monkeypatch
):
    network = wpccn.generate(4, 2, 1, antennas=antennas)
    horizon_s = 2 * wpccn.solve(wpccn.Problem(network, beamforming="isotropic"), "direct").length_s
    least_rate = {"min_rate_bps": 10} if objective_named(objective).is_rate else {}
    problem = wpccn.Problem(network, objective, horizon_s, **least_rate)
    monkeypatch.setattr(Highs, "solve", None)
    monkeypatch.setattr(semidefinite.BeamRows, "schur", None)
    result = wpccn.solve(problem, method, time_limit=0)
    assert result.status in ("time_limit", "feasible", "optimal")
    assert max(wpccn.check(problem, result.schedule).values()) <= 1e-9


@pytest.mark.parametrize(
    ("objective", "antennas"), [("proportional_fair", 1), ("energy_efficiency", 2), ("length", 2)]
)
def test_wherever_the_time_runs_out_the_answer_is_sound(objective, antennas, monkeypatch):
    """The clock ticks once each time that it is read, so each limit ends the solve at another checkpoint."""
    network = wpccn.generate(3, 2, 5, antennas=antennas, fading=False)
    horizon_s = 2 * wpccn.solve(wpccn.Problem(network, beamforming="isotropic")).length_s
    problem = wpccn.Problem(network, objective, horizon_s)
    sense = objective_named(objective).sense
    ticks = itertools.count()
    monkeypatch.setattr(clock, "clock", lambda: next(ticks))
    best = wpccn.solve(problem, time_limit=1e9)
    room = 2e-6 * abs(best.value)
    for limit in np.geomspace(3, best.solve_time_s, 14):
        result = wpccn.solve(problem, time_limit=limit)
        assert result.solve_time_s <= limit + 30
        assert sense * result.value >= sense * best.bound - room
        assert result.bound is None or sense * result.bound <= sense * best.value + room
        assert result.status == "time_limit" or result.value == pytest.approx(best.value, abs=room)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="this system has no alarm signal")
def test_a_studys_time_limit_ends_a_model_function_that_never_returns():
    def endless(problem):
        while True:
            with contextlib.suppress(Exception):
                time.sleep(600)

    with pytest.warns(wpccn.InputNote):
        trials = wpccn.study({"trials": 1, "time_limit": 0.05}, jobs=1, models={"mine": endless}).trials
    assert trials.query("method == 'mine'")["status"].tolist() == ["time_limit"]
    assert signal.getsignal(signal.SIGALRM) == signal.SIG_DFL


def test_the_time_of_a_model_function_is_taken_from_its_solve(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock, "clock", lambda: now[0])

    def slow(problem):
        model = builders.build_minlp(problem)
        now[0] += 2
        return model

    spec = {"trials": 1, "time_limit": 1, "methods": ["mine"], "problem": {"objective": "sum_rate"}}
    with pytest.warns(wpccn.InputNote):
        [row] = wpccn.study(spec, jobs=1, models={"mine": slow}).trials.to_dict("records")
    assert (row["status"], row["solve_time_s"]) == ("time_limit", 2)
