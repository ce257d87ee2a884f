"""No plugin lets a derived bound, an unscaled row or an integrality tolerance decide what it claims."""

import pyomo.environ as pyo
import pytest
from benchmarks.changes import energy_j, replace_objective
from helpers import needs_program
from networks import EXPECTED, FIXTURES, case
from random_changes import disagreement

import wpccn
from wpccn.models import build_convex_minlp, build_minlp, build_scheduling, read_schedule

NETWORK, OPTIMUM_S = case("paper-3x2"), EXPECTED["paper-3x2"][0]
BUILDERS = {
    "wpccn": build_minlp,
    "wpccn.bba": build_minlp,
    "wpccn.scip": build_minlp,
    "wpccn.couenne": build_minlp,
    "wpccn.bonmin": build_convex_minlp,
}
every_solver = pytest.mark.parametrize(
    "solver",
    [pytest.param(name, marks=needs_program("couenne") if "couenne" in name else ()) for name in BUILDERS],
)


def optimum(model, solver):
    results = pyo.SolverFactory(solver).solve(model, options={"gap": 1e-5})
    assert results.solver.termination_condition == "optimal"
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


@every_solver
@pytest.mark.parametrize("big", [1e9, 1e20])
def test_a_big_m_is_no_loophole(solver, big):
    model = BUILDERS[solver](NETWORK)
    model.apart = pyo.Constraint(expr=model.b["S1", "R1"] <= big * (1 - model.b["S2", "R1"]))
    optimum(model, solver)
    assert read_schedule(model).length_s == pytest.approx(0.00669146, rel=2e-5)


@pytest.mark.parametrize("solver", ["wpccn", "wpccn.bba"])
def test_a_deadline_at_the_optimum_is_met(solver):
    network = wpccn.load(FIXTURES / "deadline-2x2.json")
    model, best_s = build_minlp(network), wpccn.solve(network).length_s
    model.deadline = pyo.Constraint(expr=model.length_s <= best_s)
    assert optimum(model, solver) * model.scale_s == pytest.approx(best_s, rel=1e-9)
    model.cap = pyo.Constraint(expr=sum(model.b[:, "AP"]) <= 1)
    assert optimum(model, solver) * model.scale_s == pytest.approx(best_s, rel=1e-7)


def test_derived_bounds_do_not_cut_off_another_objective():
    def least_energy(solver):
        model = build_convex_minlp(NETWORK)
        model.deadline = pyo.Constraint(expr=model.length_s <= 5 * OPTIMUM_S)
        replace_objective(model, energy_j(model))
        bounds = [variable.bounds for variable in model.component_data_objects(pyo.Var)]
        value = optimum(model, solver)
        assert bounds == [variable.bounds for variable in model.component_data_objects(pyo.Var)]
        return value

    assert least_energy("wpccn.bonmin") == pytest.approx(least_energy("wpccn"), rel=2e-5, abs=0)


@pytest.mark.parametrize("solver", ["wpccn.bonmin", "wpccn.scip"])
def test_derived_bounds_do_not_cut_off_a_users_own_demands(solver):
    def common_bits(solver):
        model = build_scheduling(NETWORK, dict.fromkeys(NETWORK.sources.names, "AP"))
        model.share = pyo.Var(domain=pyo.NonNegativeReals)
        for row in model.source_demand.values():
            row.set_value(model.share <= row.expr.args[1])
        model.deadline = pyo.Constraint(expr=model.length_s <= 10.0)
        replace_objective(model, 50 * model.share, pyo.maximize)
        results = pyo.SolverFactory(solver).solve(model, timelimit=3)
        assert results.problem.upper_bound >= pyo.value(model.goal) > 1000
        return pyo.value(model.goal)

    assert common_bits(solver) == pytest.approx(common_bits("wpccn"), rel=1e-4)


@pytest.mark.parametrize("solver", ["wpccn", "wpccn.bonmin", "wpccn.scip"])
def test_a_cap_in_joules_is_kept(solver):
    network = case("paper-2x1")
    model, best = BUILDERS[solver](network), wpccn.solve(network).schedule
    cap_j = 0.97 * best.source_time_s[0] * best.source_power_w[0]
    model.cap = pyo.Constraint(expr=sum(model.source_energy_j["S1", :]) <= cap_j)
    reference = model.clone()
    assert optimum(model, solver) == pytest.approx(optimum(reference, "wpccn"), rel=1e-4)
    assert pyo.value(model.cap.body) == pytest.approx(cap_j, rel=1e-6, abs=0)


def test_bonmin_and_ipopt_claim_no_more_than_a_local_optimum_without_convexity():
    results = pyo.SolverFactory("wpccn.bonmin").solve(build_minlp(case("paper-5x2-a")))
    assert results.solver.termination_condition == "locallyOptimal"
    model = build_scheduling(NETWORK, wpccn.best_relays(NETWORK))
    model.wave = pyo.Constraint(expr=pyo.cos(model.harvest_time) <= 2)
    assert pyo.SolverFactory("wpccn.ipopt").solve(model).solver.termination_condition == "locallyOptimal"


def test_bonmin_on_random_changes_equals_enumeration():
    assert not [wrong for seed in range(1, 24, 2) if (wrong := disagreement(seed, "wpccn.bonmin", 2e-4)[0])]


def piecewise_model():
    """Without its SOS set, the curve could be cut short across its corners."""
    model = build_minlp(case("single-source"))
    model.x, model.y = pyo.Var(bounds=(0, 2)), pyo.Var()
    model.curve = pyo.Piecewise(model.y, model.x, pw_pts=[0, 1, 2], f_rule=[0, 3.5, 4.5], pw_constr_type="EQ")
    model.middle = pyo.Constraint(expr=model.x == 1)
    replace_objective(model, model.y)
    return model


@pytest.mark.parametrize("solver", ["couenne", "bonmin", "ipopt"])
def test_sos_sets_are_refused_where_they_would_be_dropped(solver):
    with pytest.raises(wpccn.InputError, match=r"SOSConstraint curve\."):
        pyo.SolverFactory(f"wpccn.{solver}").solve(piecewise_model())


def test_scip_takes_sos_sets():
    assert optimum(piecewise_model(), "wpccn.scip") == pytest.approx(3.5)


@pytest.mark.parametrize("solver", ["wpccn.ipopt", "wpccn.bonmin", "wpccn.scip"])
def test_suffixes_are_filled_or_passed_over(solver):
    def slope(solver):
        model = build_scheduling(case("single-source"), {"S1": "AP"})
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
        model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        model.priority[model.harvest_time] = 1
        model.slow = pyo.Constraint(expr=model.harvest_time_s >= 2 * model.scale_s)
        model.dual[model.slow] = 7.0
        model.objective.set_value(model.length_s)
        optimum(model, solver)
        return model.dual[model.slow]

    assert 0.5 < slope(solver) == pytest.approx(slope("wpccn"), rel=1e-4)
