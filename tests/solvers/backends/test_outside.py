"""Outside solvers are found, kept to a deadline, cleaned up after, and never believed."""

import importlib.util
import io
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from helpers import is_gone, needs_program, run_python, wait_until
from networks import EXPECTED, case, random_network

import wpccn
from wpccn.models import build_convex_minlp, build_minlp
from wpccn.models.writers import to_nl
from wpccn.solvers.backends import programs
from wpccn.solvers.backends.outside import bridge, child
from wpccn.solvers.backends.outside.request import Request

NETWORK, OPTIMUM_S = case("paper-3x2"), EXPECTED["paper-3x2"][0]


@pytest.mark.parametrize("seed", [3, 5, 7, 10])
def test_scip_equals_enumeration_on_real_hardware(seed, scratch):
    network = random_network(seed, 3, 2, demands="whole", hardware=True)
    result, best = wpccn.solve(network, "scip", gap=1e-5), wpccn.solve(network, "enumerate")
    assert result.status == best.status == "optimal"
    assert (result.length_s, result.solver.objective_s) == pytest.approx(
        (best.length_s,) * 2, rel=1e-5, abs=0
    )
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=needs_program(name)) for name in ("couenne", "bonmin")]
)
def test_the_real_executables(name):
    result = wpccn.solve(NETWORK, name, executable=programs.find(name).path)
    assert result.length_s == pytest.approx(OPTIMUM_S, rel=1e-6)
    assert result.solver.objective_s == pytest.approx(OPTIMUM_S, rel=1e-4)
    assert (result.solver.claim, result.solver.version[0].isdigit()) == ("optimal", True)


def test_where_a_program_is_looked_for(no_programs, stand_in, tmp_path, monkeypatch):
    missing = wpccn.solve(NETWORK, "couenne")
    assert (missing.status, "idaes get-extensions" in missing.message) == ("error", True)
    program = stand_in("couenne", "")

    def copy_to(folder):
        folder.mkdir(parents=True)
        (folder / "couenne").symlink_to(program)

    copy_to(tmp_path / "site" / "ampl_module_coin" / "bin")
    monkeypatch.setattr(sys, "path", [str(tmp_path / "site"), *sys.path])
    monkeypatch.setattr(programs, "find_spec", importlib.util.find_spec)
    assert "amplpy" in programs.find("couenne").found_by
    copy_to(tmp_path / "idaes" / "bin")
    assert "IDAES" in programs.find("couenne").found_by
    monkeypatch.setenv("PATH", str(program.parent))
    assert programs.find("couenne").found_by == "PATH"
    monkeypatch.setenv("WPCCN_COUENNE", str(program))
    assert programs.find("couenne").found_by == "WPCCN_COUENNE"
    assert "option" in programs.find("couenne", program).found_by
    assert "not an executable" in wpccn.solve(NETWORK, "couenne", executable=tmp_path / "no").message


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("os.abort()", "killed by signal"),
        ("sys.exit('bad option')", "bad option"),
        ("pass", "no solution"),
        ("answer(0, [])", "no values"),
        ("answer(0, ['nan'] * count)", "no values"),
        ("answer(200, [0] * count)", "no values"),
        ("open('model.sol', 'w').write('garbage')", "cannot be read"),
    ],
)
def test_a_failing_couenne(stand_in, scratch, code, message):
    result = wpccn.solve(NETWORK, "couenne", executable=stand_in("couenne", code))
    assert (result.status, result.schedule, result.lower_bound_s) == ("error", None, None)
    assert message in result.message
    assert not list(scratch.iterdir())


def test_optimal_with_a_wrong_point_and_bound_is_not_believed(stand_in):
    program = stand_in("couenne", "print('Lower bound: 1e6'); answer(0, [0.01] * count)")
    result = wpccn.solve(NETWORK, "couenne", executable=program)
    assert (result.status, result.solver.claim, result.solver.version) == ("feasible", "optimal", "9.8.7")
    assert result.lower_bound_s <= OPTIMUM_S * (1 + 1e-9) < result.length_s < result.solver.bound_s
    assert "for relays that need" in result.message


def test_a_hanging_couenne_is_killed_with_its_children(stand_in, scratch, tmp_path, monkeypatch):
    monkeypatch.setattr(bridge, "_LEAST_GRACE_S", 1.0)
    code = f"""
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        with open({str(tmp_path / "seen")!r}, "w") as seen:
            print(os.getpid(), child.pid, open("couenne.opt").read(), file=seen)
        time.sleep(600)
    """
    result = wpccn.solve(NETWORK, "couenne", time_limit=1.5, executable=stand_in("couenne", code))
    assert (result.status, result.schedule) == ("time_limit", None)
    *pids, options = (tmp_path / "seen").read_text().split(maxsplit=2)
    assert "time_limit" in options
    assert wait_until(lambda: all(is_gone(int(pid)) for pid in pids))
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("threads", [None, "3"])
def test_a_solver_gets_one_thread_unless_the_user_has_chosen(stand_in, monkeypatch, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", threads) if threads else monkeypatch.delenv(
        "OMP_NUM_THREADS", False
    )
    program = stand_in("couenne", "sys.exit('threads: ' + os.environ['OMP_NUM_THREADS'])")
    assert f"threads: {threads or 1}" in wpccn.solve(NETWORK, "couenne", executable=program).message


def test_a_solver_past_its_deadline_is_interrupted_and_keeps_its_incumbent(stand_in, monkeypatch):
    monkeypatch.setattr(bridge, "_LEAST_GRACE_S", 1.0)
    code = """
        try:
            time.sleep(600)
        except KeyboardInterrupt:
            answer(0, [0.5] * count)
    """
    result = wpccn.solve(NETWORK, "couenne", time_limit=1.5, executable=stand_in("couenne", code))
    assert (result.status, result.solver.claim, result.length_s >= OPTIMUM_S) == ("time_limit", "none", True)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("scip", {"limits/nodes": 1}),
        ("scip", {"limits/solutions": 1}),
        ("bonmin", {"node_limit": 0}),
        pytest.param("couenne", {"node_limit": 1}, marks=needs_program("couenne")),
    ],
)
def test_limits_on_nodes_and_solutions_are_reported_as_such(solver, options):
    model = (build_convex_minlp if solver == "bonmin" else build_minlp)(case("crowded-relay-8x2"))
    results = pyo.SolverFactory(f"wpccn.{solver}").solve(model, timelimit=200, options=options)
    assert results.solver.termination_condition == "maxEvaluations"


def test_a_node_limit_of_a_program_is_no_optimum(stand_in):
    program = stand_in("couenne", "print('Cbc0003I Exiting on maximum nodes'); answer(0, [0.5] * count)")
    results = pyo.SolverFactory("wpccn.couenne", executable=program).solve(
        build_minlp(NETWORK), timelimit=200
    )
    assert results.solver.termination_condition == "maxEvaluations"


def test_tee_prints_while_the_solver_runs(stand_in, tmp_path, monkeypatch):
    """The stand-in ends only once its line has been shown."""

    class Screen(io.StringIO):
        def write(self, text):
            if "working" in text:
                (tmp_path / "shown").touch()

    code = f"""
        print("working")
        while not os.path.exists({str(tmp_path / "shown")!r}):
            time.sleep(0.01)
        answer(200, [])
    """
    monkeypatch.setattr(sys, "stdout", Screen())
    solver = pyo.SolverFactory("wpccn.couenne", executable=stand_in("couenne", code))
    assert (
        solver.solve(build_minlp(NETWORK), tee=True, timelimit=20).solver.termination_condition
        == "infeasible"
    )


def test_a_missing_library_is_named(stand_in, no_programs, monkeypatch, cli):
    complaint = (
        "couenne: error while loading shared libraries: libgfortran.so.5: cannot open shared object file"
    )
    monkeypatch.setenv("WPCCN_COUENNE", str(stand_in("couenne", f"print({complaint!r}); sys.exit(127)")))
    ran = cli("doctor")
    assert (ran.code, "the library libgfortran.so.5 is missing" in ran.out) == (4, True)


def test_the_interpreter_is_found_where_another_program_hosts_python(monkeypatch, tmp_path):
    real = sys.executable
    monkeypatch.setattr(sys, "executable", "/bin/false")
    assert wpccn.solve(case("single-source"), "scip").status == "optimal"
    monkeypatch.setattr(sys, "exec_prefix", str(tmp_path))
    assert "WPCCN_PYTHON" in wpccn.solve(case("single-source"), "scip").message
    monkeypatch.setenv("WPCCN_PYTHON", real)
    assert wpccn.solve(case("single-source"), "scip").status == "optimal"


def test_no_file_for_a_solver_is_written_in_text_mode(tmp_path, monkeypatch):
    """Windows would give it CRLF."""

    def as_on_windows(path, text, **_):
        return path.write_bytes(text.replace("\n", "\r\n").encode())

    monkeypatch.setattr(Path, "write_text", as_on_windows)
    monkeypatch.chdir(tmp_path)
    programs.write_text(Path("model.nl"), to_nl(build_minlp(case("single-source"))).text)
    assert child._scip(Request("scip", 1e-4, None, {})).status == "optimal"
    assert not any(b"\r" in path.read_bytes() for path in tmp_path.iterdir())


def test_the_child_starts_without_the_libraries_of_a_problem():
    code = "import sys, wpccn.solvers.backends.outside.child; print(*sys.modules)"
    loaded = set(run_python("-c", code).stdout.split())
    assert "wpccn.solvers.outcome" in loaded
    assert not {"numpy", "pydantic", "pyomo"} & loaded
