"""No claim rests on what the LP solver says: bounds and infeasibility are checked on our own data."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks.changes import replace_objective
from scipy.optimize import linprog

import wpccn
from wpccn.conic.draft import Draft, Inequality
from wpccn.conic.linear import Box, Inequalities
from wpccn.models import build_minlp
from wpccn.solvers import outer
from wpccn.solvers.backends.highs import Highs, Limits, Watcher
from wpccn.solvers.changed import proof
from wpccn.solvers.outer import search
from wpccn.solvers.outer.certificates import certify
from wpccn.solvers.outer.feasibility import Scale
from wpccn.solvers.outer.relaxation import Relaxation
from wpccn.solvers.outer.state import Monitor


def test_any_multipliers_give_a_bound_and_the_right_ones_the_optimum():
    random, solved = np.random.default_rng(0), 0
    for _ in range(300):
        matrix, cost, limit = random.normal(size=(7, 4)), random.normal(size=4), random.uniform(-0.3, 2, 7)
        box = Box(random.choice([-np.inf, -2.0, 0.0], 4), random.choice([np.inf, 3.0], 4))
        right = linprog(cost, matrix, limit, bounds=np.transpose(box))
        if right.status == 0:
            rows, y = (
                Inequalities.of([dict(enumerate(row)) for row in matrix], limit.tolist()),
                -right.ineqlin.marginals,
            )
            assert certify(cost, rows, y, box, right.x, right.fun).bound == pytest.approx(right.fun, abs=1e-8)
            for noise in (1e-7, 1e-3, 1.0):
                wrong = y + noise * random.normal(size=7)
                assert certify(cost, rows, wrong, box, right.x, math.inf).bound <= right.fun + 1e-11
            solved += 1
    assert solved > 100


def test_a_tiny_reduced_cost_counts_on_a_wide_range():
    """Minimise x - 1e-9 z with x >= 1 + 0.999e-9 z. An LP solver's tolerance lets it stop at z = 0."""
    rows, box = Inequalities.of([{0: -1.0, 1: 0.999e-9}], [-1.0]), Box(np.zeros(2), np.array([np.inf, 1e13]))
    assert certify(np.array([1, -1e-9]), rows, np.ones(1), box, np.array([1.0, 0.0]), 1.0).bound <= -8.99


def model_and_optimum():
    model = build_minlp(wpccn.generate(4, 2, seed=2), battery_j=1e-7)
    pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    return model, pyo.value(model.objective)


def lying(what, monkeypatch):
    solve, duals, cost = Highs.solve, Highs.duals, Highs.set_cost
    random = np.random.default_rng(0)
    name, lie = {
        "infeasible": ("solve", lambda *given: "infeasible" if random.random() < 0.5 else solve(*given)),
        "duals": ("duals", lambda highs: duals(highs) * 1.3),
        "objective": ("set_cost", lambda highs, c: cost(highs, c * random.uniform(0.2, 5, len(c)))),
    }[what]
    monkeypatch.setattr(Highs, name, lie)


@pytest.mark.parametrize("what", ["infeasible", "duals", "objective"])
def test_a_lying_lp_solver_gets_no_false_claim(what, monkeypatch):
    model, optimum = model_and_optimum()
    lying(what, monkeypatch)
    monkeypatch.setattr(search.Search, "_may_trust_highs", lambda *_: False)
    results = pyo.SolverFactory("wpccn").solve(model, timelimit=3)
    assert results.problem.lower_bound <= optimum * (1 + 1e-7)
    assert results.solver.termination_condition != "infeasible"
    assert results.solver.termination_condition != "optimal" or results.problem.upper_bound <= optimum * (
        1 + 2e-6
    )


@pytest.mark.parametrize(("checked", "basis"), [(99, "by checked bounds"), (0, "from HiGHS")])
def test_the_message_says_what_the_proof_rests_on(checked, basis, monkeypatch):
    monkeypatch.setattr(search, "_CHECKED_INTEGERS", checked)
    model = build_minlp(wpccn.generate(6, 2, seed=1, fading=False), circuit_power_w=1e-5)
    monkeypatch.setattr(search, "_CHECKED_ROUNDS", 9999)
    assert basis in pyo.SolverFactory("wpccn").solve(model).solver.message


def test_a_milp_outside_the_range_is_not_for_highs():
    def suits(reward):
        draft = Draft()
        x, y, z = draft.column(0, 9, integer=True), draft.column(0, 1, 1.0), draft.column(0, 1, 1.0)
        draft.rows += [Inequality({x: -2.0, y: -1.0}, -4.5), Inequality({z: 1.0}, 0.0)]
        draft.cost = {x: 1.0, y: 1.0, z: -reward}
        program = draft.literal()
        relaxation = Relaxation(program, program.rows, program.box, Scale.of(program))
        assert relaxation.refine(Monitor().stopped, 1e-6, lambda _: False) == "optimal"
        return relaxation.suits_highs(1e300)

    assert (suits(1.0), suits(1e7)) == (True, False)


@pytest.mark.parametrize("checked", [0, 99])
def test_a_coefficient_below_the_solvers_threshold_still_counts(checked, monkeypatch):
    """A free variable of the size 1e12 pays for the integer, through a coefficient of 1e-12."""
    monkeypatch.setattr(search, "_CHECKED_INTEGERS", checked)
    draft = Draft()
    x, z = draft.column(0, 9, integer=True), draft.column(-3.5e12, 3.5e12, 1.0)
    y = draft.column(0, math.inf, 1.0)
    draft.rows.append(Inequality({x: -1.0, y: -1.0, z: 1e-12}, -5.0))
    draft.cost = {x: 1.0, y: 3.0}
    assert outer.solve(draft.literal(), 1e-6, Monitor()).bound <= 2.0


def test_what_highs_gets_is_within_its_range(monkeypatch):
    """A constraint that lost a coefficient of either sign is left out, and so is a bound of 1e9."""
    draft, seen = Draft(), []
    x, z = draft.column(0, 1e9, integer=True), draft.column(-1e12, 1e12, 1.0)
    y = draft.column(0, math.inf, 1.0)
    draft.rows += [Inequality({x: -2.0, y: -1.0, z: 1e-12}, -5.0), Inequality({x: -2.0}, -1.0)]
    draft.cost = {x: 1.0, y: 1.0}
    program = draft.literal()
    relaxation = Relaxation(program, program.rows, program.box, Scale.of(program))
    monkeypatch.setattr(
        Highs, "solve_with_integers", lambda highs, *_: seen.append(highs._highs.getLp()) or 0.0
    )
    relaxation.solve_with_integers(program.box, Limits(1e-6, math.inf, 1.0, None), Watcher(bool, bool))
    assert (seen[0].num_row_, list(seen[0].col_upper_)) == (1, [math.inf] * 3)


@pytest.mark.parametrize(
    ("factor", "cause"),
    [(1.00002, "outside the gap"), (0.99998, "below the tolerance"), (1.001, "a fault"), (0.999, "a fault")],
)
def test_optimal_is_judged_on_the_users_own_objective(factor, cause, monkeypatch):
    model, check_solution = model_and_optimum()[0], proof.check_solution

    def misread(*given, **more):
        verdict = check_solution(*given, **more)
        return verdict._replace(objective=factor * verdict.objective)

    monkeypatch.setattr(proof, "check_solution", misread)
    results = pyo.SolverFactory("wpccn").solve(model)
    said = results.solver
    assert (said.termination_condition, cause in said.message) == ("feasible", True)
    assert math.isinf(results.problem.lower_bound) == (cause != "outside the gap")


def test_a_constant_that_cancels_the_length_does_not_hide_the_gap():
    network = wpccn.generate(30, 5, seed=2, fading=False)
    model, shortest_s = build_minlp(network), wpccn.solve(network).length_s
    replace_objective(model, model.length_s - 0.99 * shortest_s)
    results = pyo.SolverFactory("wpccn").solve(model, options={"gap": 0.05}, timelimit=2)
    found = results.problem
    assert found.lower_bound <= 0.0100001 * shortest_s
    assert results.solver.termination_condition != "optimal" or found.lower_bound >= 0.95 * found.upper_bound


def test_a_ratio_that_is_cut_short_has_a_valid_bound():
    """The best ratio (1 + 3 x) / (1 + 9 x) is at x = 4, far from the first solution."""
    draft = Draft()
    x, one, draft.denominator = (
        draft.column(0, 4, integer=True),
        draft.column(1, 1, 1.0),
        draft.column(0, math.inf),
    )
    draft.equation({draft.denominator: 1.0, x: -9.0}, 1.0)
    draft.cost, bounds = {one: 1.0, x: 3.0}, []
    found = outer.solve(
        draft.literal(), 1e-6, Monitor(changed=lambda now: bounds.append(now.bound)), np.zeros(3)
    )
    assert (found.value, found.bound) == pytest.approx((13 / 37, 13 / 37))
    assert max(*bounds, found.bound) <= 13 / 37
