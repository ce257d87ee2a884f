"""`SolverFactory("wpccn")` proves what users change, and names what it cannot."""

import math
import os
import pickle
import signal

import pyomo.environ as pyo
import pytest
from benchmarks.changes import changed_model, energy_j, replace_objective
from helpers import ctrl_c_works, how_many, sample
from networks import CHANGED, EXPECTED, calm_network, case, changed
from pyomo.core.expr.numeric_expr import MaxExpression
from random_changes import disagreement

import wpccn
from wpccn.models import build_convex_minlp, build_minlp, build_relaxation, read_assignment, read_schedule
from wpccn.solvers.changed import proof
from wpccn.solvers.clock import Clock

NETWORK, OPTIMUM_S = case("paper-3x2"), EXPECTED["paper-3x2"][0]
CASES = int(os.environ.get("WPCCN_TEST_CHANGES", how_many(40, 80)))
either_builder = pytest.mark.parametrize("build", [build_minlp, build_convex_minlp])


def solve(model, **settings):
    return pyo.SolverFactory("wpccn").solve(model, **settings)


def optimum(model, **settings):
    pyo.assert_optimal_termination(solve(model, **settings))
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def length_s(model):
    optimum(model)
    assert read_schedule(model).length_s == pytest.approx(pyo.value(model.length_s), rel=1e-9)
    return pyo.value(model.length_s)


@either_builder
@pytest.mark.parametrize("row", sample(CHANGED, 3), ids=lambda row: f"{row['case']}-{row['change']}")
def test_the_reference_changes(row, build):
    network = case(row["case"])
    model, goal = changed_model(build, network, row["change"], float(row["setting"] or row["horizon_s"]))
    gap, tolerance = (1e-6, 1e-5) if len(network.sources) <= 20 else (5e-5, 1e-4)
    optimum(model, options={"gap": gap})
    assert pyo.value(goal) == pytest.approx(float(row["best"]), rel=tolerance, abs=0)
    assert {b.value for b in model.b.values()} == {0, 1}
    assert read_schedule(model)


@pytest.mark.parametrize("part", range(4))
def test_random_changes_equal_enumeration_over_ipopt(part):
    found = {seed: disagreement(seed) for seed in range(part, CASES, 4)}
    assert not {seed: wrong for seed, (wrong, _) in found.items() if wrong}
    assert [kind for _, kind in found.values()].count("optimum") > len(found) / 2


@either_builder
def test_a_horizon_keeps_the_links_that_a_change_makes_useful(build):
    options = {"battery_j": 1e-3}
    free = length_s(build(NETWORK, **options))
    assert length_s(build(NETWORK, horizon_s=1.01 * free, **options)) == pytest.approx(free, rel=1e-6)
    model = build(NETWORK, horizon_s=OPTIMUM_S / 5)
    assert solve(model).solver.termination_condition == "infeasible"
    for row in (*model.source_demand.values(), *model.relay_demand.values()):
        load, carried = row.expr.args
        row.set_value(load / 10 <= carried)
    assert length_s(model) == pytest.approx(OPTIMUM_S / 10, rel=1e-6)


@either_builder
def test_a_deadline_as_a_row_equals_a_horizon(build):
    with_row, with_horizon, widened = (
        build(NETWORK, horizon_s=h) for h in (None, 5 * OPTIMUM_S, OPTIMUM_S / 2)
    )
    widened.horizon.deactivate()
    for model in (with_row, widened):
        model.deadline = pyo.Constraint(expr=model.length_s <= 5 * OPTIMUM_S)
    for model in (with_row, with_horizon, widened):
        replace_objective(model, energy_j(model))
    assert [optimum(with_row), optimum(widened)] == pytest.approx(
        [optimum(with_horizon)] * 2, rel=1e-6, abs=0
    )


@either_builder
def test_rows_written_anew_in_si_units(build):
    """A battery and the rate of Shannon, as a user would type them."""
    model = build(NETWORK)
    for name in ("source_battery", "relay_battery", "source_demand"):
        model.del_component(name)
    model.own = pyo.ConstraintList()
    for (i, j), seconds in model.source_time_s.items():
        at, joules = NETWORK.sources.names.index(i), model.source_energy_j[i, j]
        gain = [NETWORK.sources.uplink_gain[at], *NETWORK.relay_gains[at]][NETWORK.receivers.index(j)]
        watts = model.source_power_w[i, j] if build is build_minlp else joules / (seconds + 1e-15)
        rate = NETWORK.bandwidth_hz * pyo.log(1 + watts * gain / NETWORK.noise_w) / math.log(2)
        model.own.add(seconds * rate >= 50 * model.b[i, j])
        model.own.add(joules <= NETWORK.source_harvest_w[at] * model.harvest_time_s + 1.4e-7)
    for harvest_w, joules in zip(NETWORK.relay_harvest_w, model.relay_energy_j.values(), strict=True):
        model.own.add(joules <= harvest_w * model.harvest_time_s + 1.4e-7)
    assert length_s(model) == pytest.approx(1.7223421e-03, rel=1e-6)


@pytest.mark.parametrize("how", ["bounds", "rows", "sums", "switched"])
def test_limits_on_power_equal_a_network_with_those_limits(how):
    model, limit_w = build_minlp(NETWORK), 2e-4
    model.own = pyo.ConstraintList()
    for (i, j), watts in model.source_power_w.items():
        if how == "bounds":
            model.source_power[i, j].setub(limit_w / model.layout.source_hops[i, j].power_w)
        else:
            sides = {"rows": (watts, limit_w), "sums": (sum(model.source_power_w[i, :]), limit_w)}
            left, right = sides.get(how, (watts, limit_w * model.b[i, j]))
            model.own.add(left <= right)
    expected_s = wpccn.solve(changed(NETWORK, source_max_power_w=limit_w)).length_s
    assert length_s(model) == pytest.approx(expected_s, rel=1e-6) != OPTIMUM_S


def test_a_fixed_power_forces_its_link():
    model = build_minlp(NETWORK)
    model.source_power["S1", "AP"].fix(5e-4 / model.layout.source_hops["S1", "AP"].power_w)
    optimum(model)
    schedule = read_schedule(model)
    assert (schedule.assignment["S1"], schedule.source_power_w[0]) == ("AP", pytest.approx(5e-4))


@either_builder
def test_only_the_model_in_powers_keeps_an_unselected_link_silent(build):
    model = build(NETWORK)
    model.spend = pyo.Constraint(expr=model.source_energy_j["S1", "AP"] >= 1e-9)
    optimum(model)
    usual = wpccn.solve(NETWORK).assignment["S1"]
    assert read_assignment(model)["S1"] == ("AP" if build is build_minlp else usual)
    assert usual != "AP"


@either_builder
def test_a_node_that_has_only_its_battery(build):
    network = changed(NETWORK, source_downlink_gain=NETWORK.sources.downlink_gain * [0, 1, 1])
    for battery_j, condition in ((0, "infeasible"), (1e-9, "infeasible"), (1e-6, "optimal")):
        model = build(network, battery_j={"S1": battery_j})
        assert solve(model).solver.termination_condition == condition
    assert max(wpccn.check(network, read_schedule(model), battery_j={"S1": 1e-6}).values()) <= 1e-9


@either_builder
def test_admission_control(build):
    model = build(NETWORK, horizon_s=0.9 * OPTIMUM_S)
    for i, row in model.one_receiver.items():
        row.set_value(sum(model.b[i, :]) <= 1)
    replace_objective(model, sum(model.bits.values()), pyo.maximize)
    assert optimum(model) == 100
    assert len(read_schedule(model).assignment) == 2


@either_builder
def test_integers_parameters_and_fixed_values(build):
    model = build(NETWORK)
    model.slot_s = pyo.Param(initialize=1e-3, mutable=True)
    model.slots = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.framed = pyo.Constraint(expr=model.length_s == model.slot_s * model.slots)
    replace_objective(model, model.slots)
    assert (optimum(model), read_schedule(model).length_s) == (5, pytest.approx(5e-3))
    model.slot_s = 1e-4
    assert optimum(model) == math.ceil(OPTIMUM_S / 1e-4)
    model.harvest_time.fix(0.1 / model.scale_s)  # far beyond its derived bound
    assert 1000 < optimum(pickle.loads(pickle.dumps(model.clone()))) < 1030


TERMS = {
    "square": (lambda t: (t - 0.02) ** 2 / 0.02 + t, 0.01),
    "reciprocal": (lambda t: t + 4e-4 / t, 0.02),
    "root": (lambda t: t - 0.2 * pyo.sqrt(t), 0.01),
    "cube root": (lambda t: t - 3 * 0.008 ** (2 / 3) * t ** (1 / 3), 0.008),
    "log": (lambda t: t - 0.03 * pyo.log(t), 0.03),
    "exp": (lambda t: t + 0.01 * math.e * pyo.exp(-t / 0.01), 0.01),
    "power of 2": (lambda t: 2 ** (100 * t) - 400 * math.log(2) * t, 0.02),
    "abs": (lambda t: abs(t - 0.015), 0.015),
    "nested": (lambda t: t - 0.1 * pyo.log(pyo.sqrt(t)), 0.05),
}


@pytest.mark.parametrize("name", TERMS)
def test_convex_terms_have_their_known_minimum(name):
    model, (term, best_s) = build_minlp(NETWORK), TERMS[name]
    replace_objective(model, term(model.length_s))
    assert optimum(model) == pytest.approx(pyo.value(term(best_s)), rel=1e-6, abs=1e-10)
    assert pyo.value(model.length_s) == pytest.approx(best_s, rel=1e-5)


def test_products_with_binaries():
    model, via = build_minlp(NETWORK), wpccn.solve(NETWORK).assignment
    model.apart = pyo.Constraint(expr=model.b["S1", "R1"] * model.b["S2", "R1"] == 0)
    assert length_s(model) == pytest.approx(0.00669146, rel=1e-6)
    model.apart.set_value(model.b["S1", via["S1"]] * model.length_s <= 0.9 * OPTIMUM_S)
    optimum(model)
    assert read_assignment(model)["S1"] != via["S1"]


@pytest.mark.parametrize(
    "goal", [lambda m: m.length_s, lambda m: m.harvest_time_s**0.5, lambda m: m.count, energy_j]
)
def test_unbounded_models(goal):
    model = build_minlp(NETWORK)
    model.count = pyo.Var(domain=pyo.Integers)
    replace_objective(model, goal(model), pyo.maximize)
    assert solve(model).solver.termination_condition == "unbounded"
    model.never = pyo.Constraint(expr=sum(model.b[:, "R1"]) * 2 == 3)
    assert solve(model).solver.termination_condition == "infeasible"


def row(expression):
    return lambda m: m.add_component("mine", pyo.Constraint(expr=expression(m)))


REFUSED = {
    "mine.*multiplies": row(lambda m: m.harvest_time_s * m.relay_time_s["R1"] <= 1e-6),
    "mine.*concave term to be small": row(lambda m: pyo.log(m.length_s) <= -5),
    "mine.*convex term to be large": row(lambda m: m.length_s**2 >= 1e-4),
    "mine.*concave": row(lambda m: pyo.sqrt(m.length_s) == 0.1),
    "mine.*sin": row(lambda m: pyo.sin(m.harvest_time) <= 0.5),
    "mine.*power": row(lambda m: sum(m.source_power_w.values()) <= 1e-3),
    "mine.*negative": row(lambda m: (m.length_s - 0.01) ** 3 <= 1),
    "objective goal": lambda m: replace_objective(m, m.length_s**2, pyo.maximize),
    "SOS set one.*power": lambda m: m.add_component("one", pyo.SOSConstraint(var=m.relay_power, sos=1)),
    "mine.*denominator cannot be negative": row(lambda m: m.length_s / (m.harvest_time_s - 1e-3) <= 2),
    "mine.*adds a ratio": row(lambda m: m.length_s / m.harvest_time_s + m.length_s <= 2),
    "mine: it needs a convex term": row(lambda m: MaxExpression([m.length_s, m.harvest_time_s]) >= 1),
    "mine.*larger side of its cone": row(
        lambda m: m.length_s**2 + m.harvest_time_s**2 <= (m.length_s - 1) ** 2
    ),
    r"relay_time\[R1\].*negative": lambda m: m.relay_time["R1"].setlb(-1),
    "not binary": lambda m: pyo.TransformationFactory("core.relax_integer_vars").apply_to(m),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_it_cannot_prove_is_refused_by_name(message):
    model = build_minlp(NETWORK)
    REFUSED[message](model)
    with pytest.raises(wpccn.InputError, match=rf"{message}.*Try wpccn\.scip"):
        solve(model)
    assert model.b["S1", "AP"].value is None


def test_other_models_and_options_are_refused():
    with pytest.raises(wpccn.InputError, match=r"wpccn\.ipopt"):
        solve(build_relaxation(NETWORK))
    with pytest.raises(wpccn.InputError, match="unknown option 'gapp'"):
        solve(build_minlp(NETWORK), options={"gapp": 1})


@either_builder
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("later", [False, True])
def test_duals_are_slopes_in_the_users_units(build, sense, later):
    model = build(NETWORK)
    model.deadline_s, model.least_s = (pyo.Param(initialize=v * OPTIMUM_S, mutable=True) for v in (1.5, 1.0))
    model.deadline = pyo.Constraint(expr=model.length_s <= model.deadline_s)
    model.charged = pyo.Constraint(expr=model.harvest_time_s >= model.least_s)
    model.idle = pyo.Constraint(expr=model.length_s <= 1)
    replace_objective(model, sense * energy_j(model), sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(model, load_solutions=not later)
    if later:
        model.solutions.load_from(results)
    duals, value = [model.dual[row] for row in (model.deadline, model.charged)], pyo.value(model.goal)
    assert (model.dual[model.idle], model.relay_battery["R1"] in model.dual) == (0, True)
    for dual, side in zip(duals, (model.deadline_s, model.least_s), strict=True):
        side.value += 1e-7
        assert (optimum(model) - value) / 1e-7 == pytest.approx(dual, rel=1e-3) != 0
        side.value -= 1e-7


def test_bans_go_to_exact(monkeypatch):
    monkeypatch.setattr(proof, "by_outer_approximation", None)
    network = wpccn.generate(60, 4, 1, max_demand_bits=200)
    model = build_minlp(network)
    model.closed = pyo.Constraint(expr=sum(model.b[:, "R2"]) == 0)
    model.b["S1", "AP"].fix(1)
    gains = network.relay_gains * [1, 0, 1, 1]
    gains[0] = 0
    assert length_s(model) == pytest.approx(
        wpccn.solve(changed(network, relay_gains=gains)).length_s, rel=1e-6
    )


def hard_model():
    return changed_model(build_minlp, calm_network(60, 6, 1), "circuit", 1e-5)[0]


def test_a_time_limit_leaves_a_solution_and_a_bound(capsys, monkeypatch):
    class Watching(proof.Log):
        def __call__(self, time_s, nodes, best, bound):
            super().__call__(time_s, nodes, best, bound)
            if 0.9 * best < bound:
                monkeypatch.setattr(Clock, "elapsed_s", lambda _: 1e6)

    monkeypatch.setattr(proof, "Log", Watching)
    model = hard_model()
    results = solve(model, timelimit=1e5, tee=True, options={"gap": 0})
    assert results.solver.termination_condition == "maxTimeLimit"
    assert 0.9 * results.problem.upper_bound < results.problem.lower_bound < results.problem.upper_bound
    assert read_schedule(model).length_s == pytest.approx(results.problem.upper_bound * model.scale_s)
    assert len(capsys.readouterr().out.splitlines()) >= 3


def test_ctrl_c_leaves_the_best_so_far(monkeypatch):
    class Pressing(proof.Log):
        def __call__(self, time_s, nodes, best, bound):
            if math.isfinite(best) and not pressed:
                pressed.append(signal.raise_signal(signal.SIGINT))

    monkeypatch.setattr(proof, "Log", Pressing)
    model, pressed = hard_model(), []
    with ctrl_c_works(), pytest.warns(RuntimeWarning, match="Ctrl-C"):
        assert solve(model, options={"gap": 0}).solver.termination_condition == "userInterrupt"
    assert read_schedule(model)
