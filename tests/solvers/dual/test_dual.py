"""Whole solves by the dual: optima against `oa`, hard cases, and what happens when a part fails."""

import json
import math
import os

import pytest
from helpers import how_many, run_python
from networks import SHARED, calm_network, changed, needs_shared, random_problem
from runs import result_by, run_for

import wpccn
from wpccn.problem.objectives import NAMES, objective_named
from wpccn.solvers.dual import bounding, given_relays, moves, relaxation, search
from wpccn.solvers.general import convex, engines
from wpccn.solvers.general.scheduling import schedule_under
from wpccn.solvers.paper.rstma import rstma_for_any_objective
from wpccn.solvers.run import OUTER_APPROXIMATION

CASES = int(os.environ.get("WPCCN_TEST_NAMED", how_many(30, 60)))


def fault(seed, objective):
    """What differs between `exact` and `oa`, if anything; and whether `exact` proved it in compiled code."""
    problem, sense = random_problem(seed, objective, 6, 3), objective_named(objective).sense
    ours, other = wpccn.solve(problem), wpccn.solve(problem, "oa")
    if "infeasible" in (ours.status, other.status):
        return (None if ours.status == other.status else (ours, other)), ours._engine is None
    is_sound = ours.status == "optimal" and all(
        sense * (one.bound - two.value) <= 1e-8 * abs(two.value)
        for one, two in ((ours, other), (other, ours))
    )
    return (None if is_sound and other.gap < 1e-5 else (ours, other)), ours._engine is None


@pytest.mark.parametrize("objective", NAMES)
def test_exact_agrees_with_outer_approximation(objective):
    found = {seed: fault(seed, objective) for seed in range(100, 100 + CASES)}
    assert not {seed: wrong for seed, (wrong, _) in found.items() if wrong}
    assert sum(is_compiled for _, is_compiled in found.values()) >= 0.9 * CASES


@pytest.mark.parametrize("objective", ["common_rate", "sum_rate"])
@pytest.mark.parametrize("size", [(4, 2), (150, 6)])
@pytest.mark.parametrize("battery_j", [0, 1e-6])
def test_the_bound_holds_before_a_result_limits_it_to_the_value(objective, size, battery_j):
    for seed in range(3):
        run = run_for(wpccn.Problem(wpccn.generate(*size, seed), objective, battery_j=battery_j), 1e-6)
        engines.run_method(run, "exact")
        assert run.proof is None
        assert run.bound <= run.cost


@pytest.mark.parametrize("objective", [name for name in NAMES if name != "length"])
def test_compiled_schedules_equal_those_of_outer_approximation(objective):
    compared = 0
    for seed in range(24):
        run = run_for(random_problem(seed, objective))
        if run.strongest.min() >= 0 and (ours := run.scheduler(run.strongest, False)).proof is None:
            other = convex.for_relays(run.problem, run.table, run.strongest, run.clock)
            assert ours.cost == pytest.approx(other.cost, rel=1e-6, abs=0), seed
            assert ours.bound <= other.cost + 1e-8 * abs(other.cost)
            compared += ours.schedule is not None
    assert compared >= 12


@pytest.mark.parametrize("objective", NAMES)
@pytest.mark.parametrize("antennas", [2, 8])
def test_the_beams_for_given_relays_equal_those_of_outer_approximation(objective, antennas):
    for seed in range(2):
        network = wpccn.generate(4, 2, seed, antennas=antennas, max_demand_bits=200, max_power_w=1)
        horizon_s = 3 * wpccn.solve(network, "or-powmu").length_s
        problem = wpccn.Problem(network, objective, horizon_s, 1e-8 * seed, circuit_power_w=1e-5 * seed)
        run = run_for(problem)
        ours = given_relays.for_relays(problem, run.table, run.strongest, run.clock)
        beams = convex.for_relays(problem, run.table, run.strongest, run.clock).covariance_w
        other = schedule_under(problem, beams, run.strongest, run.clock)
        assert [ours.cost, ours.bound] == pytest.approx([other.cost] * 2, rel=1e-6, abs=0)
        assert ours.bound <= other.cost


@needs_shared
@pytest.mark.parametrize("number", range(10))
def test_the_reference_cases_that_are_hard_to_prove(number, tmp_path):
    case = json.loads((SHARED / "cases" / "unproven.jsonl").read_text().splitlines()[number])
    file = tmp_path / "network.json"
    file.write_text(json.dumps(case["network"]))
    problem = wpccn.Problem(wpccn.load(file), case["objective"], **case["options"])
    for method in ("exact", "enumerate"):
        result = wpccn.solve(problem, method, 1e-4)
        assert (result.status, result.value) == ("optimal", pytest.approx(case["optimum"], rel=1e-4, abs=0))


@pytest.mark.parametrize("objective", NAMES)
def test_rstma_loses_no_move_to_the_reduced_costs(objective):
    moved = 0
    for seed in range(6):
        network = wpccn.generate(8, 3, seed, max_demand_bits=200, max_power_w=[1e-3, 1][seed % 2])
        horizon_s = 2 * wpccn.solve(network, "or-powmu").length_s
        problem = wpccn.Problem(network, objective, horizon_s, battery_j=1e-8 * (seed % 3))
        screened = result_by(moves.rstma, run_for(problem))
        plain = result_by(rstma_for_any_objective, run_for(problem))
        assert screened.value == pytest.approx(plain.value, rel=1e-6, abs=0)
        moved += screened.assignment != wpccn.best_relays(network)
    assert moved


@pytest.mark.parametrize("seed", [10917, 17365, 19478])
def test_a_degenerate_sum_rate_needs_few_nodes(seed):
    """A source at its power limit has energy to spare, or only just none."""
    problem = wpccn.Problem(wpccn.generate(30, 5, seed), "sum_rate")

    def give_up_late(point):
        assert point.nodes <= 100

    run = run_for(problem, 1e-4, progress=give_up_late)
    assert result_by(search.search, run).status == "optimal"
    assert run.bound <= -wpccn.solve(problem, "oa", 1e-4).value


@pytest.mark.parametrize("objective", ["sum_rate", "proportional_fair", "energy"])
def test_outer_approximation_takes_over_if_no_relaxation_converges(objective, monkeypatch):
    problem = wpccn.Problem(wpccn.generate(10, 3, 1), objective, horizon_s=1.0)
    optimum = wpccn.solve(problem).value
    relax = bounding.relax

    def failing(*arguments, **options):
        relaxed = relax(*arguments, **options)
        solved = relaxed.solved._replace(bound=math.inf, converged=False)
        return relaxed._replace(solved=solved, multipliers=relaxed.multipliers * math.nan)

    monkeypatch.setattr(bounding, "relax", failing)
    result = wpccn.solve(problem)
    assert (result.status, result._engine) == ("optimal", OUTER_APPROXIMATION)
    assert result.value == pytest.approx(optimum, rel=2e-6, abs=0)


@pytest.mark.parametrize("objective", ["energy", "energy_efficiency"])
@pytest.mark.parametrize(("slack", "status"), [(1 - 1e-7, "infeasible"), (1 + 1e-5, "optimal")])
def test_a_horizon_at_the_shortest_length(objective, slack, status):
    network = wpccn.generate(8, 2, 3, max_demand_bits=200)
    horizon_s = slack * wpccn.solve(network, gap=0).length_s
    assert wpccn.solve(wpccn.Problem(network, objective, horizon_s=horizon_s), gap=1e-4).status == status


@pytest.mark.parametrize("objective", ["sum_rate", "common_rate"])
def test_a_search_that_is_cut_short_has_a_schedule_and_a_valid_bound(objective):
    problem = wpccn.Problem(calm_network(16, 4, 1, max_power_w=1), objective, battery_j=1e-5)
    best, early = wpccn.solve(problem, gap=1e-5), wpccn.solve(problem, gap=0, time_limit=0)
    assert (best.status, early.status) == ("optimal", "time_limit")
    assert early.value <= best.bound
    assert min(point.bound for point in (early, *early.history, *best.history)) >= best.value


@pytest.mark.parametrize("scenario", [{}, {"max_power_w": 1}, {"noise_psd_dbm_per_hz": -140}])
@pytest.mark.parametrize("size", [(150, 6), (700, 1)])
def test_a_working_set_loses_nothing(size, scenario):
    problem = wpccn.Problem(
        wpccn.generate(*size, 1, **scenario), "sum_rate", battery_j=1e-6, circuit_power_w=1e-5
    )
    ours, other = (
        wpccn.solve(problem),
        wpccn.solve(problem, "oa", 1e-3, start=wpccn.solve(problem).schedule.choice),
    )
    assert (ours.status, ours._engine) == ("optimal", None)
    assert other.value <= ours.bound <= other.bound * (1 + 1e-6)


@pytest.mark.parametrize("objective", NAMES)
def test_a_node_with_only_a_battery_needs_no_outer_approximation(objective):
    network = wpccn.generate(3, 1, seed=1)
    network = changed(network, source_downlink_gain=network.sources.downlink_gain * [0, 1, 1])
    problem = wpccn.Problem(network, objective, horizon_s=0.1, battery_j=1e-5)
    result = wpccn.solve(problem)
    assert (result.status, result._engine) == ("optimal", None)
    assert result.value == pytest.approx(wpccn.solve(problem, "oa").value, rel=2e-6, abs=0)


def test_thousands_of_demands_need_no_slow_restart(monkeypatch):
    """The first steps are short there, and yet they get somewhere."""
    network = wpccn.generate(1000, 10, seed=1)
    problem = wpccn.Problem(network, "energy", horizon_s=1.5 * wpccn.solve(network, gap=1e-4).length_s)
    monkeypatch.setattr(relaxation, "_STARTS", relaxation._STARTS[:1])
    run = run_for(problem, 1e-4)
    assert result_by(search.search, run).status == "optimal"


def test_a_small_first_job_loads_neither_numba_nor_highs():
    code = (
        "import sys, wpccn; wpccn.solve(wpccn.Problem(wpccn.generate(4, 2), 'sum_rate')); print(*sys.modules)"
    )
    assert not {"numba", "highspy", "pyomo"} & set(run_python("-c", code).stdout.split())
