"""A researcher's own methods, networks and layout in a study, and a study that grows."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import FIXTURES, ROOT, changed

import wpccn
from wpccn.studies import batches
from wpccn.studies.fingerprints import fingerprint

STUDY = {"seed": 2, "trials": 4, "methods": ["exact"], "sweep": {"max_power_w": [1e-3, 1.0]}}


def run(out=None, study=STUDY, jobs=1, **options):
    return wpccn.study(study, out, jobs=jobs, **options)


def lines(folder):
    return (folder / "trials.csv").read_bytes().splitlines()


def too_short(network):
    best = wpccn.solve(network).schedule
    return replace(best, harvest_time_s=0.999 * best.harvest_time_s)


FAULTY = {
    "raises": (lambda network: {}["x"], "KeyError"),
    "exits": (lambda network: exit(3), "SystemExit"),
    "nonsense": (lambda network: 42, "returned 42"),
    "partial": (lambda network: {"S1": "AP"}, "leaves out"),
    "short": (too_short, "energy"),
    "no time": (lambda network: replace(wpccn.solve(network).schedule, length_s=0.0), "length"),
    "nothing": (lambda network: wpccn.Result("x", "optimal"), "no schedule"),
    "fatal": (lambda network: os._exit(9), "died"),
}


def test_faulty_functions_cost_only_their_own_rows(tmp_path):
    with pytest.warns(wpccn.InputNote, match="8 solves failed"):
        found = run(tmp_path, {"trials": 1}, jobs=2, functions={name: f for name, (f, _) in FAULTY.items()})
    assert found.trials["status"].tolist() == ["optimal"] + ["error"] * 8
    causes = dict(line.split(": ", 1) for line in (tmp_path / "errors.txt").read_text().splitlines())
    assert not [name for name, (_, cause) in FAULTY.items() if cause not in causes[f"0,{name}"]]


def test_a_claim_of_optimality_is_no_proof():
    def boasting(network):
        result = wpccn.solve(network, "htc")
        return replace(result, status="optimal", lower_bound_s=result.length_s)

    found = run(
        study={"trials": 3, "methods": ["Boast"]}, functions={"Boast": boasting, "plain": wpccn.best_relays}
    )
    assert (set(found.trials["status"]), found.trials["lower_bound_s"].count()) == ({"feasible"}, 0)
    assert found.summary[["method", "gap_to"]].values.tolist() == [
        ["Boast", "best method"],
        ["plain", "best method"],
    ]
    assert found.trials["length_s"][1] == wpccn.solve(found.network(0), "or-powmu").length_s


def test_own_networks_with_any_keys_and_names(tmp_path):
    def draw(rng, Count, kind, extra):
        assert (type(Count), extra) == (int, 7)
        network = wpccn.generate(Count, 2, int(rng.integers(10**6)), fading=kind != "calm, flat")
        return changed(network, relay_names=['=a b,"c"', "100%"])

    study = {
        "trials": 3,
        "scenario": {"extra": 7},
        "sweep": {"Count": [2, 3], "kind": ["faded", "calm, flat"]},
    }
    found = run(tmp_path, study, networks=draw, dataset=True)
    network = found.network(2, Count=3, kind="calm, flat")
    assert wpccn.solve(network).length_s == found.trials["length_s"].iloc[-1]
    assert (
        np.load(tmp_path / "dataset-3.npz")["choice"][2].tolist()
        == wpccn.solve(network).schedule.choice.tolist()
    )
    assert pd.read_csv(tmp_path / "trials.csv")["kind"].tolist() == found.trials["kind"].tolist()
    assert wpccn.load_study(tmp_path, networks=draw).network(2, Count=3, kind="calm, flat") == network
    with pytest.raises(wpccn.InputError, match="networks="):
        wpccn.load_study(tmp_path).network(2, Count=3, kind="faded")
    with pytest.raises(wpccn.InputError, match=r"different study.*networks"):
        run(tmp_path, study, networks=lambda rng, **_: network)
    with pytest.raises(wpccn.InputError, match=r"called as f\(rng, extra="):
        run(None, study, networks=lambda rng: network)


@pytest.mark.filterwarnings("ignore::wpccn.InputNote")
@pytest.mark.parametrize("is_stored", [False, True])
def test_growing_runs_only_what_is_new(tmp_path, monkeypatch, is_stored):
    folder = tmp_path / "study"
    study = {"seed": 1, "trials": 2, "methods": ["exact", "htc"], "method": {"htc": {"rho": 0.7}}}
    study |= {"scenario": {"sources": 3, "max_demand_bits": 200}, "sweep": {"max_power_w": [1e-3, None]}}
    shutil.copytree(FIXTURES / "stored" / "study-1", folder) if is_stored else run(folder, study)
    before, solved, real = lines(folder), [], batches._solve
    monkeypatch.setattr(batches, "_solve", lambda *job: solved.append(job) or real(*job))
    larger = study | {"methods": ["rstma", "exact", "htc"], "sweep": {"max_power_w": [1e-3, 0.1, None]}}
    found = run(folder, larger, functions={"mine": wpccn.best_relays})
    assert (set(before) < set(lines(folder)), len(solved), len(found.trials)) == (True, 24 - 8, 24)
    fresh = run(None, larger, functions={"mine": wpccn.best_relays})
    assert found.trials["length_s"].tolist() == pytest.approx(fresh.trials["length_s"].tolist(), rel=1e-12)
    assert {path.suffix for path in folder.iterdir()} == {".json", ".csv", ".png"}


def via(relay):
    return lambda network: dict.fromkeys(network.sources.names, relay)


def test_an_edited_function_runs_again_and_its_rows_are_kept_apart(tmp_path):
    first = run(tmp_path, functions={"mine": via("R1")})
    assert run(tmp_path, functions={"mine": via("R1")}).trials.equals(first.trials)
    with pytest.warns(wpccn.InputNote, match="mine has been edited"):
        second = run(tmp_path, functions={"mine": via("R2")})
    assert set(second.trials.query("method == 'mine'")["assignment"]) == {"R2 R2 R2 R2 R2"}
    assert second.trials.query("method == 'exact'").equals(first.trials.query("method == 'exact'"))
    assert (tmp_path / "earlier-1.csv").read_text().count("R1 R1 R1 R1 R1") == 8


def test_what_a_fingerprint_notices():
    def of(source):
        exec(source, names := {"__name__": "__main__", "np": np})
        return fingerprint(names["f"])

    base = (
        "W = np.ones(3); seen = []\ndef helper(): return 1\ndef f(n): return helper() + W.sum() + len(seen)"
    )
    assert of(base) == of("# a remark\n\n" + base)
    for edit in (("return 1", "return 2"), ("ones", "zeros"), ("+ len", "- len")):
        assert of(base.replace(*edit))["code"] != of(base)["code"]
    other = of(base.replace("[]", "[1]"))
    assert (other["code"] == of(base)["code"], other["state"] == of(base)["state"]) == (True, False)


def test_errors_run_again_only_when_asked(tmp_path):
    def flaky(network):
        return wpccn.best_relays(network) if (tmp_path / "mended").exists() else None

    for _ in range(2):
        with pytest.warns(wpccn.InputNote, match="8 solves failed.*returned None.*retry"):
            run(tmp_path / "out", functions={"mine": flaky})
        (tmp_path / "mended").touch()
    kept = [line for line in lines(tmp_path / "out") if b"error" not in line]
    assert not run(tmp_path / "out", functions={"mine": flaky}, retry_errors=True).summary["error"].any()
    assert (set(kept) < set(lines(tmp_path / "out")), (tmp_path / "out" / "errors.txt").exists()) == (
        True,
        False,
    )


@pytest.mark.parametrize(
    "saving",
    [
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "utf-8-sig"},
        {"sep": "\t", "encoding": "utf-16"},
        {"quoting": 1, "float_format": "%.14E"},
    ],
)
def test_a_table_that_a_spreadsheet_saved_resumes(tmp_path, saving):
    study = STUDY | {"sweep": {"fading": [True, False], "max_power_w": [1e-4, None]}}
    first = run(tmp_path, study).trials
    first.assign(fading=first["fading"].astype(str).str.upper())[::-1].to_csv(
        tmp_path / "trials.csv", index=False, **saving
    )
    again = run(tmp_path, study, trials=5).trials.query("trial < 4")
    assert again["solve_time_s"].tolist() == pytest.approx(first["solve_time_s"].tolist(), rel=1e-12)


def test_what_a_spreadsheet_lost_is_named(tmp_path):
    first = run(tmp_path).trials
    first.to_csv(tmp_path / "trials.csv", index=False, float_format="%.5g")
    with pytest.warns(wpccn.InputNote, match="only about 5 digits"):
        run(tmp_path)
    first.drop(columns="status").to_csv(tmp_path / "trials.csv", index=False)
    with pytest.raises(wpccn.InputError, match="lacks status"):
        run(tmp_path)


def test_loading_a_running_study_writes_nothing(tmp_path):
    seen = []

    def look(done, total):
        with open(tmp_path / "trials.csv", "ab") as table:
            end = table.tell()
            table.write(b"1.0,3,exa")
            table.flush()
            before = {path: path.read_bytes() for path in tmp_path.iterdir()}
            seen.append(len(wpccn.load_study(tmp_path).trials) == done)
            assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
            table.truncate(end)

    found, loaded = run(tmp_path, progress=look), wpccn.load_study(tmp_path)
    assert (len(seen) > 1, all(seen), loaded.summary.equals(found.summary)) == (True, True, True)
    assert loaded.network(3, max_power_w=1) == found.network(3, max_power_w=1)
    assert len(wpccn.load_study(FIXTURES / "stored" / "study-1").trials) == 8


def test_a_layout_from_a_file_travels_with_the_folder(tmp_path):
    shutil.copy(ROOT / "examples" / "nodes.csv", tmp_path)
    (tmp_path / "s.toml").write_text('trials = 2\n[scenario]\npositions = "nodes.csv"\n')
    run(tmp_path / "out", tmp_path / "s.toml")
    assert wpccn.load_study(tmp_path / "out").network(1) == wpccn.generate(
        positions=tmp_path / "nodes.csv", trial=1
    )
    (tmp_path / "nodes.csv").write_text((tmp_path / "nodes.csv").read_text().replace("4.3", "4.4"))
    with pytest.raises(wpccn.InputError, match="differs in positions"):
        run(tmp_path / "out", tmp_path / "s.toml")
