"""Compiling happens once and is announced, a study shows progress, and one Ctrl-C ends either."""

import io
import os
import signal
import subprocess
import sys
import threading
from functools import cache

import psutil
import pytest
from helpers import is_gone, wait_until

import wpccn
from wpccn.support import compiling, console, kernel_cache, processes

LONG_JOBS = {
    "solve": "wpccn.solve(wpccn.generate(20_000, 20), 'rstma')",
    "study": "wpccn.study({'trials': 50_000}, jobs=2)",
}


@pytest.mark.parametrize("job", LONG_JOBS)
def test_python_announces_compiling_and_one_ctrl_c_ends_it(job, tmp_path):
    code = f"import signal, wpccn; signal.signal(2, signal.default_int_handler); {LONG_JOBS[job]}"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, env=environment) as user:
        try:
            assert b"Compiling" in user.stderr.readline()
            [compiler] = wait_until(psutil.Process(user.pid).children)
            wait_until(lambda: "compiling" in " ".join(compiler.cmdline()))
            user.send_signal(signal.SIGINT)
            assert user.stderr.read().rstrip().endswith(b"KeyboardInterrupt")
        finally:
            user.kill()
    assert is_gone(compiler.pid)
    assert len(list(tmp_path.rglob("*.nbi"))) < 10  # of hundreds, so the press did not wait for the end


@pytest.fixture
def children(tmp_path, monkeypatch):
    """An empty cache, and a list that grows with each child. A child only marks the cache as filled."""
    started = []

    def run_child():
        started.append(kernel_cache.state())
        kernel_cache.mark(is_filled=True)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "folder", cache(kernel_cache.folder.__wrapped__))
    monkeypatch.setattr(compiling.Compiling, "is_announced", False)
    monkeypatch.setattr(compiling, "_run_child", run_child)
    return started


def test_the_cache_is_filled_once_however_many_ask(children, capsys):
    askers = [threading.Thread(target=compiling.fill_cache) for _ in range(4)]
    for asker in askers:
        asker.start()
    for asker in askers:
        asker.join()
    compiling.fill_cache()
    assert (children, capsys.readouterr().err.count("Compiling")) == (["empty"], 1)


def test_a_touched_kernel_file_or_a_damaged_cache_is_compiled_again(children, tmp_path, monkeypatch):
    source = tmp_path / "a.py"
    monkeypatch.setattr(kernel_cache, "_kernel_files", lambda package: {source: b""})
    for spoil in (source.touch, lambda: os.utime(source, (1, 1)), kernel_cache.clear):
        spoil()
        compiling.fill_cache()
        assert kernel_cache.state() == "filled"
    assert len(children) == 3


def test_the_real_child_marks_the_cache_as_filled():
    assert kernel_cache.state() == "filled"  # by `precompile`, before the tests


def test_where_no_child_can_start_the_solve_goes_on(children, monkeypatch):
    monkeypatch.setenv("WPCCN_PYTHON", "no-such-python")
    monkeypatch.setattr(compiling, "_run_child", processes.interpreter)
    compiling.fill_cache()
    assert (kernel_cache.state(), compiling.Compiling.under_way) == ("empty", 0)


class NotebookStream(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(("stream", "is_rewritten"), [(NotebookStream, True), (io.StringIO, False)])
def test_a_study_shows_progress_unless_told_otherwise(stream, is_rewritten, monkeypatch):
    for name in ("_QUIET_S", "_REWRITE_EVERY_S", "_LOG_EVERY_S"):
        monkeypatch.setattr(console, name, 0.0)
    monkeypatch.setattr(sys, "stderr", stream())
    for silent in (False, lambda done, total: None):
        wpccn.study({"trials": 20}, jobs=1, progress=silent)
    assert sys.stderr.getvalue() == ""

    wpccn.study({"trials": 20}, jobs=1)
    shown = sys.stderr.getvalue()
    assert f"[{'#' * 24}] 20 of 20 solves" in shown
    assert ("\r" in shown, "\n" in shown, "\x1b" in shown) == (is_rewritten, not is_rewritten, False)
