"""The Pyomo models describe Problem (5), and can be reused."""

import itertools
import pickle
from functools import partial

import pyomo.environ as pyo
import pyscipopt
import pytest
from networks import EXPECTED, case, changed, random_network

import wpccn
from wpccn import models

BUILDERS = {
    "minlp": models.build_minlp,
    "convex": models.build_convex_minlp,
    "mccormick": models.build_relaxation,
    "tight": partial(models.build_relaxation, kind="tight"),
    "milp": models.build_milp,
}
NETWORK, OPTIMUM_S = case("paper-3x2"), EXPECTED["paper-3x2"][0]


def all_schedules(network):
    for via in itertools.product(network.receivers, repeat=len(network.sources)):
        if schedule := wpccn.schedule(network, dict(zip(network.sources.names, via, strict=True))).schedule:
            yield schedule


def violations(model):
    """The rows and bounds that the model's values break."""
    rows = (
        (c, c.lb, pyo.value(c.body), c.ub) for c in model.component_data_objects(pyo.Constraint, active=True)
    )
    bounds = ((v, v.lb, v.value, v.ub) for v in model.component_data_objects(pyo.Var))
    return [
        item.name
        for item, low, value, high in (*rows, *bounds)
        if (low is not None and value < low - 1e-6)
        or (high is not None and value > high + 1e-6 * max(1, pyo.value(model.objective), size(item)))
    ]


def size(item):
    return abs(pyo.value(item.expr.args[0])) if item.ctype is pyo.Constraint else abs(item.value)


@pytest.mark.parametrize("kind", BUILDERS)
def test_the_best_schedule_of_every_assignment_is_feasible_by_default(kind):
    for seed in range(25):
        network = random_network(seed, 3, 2)
        model = BUILDERS[kind](network)
        for schedule in all_schedules(network):
            models.load_schedule(model, schedule)
            assert violations(model) == [], seed
            assert pyo.value(model.length_s) == pytest.approx(schedule.length_s, rel=1e-9, abs=0)
            assert models.read_assignment(model) == schedule.assignment


@pytest.mark.parametrize("kind", ["minlp", "convex", "mccormick"])
def test_a_schedule_is_read_back_in_si_units(kind):
    model, schedule = BUILDERS[kind](NETWORK), wpccn.solve(NETWORK).schedule
    models.load_schedule(model, schedule)
    back, link = models.read_schedule(model), ("S1", schedule.assignment["S1"])
    for key in ("source_time_s", "source_power_w", "relay_time_s", "relay_power_w", "harvest_time_s"):
        assert getattr(back, key) == pytest.approx(getattr(schedule, key), rel=1e-12, abs=0)
    energy_j = schedule.source_time_s[0] * schedule.source_power_w[0]
    assert pyo.value(model.source_energy_j[link]) == pytest.approx(energy_j, rel=1e-12, abs=0)


def test_reading_repairs_a_solvers_tolerance_and_refuses_more():
    model = models.build_minlp(NETWORK)
    with pytest.raises(wpccn.InputError, match="no value"):
        models.read_schedule(model)
    models.load_schedule(model, wpccn.solve(NETWORK).schedule)
    for variable in (model.harvest_time, *model.source_time.values()):
        variable.value *= 1 - 1e-6
    assert max(wpccn.check(NETWORK, models.read_schedule(model)).values()) <= 1e-9
    model.harvest_time.value *= 0.9
    assert violations(model)
    with pytest.raises(wpccn.InputError, match="energy is violated"):
        models.read_schedule(model)


@pytest.mark.parametrize("kind", BUILDERS)
def test_clones_pickles_and_blocks(kind):
    schedule, original = wpccn.solve(NETWORK).schedule, BUILDERS[kind](NETWORK)
    outer = pyo.ConcreteModel()
    outer.plain = BUILDERS[kind](NETWORK)
    outer.indexed = pyo.Block([1, 2], rule=lambda _, index: BUILDERS[kind](NETWORK))
    for model in (
        original.clone(),
        pickle.loads(pickle.dumps(original)),
        outer.plain,
        outer.clone().indexed[2],
    ):
        models.load_schedule(model, schedule)
        assert pyo.value(model.length_s) == pytest.approx(OPTIMUM_S)
        assert violations(model) == []
    assert original.harvest_time.value is None


@pytest.mark.parametrize("seed", range(12))
def test_ipopt_on_problem_6_equals_powmu(seed):
    network = random_network(seed, 4, 2, demands="whole")
    if best := wpccn.solve(network, "or-powmu").schedule:
        model = models.build_scheduling(network, best.assignment)
        pyo.assert_optimal_termination(pyo.SolverFactory("wpccn.ipopt").solve(model))
        assert models.read_schedule(model).length_s == pytest.approx(best.length_s, rel=1e-6, abs=0)
    else:
        with pytest.raises(wpccn.InputError, match="link is missing"):
            models.build_scheduling(network, dict.fromkeys(network.sources.names, "AP"))


def test_the_tight_relaxation_lies_between_mccormick_and_the_optimum():
    lengths = []
    for kind in ("mccormick", "tight"):
        model = BUILDERS[kind](NETWORK)
        pyo.assert_optimal_termination(pyo.SolverFactory("wpccn.ipopt").solve(model))
        lengths.append(pyo.value(model.length_s))
    assert lengths[0] < 0.99 * lengths[1] < lengths[1] <= OPTIMUM_S * (1 + 1e-7)


@pytest.mark.parametrize("name", ["paper-5x2-a", "quiet-5x2", "high-power-5x2", "unequal-8x3", "loud-5x2"])
def test_the_milp_closes_on_the_optimum_from_below(name):
    network, optimum_s = case(name), EXPECTED[name][0]
    model = models.build_milp(network)
    for _ in range(15):
        pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 1e-7, "mip_abs_gap": 0})
        assert pyo.value(model.length_s) <= optimum_s * (1 + 2e-6)
        if pyo.value(model.length_s) >= optimum_s * (1 - 1e-5):
            return
        models.add_cuts(model, wpccn.schedule(network, models.read_assignment(model)).schedule)
    pytest.fail("the bound did not close")


def test_a_horizon_admits_slow_schedules_up_to_its_length():
    schedule = wpccn.solve(NETWORK, "htc").schedule
    for factor, fits in ((1.0, True), (0.7, False)):
        model = models.build_minlp(NETWORK, horizon_s=factor * schedule.length_s)
        models.load_schedule(model, schedule)
        assert (not violations(model)) == fits
    with pytest.raises(wpccn.InputError, match="horizon_s"):
        models.build_minlp(NETWORK, horizon_s=-1)


def test_an_exported_nl_file_gives_the_optimum_at_its_stated_scale(tmp_path):
    model = models.build_minlp(NETWORK)
    assert "b[S1,R1]" in models.export(model, tmp_path / "m.nl")
    scale_s = float((tmp_path / "m.nl").read_text().split("seconds = ")[1].split()[0])
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "m.nl"))
    scip.setParam("limits/gap", 1e-5)
    scip.optimize()
    assert scip.getObjVal() * scale_s == pytest.approx(OPTIMUM_S, rel=1e-4)


def test_names_stay_out_of_exported_code(tmp_path):
    model = models.build_minlp(changed(NETWORK, source_names=["$call evil;", "a'b\"", "名"]))
    for name in ("m.gms", "m.nl"):
        models.export(model, tmp_path / name)
        lines = (tmp_path / name).read_text("ascii").splitlines()
        assert not [line for line in lines if "evil" in line and not line.startswith("* ")]
    assert "USING minlp minimizing" in (tmp_path / "m.gms").read_text()


@pytest.mark.parametrize("kind", BUILDERS)
def test_a_horizon_removes_no_link(kind):
    assert BUILDERS[kind](NETWORK, horizon_s=OPTIMUM_S / 100).layout.routes.all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free_demand": True}, "needs horizon_s"),
        ({"free_demand": "yes", "horizon_s": 1}, "True or False"),
        ({"battery_j": -1}, "battery_j must be"),
        ({"battery_j": {"S9": 1}}, "unknown node 'S9'"),
        ({"circuit_power_w": {"R1": float("nan")}}, "circuit_power_w of 'R1'"),
        ({"circuit_power_w": [1, 2]}, "mapping"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wpccn.InputError, match=message):
        models.build_minlp(NETWORK, **options)


@pytest.mark.parametrize("kind", ["minlp", "convex", "mccormick", "tight"])
@pytest.mark.parametrize(
    "options",
    [
        {"battery_j": 1e-7},
        {"circuit_power_w": 2e-3},
        {"battery_j": {"R1": 1e-6}, "circuit_power_w": {"S1": 1e-3}},
    ],
)
def test_the_best_schedule_of_every_assignment_is_feasible_with_other_hardware(kind, options):
    """The solver wpccn uses no derived bound, so its schedules test those bounds."""
    model = BUILDERS[kind](NETWORK, **options)
    for plain in list(all_schedules(NETWORK))[::4]:
        fixed = models.build_scheduling(NETWORK, plain.assignment, **options)
        pyo.assert_optimal_termination(pyo.SolverFactory("wpccn").solve(fixed))
        schedule = models.read_schedule(fixed)
        assert max(wpccn.check(NETWORK, schedule, **options).values()) <= 1e-9
        models.load_schedule(model, schedule)
        assert violations(model) == []
    assert max(wpccn.check(NETWORK, wpccn.solve(NETWORK).schedule, circuit_power_w=1e-3).values()) > 0.01


def test_reading_checks_a_free_demand_against_the_models_bits():
    model = models.build_convex_minlp(NETWORK, horizon_s=2 * OPTIMUM_S, free_demand=True)
    models.load_schedule(model, schedule := wpccn.solve(NETWORK).schedule)
    assert [pyo.value(bits) for bits in model.bits.values()] == pytest.approx(NETWORK.demand_bits)
    assert (violations(model), models.read_schedule(model).length_s) == ([], pytest.approx(OPTIMUM_S))
    assert wpccn.check(NETWORK, schedule, demand_bits={"S1": 55})["5g"] > 0.05
    model.source_load["S1", schedule.assignment["S1"]].value *= 1.1
    with pytest.raises(wpccn.InputError, match="bits is violated"):
        models.read_schedule(model)
