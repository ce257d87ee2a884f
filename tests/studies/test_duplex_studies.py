"""Full duplex in studies: sweeps of its options, a user's own order, and datasets with orders."""

import numpy as np
import pytest

import wpccn
from wpccn import plots
from wpccn.models import build_minlp

SCENARIO = {"sources": 4, "relays": 1, "noise_psd_dbm_per_hz": -110}
FULL = {"trials": 3, "scenario": SCENARIO, "problem": {"duplex": "full"}}


def test_a_sweep_of_half_against_full_duplex_resumes_and_plots(tmp_path):
    sweep = {
        "self_interference_db": [None, -90, -70],
        "duplex": ["half", "full"],
        "harvest_while_sending": [False, True],
    }
    spec = {"trials": 1, "scenario": SCENARIO, "sweep": sweep, "problem": {"order": "given"}}
    wpccn.study(spec, tmp_path, jobs=1)
    study = wpccn.study(spec, tmp_path, trials=2, jobs=1)
    assert study.trials.equals(wpccn.load_study(tmp_path).trials)
    for row in study.trials.to_dict("records"):
        problem = wpccn.load_study(tmp_path).problem(row["trial"], **{key: row[key] for key in sweep})
        assert problem.duplex == row["duplex"]
        assert problem.harvest_while_sending == (row["harvest_while_sending"] and row["duplex"] == "full")
        assert row["value"] == wpccn.solve(problem).value
    lengths = study.trials.groupby(["duplex", "trial"])["value"].nunique()
    assert (lengths.tolist(), study.trials["slot_order"].isna().sum()) == ([6, 6, 1, 1], 12)
    assert len(plots.plot_sweep(study.summary, ax=plots.new_axes()).get_legend_handles_labels()[1]) == 4


@pytest.mark.parametrize("table", ["problem", "sweep"])
def test_an_option_that_has_no_effect_at_any_point_is_refused(table):
    spec = {"trials": 1, table: {"self_interference_db": {"problem": -90, "sweep": [-90]}[table]}}
    with pytest.raises(wpccn.InputError, match="no effect"):
        wpccn.study(spec, jobs=1)


def test_a_users_own_order_meets_the_optimum(tmp_path):
    def strongest_first(network):
        return [0] * 4, np.argsort(-network.sources.downlink_gain)

    functions = {
        "strongest": strongest_first,
        "relays only": lambda network: [0] * 4,
        "result": lambda network, problem: wpccn.schedule(
            problem, [0] * 4, order=strongest_first(network)[1]
        ),
        "too early": lambda network: ([1] * 4, ["R1", "S1", "S2", "S3", "S4"]),
        "short": lambda network: ([0] * 4, ["S1"]),
    }
    with pytest.warns(wpccn.InputNote):
        study = wpccn.study(FULL, tmp_path, functions=functions, models={"model": build_minlp}, jobs=1)
    rows = {method: rows.reset_index() for method, rows in study.trials.groupby("method")}
    for trial, order in enumerate(rows["strongest"]["slot_order"]):
        assert order.split() == [f"S{i + 1}" for i in strongest_first(study.network(trial))[1]]
    assert rows["result"][["value", "slot_order"]].equals(rows["strongest"][["value", "slot_order"]])
    assert (rows["exact"]["value"] <= rows["relays only"]["value"] * (1 + 1e-6)).all()
    assert (rows["relays only"]["value"] <= rows["strongest"]["value"] * (1 + 1e-9)).all()
    assert rows["model"]["value"].tolist() == pytest.approx(rows["exact"]["value"].tolist(), rel=1e-5)
    assert rows["model"]["slot_order"].notna().all()
    assert ({*rows["too early"]["status"]}, {*rows["short"]["status"]}) == ({"no_schedule"}, {"error"})


def test_a_dataset_has_the_orders_and_scores_others(tmp_path):
    study = wpccn.study(FULL, tmp_path, dataset=True, jobs=1)
    data = wpccn.load_dataset(tmp_path / "dataset.npz")
    names = np.array(["S1", "S2", "S3", "S4", "R1"])
    assert [" ".join(names[row[row >= 0]]) for row in data.order] == study.trials["slot_order"].tolist()
    for orders in (None, data.order):
        assert data.score(data.choice, orders=orders)["gap"].max() < 1e-6
    assert data.score(data.choice, orders=np.tile([3, 2, 1, 0, 4], (3, 1)))["gap"].max() > 1e-3
    with pytest.raises(wpccn.InputError, match="a row for each of the 3"):
        data.score(data.choice, orders=data.order[:2])


def test_a_table_saved_by_a_spreadsheet_keeps_its_orders(tmp_path):
    spec = FULL | {"sweep": {"harvest_while_sending": [False, True], "order": ["optimal", "given"]}}
    trials = wpccn.study(spec, tmp_path, jobs=1).trials
    text = (tmp_path / "trials.csv").read_text()
    (tmp_path / "trials.csv").write_text(text.replace(",", ";").replace("True", "TRUE").replace(".", ","))
    assert wpccn.load_study(tmp_path).trials.equals(trials)
