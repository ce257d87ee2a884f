"""A refusal names only solvers that answer, from each solver and for each kind of change."""

import re

import pyomo.environ as pyo
import pytest

import wpccn
from wpccn.models import build_minlp

NETWORK = wpccn.generate(1, 1, seed=2)
SHORTEST_S = wpccn.solve(NETWORK).length_s


def constrained(row):
    return lambda m: m.add_component("mine", pyo.Constraint(expr=row(m)))


def aimed(objective):
    return lambda m: m.objective.set_value(objective(m))


def with_a_set(m):
    m.pair = pyo.SOSConstraint(rule=lambda m: [m.x, m.y], sos=1)
    m.objective.set_value(m.length_s + m.x * m.y - m.x)


CHANGES = {
    "a product beside the length": aimed(lambda m: m.length_s + m.x * m.y),
    "a product with the length": aimed(lambda m: m.length_s * (2 + m.x * m.y)),
    "a product of times": constrained(lambda m: m.harvest_time_s * m.relay_time_s["R1"] <= 1),
    "a concave objective": aimed(lambda m: pyo.sqrt(m.length_s)),
    "a sum of powers": constrained(
        lambda m: sum(m.source_power_w.values()) + m.relay_power_w["R1"] <= 1.5e-3
    ),
    "a deadline with a product": constrained(lambda m: m.length_s + m.x * m.y <= 1),
    "an SOS set": with_a_set,
    "a function that SCIP lacks": constrained(lambda m: pyo.atan(m.x) <= 0.5),
    "a convex objective": aimed(lambda m: m.length_s**2 + m.x**2),
}


def changed(name, **options):
    model = build_minlp(NETWORK, **options)
    model.x, model.y = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(-1, 1))
    CHANGES[name](model)
    return model


def advised(solver, model):
    """The solvers that its refusal names; None if it gives a solution."""
    try:
        results = pyo.SolverFactory(solver).solve(model, timelimit=30)
    except wpccn.InputError as error:
        return re.findall(r"wpccn[.a-z]*", str(error).partition(". Try ")[2])
    assert results.solver.termination_condition in ("optimal", "feasible"), results.solver.message
    return None


@pytest.mark.parametrize("name", CHANGES)
def test_the_first_solver_that_a_refusal_names_gives_a_solution(name, no_programs):
    refusals = [advised(solver, changed(name)) for solver in ("wpccn", "wpccn.bba")]
    named = {others[0] for others in refusals if others}
    assert bool(named) == (name != "a function that SCIP lacks")
    assert "wpccn.couenne" not in (other for others in refusals for other in others or ())
    assert [advised(solver, changed(name)) for solver in named] == [None] * len(named)


def deeply_nested(m):
    root = m.x + 1
    for _ in range(600):
        root = pyo.sqrt(root + 1)
    return pyo.Constraint(expr=root >= 1)


BEYOND_SCIP = {
    "mine, which has atan$": lambda m: pyo.Constraint(expr=pyo.atan(m.x) <= 0.5),
    "mine, which has a variable exponent": lambda m: pyo.Constraint(expr=(-2) ** m.x <= 1),
    "SOSConstraint mine.*Try the solver wpccn$": lambda m: pyo.SOSConstraint(
        rule=lambda m: [m.x, m.y], sos=3
    ),
    "mine is nested too deeply": deeply_nested,
    "mine is undefined": lambda m: pyo.Constraint(expr=pyo.log(m.x - m.x) <= 1),
}


@pytest.mark.parametrize("message", BEYOND_SCIP)
def test_scip_names_what_it_cannot_take_and_is_not_advised_for_it(message, no_programs):
    model = changed("a convex objective")
    model.mine = BEYOND_SCIP[message](model)
    with pytest.raises(wpccn.InputError, match=message):
        pyo.SolverFactory("wpccn.scip").solve(model)
    assert not advised("wpccn", model)


def test_terms_in_the_users_own_variables_leave_the_derived_bounds_valid():
    model = changed("a product beside the length")
    pyo.assert_optimal_termination(pyo.SolverFactory("wpccn.scip").solve(model))
    assert pyo.value(model.objective) == pytest.approx(SHORTEST_S - 1, rel=1e-6)


def test_where_scip_has_no_proof_the_advice_gives_one():
    results = pyo.SolverFactory("wpccn.scip").solve(changed("a concave objective"))
    said = results.solver
    assert (said.termination_condition, "set horizon_s" in said.message) == ("feasible", True)
    assert results.problem.lower_bound == -float("inf")
    model = changed("a concave objective", horizon_s=2 * SHORTEST_S)
    pyo.assert_optimal_termination(pyo.SolverFactory("wpccn.scip").solve(model))
    assert pyo.value(model.objective) == pytest.approx(SHORTEST_S**0.5, rel=1e-4)
