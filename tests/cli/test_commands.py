"""Each command's output, and its exit codes."""

import csv
import errno
import json
import os
from pathlib import Path

import pytest
from networks import CASE_FOLDER, EXPECTED, FIXTURES, ROOT, case, changed
from scipy.io import loadmat

import wpccn
from wpccn import cli as command_line
from wpccn.solvers.catalogue import METHODS

FILE, OPTIMUM_S = CASE_FOLDER / "paper-3x2.json", EXPECTED["paper-3x2"][0]


def test_solve_then_check(cli):
    ran = cli("solve", FILE, "--json", "--out", "r.json", "--plot", "r.svg")
    result = json.loads(ran.out)
    assert (ran.code, result["status"], result["length_s"]) == (0, "optimal", pytest.approx(OPTIMUM_S))
    assert json.loads(Path("r.json").read_text()) == result
    assert Path("r.svg").exists()
    assert cli("check", FILE, "r.json").code == 0
    result["sources"][0]["time_s"] *= 0.99
    Path("r.json").write_text(json.dumps(result))
    failed = cli("check", FILE, "r.json")
    assert (failed.code, [line[:2] for line in failed.out.splitlines() if "VIOLATED" in line]) == (1, ["5g"])
    assert cli("verify", FILE, "--solvers", "", "--result", "r.json").code == 1


def test_names_stay_text(cli):
    names = ["[bold]x[/red]", "=HYPERLINK(1)", "台所"]
    wpccn.save(changed(case("paper-3x2"), source_names=names), "n.json")
    table = cli("solve", "n.json", "--out", "r.csv").out
    assert all(name in table for name in (*names, "mW", "ms"))
    with open("r.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows[1:4]] == [names[0], "'" + names[1], names[2]]
    assert sum(float(row["time_s"]) for row in rows) == pytest.approx(OPTIMUM_S)
    cli("solve", "n.json", "--out", "r.mat")
    stored = loadmat("r.mat", simplify_cells=True)
    assert (stored["length_s"], stored["source_names"].tolist()) == (pytest.approx(OPTIMUM_S), names)


def test_a_result_with_decomposed_accents(cli):
    stored = FIXTURES / "stored"
    Path("r.json").write_text((stored / "result-1.json").read_text("utf-8").replace("ü", "u\u0308"), "utf-8")
    assert cli("check", stored / "network-1.json", "r.json").code == 0


def test_generate_and_convert(cli):
    options = "--sources 4 --relays 1 --seed 9 --no-fading --max-power-w inf --relay-radius-m 2.5"
    expected = wpccn.generate(4, 1, 9, fading=False, max_power_w=None, relay_radius_m=2.5)
    assert cli("generate", *options.split(), "--out", "n.mat").code == 0
    assert wpccn.Network.from_dict(json.loads(cli("convert", "n.mat").out)) == expected


def test_generate_has_a_flag_for_every_scenario_key(cli):
    from wpccn.network.scenario import Scenario

    text = cli("generate", "--help").out
    assert [key for key in Scenario.model_fields if f"--{key.replace('_', '-')}" not in text] == []


def test_infeasible(cli):
    wpccn.save(changed(case("paper-2x1"), source_uplink_gain=[1e-5, 0], relay_gains=0), "n.json")
    for command in ("solve", "compare"):
        ran = cli(command, "n.json")
        assert (ran.code, "'S2' has no link" in ran.err) == (3, True)


def test_compare(cli, no_programs):
    ran = cli("compare", FILE)
    rows = {line.split()[0]: line.split() for line in ran.out.splitlines()[1:]}
    assert (ran.code, set(rows)) == (0, set(METHODS) - {"couenne"})
    htc = wpccn.solve(case("paper-3x2"), "htc").length_s
    assert float(rows["htc"][4][:-1]) == pytest.approx(100 * (htc / OPTIMUM_S - 1), rel=0.01)


def test_verify(cli, no_programs):
    ran = cli("verify", FILE, "--json")
    found = json.loads(ran.out)
    assert (ran.code, found["verdict"], found["runs"][-1]["solver"]["name"]) == (0, "agree", "scip")
    assert (
        cli("verify", FILE, "--solvers", "couenne").code
        == cli("solve", FILE, "--method", "couenne").code
        == 4
    )


def test_doctor(cli, no_programs, stand_in, monkeypatch):
    ran = cli("doctor", "--json")
    states = {entry["solver"]: entry["state"] for entry in json.loads(ran.out)["solvers"]}
    assert (ran.code, states["scip"], states["couenne"]) == (0, "works", "missing")
    monkeypatch.setenv("WPCCN_COUENNE", str(stand_in("couenne", "answer(0, [0.01] * count)")))
    monkeypatch.setenv("WPCCN_IPOPT", str(stand_in("ipopt", "answer(0, [0.01] * count)")))
    ran = cli("doctor")
    rows = [line.split() for line in ran.out.splitlines()]
    assert ran.code == 4
    assert ["couenne", "fails", "9.8.7"] in [row[:3] for row in rows]
    assert ["ipopt", "(executable)", "fails"] in [row[:3] for row in rows]


def test_export(cli):
    ran = cli("export", FILE, "--out", "m.nl", "--model", "milp", "--columns", "m.col")
    assert ran.out.split("seconds = ")[1].split()[0] in Path("m.nl").read_text().splitlines()[0]
    assert "b[S1,AP]" in Path("m.col").read_text().splitlines()


def test_study_and_trial(cli):
    study = ROOT / "examples" / "study.toml"
    ran = cli("study", study, "--out", "s", "--trials", 3, "--jobs", 1)
    assert (ran.code, len(ran.out.splitlines())) == (0, 10)
    assert cli("trial", study, 2, "--at", "max_power_w=1", "--out", "n.json").code == 0
    assert (
        f"1.0,2,exact,optimal,{wpccn.solve(wpccn.load('n.json')).length_s!r},"
        in Path("s/trials.csv").read_text()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve", "none.json"), "none.json: cannot read"),
        (("solve", "."), "cannot read"),
        (("solve", ROOT / "examples" / "links.csv"), "wpccn import"),
        (("solve", FILE, "--method", "exat"), "did you mean 'exact'"),
        (("solve", FILE, "--gap", "5"), "gap"),
        (("solve", FILE, "--gap", "x"), "--gap"),
        (("solve", FILE, "--rho", "0.5"), "belongs to htc"),
        (("solve", FILE, "--out", FILE), "is the input file"),
        (("solve", FILE, "--plot", "x.bmp"), ".png"),
        (("check", FILE, FILE), "a result file has"),
        (("verify", FILE, "--solvers", "gurobi"), "unknown solver"),
        (("export", FILE, "--out", "m.lp"), ".nl"),
        (("generate", "--efficiency", "50"), "write 0.5"),
        (("import", "t.csv", "--ap", "a", "--demand-bits", 1, "--bandwidth-hz", 1), "--noise-psd-dbm-per-hz"),
        (("study", ROOT / "examples" / "study.toml", "--out", "s", "--jobs", 0), "jobs"),
        (("study", ROOT / "examples" / "study.toml", "--out", FILE), "cannot write"),
        (("trial", ROOT / "examples" / "study.toml", 0), "max_power_w"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_bad_input(cli, arguments, message):
    ran = cli(*arguments)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


@pytest.mark.parametrize("option", [("--out", "no/r.json"), ("--plot", "no/r.png")])
def test_a_missing_folder_is_reported_before_the_solve(cli, monkeypatch, option):
    monkeypatch.setattr(wpccn, "solve", lambda *_, **__: pytest.fail("it solved first"))
    ran = cli("solve", FILE, *option)
    assert (ran.code, "the folder no does not exist" in ran.err) == (2, True)


def test_a_full_disk_leaves_the_earlier_file_and_still_prints_the_result(cli, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("r.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    ran = cli("solve", FILE, "--out", "r.json")
    assert (ran.code, "No space left" in ran.err, "optimal" in ran.out) == (2, True, True)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"r.json": "earlier"}


def test_no_help_is_cut_off_at_80_columns(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for command in ([], *([name] for name in command_line._COMMANDS)):
        lines = cli(*command, "--help").out.splitlines()
        assert not [
            line for line in lines if len(line) > 80 or (line.endswith("...") and "Usage" not in line)
        ]


def test_a_study_with_the_users_own_functions(cli):
    Path("own.py").write_text(
        "import wpccn\n"
        "def draw(rng, Kind): return wpccn.generate(3, 1, int(rng.integers(99)), fading=Kind == 'faded')\n"
        "def mine(network): return 1 / 0\n"
    )
    Path("s.toml").write_text('trials = 2\nmethods = ["exact", "mine"]\n[sweep]\nKind = ["faded", "calm"]\n')
    own = ("--networks", "own.py:draw")
    assert "--function mine=" in cli("study", "s.toml", "--out", "out", *own).err
    assert (
        "did you mean 'mine'" in cli("study", "s.toml", "--out", "out", "--function", "mine=own.py:mime").err
    )
    ran = cli("study", "s.toml", "--out", "out", "--function", "mine=own.py:mine", *own)
    assert (ran.code, "4 solves failed" in ran.err.splitlines()[-1], "optimum" in ran.out) == (0, True, True)
    assert cli("trial", "s.toml", 1, "--at", "Kind=calm", *own, "--out", "n.json").code == 0
    assert wpccn.solve(wpccn.load("n.json")).length_s == wpccn.load_study("out").trials["length_s"][6]
