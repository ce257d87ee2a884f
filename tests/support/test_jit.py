"""Kernels give the same bits interpreted and compiled, change over when it pays, and survive their cache."""

import itertools
import math
import shutil
from contextlib import contextmanager
from dataclasses import astuple

import numpy as np
import pytest
from duplex_problems import duplex_problem
from extreme_problems import extreme_problem
from helpers import run_python
from networks import ROOT, calm_network, changed, random_network

import wpccn
from wpccn.network import link
from wpccn.solvers.duplex import search
from wpccn.solvers.duplex.subproblem import Effort
from wpccn.solvers.length import unequal
from wpccn.solvers.length.frontier import Frontier, open_root
from wpccn.support import compiler, jit, kernel_cache


@contextmanager
def interpreted(patience_s=math.inf):
    with pytest.MonkeyPatch.context() as patch:
        for key, value in {"compiled": False, "interpreted_s": 0.0, "patience_s": patience_s}.items():
            patch.setattr(jit.Mode, key, value)
        yield


def bits_of(result):
    slots = [np.asarray(field).tobytes() for field in astuple(result.schedule)] if result.schedule else None
    return result.status, result.lower_bound_s, result.nodes, slots


def extreme_network(seed):
    """Gains, demands and limits at the ends of their ranges, where products overflow and rates are 0."""
    random, network = np.random.default_rng(seed), random_network(seed, 4, 2)
    arrays = {
        key: value * 10.0 ** random.choice([0, -25])
        for key, value in network.to_arrays().items()
        if "gain" in key
    }
    limits = dict.fromkeys(
        ["source_max_power_w", "relay_max_power_w"][: 1 + bool(network.relays)],
        random.choice([1e-20, 1e20, np.inf]),
    )
    demand = np.where(network.demand_bits > 0, 10.0 ** random.integers(-12, 19, len(network.sources)), 0)
    return changed(
        network, **arrays, **limits, demand_bits=demand, noise_psd_dbm_per_hz=random.choice([-300, -90, 100])
    )


@pytest.mark.parametrize("method", ["exact", "rstma", "htc"])
def test_both_modes_give_the_same_bits(method):
    networks = [random_network(seed, 5, 3) for seed in range(120)] + [
        calm_network(14, 3, 1),
        wpccn.generate(250 if method == "exact" else 40, 2, fading=False),  # enough for the flow's heaps
    ]
    for network in networks + [extreme_network(seed) for seed in range(150)]:
        with interpreted():
            plain = wpccn.solve(network, method)
            assert not jit.Mode.compiled
        assert bits_of(plain) == bits_of(wpccn.solve(network, method))


@pytest.mark.parametrize("method", ["exact", "rstma"])
def test_both_modes_solve_the_dual_alike(method):
    for problem in map(extreme_problem, range(24)):
        with interpreted():
            plain = wpccn.solve(problem, method, 1e-4)
            assert not jit.Mode.compiled
        compiled = wpccn.solve(problem, method, 1e-4)
        assert bits_of(plain) == bits_of(compiled)
        assert repr((plain.bound, plain.harvest_time_s)) == repr((compiled.bound, compiled.harvest_time_s))


def test_both_modes_find_the_same_order(monkeypatch):
    monkeypatch.setattr(
        search, "_ROUNDS", [Effort(0, 1), Effort(48, 2), Effort(0, 1000)]
    )  # to reach every kernel
    for problem, method in itertools.product(map(duplex_problem, range(24)), ("exact", "rstma", "enumerate")):
        if method != "enumerate" or len(problem.network.relays) < 2:
            with interpreted():
                plain = wpccn.solve(problem, method)
                assert not jit.Mode.compiled
            assert bits_of(plain) == bits_of(wpccn.solve(problem, method))


def test_both_modes_run_the_dynamic_program_alike():
    def searched(seed):
        table = link.route_table(calm_network(30, 5, seed))
        frontier, best = Frontier(30, 6), np.zeros(30, np.int64)
        open_root(*table.links, best, 1e-6, frontier.state)
        frontier.search[0]["dp_credit"], frontier.search[0]["dp_states"] = 1e9, 2
        unequal.advance(*table.links, best, 1.5e6, frontier.state)
        return frontier.search[0]["dp_states"], frontier.search.tobytes(), best.tolist()

    # Only some searches outgrow two states, and the last bits of a machine's arithmetic may decide which.
    seed = next(seed for seed in range(100) if searched(seed)[0] > 2)
    with interpreted():
        plain = searched(seed)
    assert plain == searched(seed)


@pytest.mark.parametrize("value", [0.0, -1.0, 1e-320, 800.0, 1e308, math.inf, math.nan])
def test_both_modes_overflow_and_divide_by_zero_alike(value):
    [record] = link.route_table(wpccn.generate(1, 0)).first_hop[0]
    calls = [
        (link.best_rate, value),
        (link.affordable_rate, value),
        (link.tangent, record, value),
        (link.time_and_saving, record, 0.0, value),
    ]
    for function, *arguments in calls:
        with interpreted():
            plain = function(*arguments)
        np.testing.assert_array_equal(plain, function(*arguments))


def test_a_search_that_outgrows_the_interpreter_takes_the_same_path():
    network = calm_network(30, 5, 2)
    with interpreted(patience_s=0.05):
        changing = wpccn.solve(network)
        assert jit.Mode.compiled
    assert bits_of(changing) == bits_of(wpccn.solve(network))


def test_a_loop_of_quick_solves_changes_over():
    with interpreted(patience_s=0.05):
        for trial in range(2000):
            wpccn.solve(wpccn.generate(trial=trial), "or-powmu")
        assert jit.Mode.compiled


def test_an_interpreted_search_keeps_its_time_limit():
    with interpreted():
        result = wpccn.solve(calm_network(100, 20, 1), time_limit=0.3)
    assert (result.status, result.lower_bound_s < result.length_s) == ("time_limit", True)


ONE_KERNEL = """
from wpccn.network.link import best_rate
from wpccn.support import compiling, jit
compiling.Compiling.is_delegated = False  # or a child would compile all the others too
jit.use_compiled()
print(best_rate(1.0))
"""


@pytest.mark.parametrize("damage", [b"", b"\x80\x05garbage"])
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_recovers(tmp_path, monkeypatch, pattern, damage):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert "done once" in run_python("-c", ONE_KERNEL).stderr
    for path in tmp_path.rglob(pattern):
        path.write_bytes(damage)
    again, healed = (run_python("-c", ONE_KERNEL) for _ in range(2))
    assert (float(again.stdout), float(healed.stdout), healed.stderr) == (
        pytest.approx(1),
        pytest.approx(1),
        "",
    )


def test_it_says_so_where_no_cache_can_be_written(tmp_path):
    """A file in the place of each cache folder blocks it, as a read-only install does, even for root."""
    shutil.copytree(ROOT / "wpccn", tmp_path / "wpccn", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (tmp_path / "wpccn" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    ran = run_python("-c", ONE_KERNEL, cwd=tmp_path, env={"HOME": str(tmp_path / "home")})
    assert (ran.returncode, "NUMBA_CACHE_DIR" in ran.stderr, "once" in ran.stderr) == (0, True, False), (
        ran.stderr
    )


FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
"""
READ_ONLY = """
import tempfile
def refuse(*_, **__):
    raise PermissionError(13, "Permission denied")
tempfile.TemporaryFile = refuse
"""


@pytest.mark.parametrize("fault", [FULL_DISK, READ_ONLY], ids=["full", "read-only"])
def test_a_cache_that_takes_nothing_costs_only_a_note(tmp_path, monkeypatch, fault):
    pytest.importorskip("resource")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    ran = run_python("-B", "-c", fault + ONE_KERNEL)
    assert (float(ran.stdout), ran.stderr.count("is not kept in")) == (pytest.approx(1), 1), ran.stderr


def test_the_cache_key_follows_the_kernels_and_not_their_line_ends(tmp_path):
    def key(text):
        (tmp_path / "a.py").write_bytes(text)
        return kernel_cache.digest(tmp_path)

    unix = b"@kernel\ndef f():\n    return 1\n"
    assert (
        key(unix)
        == key(unix.replace(b"\n", b"\r\n"))
        != key(unix.replace(b"\n", b"\r\n").replace(b"1", b"2"))
    )


def test_numba_still_has_the_option_that_spares_reference_counts():
    assert compiler.CAN_SKIP_COUNTING
    allocating = compiler.numba.njit(_nrt=False)(lambda: np.zeros(3))
    with pytest.raises(compiler.numba.TypingError):
        allocating()
