"""The compiled proofs of the named problems: bounds against brute force, and optima against `oa`."""

import itertools
import math
import os
from dataclasses import replace

import numpy as np
import pytest
from helpers import how_many, run_python
from networks import calm_network, random_problem
from runs import result_by, run_for

import wpccn
from wpccn.network import link
from wpccn.problem.definition import weights_of
from wpccn.problem.objectives import objective_named
from wpccn.solvers.dual import branching, energy, given_relays, lagrangian, sum_rate
from wpccn.solvers.dual.state import dual_of
from wpccn.solvers.dual.terms import terms_of
from wpccn.solvers.general import convex, engines
from wpccn.solvers.length import equal, intervals, loads, unequal
from wpccn.solvers.length.frontier import Frontier, open_root, summary_of
from wpccn.solvers.paper.powmu import powmu, suits
from wpccn.solvers.run import OUTER_APPROXIMATION, Scheduled
from wpccn.support import limits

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


@pytest.mark.parametrize("objective", ["length", "common_rate", "sum_rate", "energy", "energy_efficiency"])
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


@pytest.mark.parametrize("objective", ["common_rate", "sum_rate", "energy", "energy_efficiency"])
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


@pytest.mark.parametrize("seed", [4814, 9251, 9707])
def test_a_common_rate_at_which_a_battery_runs_out(seed):
    """The length leaps there, since the circuit takes far more than is harvested."""
    problem = random_problem(seed, "common_rate", 4, 2)
    results = [wpccn.solve(problem, method) for method in ("exact", "enumerate", "oa")]
    assert [result.status for result in results] == ["optimal"] * 3
    assert [result.value for result in results] == pytest.approx([results[2].value] * 3, rel=2e-6)
    assert results[0]._engine is None


@pytest.mark.parametrize("seed", [10917, 17365, 19478])
def test_a_degenerate_sum_rate_needs_few_nodes(seed):
    """A source at its power limit has energy to spare, or only just none."""
    problem = wpccn.Problem(wpccn.generate(30, 5, seed), "sum_rate")

    def give_up_late(point):
        assert point.nodes <= 100

    run = run_for(problem, 1e-4, progress=give_up_late)
    assert result_by(sum_rate.sum_rate, run).status == "optimal"
    assert run.bound <= -wpccn.solve(problem, "oa", 1e-4).value


def test_the_sum_rate_is_proven_if_no_assignment_converges(monkeypatch):
    problem, allocate = wpccn.Problem(wpccn.generate(10, 3, 1), "sum_rate"), sum_rate.allocate
    optimum = wpccn.solve(problem).value
    monkeypatch.setattr(sum_rate, "allocate", lambda *given: allocate(*given)._replace(converged=False))
    result = wpccn.solve(problem)
    assert (result.status, result._engine, result.value) == ("optimal", None, pytest.approx(optimum))


def test_a_link_with_a_circuit_against_a_grid_of_rates():
    random, rates = np.random.default_rng(0), np.geomspace(1e-4, 30, 200_000)
    for _ in range(150):
        record = np.zeros(1, link.LINK)[0]
        gamma, circuit, load = 10 ** random.uniform([-3, -3, 0], [4, 3, 2])
        link.describe(
            record,
            1.0,
            gamma,
            random.choice([np.inf, 10 ** random.uniform(-1, 3)]),
            gamma * random.uniform(0, 50),
            circuit,
        )
        grid = np.append(rates[rates < record["max_rate"]], min(record["max_rate"], 30))
        stores = load * (np.expm1(grid) + circuit) / (gamma * grid)
        assert link.least_harvest(record, load) + record["battery"] == pytest.approx(
            stores[(stores + load / grid).argmin()], rel=1e-3
        )
        store = load * record["min_harvest"] * random.uniform(1.001, 4)
        time, saving = link.time_and_saving(record, load, store - record["battery"])
        assert time == pytest.approx(load / grid[stores <= store].max(), rel=1e-4)
        assert (load / grid >= (time - saving * (stores - store)) * (1 - 1e-9))[
            stores >= load * record["min_harvest"]
        ].all()
        multiplier, fast = 10 ** random.uniform(-3, 0), grid >= record["min_rate"]
        assert link.cost_per_bit(record, multiplier)[0] * load == pytest.approx(
            (load / grid + multiplier * stores)[fast].min(), rel=1e-4
        )
        per_bit, saving = link.tangent(record, record["min_rate"])
        if record["min_rate"] < record["max_rate"]:  # Theorem 2: there, more harvest saves just what it costs
            assert saving == pytest.approx(1, rel=1e-4)
        assert (load / grid >= per_bit * load - saving * stores - 1e-7 * per_bit * load).all()


def with_hardware(seed, demands):
    """A length with batteries and circuits, with every assignment and its length."""
    random = np.random.default_rng(seed)
    scenario = {
        "noise_psd_dbm_per_hz": random.uniform(-125, -85),
        "max_power_w": 10 ** random.uniform(-3.5, 0),
    }
    n, k = (12, 1) if seed % 4 == 0 else (6, 2)
    network = wpccn.generate(
        n, k, seed, fading=seed % 3 == 0, max_demand_bits=None if demands == "equal" else 200, **scenario
    )
    stored_j = network.relay_harvest_w.mean() * wpccn.solve(network).harvest_time_s
    battery_j = dict(
        zip(
            network.sources.names + network.relays.names,
            stored_j * random.uniform(0, 1.2, n + k),
            strict=True,
        )
    )
    table = run_for(
        wpccn.Problem(network, battery_j=battery_j, circuit_power_w=random.choice([0, 1e-4, 1e-2]))
    ).table
    choices = np.array(list(itertools.product(range(k + 1), repeat=n)))
    return table, choices, np.array([powmu(*table.links, choice, math.inf)[0] for choice in choices])


@pytest.mark.parametrize("demands", ["equal", "unequal"])
def test_a_search_with_batteries_from_the_worst_assignment_never_passes_the_optimum(demands):
    for seed in range(how_many(60, 120)):
        table, choices, lengths = with_hardware(seed, demands)
        frontier, best = Frontier(*table.first_hop.shape), choices[lengths.argmax()].copy()
        advance = (equal if open_root(*table.links, best, 1e-7, frontier.state) else unequal).advance
        for _ in range(3000):
            length, bound, still_open, _ = summary_of(frontier.search, frontier.nodes)
            assert bound <= lengths.min()
            if not still_open:
                break
            advance(*table.links, best, 1.0, frontier.state)
            frontier.make_room()
        assert (still_open, length <= lengths.min() * (1 + 1e-7)) == (0, True)
        if seed < 30 and demands == "unequal":
            steps = loads.search(table, lambda lengths=lengths: 1.0001 * lengths.min(), len, lengths.max())
            assert max(bound for _, bound in itertools.islice(steps, 30)) <= lengths.min() * (1 + 1e-11)


def test_dualised_capacity_counts_the_relays_batteries():
    random, compared = np.random.default_rng(0), 0
    for seed in range(6):
        network = wpccn.generate(150, 2, seed, fading=False)
        stored_j = network.relay_harvest_w.mean() * wpccn.solve(network, gap=1e-3).harvest_time_s
        problem = wpccn.Problem(network, battery_j={"R1": stored_j / 3, "R2": stored_j / 3})
        table, choice = run_for(problem).table, wpccn.solve(problem, gap=1e-4).schedule.choice
        length, harvest = powmu(*table.links, choice, math.inf)[:2]
        low, high = 0.8 * harvest, 1.2 * harvest
        cost, saving, _ = intervals.route_costs(*table.links, link.usable_routes(table), high)
        times = equal.Times(cost, saving, *equal._relay_costs(table.demand, table.second_hop, high))
        for _ in range(30):
            multipliers = np.append(0.0, length / table.demand.sum() * random.uniform(0.3, 3, 2))
            bound = min(equal._with_dualised_capacity(table, times, multipliers, low, high))
            assert bound <= length
            compared += bound > -math.inf
    assert compared >= 50


def sum_rates(seed):
    run = run_for(random_problem(seed, "sum_rate", 4, 3))
    hops, weights = run.table.hops, weights_of(run.problem)
    terms, allowed = (
        terms_of(run.problem, run.table, weights / weights.max()),
        branching.useful_routes(*run.table.links),
    )
    choices = np.array(list(itertools.product(range(allowed.shape[1]), repeat=len(allowed))))
    solved = [given_relays.allocate(hops, terms, 0.0, choice, -math.inf) for choice in choices]
    values = np.array([converged * slots["bits"] @ terms["weight"] for _, converged, _, slots in solved])
    return hops, terms, allowed, choices, np.nan_to_num(values)


def test_any_multipliers_bound_the_sum_rate_and_no_better_route_is_forbidden():
    random, forbidden = np.random.default_rng(0), 0
    for hops, terms, allowed, choices, values in map(sum_rates, range(150)):
        if not allowed.any():
            continue
        bound, _, _, _, multipliers = sum_rate.relax(hops, terms, allowed, 1e-7, -math.inf)
        assert bound >= values.max()
        for noise in (0.01, 1.0):
            dual = dual_of(*hops, allowed, terms, 0.0)
            dual.multipliers[:] = multipliers * np.exp(noise * random.normal(size=len(multipliers)))
            assert (
                lagrangian.bound_of(*lagrangian.lagrangian_terms(dual), dual.multipliers[0]) >= values.max()
            )
        for share in (0.999, 0.9, 0.6):
            kept = allowed.copy()
            closed = sum_rate.fix_routes(hops, terms, kept, multipliers, share * values.max())
            lost = (allowed & ~kept)[np.arange(len(kept)), choices].any(axis=1)
            assert values[lost].max(initial=0) <= closed * (1 + 1e-9) <= share * values.max() * (1 + 1e-9)
            forbidden += lost.any()
    assert forbidden > 50


@pytest.mark.parametrize("objective", ["energy", "energy_efficiency"])
def test_the_relaxation_with_demands_bounds_every_assignment_at_any_cutoff(objective):
    compared = 0
    for seed in range(40):
        run = run_for(random_problem(seed, objective, 3, 2))
        allowed = branching.useful_routes(*run.table.links)
        if run.strongest.min() < 0 or not allowed.any() or not suits(run.problem):
            continue
        best = wpccn.solve(run.problem, "oa")
        if best.status == "optimal":
            cost, compared = best.value * objective_named(objective).sense, compared + 1
            bounds = [energy.relaxed(run, allowed, cost * share).bound for share in (0.5, 0.9, 0.999, 1.1, 2)]
            assert -math.inf < max(bounds) <= cost + 1e-9 * abs(cost), seed
    assert compared >= 20


@pytest.mark.parametrize(("objective", "slack"), [("energy", 1.2), ("energy_efficiency", 100)])
def test_a_search_with_demands_has_a_valid_bound_at_every_node(objective, slack, monkeypatch):
    """Its incumbent stays the first, so that a good one cannot hide a wrong bound."""
    nodes = 0
    for seed in range(12):
        network = wpccn.generate(6, 2, seed, max_power_w=1)
        problem = wpccn.Problem(network, objective, horizon_s=slack * wpccn.solve(network).length_s)
        cost, bounds = objective_named(objective).sense * wpccn.solve(problem, "oa").value, []
        run = run_for(problem, 1e-4)
        run.progress = lambda point, run=run, bounds=bounds: bounds.append(run.bound)
        with monkeypatch.context() as patch:
            patch.setattr(energy, "_offer", lambda *_: None)
            energy.energy(run)
        assert -math.inf < bounds[-1] <= max(bounds) <= cost + 1e-9 * abs(cost)
        nodes += run.nodes
    assert nodes > 50


@pytest.mark.parametrize("objective", ["energy", "energy_efficiency"])
@pytest.mark.parametrize(("slack", "status"), [(1 - 1e-7, "infeasible"), (1 + 1e-5, "optimal")])
def test_a_horizon_at_the_shortest_length(objective, slack, status):
    network = wpccn.generate(8, 2, 3, max_demand_bits=200)
    horizon_s = slack * wpccn.solve(network, gap=0).length_s
    assert wpccn.solve(wpccn.Problem(network, objective, horizon_s=horizon_s), gap=1e-4).status == status


@pytest.mark.parametrize("objective", ["energy", "energy_efficiency"])
def test_the_shortest_schedule_stands_in_if_no_other_is_found(objective, monkeypatch):
    monkeypatch.setattr(engines, "best_schedule", lambda *_: Scheduled())
    result = result_by(energy.energy, run_for(wpccn.Problem(wpccn.generate(4, 2), objective, horizon_s=9)))
    assert result.status == "feasible"
    monkeypatch.setattr(limits, "OUTER_LINKS", 1)
    assert "too large" in wpccn.solve(result.problem).message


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
    table = run_for(problem).table
    terms = terms_of(problem, table, weights_of(problem))
    at_root = sum_rate.relax(table.hops, terms, branching.useful_routes(*table.links), 1e-7, -math.inf).bound
    assert other.value <= at_root / table.unit_s <= 1.01 * other.value


def test_a_node_with_no_harvest_goes_to_outer_approximation():
    network = wpccn.generate(3, 1, seed=1)
    network = replace(
        network, sources=replace(network.sources, downlink_gain=network.sources.downlink_gain * [0, 1, 1])
    )
    assert wpccn.solve(wpccn.Problem(network, battery_j=1e-5))._engine == OUTER_APPROXIMATION


def test_a_small_first_job_loads_neither_numba_nor_highs():
    code = (
        "import sys, wpccn; wpccn.solve(wpccn.Problem(wpccn.generate(4, 2), 'sum_rate')); print(*sys.modules)"
    )
    assert not {"numba", "highspy", "pyomo"} & set(run_python("-c", code).stdout.split())
