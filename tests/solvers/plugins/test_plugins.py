"""`SolverFactory("wpccn.*")` follows Pyomo's conventions, and honours or refuses each change to a model."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import EXPECTED, case, random_network
from pyomo.opt import TerminationCondition

import wpccn
from wpccn.models import build_convex_minlp, build_minlp, build_relaxation, read_assignment, read_schedule

NETWORK, OPTIMUM_S = case("paper-3x2"), EXPECTED["paper-3x2"][0]


def solve(model, solver="bba", **settings):
    return pyo.SolverFactory("wpccn" if solver == "wpccn" else f"wpccn.{solver}").solve(model, **settings)


def filtered_optimum(network, admits):
    lengths = [
        wpccn.schedule(network, dict(zip(network.sources.names, via, strict=True))).length_s
        for via in itertools.product(network.receivers, repeat=len(network.sources))
        if admits(np.array([[name == receiver for receiver in network.receivers] for name in via]))
    ]
    return min((length for length in lengths if length is not None), default=None)


@pytest.mark.parametrize("solver", ["bba", "wpccn"])
def test_it_equals_filtered_enumeration(solver):
    outcomes = []
    for seed in range(70):
        network, random = random_network(seed, 4, 2), np.random.default_rng(seed)
        model, shape = build_minlp(network), (len(network.sources), len(network.receivers))
        b = np.array(list(model.b.values()), dtype=object).reshape(shape)
        fixed = {tuple(random.integers(shape)): int(random.random() < 0.4) for _ in range(random.integers(3))}
        for at, value in fixed.items():
            b[at].fix(value, skip_validation=True)
        rows = [
            (weights, random.integers(-3, 2), random.choice([0, 2, 9]))
            for weights in random.integers(-2, 3, (random.integers(3), *shape))
            if weights.any()
        ]
        model.added = pyo.ConstraintList()
        for weights, low, width in rows:
            model.added.add(
                (
                    int(low),
                    sum(int(w) * v for w, v in zip(weights.flat, b.flat, strict=True)),
                    int(low + width),
                )
            )

        def admits(chosen, fixed=fixed, rows=rows):
            return all(chosen[at] == value for at, value in fixed.items()) and all(
                low <= (weights * chosen).sum() <= low + width for weights, low, width in rows
            )

        expected, results = filtered_optimum(network, admits), solve(model, solver)
        if expected is None:
            assert results.solver.termination_condition == TerminationCondition.infeasible, seed
            outcomes.append("none")
        else:
            assert pyo.check_optimal_termination(results), seed
            assert read_schedule(model).length_s == pytest.approx(expected, rel=1e-6, abs=0), seed
            assert admits(np.vectorize(pyo.value)(b))
            outcomes.append("moved" if expected > wpccn.solve(network).length_s * 1.00001 else "same")
    assert min(map(outcomes.count, ("none", "moved", "same"))) >= 8


def test_a_nonlinear_constraint_on_b_alone():
    model, via = build_minlp(NETWORK), wpccn.solve(NETWORK).schedule.choice
    model.apart = pyo.Constraint(
        expr=model.b["S1", NETWORK.receivers[via[0]]] * model.b["S2", NETWORK.receivers[via[1]]] == 0
    )
    solve(model)
    assert pyo.value(model.length_s) == pytest.approx(
        filtered_optimum(NETWORK, lambda b: not (b[0, via[0]] and b[1, via[1]]))
    )


@pytest.mark.parametrize("solver", ["wpccn", "wpccn.bba", "wpccn.scip"])
def test_pyomos_conventions(solver, capsys):
    model = build_minlp(NETWORK)
    with pyo.SolverFactory(solver) as plugin:
        assert plugin.available()
        results = plugin.solve(model, load_solutions=False, tee=True)
    assert "nodes" in capsys.readouterr().out.lower()
    assert pyo.check_optimal_termination(results)
    assert model.b["S1", "AP"].value is None
    model.solutions.load_from(results)
    assert pyo.value(model.length_s) == pytest.approx(OPTIMUM_S, rel=1e-5)
    assert results.problem.upper_bound == pytest.approx(pyo.value(model.objective))
    assert (
        results.problem.upper_bound * (1 - 2e-6)
        <= results.problem.lower_bound
        <= results.problem.upper_bound + 1e-9
    )


def test_a_time_limit_loads_the_best_so_far():
    model = build_minlp(case("unequal-calm-10x2"))
    results = solve(model, timelimit=0)
    assert results.solver.termination_condition == TerminationCondition.maxTimeLimit
    assert (
        results.problem.lower_bound < results.problem.upper_bound == pytest.approx(pyo.value(model.objective))
    )


def test_a_block_with_the_users_own_objective_and_constraint():
    outer, via = pyo.ConcreteModel(), wpccn.solve(NETWORK).assignment["S1"]
    outer.net = build_minlp(NETWORK)
    outer.net.objective.deactivate()
    outer.spare_ms = pyo.Objective(expr=1000 * (1 - outer.net.length_s), sense=pyo.maximize)
    outer.ban = pyo.Constraint(expr=outer.net.b["S1", via] <= 0)
    results = solve(outer)
    assert read_assignment(outer.net)["S1"] != via
    assert (
        results.problem.upper_bound >= results.problem.lower_bound == pytest.approx(pyo.value(outer.spare_ms))
    )


@pytest.mark.parametrize(("share", "condition"), [(1.00001, "optimal"), (0.99999, "infeasible")])
def test_deadlines(share, condition):
    with_row = build_minlp(NETWORK)
    with_row.deadline = pyo.Constraint(expr=with_row.length_s <= share * OPTIMUM_S)
    for model in (with_row, build_minlp(NETWORK, horizon_s=share * OPTIMUM_S)):
        assert solve(model).solver.termination_condition == condition


def test_a_constraint_that_the_optimum_meets_is_honoured():
    model = build_minlp(NETWORK)
    model.energy = pyo.Constraint(expr=sum(model.source_energy_j.values()) <= 1.0)
    assert pyo.check_optimal_termination(solve(model))


def add_variable(model):
    model.z = pyo.Var(bounds=(0, 1))
    model.on_off_link = pyo.Constraint(expr=model.b["S1", "AP"] <= model.z)


def change_objective(model):
    model.objective.deactivate()
    model.harvest_only = pyo.Objective(expr=model.harvest_time)


REFUSED = {
    "on_off_link uses z": add_variable,
    "harvest_only": change_objective,
    "objective objective": lambda m: m.objective.set_sense(pyo.maximize),
    r"relay_battery\[R1\] was deactivated": lambda m: m.relay_battery["R1"].deactivate(),
    r"relay_demand\[R1\] was changed": lambda m: m.relay_demand["R1"].set_value(m.relay_time["R1"] >= 0),
    "source_battery.*removed": lambda m: m.del_component("source_battery"),
    "breaks joules": lambda m: m.add_component(
        "joules", pyo.Constraint(expr=sum(m.source_energy_j.values()) <= 1e-12)
    ),
    "fixed harvest_time": lambda m: m.harvest_time.fix(2),
    "bounds or domain of harvest_time": lambda m: m.harvest_time.setlb(2),
    "may be negative": lambda m: m.relay_time["R1"].setlb(-1),
    "not binary": lambda m: pyo.TransformationFactory("core.relax_integer_vars").apply_to(m),
    "SOSConstraint": lambda m: m.add_component("one", pyo.SOSConstraint(var=m.relay_time, sos=1)),
    "several networks": lambda m: m.add_component("other", build_minlp(NETWORK)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_other_changes_are_refused_by_name(message):
    model = build_minlp(NETWORK)
    REFUSED[message](model)
    with pytest.raises(wpccn.InputError, match=message):
        solve(model)
    assert model.b["S1", "AP"].value is None


def test_other_models_are_refused():
    with pytest.raises(wpccn.InputError, match="build_minlp"):
        solve(build_relaxation(NETWORK))
    with pytest.raises(wpccn.InputError, match="integer variables"):
        solve(build_minlp(NETWORK), "ipopt")


def test_scip_and_bonmin_take_what_bba_refuses():
    lengths = []
    for solver, build in (("scip", build_minlp), ("bonmin", build_convex_minlp)):
        model = build(NETWORK, horizon_s=3 * OPTIMUM_S)
        model.harvest_time.fix(2 * OPTIMUM_S / model.scale_s)
        model.objective.deactivate()
        model.negated = pyo.Objective(expr=-model.objective.expr, sense=pyo.maximize)
        assert pyo.check_optimal_termination(solve(model, solver))
        lengths.append(read_schedule(model).length_s)
    assert 2 * OPTIMUM_S < lengths[0] == pytest.approx(lengths[1], rel=1e-5)
