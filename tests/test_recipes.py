"""The recipes of docs/architecture.md, followed to the letter in a copy of the package's problem layer."""

import re
import shutil

from helpers import run_python
from networks import ROOT

# Ambient power during the harvest is the same as a stronger downlink, which the compiled engines solve.
SAME_AS_A_STRONGER_DOWNLINK = """
import pickle
import pytest
import wpccn
from networks import changed
from wpccn.problem.objectives import NAMES

@pytest.mark.parametrize("objective", NAMES)
def test_ambient_power_feeds_nodes_that_the_ap_cannot(objective, tmp_path):
    fed = wpccn.generate(3, 1, seed=2)
    unfed = changed(fed, source_downlink_gain=fed.sources.downlink_gain * [0, 0.5, 1], relay_downlink_gain=0)
    lack_w = [*(fed.source_harvest_w - unfed.source_harvest_w), *fed.relay_harvest_w]
    horizon_s = 2 * wpccn.solve(fed).length_s
    ambient_w = dict(zip(["S1", "S2", "S3", "R1"], lack_w))
    problem = wpccn.Problem(unfed, objective, horizon_s, ambient_power_w=ambient_w)
    result = wpccn.solve(problem)
    expected = wpccn.solve(wpccn.Problem(fed, objective, horizon_s)).value
    assert (result.status, result.value) == ("optimal", pytest.approx(expected, rel=1e-5))
    frame = result.to_frame()
    assert (frame["energy_spent_j"] <= frame["energy_stored_j"] * (1 + 1e-9)).all()
    wpccn.save_result(result, tmp_path / "r.json")
    assert wpccn.load_result(unfed, tmp_path / "r.json").problem == pickle.loads(pickle.dumps(problem))
    assert wpccn.verify(problem).verdict == "inconclusive"  # only outer approximation has a proof

def test_ambient_power_is_refused_with_the_best_order():
    with pytest.raises(wpccn.InputError, match=r"not for length with ambient_power_w: use order=.given"):
        wpccn.Problem(wpccn.generate(3, 1), duplex="full", ambient_power_w=1e-6)
"""


def follow_recipes(folder):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    for kind, name, block in re.findall(
        r'^```(py|diff) title="(.*?)"\n(.*?)^```', page, re.MULTILINE | re.DOTALL
    ):
        if kind == "py":
            (folder / name).write_text(block)
            continue
        lines = block.splitlines(keepends=True)
        before = "".join(line[1:] for line in lines if not line.startswith("+"))
        source = (folder / name).read_text()
        assert source.count(before) == 1, before
        (folder / name).write_text(source.replace(before, "".join(line[1:] for line in lines)))


def test_a_new_objective_and_a_new_option_meet_the_contract(tmp_path):
    """Among those tests, each of the option's statements is left out in turn, and the contract must fail."""
    # Only `problem` is copied, and not its checker, so that every kernel keeps its file and its cache.
    copy = tmp_path / "wpccn" / "problem"
    shutil.copytree(ROOT / "wpccn" / "problem", copy, ignore=shutil.ignore_patterns("__pycache__", "checker"))
    follow_recipes(tmp_path)
    (tmp_path / "test_ambient.py").write_text(SAME_AS_A_STRONGER_DOWNLINK)
    start = (
        f"import pytest, wpccn.problem; wpccn.problem.__path__.insert(0, {str(copy)!r}); exit(pytest.main())"
    )
    files = [ROOT / "tests" / "solvers" / "test_features.py", tmp_path / "test_ambient.py"]
    chosen = "(ambient or total_energy) and not (efficiency- or fair- or beam) or length-beams-ambient"
    options = ["-q", "-p", "no:cacheprovider", "-c", ROOT / "pyproject.toml", "-k", chosen]
    ran = run_python("-c", start, *options, *files, cwd=ROOT)
    assert ran.returncode == 0, ran.stdout[-4000:]
    assert int(re.search(r"(\d+) passed", ran.stdout)[1]) > 40
