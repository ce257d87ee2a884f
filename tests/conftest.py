import contextlib
import gc
import sys
import tempfile
import textwrap
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import wpccn
from wpccn import cli as command_line

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """So that no test depends on those before it. `tests/support/test_jit.py` tries the other mode."""
    wpccn.precompile()
    gc.freeze()  # or every full collection would go through all the libraries and kernels again


class Ran(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["wpccn", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            command_line.main()
        return Ran(int(ended.value.code or 0), *capsys.readouterr())

    return run


@pytest.fixture
def stand_in(tmp_path):
    """Make a program that plays a solver. Its code can call `answer(code, values)` and read `count`."""
    prelude = """
        import os, subprocess, sys, time
        if sys.argv[1] == "-v":
            sys.exit(print(os.path.basename(sys.argv[0]), "9.8.7"))
        count, rows = map(int, open(sys.argv[1]).readlines()[1].split()[:2])
        def answer(code, values):
            head = ["stand-in: done", "", "Options", 3, 1, 1, 0, rows, 0, count, len(values)]
            with open(sys.argv[1][:-3] + ".sol", "w") as file:
                print(*head, *values, f"objno 0 {code}", sep="\\n", file=file)
    """

    def make(name, code):
        path = tmp_path / "bin" / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"#!{sys.executable}\n{textwrap.dedent(prelude)}\n{textwrap.dedent(code)}\n")
        path.chmod(0o755)
        return path

    return make


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder in which solvers get their temporary folders."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def no_programs(tmp_path, monkeypatch):
    """A machine with no solver executables."""
    from wpccn.solvers.backends import programs

    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "idaes"))
    monkeypatch.setattr(programs, "find_spec", lambda name: None)
    for name in ("COUENNE", "IPOPT", "BONMIN"):
        with contextlib.suppress(KeyError):
            monkeypatch.delenv(f"WPCCN_{name}")
