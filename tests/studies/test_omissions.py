"""A study says which trials its statistics leave out, and what its labels and earlier rows stand for."""

import json
import sys
import types

import pandas as pd
import pytest

import wpccn
from wpccn.models import build_minlp
from wpccn.plots import new_axes, plot_gaps, plot_sweep
from wpccn.studies import models
from wpccn.studies.outcome import overview

TIGHT = {"trials": 12, "methods": ["exact", "direct"], "sweep": {"horizon_s": [0.01, 1e3]}, "problem": {}}


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    """A study, its folder, its notes, and how many of its networks cannot meet the shorter horizon."""
    folder = tmp_path_factory.mktemp("tight")
    with pytest.warns(wpccn.InputNote) as notes:
        found = wpccn.study(TIGHT, folder, jobs=1)
    late = sum(wpccn.solve(found.network(trial, horizon_s=0.01)).length_s > 0.01 for trial in range(12))
    assert 0 < late < 12
    return found, folder, [str(own.message) for own in notes], late


def texts_of(ax):
    return " ".join(" ".join(text.get_text().split()) for text in ax.texts)


def test_the_table_and_the_note_count_each_status(tight):
    found, folder, [message], late = tight
    missing = int((found.trials["status"] == "no_schedule").sum())
    header, rows = overview(found.summary)
    table = pd.DataFrame(rows, columns=header)
    counts = table[["infeasible", "unproven", "failed"]].astype(int).to_numpy().tolist()
    assert counts == [[late, 0, 0], [0, 0, missing], [0, 0, 0], [0, 0, 0]]
    assert f"{late + missing} have no schedule" in message
    assert f"exact has {late} infeasible; direct has {missing} no_schedule" in message
    with pytest.warns(wpccn.InputNote, match=message):
        wpccn.load_study(folder)


@pytest.mark.parametrize("statistic", ["median", "mean", "mean_gap"])
def test_the_figure_counts_them_too(tight, statistic):
    found, folder, _, late = tight
    for summary in (found.summary, pd.read_csv(folder / "summary.csv")):
        texts = texts_of(
            plot_sweep(summary[summary["method"] == "exact"], None, statistic, new_axes("column"))
        )
        assert f"Left out: {late} infeasible of 24 solves" in texts
        assert f"{12 - late}/12" in texts
    assert not texts_of(plot_sweep(found.summary.query("horizon_s > 1"), ax=new_axes()))


def test_so_do_the_other_figures(tight):
    found, _, _, late = tight
    assert f"{late} of 24 trials with no schedule ({late} infeasible)" in texts_of(
        plot_gaps(found.trials, new_axes())
    )
    exact = found.trials.query("method == 'exact'")
    assert f"{late} of 24 rows" in texts_of(plot_sweep(exact, "horizon_s", y="value", ax=new_axes()))


def test_the_command_ends_with_the_note(cli, tmp_path):
    (tmp_path / "s.toml").write_text('trials = 12\nmethods = ["exact"]\n[problem]\nhorizon_s = 0.01\n')
    ran = cli("study", "s.toml", "--out", "out", "--jobs", 1)
    assert "infeasible" in ran.out.splitlines()[0]
    assert "infeasible" in ran.err.splitlines()[-1]


def test_a_model_without_a_proof_is_unproven_and_a_heuristic_is_not(monkeypatch):
    honest = models.outcome_of
    monkeypatch.setattr(models, "outcome_of", lambda *given: honest(*given)._replace(status="feasible"))
    spec = {"trials": 2, "methods": ["exact", "rstma"]}
    with pytest.warns(
        wpccn.InputNote, match="2 count with a schedule that is not proven.*status, mine has 2 feasible$"
    ):
        found = wpccn.study(spec, jobs=1, models={"mine": build_minlp})
    header, rows = overview(found.summary)
    assert [row[header.index("unproven")] for row in rows] == ["0", "0", "2"]
    assert "2 unproven" in texts_of(plot_sweep(found.summary, ax=new_axes()))


# Each way to hold a setting: the code, and how a model reads the setting.
SETTINGS = {
    "a class": ("class Config:\n    CAP = {}", "Config.CAP"),
    "a base class": ("class Base:\n    CAP = {}\nclass Config(Base): pass", "Config.CAP"),
    "a nested class": ("class Config:\n    class Relays:\n        CAP = {}", "Config.Relays.CAP"),
    "an instance's class": ("class Config:\n    CAP = {}\nconfig = Config()", "config.CAP"),
    "a static method": ("class Config:\n    @staticmethod\n    def cap(): return {}", "Config.cap()"),
    "a property": (
        "class Config:\n    @property\n    def cap(self): return {}\nconfig = Config()",
        "config.cap",
    ),
    "a function": ("def config(): pass\nconfig.CAP = {}", "config.CAP"),
    "a package": ("import settings\nsettings.relays.CAP = {}", "settings.relays.CAP"),
}


def capped(way, cap):
    code, setting = SETTINGS[way]
    source = f"""{code.format(cap)}
def model(problem):
    import pyomo.environ as pyo, wpccn.models
    m = wpccn.models.build_minlp(problem)
    m.cap = pyo.Constraint(m.relays, rule=lambda m, j: sum(m.b[:, j]) <= {setting})
    return m
"""
    exec(source, names := {"__name__": "__main__"})
    return names["model"]


@pytest.fixture
def settings(monkeypatch, tmp_path):
    package, module = types.ModuleType("settings"), types.ModuleType("settings.relays")
    package.__file__, module.__file__ = (
        str(tmp_path / "settings" / name) for name in ("__init__.py", "relays.py")
    )
    package.relays = module
    monkeypatch.setitem(sys.modules, "settings", package)


def resumed(folder, model):
    found = wpccn.study({"trials": 1, "scenario": {"sources": 3}}, folder, jobs=1, models={"mine": model})
    return found.trials.query("method == 'mine'")["assignment"].item()


@pytest.mark.filterwarnings("error::wpccn.InputNote")
@pytest.mark.parametrize("way", SETTINGS)
def test_an_edited_attribute_runs_again(way, tmp_path, settings, monkeypatch):
    monkeypatch.setattr(
        "wpccn.studies.run._write_summary", lambda *_: None
    )  # its figure takes most of the time
    first = resumed(tmp_path / "out", capped(way, 3))
    assert resumed(tmp_path / "out", capped(way, 3)) == first != "AP AP AP"
    with pytest.warns(wpccn.InputNote, match="mine has been edited"):
        assert resumed(tmp_path / "out", capped(way, 0)) == "AP AP AP"


def test_a_folder_with_no_record_of_attributes_resumes_with_a_note(tmp_path):
    first = resumed(tmp_path, capped("a class", 3))
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    for key in ("attributes_code", "attributes_state"):
        del manifest["study"]["methods"]["mine"][key]
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.warns(wpccn.InputNote, match="no record of.*earlier rows are kept"):
        assert resumed(tmp_path, capped("a class", 0)) == first
