"""Study files, their output, and resuming."""

import json

import numpy as np
import pandas as pd
import pytest
from networks import ROOT
from scipy.io import savemat

import wpccn
from wpccn.network.arrays import GAINS
from wpccn.studies import batches, statistics
from wpccn.studies.folder import open_folder
from wpccn.studies.reading import read_plan

STUDY = {
    "seed": 4,
    "trials": 6,
    "methods": ["exact", "htc"],
    "sweep": {"max_power_w": [1e-4, 1], "sources": [2, 3]},
}
TEXT = (ROOT / "examples" / "study.toml").read_text()


def run(out=None, study=STUDY, **options):
    return wpccn.study(study, out, jobs=1, **options)


def without_times(result):
    return result.trials.drop(columns="solve_time_s")


def test_the_output(tmp_path):
    result = run(tmp_path, dataset=True)
    header = "max_power_w,sources,trial,method,status,length_s,lower_bound_s,solve_time_s,assignment"
    assert (tmp_path / "trials.csv").read_text().splitlines()[0] == header
    assert (len(result.trials), len(pd.read_csv(tmp_path / "summary.csv"))) == (48, 8)
    assert json.loads((tmp_path / "manifest.json").read_text())["versions"][0]["wpccn"] == wpccn.__version__
    assert (tmp_path / "summary.png").read_bytes().startswith(b"\x89PNG")
    network = wpccn.generate(3, 2, seed=4, trial=5, max_power_w=1)
    assert result.network(5, max_power_w=1, sources=3) == network
    for row in result.trials.tail(2).itertuples():
        alone = wpccn.solve(network, row.method)
        assert (row.length_s, row.assignment.split()) == (alone.length_s, list(alone.assignment.values()))
    with np.load(tmp_path / "dataset-3.npz") as dataset:
        assert np.array_equal(dataset["relay_gains"][5], network.relay_gains)
        assert np.array_equal(dataset["choice"][5], wpccn.solve(network).schedule.choice)


def test_the_summary_by_hand():
    result = run(study={"trials": 40, "methods": ["htc", "exact"]})
    htc, exact = (result.trials.query("method == @name")["length_s"].to_numpy() for name in ("htc", "exact"))
    row = result.summary.iloc[0]
    assert (row["mean_s"], row["median_s"]) == pytest.approx((htc.mean(), np.median(htc)))
    assert row["mean_gap_low"] < row["mean_gap"] == pytest.approx(np.mean(htc / exact - 1))
    assert (row["feasible"], row["optimal"], result.summary["mean_gap"][1]) == (40, 0, 0)


def test_the_intervals():
    sample = np.random.default_rng(0).normal(size=2001)
    assert statistics.mean(sample).high - sample.mean() == pytest.approx(1.96 / 2001**0.5, rel=0.1)
    resampled = statistics.bootstrap(lambda values: np.median(values, axis=-1), sample)
    assert statistics.median(sample) == pytest.approx(resampled, abs=0.01)


def test_the_savings_over_htc():
    study = {"seed": 1, "trials": 1000, "methods": ["exact", "htc"], "sweep": {"max_power_w": [1e-4, 1.0]}}
    summary = run(study=study).summary
    assert 0.86 <= 1 - summary["median_s"][0] / summary["median_s"][1] <= 0.90
    assert 0.18 <= 1 - summary["mean_s"][2] / summary["mean_s"][3] <= 0.22


def test_resuming_and_extending_keep_the_finished_rows(tmp_path):
    run(tmp_path, trials=4)
    table = tmp_path / "trials.csv"
    lines = table.read_text().splitlines(keepends=True)
    table.write_text("".join(lines[:12]) + lines[12][:-4])
    assert without_times(run(tmp_path)).equals(without_times(run()))
    assert set(lines[:12]) < set(table.read_text().splitlines(keepends=True))
    whole = table.read_text()
    assert len(run(tmp_path, trials=2).trials) == 16
    assert table.read_text() == whole


@pytest.mark.parametrize(
    "change", [{"seed": 5}, {"methods": ["exact"]}, {"scenario": {"relays": 3}}, {"gap": 0.1}]
)
def test_another_studys_folder_is_refused(tmp_path, change):
    run(tmp_path, trials=1)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(wpccn.InputError, match="different study"):
        run(tmp_path, STUDY | change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_foreign_edited_and_busy_folders_are_refused(tmp_path):
    (tmp_path / "trials.csv").write_text("mine\n")
    with pytest.raises(wpccn.InputError, match="no manifest"):
        run(tmp_path)
    run(tmp_path / "new", trials=1)
    with open_folder(tmp_path / "new", read_plan(STUDY)), pytest.raises(wpccn.InputError, match="in use"):
        run(tmp_path / "new")
    table = tmp_path / "new" / "trials.csv"
    table.write_text(table.read_text().replace("htc", "mine"))
    with pytest.raises(wpccn.InputError, match="row 3"):
        run(tmp_path / "new")


def test_failures_and_time_outs_are_counted_rows(tmp_path, monkeypatch):
    real = batches.solve
    monkeypatch.setattr(
        batches, "solve", lambda n, method, **more: 1 / 0 if method == "htc" else real(n, method, **more)
    )
    study = {
        "trials": 2,
        "methods": ["enumerate", "htc", "bba"],
        "scenario": {"sources": 30},
        "time_limit": 0,
    }
    with pytest.warns(wpccn.InputNote, match="4 solves failed"):
        summary = run(tmp_path, study).summary
    assert (summary["error"].tolist(), summary["time_limit"].tolist()) == ([2, 2, 0], [0, 0, 2])
    assert "1,htc: ZeroDivisionError" in (tmp_path / "errors.txt").read_text()


def test_settings_for_one_method():
    result = run(study=STUDY | {"method": {"htc": {"rho": 0.5, "trials": 2, "max_sources": 2}}})
    rows = result.trials.query("method == 'htc'")
    assert (len(rows), set(rows["sources"])) == (4, {2})
    assert (
        rows["length_s"].iloc[-1]
        == wpccn.solve(result.network(1, max_power_w=1, sources=2), "htc", rho=0.5).length_s
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("trials", "trails"), "did you mean 'trials'"),
        (TEXT.replace("relays", "relais"), "did you mean 'relays'"),
        (TEXT.replace("max_power_w", "max_power"), "did you mean 'max_power_w'"),
        (TEXT.replace("rstma", "rstm"), "did you mean 'rstma'"),
        ("seed = 2\n" + TEXT, "duplicate key.*seed"),
        (TEXT.replace("1.0]", "-1]"), "max_power_w is -1"),
        (TEXT.replace("1.0]", "0.001]"), "twice"),
        (TEXT.replace("[1e-4, 1e-3, 1.0]", "1"), "list of values"),
        (TEXT.replace("200", "0"), "trials"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_faults_in_the_file(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(wpccn.InputError, match=message):
        run(tmp_path / "out", tmp_path / "s.toml")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(
        ("# Étude\n" + TEXT.replace("seed", "Seed")).replace("\n", "\r\n").encode(encoding)
    )
    assert read_plan(tmp_path / "s.toml").identity == read_plan(ROOT / "examples" / "study.toml").identity


def test_counts_may_be_written_as_reals():
    plan = read_plan({"trials": 1e3, "sweep": {"sources": [2.0]}})
    assert (plan.trials, repr(plan.points[0].values)) == (1000, "(2,)")
    with pytest.raises(wpccn.InputError, match="sources"):
        read_plan({"sweep": {"sources": [2.5]}})


def stacked(networks, axis):
    arrays = {
        key: value
        for key, value in networks[0].to_arrays().items()
        if "names" not in key and "position" not in key
    }
    return arrays | {key: np.stack([network.to_arrays()[key] for network in networks], axis) for key in GAINS}


@pytest.mark.parametrize(("name", "axis"), [("h.npz", 0), ("h.mat", -1)])
def test_a_stack_of_realisations(tmp_path, name, axis):
    arrays = stacked([wpccn.generate(3, 2, trial=trial) for trial in range(7)], axis)
    savemat(tmp_path / name, arrays) if axis else np.savez(tmp_path / name, **arrays)
    sweep = {"sweep": {"max_power_w": [1e-4, 1]}}
    ours = run(study={"stack": {"file": str(tmp_path / name)}, **sweep})
    assert without_times(ours).equals(
        without_times(run(study={"trials": 7, "scenario": {"sources": 3}, **sweep}))
    )


def test_a_stack_that_fits_both_ways_needs_its_axis(tmp_path):
    np.savez(tmp_path / "h.npz", **stacked([wpccn.generate(2, 2, trial=trial) for trial in range(2)], -1))
    stack = {"file": str(tmp_path / "h.npz")}
    with pytest.raises(wpccn.InputError, match="Set axis"):
        run(study={"stack": stack})
    found = run(study={"stack": stack | {"axis": "last"}}).network(1)
    assert np.array_equal(found.relay_gains, wpccn.generate(2, 2, trial=1).relay_gains)
