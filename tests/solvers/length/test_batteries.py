"""The search for the length with batteries and circuit power, and the common rate that it gives."""

import itertools
import math

import numpy as np
import pytest
from helpers import how_many
from networks import random_problem
from runs import run_for

import wpccn
from wpccn.network import link
from wpccn.solvers.length import equal, intervals, loads, unequal
from wpccn.solvers.length.frontier import Frontier, open_root, summary_of
from wpccn.solvers.paper.powmu import powmu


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


@pytest.mark.parametrize("seed", [4814, 9251, 9707])
def test_a_common_rate_at_which_a_battery_runs_out(seed):
    """The length leaps there, since the circuit takes far more than is harvested."""
    problem = random_problem(seed, "common_rate", 4, 2)
    results = [wpccn.solve(problem, method) for method in ("exact", "enumerate", "oa")]
    assert [result.status for result in results] == ["optimal"] * 3
    assert [result.value for result in results] == pytest.approx([results[2].value] * 3, rel=2e-6)
    assert results[0]._engine is None
