"""The examples and the experiments all run, and show what they say."""

import csv
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import benchmark
import nbformat
import pyomo.environ as pyo
import pytest
from benchmarks import trials
from helpers import run_python, sample
from nbclient import NotebookClient
from networks import ROOT, SHARED, needs_shared

import wpccn
from wpccn.models import read_assignment


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def most_on_one_relay(model):
    return max(list(read_assignment(model).values()).count(relay) for relay in model.relays)


def test_relay_cap():
    ran = example("relay_cap")
    assert most_on_one_relay(ran["model"]) == 2
    assert pyo.value(ran["model"].length_s) > wpccn.solve(ran["network"]).length_s


def test_banned_link():
    ran = example("banned_link")
    assert ran["banned"] not in ran["schedule"].assignment.items()


def test_least_energy():
    ran = example("least_energy")
    assert ran["frugal"].length_s == pytest.approx(ran["deadline_s"], rel=1e-5)
    assert pyo.value(ran["energy_j"]) < 0.95 * ran["fastest_j"]


def test_two_networks():
    ran = example("two_networks")
    alone = [wpccn.solve(network) for network in ran["networks"].values()]
    assert sum(len(set(result.assignment.values()) - {"AP"}) for result in alone) > 2
    assert sum(len(set(read_assignment(cell).values()) - {"AP"}) for cell in ran["cells"]) == 2
    assert pyo.value(ran["model"].total) > 1.001 * sum(result.length_s for result in alone)


def test_throughput():
    """The figures follow from the problem's optimality conditions."""
    ran = example("throughput")
    times, rates = [ran["best"].harvest_time_s, *ran["best"].schedule.source_time_s], ran["best"].bits
    assert [*times, *rates] == pytest.approx([0.24447, 0.71068, 0.04484, 4.11837, 0.25985], abs=5e-6)
    assert ran["fair"].value == pytest.approx(1.456047, abs=5e-7)


def optimum(model):
    results = pyo.SolverFactory("wpccn").solve(model)
    pyo.assert_optimal_termination(results)
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def test_offloading():
    model = example("offloading")["model"]
    modes = [
        (model.offloads[i].value, pyo.value(model.bits[i]) > 0, model.local_bits[i].value > 0)
        for i in model.sources
    ]
    assert set(modes) == {(1, True, False), (0, False, True)}


@needs_shared
def test_offloading_gives_the_published_optima():
    ran = example("offloading")
    with open(SHARED / "data" / "offloading.csv") as table:
        for row in sample(csv.DictReader(table), 5):
            model = ran["offloading"](ran["devices"]([float(gain) for gain in row["gains"].split()]))
            assert optimum(model) == pytest.approx(float(row["bits"]), rel=1e-6)


def test_frames():
    ran, problem = example("frames"), wpccn.Problem(wpccn.generate(3, 1, seed=2), "sum_rate")
    apart = [wpccn.solve(ran["frame_problem"](problem, share)).value for share in ran["DOWNLINK_SHARES"]]
    assert optimum(ran["frames"](problem, 0)) == pytest.approx(sum(apart) / 3, rel=3e-6)
    assert 1.01 * sum(apart) / 3 < optimum(ran["frames"](problem)) < apart[0]


def test_backscatter():
    ran = example("backscatter")
    plain = wpccn.solve(ran["problem"]).value
    assert [optimum(ran["backscatter"](ran["problem"], rate)) for rate in (0, 1e9)] == pytest.approx(
        [plain, 1e9], rel=3e-6
    )
    assert plain + 1e3 < pyo.value(ran["model"].objective) < plain + 3e3


def test_waiting():
    ran, alone = example("waiting"), wpccn.Problem(wpccn.generate(1, 0, seed=1))
    assert pyo.value(ran["model"].objective_value) < 0.99 * wpccn.solve(ran["problem"]).value
    assert pyo.value(ran["model"].objective_value) == pytest.approx(ran["in_one_line"].value, rel=2e-6)
    assert optimum(model := ran["waiting"](alone)) * model.scale_s == pytest.approx(wpccn.solve(alone).value)


def test_the_recipes_run_in_a_study(cli):
    Path("s.toml").write_text(
        'trials = 2\n[scenario]\nsources = 2\nrelays = 1\n[problem]\nobjective = "sum_rate"'
    )
    names = ["offloading", "frames", "backscatter", "waiting"]
    flags = [f"--model={name}={ROOT / 'examples' / name}.py:{name}" for name in names]
    assert cli("study", "s.toml", "--out", "o", "--jobs", 1, *flags).code == 0
    summary = wpccn.load_study("o").summary
    assert (summary["optimal"].tolist(), summary["measure"].tolist()) == (
        [2] * 5,
        ["sum_rate", *["own_max"] * 3, "sum_rate"],
    )


def test_batteries():
    ran = example("batteries")
    assert max(wpccn.check(ran["network"], ran["schedule"], **ran["hardware"]).values()) <= 1e-9
    assert ran["schedule"].length_s > 1.1 * wpccn.solve(ran["network"]).length_s
    assert ran["model"].dual[ran["model"].budget] < 0


def test_milp_at_scale():
    ran = example("milp_at_scale")
    assert most_on_one_relay(ran["model"]) == 9
    assert wpccn.solve(ran["network"]).length_s < ran["result"].length_s <= ran["bound_s"] * (1 + 2e-4)


def test_the_experiment_on_antennas(tmp_path):
    ran = run_python(
        ROOT / "experiments" / "antennas.py", "--trials", 1, "--antennas", 1, 2, "--out", tmp_path
    )
    assert ran.returncode == 0, ran.stderr
    assert {path.stem for path in tmp_path.glob("*.png")} == {"antennas"}


def test_the_experiment_on_full_duplex(tmp_path):
    ran = run_python(ROOT / "experiments" / "duplex.py", "--trials", 1, "--out", tmp_path)
    assert (ran.returncode, (tmp_path / "duplex.png").exists()) == (0, True), ran.stderr


def test_the_papers_figures_in_quick_mode(tmp_path):
    ran = run_python(ROOT / "experiments" / "reproduce.py", "--quick", "--jobs", 1, "--out", tmp_path)
    assert ran.returncode == 0, ran.stderr
    figures = {"fig3", "fig4a", "fig4b", "fig5a", "fig5b", "fig5c", "fig5d", "fig6", "beyond", "gaps"}
    assert {path.stem for path in tmp_path.glob("*.png")} == figures
    assert "nan" not in (tmp_path / "claims.md").read_text()
    assert not list(tmp_path.glob("*/errors.txt"))


def test_the_benchmarks_in_quick_mode(tmp_path, monkeypatch):
    # A process for each solver only serves to tell its peak memory, and takes seconds to start.
    monkeypatch.setattr(trials, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr("sys.argv", ["benchmark.py", "--quick", "--out", str(tmp_path)])
    benchmark.main()
    assert "| oa | 1/1 |" in (tmp_path / "profile.md").read_text()
    assert len(list(tmp_path.glob("*.md"))) == len(benchmark.PARTS)


def test_own_heuristic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = example("own_heuristic")["found"].summary.groupby("method")["median_gap"].mean()
    assert summary["exact"] == 0 <= summary["rstma"] < summary["first hop"]
    assert (tmp_path / "own-heuristic" / "gaps.pdf").read_bytes().startswith(b"%PDF")


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "start.ipynb", as_version=4)
    assert all(cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert (kinds.count("image/png") >= 2, kinds.count("text/html") >= 3, "agree" in str(outputs)) == (
        True,
    ) * 3
