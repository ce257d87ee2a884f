"""The manual's code runs, and gives the output and the figures that the manual shows.

With WPCCN_TEST_REDRAW=1, each figure that a page's code draws replaces the one in docs/figures.
"""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from networks import ROOT
from PIL import Image

import wpccn
from wpccn.studies.reading import read_plan

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
# These pages name the scripts of `experiments` that draw their figures, which take minutes.
DRAWN_BY_EXPERIMENTS = ("reproduction.md", "performance.md")


def assert_prints(printed, shown):
    """Apart from times, last digits and rounding errors."""

    def words(text):
        text = re.sub(r"(?m)(?:(?<=exact, )|(?<=  ))[\d.]+ [\u00b5m]?s(?=\)|$)", "TIME", text)
        parts = re.split(r"(\d+\.?\d*(?:e-?\d+)?)", " ".join(text.split()))
        return parts[::2], [float(part) for part in parts[1::2]]

    assert words(printed)[0] == words(shown)[0], printed
    assert words(printed)[1] == pytest.approx(words(shown)[1], rel=1e-3, abs=2e-6), printed


def run_commands(block, cli):
    for command, shown in re.findall(r"(?m)^\$ wpccn (.*)\n((?:(?!\$ ).*\n)*)", block.replace("\\\n", "")):
        ran = cli(*shlex.split(command))
        assert ran.code == 0, ran
        if shown:
            assert_prints(ran.err + ran.out, shown)


def run_octave(script):
    if not shutil.which("octave"):
        pytest.skip("octave is not installed")
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    command = ["octave", "--no-gui", "-q", script]
    ran = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def assert_is_drawn(name):
    """Another Matplotlib lays a figure out a little differently, so only the same one's pixels must match."""
    stored_path = ROOT / "docs" / "figures" / name
    if os.environ.get("WPCCN_TEST_REDRAW"):
        shutil.copy(name, stored_path)
    with Image.open(name) as drawn, Image.open(stored_path) as stored:
        assert drawn.size == stored.size, f"run `make redraw` for {name}"
        if drawn.info["Software"] == stored.info["Software"]:
            change = abs(np.asarray(drawn.convert("L"), int) - np.asarray(stored.convert("L"), int))
            assert np.mean(change > 64) < 0.002, f"run `make redraw` for {name}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual(page, cli, capsys):
    """Blocks of sh need more than a test has, and `test_recipes.py` follows those of py and diff."""
    shutil.copytree(ROOT / "examples", "examples")
    text = page.read_text("utf-8")
    names = {}
    printed = None
    for kind, title, block in BLOCK.findall(text):
        Path(f"block.{kind}").write_text(block, "utf-8")
        if title.startswith("examples/"):
            assert block == Path(title).read_text("utf-8")
        if kind == "text" and printed is not None:
            assert_prints(printed, block)
        printed = None
        if kind == "python":
            exec(block, names)
            printed = capsys.readouterr().out
        elif kind == "matlab":
            printed = run_octave(title)
        elif kind == "console":
            run_commands(block, cli)
        elif kind == "json":
            assert wpccn.solve(wpccn.load("block.json")).status == "optimal"
        elif kind == "toml":
            assert read_plan("block.toml").points

    for name in re.findall(r"figures/(\S+\.png)\)(?!\s+\*From `python experiments/)", text):
        if page.name not in DRAWN_BY_EXPERIMENTS:
            assert_is_drawn(name)
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_every_figure_and_every_guide_is_on_a_page():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    files = [*(ROOT / "docs" / "figures").iterdir(), *(ROOT / "examples" / "guides").glob("*.*")]
    assert [file.name for file in files if f"{file.parent.name}/{file.name}" not in text] == []
