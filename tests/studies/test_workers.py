"""The same lengths, bit for bit, wherever a study runs and whoever is killed midway."""

import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future

import numpy as np
import psutil
import pytest
from helpers import WPCCN, is_gone, wait_until

import wpccn
from wpccn.models import build_minlp
from wpccn.studies import batches, pools
from wpccn.studies.dispatch import dispatch
from wpccn.studies.reading import read_plan
from wpccn.studies.worker import WorkerDied
from wpccn.support.errors import SolverError

TEXT = 'seed = 7\ntrials = 2000\nmethods = ["exact", "rstma"]\n[sweep]\nmax_demand_bits = [50, 200]\n'


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "s.toml"
    path.write_text(TEXT)
    return path


@pytest.fixture(scope="module")
def assert_same(file):
    expected = wpccn.study(file, jobs=1).trials.drop(columns="solve_time_s")

    def assert_same(result):
        assert result.trials.drop(columns="solve_time_s").equals(expected)

    return assert_same


def killing_midway(victims):
    def progress(done, total):
        if done > total / 10 and not progress.killed:
            progress.killed = victims()[0]
            progress.killed.kill()

    progress.killed = None
    return progress


def workers_of(process):
    return [child for child in process.children() if "studies.worker" in " ".join(child.cmdline())]


def own_study():
    """A closure as a method, and a generator of networks."""
    weight = 0.5

    def mine(network):
        gains = np.column_stack((network.sources.uplink_gain, weight * network.relay_gains))
        return dict(
            zip(
                network.sources.names, np.array(network.receivers)[gains.argmax(axis=1)].tolist(), strict=True
            )
        )

    def draw(rng, ring):
        return wpccn.generate(4, 2, int(rng.integers(10**9)), relay_radius_m=ring)

    study = {"seed": 1, "trials": 400, "methods": ["exact", "mine"], "sweep": {"ring": [1.0, 2.0]}}
    return {"study": study, "functions": {"mine": mine}, "networks": draw}


def assert_same_own(result):
    expected = wpccn.study(jobs=1, **own_study()).trials
    assert set(expected["status"]) == {"optimal", "feasible"}
    assert result.trials.drop(columns="solve_time_s").equals(expected.drop(columns="solve_time_s"))


def test_own_functions_on_two_jobs_with_one_killed():
    progress = killing_midway(lambda: workers_of(psutil.Process()))
    assert_same_own(wpccn.study(jobs=2, progress=progress, **own_study()))
    assert progress.killed


def test_two_jobs(file, assert_same):
    assert_same(wpccn.study(file, jobs=2))
    assert not workers_of(psutil.Process())


def test_two_jobs_with_one_killed(file, assert_same):
    progress = killing_midway(lambda: workers_of(psutil.Process()))
    assert_same(wpccn.study(file, jobs=2, progress=progress))
    assert progress.killed


@pytest.mark.parametrize(("how", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_run_resumes(file, assert_same, tmp_path, how, code):
    table = tmp_path / "trials.csv"
    command = [*WPCCN, "study", file, "--out", tmp_path, "--jobs", "2"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as study:
        wait_until(lambda: table.exists() and table.stat().st_size > 2000)
        workers = workers_of(psutil.Process(study.pid))
        study.send_signal(how)
        assert b"Traceback" not in study.communicate()[1]
    assert study.returncode == code
    assert workers
    assert wait_until(lambda: all(is_gone(worker.pid) for worker in workers))
    kept = table.read_text().split("\n")[:-1]
    assert len(kept) < 8001
    assert_same(wpccn.study(file, tmp_path, jobs=1))
    assert set(kept) < set(table.read_text().split("\n"))


def test_a_dask_cluster_also_with_one_worker_killed(file, assert_same, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="the extra cluster is not installed")
    contact = tmp_path / "scheduler.json"

    def start(*arguments):
        local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", contact]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    cluster = [start("scheduler", "--port", "0")]
    try:
        cluster += [
            start("worker", "--no-nanny", "--nthreads", "2", "--local-directory", tmp_path) for _ in range(2)
        ]
        address = json.loads(
            wait_until(lambda: contact.exists() and contact.read_text().endswith("}") and contact.read_text())
        )["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        assert_same(wpccn.study(file, scheduler=address))
        with (
            monkeypatch.context() as patch,
            pytest.raises(wpccn.InputError, match="same release on every worker"),
        ):
            patch.setattr(wpccn, "__version__", "99.0.0")
            wpccn.study(file, scheduler=address)
        assert_same_own(wpccn.study(scheduler=address, **own_study()))
        rates = {"trials": 2, "problem": {"objective": "sum_rate"}}
        rows = wpccn.study(rates, scheduler=address, models={"same": lambda p: build_minlp(p)}).trials
        assert rows["value"][1::2].tolist() == pytest.approx(rows["value"][::2].tolist(), rel=2e-6)
        with pytest.warns(wpccn.InputNote, match="1 solves failed"):
            wpccn.study({"trials": 1}, scheduler=address, functions={"fatal": lambda network: os._exit(1)})
        progress = killing_midway(lambda: cluster[1:])
        with pytest.warns(wpccn.InputNote, match="worker .* was lost"):
            assert_same(wpccn.study(file, scheduler=address, progress=progress))
        assert progress.killed
        cluster[2].kill()
        with distributed.Client(address) as client:
            wait_until(lambda: not client.nthreads())
        threading.Timer(2, cluster[0].kill).start()
        with (
            pytest.warns(wpccn.InputNote, match="waiting for workers"),
            pytest.raises(SolverError, match=r"scheduler .* no longer answers"),
        ):
            wpccn.study(file, scheduler=address)
    finally:
        for process in cluster:
            process.kill()
            process.wait()


def test_a_solve_that_always_kills_its_worker_costs_one_row():
    def submit(batch):
        future = Future()
        if 30 in batch.trials and batch.wanted[0, 1]:
            future.set_exception(WorkerDied())
        else:
            future.set_result(batches.run_batch(batch))
        return future

    plan, pool = (
        read_plan({"trials": 60, "methods": ["exact", "htc"]}),
        pools.Pool(submit, lambda: 2, (WorkerDied,)),
    )
    rows = "".join(part.text for part in dispatch(plan, np.ones((1, 60, 2), bool), pool)).splitlines()
    assert len(rows) == 120
    assert [row for row in rows if "error" in row] == ["30,htc,error,,,,"]
