"""Ctrl-C and time limits."""

import os
import signal
import threading

import numpy as np
import pytest
from helpers import ctrl_c_works
from networks import calm_network

import wpccn
from wpccn.models import builders
from wpccn.solvers import clock, run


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
