"""What users expect of any Pyomo solver."""

import shutil
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from helpers import needs_cyipopt, run_python
from networks import EXPECTED, case
from pyomo.network import Port
from threadpoolctl import threadpool_info, threadpool_limits

import wpccn
from wpccn.models import build_minlp
from wpccn.solvers.changed import proof

NETWORK, OPTIMUM_S = case("paper-3x2"), EXPECTED["paper-3x2"][0]


def with_text_options():
    solver = pyo.SolverFactory("wpccn", solver_io="nl")
    solver.set_options("gap=0.25 time_limit=100")
    return solver


@pytest.mark.parametrize(
    "solve",
    [
        lambda model: with_text_options().solve(model),
        lambda model: pyo.SolverFactory("wpccn").solve(model, options="gap=0.25"),
        lambda model: pyo.SolverFactory("wpccn").solve(model, options_string="gap=2.5e-1"),
        lambda model: pyo.SolverFactory("wpccn", options={"gap": "0.25"}).solve(model),
    ],
)
def test_options_as_text_arrive(solve, monkeypatch):
    gaps, honest = [], proof.solve
    monkeypatch.setattr(proof, "solve", lambda *given: gaps.append(given[2].gap) or honest(*given))
    pyo.assert_optimal_termination(solve(build_minlp(NETWORK)))
    assert gaps == [0.25]


def test_text_that_is_no_option_is_refused():
    with pytest.raises(wpccn.InputError, match="like 'gap=1e-4"):
        pyo.SolverFactory("wpccn").solve(build_minlp(NETWORK), options="gap 1e-4")


def test_the_command_pyomo_solve(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import wpccn\nfrom wpccn.models import build_minlp\n"
        "model = build_minlp(wpccn.generate(3, 2, 1), battery_j=1e-7)\n"
    )
    command = [shutil.which("pyomo", path=Path(sys.executable).parent), "solve", "--solver=wpccn", "mine.py"]
    ran = subprocess.run(
        [*command, "--solver-options=gap=1e-4", "--json"], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    saved = (tmp_path / "results.json").read_text()
    assert ('"optimal"' in saved, "harvest_time" in saved) == (True, True)


@pytest.mark.parametrize("solver", ["wpccn", "wpccn.scip", "wpccn.bba"])
def test_a_variable_fixed_outside_its_bounds_is_infeasible(solver):
    model = build_minlp(NETWORK)
    model.x = pyo.Var(bounds=(0, 1e-9))
    model.uses = pyo.Constraint(expr=model.b["S1", "AP"] <= 1 + model.x)
    model.x.fix(3e-9)
    said = pyo.SolverFactory(solver).solve(model).solver
    assert (said.termination_condition, said.message[:19]) == ("infeasible", "x is fixed at 3e-09")
    model.x.fix(1.0000001e-9)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model, options={"gap": 1e-4}))
    assert model.x.value == 1.0000001e-9


def test_a_port_and_a_deactivated_sos_set_change_nothing():
    model = build_minlp(NETWORK)
    model.port = Port(initialize={"seconds": model.harvest_time})
    model.one = pyo.SOSConstraint(var=model.source_time, sos=1)
    model.one.deactivate()
    pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    assert pyo.value(model.length_s) == pytest.approx(OPTIMUM_S)


def test_a_scaled_model_is_refused_by_its_cause():
    model = build_minlp(NETWORK)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.harvest_time] = 10
    for rename in (True, False):
        scaled = pyo.TransformationFactory("core.scale_model").create_using(model, rename=rename)
        with pytest.raises(wpccn.InputError, match=r"core\.scale_model"):
            pyo.SolverFactory("wpccn").solve(scaled)


def test_the_advice_for_a_logical_constraint_works():
    model = build_minlp(NETWORK)
    model.p = pyo.BooleanVar([1, 2])
    for at, source in ((1, "S1"), (2, "S2")):
        model.p[at].associate_binary_var(model.b[source, "R1"])
    model.apart = pyo.LogicalConstraint(expr=model.p[1].implies(~model.p[2]))
    with pytest.raises(wpccn.InputError, match=r"contrib\.logical_to_disjunctive"):
        pyo.SolverFactory("wpccn").solve(model)
    pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(model)
    pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    assert pyo.value(model.length_s) == pytest.approx(0.00669146, rel=1e-6)


LATER_HIGHS = """
import pyomo.environ as pyo, wpccn
from wpccn.models import build_milp, build_minlp
network = wpccn.generate(3, 2, 1)
wpccn.solve(network, "oa")
pyo.SolverFactory("wpccn").solve(build_minlp(network, battery_j=1e-7))
pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(build_milp(network), options={"threads": 7}))
"""


def test_a_later_highs_may_choose_its_threads():
    ran = run_python("-c", LATER_HIGHS)
    assert ran.returncode == 0, ran.stderr


@needs_cyipopt
def test_cyipopt_runs_on_one_thread(monkeypatch):
    import cyipopt

    class Watched(cyipopt.Problem):
        def solve(self, *start):
            counts.extend(library["num_threads"] for library in threadpool_info())
            return super().solve(*start)

    counts = []
    monkeypatch.setattr(cyipopt, "Problem", Watched)
    with threadpool_limits(2):
        wpccn.solve(NETWORK, "obh", ipopt="cyipopt")
    assert set(counts) == {1}
