"""A study as a LaTeX table, and as a .mat file."""

import dataclasses
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import wpccn
from wpccn.problem.objectives import NAMES
from wpccn.solvers.comparison.statistic import STATISTICS
from wpccn.support.latex import escaped, with_formulas

pytestmark = pytest.mark.filterwarnings("ignore::wpccn.InputNote")

AWKWARD = r"[50%] R&D #1_a {b} ~^\ $x$ <|> --"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture(scope="module")
def found():
    sweep = {"max_power_w": [1e-4, 1e-3], "relays": [1, 2]}
    return wpccn.study({"trials": 3, "methods": ["exact", "or-powmu"], "sweep": sweep}, jobs=1)


@pytest.fixture(scope="module")
def awkward():
    def draw(rng, **_):
        return wpccn.generate(2, 1, int(rng.integers(100)))

    spec = {"trials": 2, "sweep": {"2 größe_%": [AWKWARD, "ä"], "2 größe_#": [-1, np.inf], "on": [True]}}
    return wpccn.study(spec, jobs=1, networks=draw, functions={"my_\u03b1 (v2)": wpccn.best_relays})


def cells_of(table):
    rows = [line.removesuffix(r" \\") for line in table.splitlines() if line.endswith(r" \\")]
    return [[cell.strip() for cell in re.split(r"(?<!\\)&", row)] for row in rows]


def test_the_table_has_each_median_in_its_place(found):
    title, header, *rows = cells_of(found.to_latex(digits=6))
    assert "Median length (ms)" in title[-1]
    assert header == ["$K$", r"$P^{\max}$ (mW)", "exact", "OR+POWMU"]
    assert [row[:2] for row in rows] == [["1", "0.1"], ["", "1"], ["2", "0.1"], ["", "1"]]
    expected = found.summary.sort_values(["relays", "max_power_w"], kind="stable")["median_s"]
    assert [1e-3 * float(cell) for row in rows for cell in row[2:]] == pytest.approx(list(expected), rel=1e-5)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_every_statistic_under_every_objective(statistic):
    spec = {"trials": 1, "problem": {"horizon_s": 1}, "scenario": {"sources": 2}}
    text = wpccn.study(spec | {"sweep": {"objective": list(NAMES)}}, jobs=1).to_latex(None, statistic)
    assert text.count(r"\begin{tabular}") == (len(NAMES) if statistic in ("median", "mean") else 1)
    assert all(escaped(name) + " & " in text for name in NAMES) and "nan" not in text


def test_the_table_marks_what_rests_on_fewer_or_unproven_trials(found):
    summary = found.summary.copy()
    summary.loc[0, ["optimal", "infeasible"]] = [1, 2]
    summary.loc[2, ["optimal", "time_limit"]] = [2, 1]
    summary.loc[3, ["feasible", "error", "median_s"]] = [0, 3, np.nan]
    _, _, first, _, third, _, *notes = cells_of(dataclasses.replace(found, summary=summary).to_latex())
    assert (first[2].endswith(r"\dagger$"), "dagger" in first[3]) == (True, False)
    assert (third[2].endswith(r"\ddagger$"), third[3]) == (True, r"--$^\dagger$")
    assert "Fewer than 3 trials (2 infeasible and 3 failed in all)" in notes[0][0]
    assert "proven (1 in all)" in notes[1][0]


def test_users_text_is_escaped_and_their_formulas_stay(awkward):
    assert escaped(AWKWARD) == (
        r"{[}50\%] R\&D \#1\_a \{b\} \textasciitilde{}\textasciicircum{}\textbackslash{} \$x\$ "
        r"\textless{}\textbar{}\textgreater{} -{}-"
    )
    assert with_formulas("$N_t$ at 5% & $3") == r"$N_t$ at 5\% \& \$3"
    _, header, *rows = cells_of(awkward.to_latex(labels={"exact": "100% $R_1$"}))
    assert header[-2:] == [r"100\% $R_1$", r"my\_$\alpha$ (v2)"]
    assert {len(row) for row in rows} == {5}


@needs("pdflatex")
def test_latex_takes_the_tables(found, awkward, tmp_path):
    tables = [found.to_latex(None, "mean_gap"), awkward.to_latex(labels={"median": AWKWARD + " $5%$ ${$"})]
    document = "\n".join([r"\documentclass{article}\begin{document}", *tables, r"\end{document}"])
    (tmp_path / "d.tex").write_text(document, "utf-8")
    ran = subprocess.run(
        ["pdflatex", "-halt-on-error", "d.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert ran.returncode == 0, ran.stdout.decode(errors="replace")


def test_the_mat_file_has_every_column_bit_for_bit(found, tmp_path):
    found.to_mat(tmp_path / "s.mat")
    stored = loadmat(tmp_path / "s.mat", simplify_cells=True)
    for name in ("summary", "trials"):
        frame = getattr(found, name)
        assert list(stored[name]) == list(frame.columns)
        for column in frame:
            np.testing.assert_array_equal(stored[name][column], frame[column].tolist())


@needs("octave")
def test_octave_reads_awkward_names_and_text(awkward, tmp_path):
    with pytest.warns(wpccn.InputNote, match="so it is x2_gr__e___2"):
        awkward.to_mat(tmp_path / "s.mat")
    code = (
        "s = load('s.mat').summary; printf('%s|%s|%s|%g|%g', s.x2_gr__e__{1}, s.x2_gr__e__{end}, "
        "s.method{2}, s.x2_gr__e___2(end), s.on(1))"
    )
    ran = subprocess.run(["octave", "--no-gui", "-q", "--eval", code], cwd=tmp_path, capture_output=True)
    assert ran.stdout.decode() == f"{AWKWARD}|ä|my_\u03b1 (v2)|Inf|1", ran.stderr


def test_out_with_a_suffix_writes_that_file_and_still_resumes(cli):
    Path("s.toml").write_text("trials = 2")
    assert "Wrote s.mat" in cli("study", "s.toml", "--out", "s.mat", "--jobs", 1).err
    first = Path("s.study/trials.csv").read_text()
    ran = cli("study", "s.toml", "--out", "s.tex", "--trials", 3, "--jobs", 1, "--export", "more.MAT")
    assert (ran.code, Path("s.study/trials.csv").read_text().startswith(first)) == (0, True)
    assert Path("s.tex").read_text() == wpccn.load_study("s.mat").to_latex()
    counts = [len(loadmat(name, simplify_cells=True)["trials"]["trial"]) for name in ("s.mat", "more.MAT")]
    assert counts == [2, 3]


def test_a_folder_with_such_a_name_still_resumes_and_a_bad_export_is_refused_first(cli):
    Path("s.toml").write_text("trials = 2")
    cli("study", "s.toml", "--out", "old", "--jobs", 1)
    Path("old").rename("old.mat")
    assert cli("study", "s.toml", "--out", "old.mat", "--trials", 3, "--jobs", 1).code == 0
    assert (len(wpccn.load_study("old.mat").trials), Path("old.study").exists()) == (3, False)
    assert (cli("study", "s.toml", "--out", "new", "--export", "t.xlsx").code, Path("new").exists()) == (
        2,
        False,
    )
