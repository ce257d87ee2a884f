"""Datasets: their labels, those of a user's own model, their files, and the scores of predictions."""

import dataclasses
import itertools
import pickle
import runpy
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from networks import FIXTURES, ROOT
from pyomo.gdp import Disjunct, Disjunction

import wpccn
from wpccn import InputError, InputNote
from wpccn.models import build_minlp
from wpccn.plots import new_axes, plot_gaps
from wpccn.problem.objectives import NAMES
from wpccn.results.silence import silent_sources
from wpccn.support import limits

pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")

OFFLOADING = runpy.run_path(str(ROOT / "examples" / "offloading.py"))


def dataset(folder, objective="length", **more):
    spec = {"trials": 4, "problem": {"objective": objective, "horizon_s": 10}, **more}
    wpccn.study(spec, folder, jobs=1, dataset=True)
    return wpccn.load_dataset(folder / "dataset.npz")


@pytest.mark.parametrize("objective", NAMES)
def test_a_score_does_not_depend_on_what_is_done_to_the_features(objective, tmp_path):
    data = dataset(tmp_path, objective, scenario={"sources": 2}, trials=2)
    direct = np.zeros_like(data.choice)
    before = data.score(direct)
    assert before["gap"].max() > 0
    for values in (*data.arrays.values(), data.value):
        values /= np.abs(values).max()
    data.choice[:] = 0
    del data.arrays["relay_gains"]
    for same in (data, pickle.loads(pickle.dumps(data)), dataclasses.replace(data, arrays={})):
        assert same.score(direct).equals(before)


def rewritten(folder, without=(), **changes):
    with np.load(folder / "dataset.npz") as stored:
        arrays = {key: stored[key] for key in stored.files if key not in without}
    np.savez_compressed(folder / "other.npz", **(arrays | changes))
    return wpccn.load_dataset(folder / "other.npz")


def test_a_value_that_beats_the_optimum_is_an_error(tmp_path):
    data = dataset(tmp_path)
    direct = np.zeros_like(data.choice)
    loose = {"choice": direct, "value": data.score(direct)["value"].to_numpy()}
    for false in (
        rewritten(tmp_path, value=1.01 * data.value),
        rewritten(tmp_path, ["gap"], value=1.01 * data.value),
        rewritten(tmp_path, **loose),
    ):
        with pytest.raises(wpccn.InputError, match=r"trial 0 has the value .* beats the dataset's optimum"):
            false.score(data.choice)
    assert not rewritten(tmp_path, value=1.01 * data.value, gap=0.02).score(data.choice)["gap"].any()
    with pytest.warns(wpccn.InputNote, match="beat their labels"):
        assert rewritten(tmp_path, ["gap"], **loose).score(data.choice)["gap"].min() < 0


def test_a_gap_that_is_no_number_is_refused(tmp_path):
    dataset(tmp_path, trials=1)
    for gap in (np.nan, -1, "wide", [0, 1]):
        with pytest.raises(wpccn.InputError, match=r"other\.npz"):
            rewritten(tmp_path, gap=gap)


def test_a_study_with_no_folder_writes_no_dataset():
    with pytest.warns(InputNote, match="no dataset is written"):
        wpccn.study({"trials": 1}, jobs=1, dataset=True)


def test_a_frame_and_truth_values_score_as_integers_do(tmp_path):
    data = dataset(tmp_path, scenario={"sources": 3, "relays": 1})
    choices = np.array([[1, 0, 0], [0, 1, 1], [1, 1, 0], [0, 0, 1]])
    expected = data.score(choices)
    frame = pd.DataFrame(choices, columns=["S1", "S2", "S3"])
    by_name = pd.DataFrame(np.array(["AP", "R1"])[choices], columns=frame.columns)
    for same in (choices > 0, pd.DataFrame(choices), frame[["S3", "S1", "S2"]], frame > 0, by_name):
        assert data.score(same).equals(expected)
    shuffled = frame.iloc[[2, 0, 3, 1]]
    assert data.score(shuffled, shuffled.index)["value"].tolist() == expected["value"][[2, 0, 3, 1]].tolist()
    for bad, cause in (
        (shuffled, "rows=frame.index"),
        (frame.rename(columns={"S2": "s2"}), "no column for S2"),
    ):
        with pytest.raises(InputError, match=cause):
            data.score(bad)
    with pytest.raises(InputError, match="which of 2 relays"):
        dataset(tmp_path / "two").score(np.ones((4, 5), bool))


def test_the_gaps_of_scores_are_drawn(tmp_path):
    data = dataset(tmp_path)
    direct, best = data.score(np.zeros_like(data.choice)), data.score(data.choice)
    ax = plot_gaps(direct, new_axes())
    assert ax.lines[0].get_xdata()[1:-1] == pytest.approx(np.sort(100 * direct["gap"]))
    assert "proven optimum" in ax.get_xlabel()
    lines = plot_gaps({"all direct": direct, "mine": best.assign(gap=np.inf)}, new_axes()).lines
    assert [(line.get_label(), line.get_ydata()[-1]) for line in lines] == [("all direct", 100), ("mine", 0)]


# With circuit power, a weak source is best left silent.
SOME_SILENT = {"objective": "sum_rate", "circuit_power_w": 1e-5, "weights": {"S1": 0}}


@pytest.mark.parametrize("at_once", [True, False])
def test_silent_sources_are_marked_and_count_for_no_mismatch(at_once, tmp_path):
    spec = {"trials": 6, "scenario": {"sources": 6}, "problem": SOME_SILENT}
    wpccn.study(spec, tmp_path, jobs=1, dataset=at_once)
    data = dataset(tmp_path, **spec)
    bits = np.array([wpccn.solve(data.problem(row)).schedule.bits for row in range(6)])
    assert np.array_equal(data.silent, bits < 1e-3)
    assert (data.silent[:, 0].all(), data.silent.all(axis=1).any()) == (True, False)
    assert np.array_equal(rewritten(tmp_path, ["silent"]).silent, data.silent)
    scores = data.score(np.where(data.silent, (data.choice + 1) % 3, data.choice))
    assert (scores["matches"].all(), scores["gap"].max() < 2e-6) == (True, True)
    assert not data.score((data.choice + 1) % 3)["matches"].any()


@pytest.mark.parametrize(
    ("fields", "is_silent"),
    [
        ({"objective": "sum_rate"}, True),
        ({"objective": "sum_rate", "weights": [1e12, 1, 1]}, False),
        ({"objective": "sum_rate", "min_rate_bps": {"S1": 1e-8}}, False),
        ({"objective": "common_rate"}, False),
        ({"objective": "proportional_fair"}, False),
    ],
)
def test_a_trace_of_bits_is_silence_only_if_nothing_depends_on_it(fields, is_silent):
    network = wpccn.generate(3, 0)
    fair = wpccn.solve(wpccn.Problem(network, "common_rate")).schedule
    schedule = dataclasses.replace(fair, bits=fair.bits * [1e-9, 1, 1])
    assert silent_sources(wpccn.Problem(network, **fields), schedule).tolist() == [is_silent, False, False]


def test_a_source_with_no_demand_is_silent(tmp_path):
    def draw(rng):
        return wpccn.Network.from_arrays(**wpccn.generate(3, 1).to_arrays() | {"demand_bits": [5, 0, 9]})

    wpccn.study({"trials": 2}, tmp_path, jobs=1, networks=draw, dataset=True)
    assert wpccn.load_dataset(tmp_path / "dataset.npz").silent.tolist() == [[False, True, False]] * 2


def devices(rng):
    return OFFLOADING["devices"](rng.uniform(5e-7, 8e-6, 3)).network


def test_the_labels_of_offloading_are_the_best_of_all_decisions(tmp_path):
    model, spec = OFFLOADING["offloading"], {"trials": 3, "problem": {"objective": "sum_rate"}}
    found = wpccn.study(spec, tmp_path, jobs=1, networks=devices, models={"mec": model}, dataset=True).trials
    data = wpccn.load_dataset(tmp_path / "dataset-mec.npz")
    offloads = data.variables["offloads"]
    assert data.value.tolist() == found["value"][found["method"] == "mec"].tolist()
    assert data.variable_names["offloads"] == ["offloads[S1]", "offloads[S2]", "offloads[S3]"]
    assert (np.array_equal(data.silent, offloads == 0), set(offloads.flat)) == (True, {0, 1})
    assert (data.value > wpccn.load_dataset(tmp_path / "dataset.npz").value).all()

    decisions = np.array(list(itertools.product([False, True], repeat=3)))
    scores = data.score(decisions, rows=[1] * 8, model=model)
    assert (
        scores["matches"].tolist()
        == (scores["gap"] < 2e-6).tolist()
        == (decisions == offloads[1]).all(1).tolist()
    )
    by_index = pd.DataFrame(offloads[1:2], columns=["S1", "S2", "S3"]).iloc[:, ::-1]
    for same in ({"offloads": by_index}, by_index, by_index.rename(columns="offloads[{}]".format)):
        assert data.score(same, rows=[1], model=model)["matches"].all()
    for arguments, cause in (
        ({"choices": offloads}, "as model="),
        (
            {"choices": offloads, "model": partial(model_with_gain, model)},
            "does not build the dataset's model",
        ),
        ({"choices": {"offload": offloads}, "model": model}, "did you mean 'offloads'"),
        ({"choices": offloads * 0.9, "model": model}, "round it"),
        ({"choices": offloads[:, :2], "model": model}, "in the shape"),
    ):
        with pytest.raises(InputError, match=cause):
            data.score(**arguments)
    assert np.isnan(data.score([[2, 0, 0]], rows=[0], model=model)["value"]).all()


def test_devices_that_all_compute_alone_are_all_silent(tmp_path):
    spec = {"trials": 1, "methods": ["mec"], "problem": {"objective": "sum_rate"}}
    own = {
        "networks": lambda rng: OFFLOADING["devices"]([1e-8] * 3).network,
        "models": {"mec": OFFLOADING["offloading"]},
    }
    wpccn.study(spec, tmp_path, jobs=1, dataset=True, **own)
    data = wpccn.load_dataset(tmp_path / "dataset-mec.npz")
    assert (data.silent.all(), data.variables["offloads"].any(), data.choice.any()) == (True, False, False)


def model_with_gain(build, problem):
    model = build(problem)
    model.objective.set_value(1.01 * model.objective.expr)
    return model


def rented(problem):
    """Each relay is rented by the source, with a discount under a contract. The cost is minimised."""
    model = build_minlp(problem)
    model.slots = pyo.Var(model.relays, domain=pyo.Integers)
    model.paid = pyo.Constraint(model.relays, rule=lambda m, j: m.slots[j] >= sum(m.b[:, j]))
    model.fee = pyo.Var(bounds=(0, 1e3))
    model.terms = Disjunct(["by slot", "flat[1]"])
    model.terms["by slot"].rule = pyo.Constraint(expr=model.fee >= sum(model.slots.values()))
    model.terms["flat[1]"].rule = pyo.Constraint(expr=model.fee >= 2.5)
    model.contract = Disjunction(expr=list(model.terms.values()))
    model.objective.set_value(1e3 * model.length_s + model.fee + 1e-2 * sum(model.slots.values()))
    return model


RENTED = {"trials": 2, "methods": ["rented"], "scenario": {"sources": 3}, "sweep": {"relays": [1, 2]}}


def test_a_models_labels_come_later_from_workers_and_after_a_kill(tmp_path):
    run = partial(wpccn.study, RENTED, tmp_path, models={"rented": rented})
    run(jobs=1)
    rows = (tmp_path / "trials.csv").read_text()
    run(jobs=2, dataset=True)
    assert (tmp_path / "trials.csv").read_text() == rows
    data = wpccn.load_dataset(tmp_path / "dataset-rented-1.npz")
    assert {key: own.shape for key, own in data.variables.items()} == {
        "b": (2, 9),
        "slots": (2, 2),
        "terms.binary_indicator_var": (2, 2),
    }
    assert np.array_equal(data.variables["slots"], [np.bincount(own, minlength=3)[1:] for own in data.choice])
    assert not data.score({"b": data.choice}, model=rented)["gap"].gt(2e-6).any()
    assert data.score({"slots": np.zeros((2, 2))}, model=rented)["gap"].min() > 0
    with pytest.raises(InputError, match="say which are predicted"):
        data.score(data.choice, model=rented)

    labels = tmp_path / "dataset-labels.jsonl"
    labels.write_text(labels.read_text()[:-20])
    solved = []
    run(jobs=1, dataset=True, progress=lambda done, total: solved.append((done, total)))
    assert solved == [(4, 4)]
    assert np.array_equal(wpccn.load_dataset(tmp_path / "dataset-rented-1.npz").choice, data.choice)


def test_an_edited_model_gets_new_labels(tmp_path):
    def direct(problem):
        model = build_minlp(problem)
        model.b[:, "AP"].fix(1)
        return model

    def run(model, **options):
        spec = {"trials": 1, "methods": ["mine"], "scenario": {"sources": 2}}
        wpccn.study(spec, tmp_path, jobs=1, models={"mine": model}, **options)
        return wpccn.load_dataset(tmp_path / "dataset-mine.npz")

    assert run(lambda problem: build_minlp(problem), dataset=True).choice.any()
    with pytest.warns(InputNote, match="changed since dataset-mine"):
        run(direct)
    data = run(direct, dataset=True)
    assert not data.choice.any()
    assert np.isinf(data.score([[1, 1]], model=direct)["gap"]).all()


def test_a_stored_dataset_of_a_model_scores():
    data = wpccn.load_dataset(FIXTURES / "stored" / "dataset-3.npz")
    scores = pickle.loads(pickle.dumps(data)).score(data.variables, model=OFFLOADING["offloading"])
    assert scores["value"].tolist() == pytest.approx(data.value, rel=2e-6)


def test_extending_a_sweep_leaves_no_stale_file(tmp_path):
    wpccn.study({"trials": 1, "sweep": {"relays": [1]}}, tmp_path, jobs=1, dataset=True)
    shutil.copy(tmp_path / "dataset.npz", tmp_path / "dataset-train.npz")
    wpccn.study({"trials": 1, "sweep": {"relays": [1, 2]}}, tmp_path, jobs=1, dataset=True)
    assert {path.stem for path in tmp_path.glob("*.npz")} == {"dataset-0", "dataset-1", "dataset-train"}


@pytest.mark.parametrize("scenario", [{"sources": 20}, {"antennas": 8}])
def test_a_dataset_over_the_limit_is_refused_before_the_work(scenario, tmp_path):
    dataset(tmp_path / "fits", scenario=scenario, trials=4)
    with np.load(tmp_path / "fits" / "dataset.npz") as stored:
        by_trial = [stored[key] for key in (*stored["by_trial"], "choice", "trial", "value", "length_s")]
    trial_bytes = sum(own[0].nbytes for own in by_trial) + by_trial[-4][0].nbytes
    most = limits.DATASET_BYTES // trial_bytes
    with pytest.raises(InputError, match=f"2,048 MiB: run fewer than {most:,} trials"):
        dataset(tmp_path / "large", scenario=scenario, trials=most + 1)
    assert not (tmp_path / "large").exists()


def test_a_file_over_the_limit_is_refused_for_its_size(tmp_path, monkeypatch):
    dataset(tmp_path, trials=2)
    monkeypatch.setattr(limits, "DATASET_BYTES", limits.MIB)
    with pytest.raises(InputError, match=r"relay_gains cannot be read: .* larger than the limit of 1 MiB"):
        rewritten(tmp_path, relay_gains=np.zeros((2, 300, 300)))
