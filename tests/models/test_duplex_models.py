"""Full duplex in the Pyomo models: a second proof of the order, and a model that users can change."""

import itertools
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from duplex_problems import duplex_problem
from helpers import how_many

import wpccn
from wpccn import Problem
from wpccn.models import build_convex_minlp, build_minlp, load_schedule, read_schedule
from wpccn.problem.checker import passes
from wpccn.solvers.changed.feasibility_check import holds

NETWORK = wpccn.generate(3, 1, seed=2, noise_psd_dbm_per_hz=-105)
FULL = Problem(NETWORK, duplex="full")
NODES = NETWORK.sources.names + NETWORK.relays.names


def optimum(model, solver="wpccn"):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model, options={"gap": 1e-6}))
    return pyo.value(model.objective_value)


@pytest.mark.parametrize("order", ["optimal", "given"])
@pytest.mark.parametrize("seed", [seed for seed in range(how_many(15, 150)) if seed % 3])
def test_the_model_has_the_engines_optimum_and_admits_its_schedule(seed, order):
    problem = duplex_problem(seed, 3, 1, order=order)
    result = wpccn.solve(problem)
    model = build_minlp(problem)
    if result.schedule is None:
        assert pyo.SolverFactory("wpccn").solve(model).solver.termination_condition == "infeasible"
        return
    load_schedule(model, result.schedule)
    assert all(holds(constraint, 1.0) for constraint in model.component_data_objects(pyo.Constraint))
    assert read_schedule(model).order == result.order
    assert optimum(model) == pytest.approx(result.value, rel=1e-5)
    assert passes(problem, read_schedule(model))


@pytest.mark.parametrize("harvest_while_sending", [False, True])
def test_the_derived_bounds_admit_the_shortest_schedule_of_every_assignment_and_order(harvest_while_sending):
    problem = replace(
        FULL, network=wpccn.generate(3, 1, 5, max_power_w=None), harvest_while_sending=harvest_while_sending
    )
    model = build_minlp(problem)
    for choice, order in itertools.product(
        itertools.product((0, 1), repeat=3), itertools.permutations(NODES)
    ):
        if schedule := wpccn.schedule(problem, choice, order=order).schedule:
            load_schedule(model, schedule)
            assert all(variable.value <= variable.ub for variable in model.component_data_objects(pyo.Var))


@pytest.mark.parametrize("solver", ["wpccn", "wpccn.scip"])
def test_a_user_may_say_who_goes_first(solver):
    first, *_, last = [node for node in wpccn.solve(FULL).order if node in NETWORK.sources.names]
    model = build_minlp(FULL)
    model.before[last, first].fix(1)
    orders = [order for order in itertools.permutations(NODES) if order.index(last) < order.index(first)]
    cases = itertools.product(itertools.product((0, 1), repeat=3), orders)
    expected = min(wpccn.schedule(FULL, choice, order=order).value or 1 for choice, order in cases)
    assert optimum(model, solver) == pytest.approx(expected, rel=1e-4)
    assert expected > 1.001 * wpccn.solve(FULL).value


def test_a_change_may_call_for_a_far_longer_schedule():
    """A big M for the order, or a derived bound on a start, would make this infeasible."""
    model = build_minlp(FULL)
    model.late = pyo.Constraint(expr=model.start_time_s["S2"] >= 1e3 * model.scale_s)
    assert 1e3 < optimum(model) / model.scale_s < 1e3 + 1


def test_a_user_may_put_guard_times_between_the_slots():
    model = build_convex_minlp(replace(FULL, order="given"))
    before = optimum(model)
    for node in NODES[1:]:
        start, implied = model.slot_start[node].expr.args
        model.slot_start[node].set_value(start == implied + 0.1)
    assert optimum(model) < 0.99 * before  # the nodes harvest during the guards, which this length leaves out


def test_verify_holds_the_engine_against_enumeration_and_scip(no_programs):
    found = wpccn.verify(replace(FULL, harvest_while_sending=True, self_interference_db=-80))
    assert (found.verdict, [run.method for run in found.runs]) == ("agree", ["exact", "enumerate", "scip"])
    assert found.runs[-1].solver.bound == pytest.approx(found.runs[0].value, rel=1e-4)
    large = wpccn.verify(Problem(wpccn.generate(30, 2, seed=1), duplex="full"))
    assert (large.verdict, len(large.runs)) == ("inconclusive", 1)


def test_what_a_builder_cannot_write_is_refused():
    with pytest.raises(wpccn.InputError, match=r'only order="given".*build_minlp'):
        build_convex_minlp(FULL)
    with pytest.raises(wpccn.InputError, match="too many nodes"):
        build_minlp(Problem(wpccn.generate(51, 0), duplex="full"))
