"""SCIP on models in SI units: the right optimum, or no claim."""

import math
import os

import pyomo.environ as pyo
import pyscipopt
import pytest
import si_models
from pyomo.gdp import Disjunction
from scipy.optimize import brentq

import wpccn
from wpccn.models import build_minlp
from wpccn.solvers.changed import outside, solver_calls

MODELS = int(os.environ.get("WPCCN_TEST_SI_UNITS", 12))


def with_variable(bounds):
    model = build_minlp(wpccn.generate(1, 0, seed=1), horizon_s=1)
    model.x = pyo.Var(bounds=bounds)
    return model


def scip(model, objective, sense=pyo.minimize):
    model.objective.set_value(objective)
    model.objective.sense = sense
    return pyo.SolverFactory("wpccn.scip").solve(model, timelimit=30)


def optimum(model, objective, sense=pyo.minimize):
    results = scip(model, objective, sense)
    assert results.solver.termination_condition == "optimal", results.solver.message
    return pyo.value(model.objective)


@pytest.mark.parametrize("part", range(2))
def test_no_choice_of_units_changes_the_optimum(part):
    found = {seed: si_models.outcome(seed) for seed in range(part, MODELS, 2)}
    assert not {seed: fault for seed, (_, fault, _) in found.items() if fault}
    assert sum(condition == "optimal" for condition, _, _ in found.values()) >= 0.8 * len(found)


@pytest.mark.parametrize("function", [pyo.sqrt, pyo.log, lambda x: -(x**1.5)])
def test_a_variable_may_leave_the_domain_of_a_disjunct_that_is_not_chosen(function):
    m = with_variable((-1, 4))
    m.mode = Disjunction(expr=[[function(m.x) >= -0.5], [m.x <= -0.5]])
    assert optimum(m, m.x) == pytest.approx(-1)


@pytest.mark.parametrize("least_hz", [0, 1])
def test_a_rate_over_a_bandwidth(least_hz):
    m = with_variable((least_hz, 5e6))
    rate = m.x * pyo.log(1 + 3e-11 / (4e-21 * m.x))
    assert optimum(m, rate, pyo.maximize) == pytest.approx(5e6 * math.log(1501), rel=1e-5)


def test_the_least_bandwidth_for_a_rate():
    m = with_variable((0, 1e8))
    m.rate = pyo.Constraint(expr=m.x * pyo.log(1 + 1e-11 / (1e-13 + 4e-21 * m.x)) >= 3e6)
    right = brentq(lambda hz: hz * math.log1p(1e-11 / (1e-13 + 4e-21 * hz)) - 3e6, 1, 1e8)
    assert optimum(m, m.x) == pytest.approx(right, rel=1e-5)


def far_below_its_bound():
    """The best x is 1e-10. The product of y and z keeps our reader from telling that."""
    m = with_variable((0, 1e3))
    m.y, m.z = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 2))
    return m, pyo.log(1 + 1e12 * m.x) - 1e10 * m.x * m.y * m.z


def test_an_optimum_far_below_a_careless_bound():
    assert optimum(*far_below_its_bound(), pyo.maximize) == pytest.approx(math.log(100) - 0.99, rel=1e-5)


@pytest.mark.parametrize("bounds", [(-120, -60), (-150, 30)])
def test_a_power_in_dbm(bounds):
    m = with_variable(bounds)
    m.heard = pyo.Constraint(expr=10 ** ((m.x - 30) / 10) >= 1e-13)
    assert optimum(m, m.x) == pytest.approx(-100, rel=1e-6)


@pytest.mark.parametrize("seed", [0, 3])
def test_verify_gets_the_optimum_from_scip_where_ours_refuses(seed, no_programs):
    model, _, right = si_models.drawn(seed)
    ours, theirs = wpccn.verify(model).runs
    assert (ours.status, theirs.status) == ("refused", "optimal")
    assert theirs.objective == pytest.approx(right, rel=3e-4, abs=0)


def test_verify_agrees_on_si_units(no_programs):
    m = with_variable((0, 1e-9))
    m.objective.set_value(1e10 * m.x - pyo.log(1e-12 + m.x))
    assert wpccn.verify(m).verdict == "agree"


def test_a_solution_too_close_to_zero_for_scip_is_not_called_infeasible():
    m = with_variable((0, 1))
    m.quiet = pyo.Constraint(expr=10 * pyo.log10(m.x) + 30 <= -100)
    try:
        results = scip(m, m.length_s)
    except wpccn.InputError as refusal:  # SCIP 9 returns a solution that misses the constraint
        assert (pyscipopt.Model().version() < 10, "violates quiet" in str(refusal)) == (True, True)
        return
    assert results.solver.termination_condition in ("optimal", "noSolution"), results.solver.message


def test_a_logarithm_that_varies_only_in_its_last_digits_gets_no_claim():
    m = with_variable((0, 1))
    results = scip(m, 1e6 * pyo.log(1 + 1e-6 * m.x) - m.x**2, pyo.maximize)
    said = results.solver
    assert (said.termination_condition, "too far apart" in said.message) == ("feasible", True)
    assert results.problem.upper_bound == math.inf


def test_an_objective_that_scip_itself_cannot_evaluate_gets_no_false_claim():
    """The least energy, ln 2, is that of an endless slot, where 2**(1 / t) - 1 has no digits left."""
    m = with_variable((0, None))
    results = scip(m, m.x * (2 ** (1 / m.x) - 1))
    is_right = pyo.value(m.objective) == pytest.approx(math.log(2), rel=2e-4)
    assert is_right or results.solver.termination_condition != "optimal"


def test_constraints_that_say_nothing_are_passed_over():
    m = with_variable((1, 2))
    m.unlimited = pyo.Constraint(expr=m.x <= math.inf)
    m.cancelled = pyo.Constraint(expr=m.x - m.x <= 1)
    assert optimum(m, m.x) == pytest.approx(1)


def test_a_scale_that_never_fits_gets_no_claim(monkeypatch):
    monkeypatch.setattr(solver_calls, "_MOST_SOLVES", 1)
    monkeypatch.setattr(outside, "first_scale", lambda guessed: guessed)
    m = with_variable((0, 1e3))
    m.y = pyo.Var(bounds=(1, 2))
    results = scip(m, m.x * m.y - 1e9 * m.x**2, pyo.maximize)
    assert (results.solver.termination_condition, results.problem.upper_bound) == ("feasible", math.inf)
