"""Each bound of `exact` against brute force on its own subproblem, and whole searches from a poor start.

A good first incumbent hides a bound that is too high, so these tests never let the search have one.
"""

import csv
import itertools
import math

import numpy as np
import pytest
from networks import FIXTURES, assert_same_optimum, calm_network, random_network

import wpccn
from wpccn.network.link import problem_of, time_and_saving, usable_routes
from wpccn.solvers.exact import equal, knapsack, lagrangian, loads, search, subproblem, transport, unequal
from wpccn.solvers.exact.frontier import SEARCH, Frontier, lowest_bound, open_root
from wpccn.solvers.paper.powmu import powmu
from wpccn.solvers.run import Run


def alike(demand_bits, relays, noise, spread=0.0, direct=0.0):
    random, n = np.random.default_rng(0), len(demand_bits)
    return wpccn.Network.from_arrays(
        bandwidth_hz=1e6,
        noise_psd_dbm_per_hz=noise,
        ap_power_w=4,
        max_power_w=1,
        efficiency=0.5,
        demand_bits=demand_bits,
        source_downlink_gain=np.full(n, 1e-4),
        source_uplink_gain=direct,
        relay_gains=1e-3 * (1 + spread * random.random((n, relays))),
        relay_downlink_gain=2e-4 * (1 + spread * random.random(relays)),
        relay_uplink_gain=2e-4,
    )


def problems(demands, count):
    """Each with all its assignments, their lengths and their best harvest times."""
    for seed in range(count):
        random = np.random.default_rng(seed)
        scenario = {
            "noise_psd_dbm_per_hz": random.uniform(-135, -85),
            "max_power_w": 10 ** random.uniform(-3.5, 0),
        }
        network = [
            random_network(seed, 5, 2, demands),
            wpccn.generate(
                5,
                2,
                seed,
                fading=seed % 2 == 0,
                max_demand_bits=None if demands == "equal" else 200,
                **scenario,
            ),
            alike(
                np.full(5, 50.0) if demands == "equal" else random.choice([40, 80, 120.5], 5),
                3,
                scenario["noise_psd_dbm_per_hz"],
                0.3 * (seed % 2),
            ),
        ][seed % 3]
        problem = problem_of(network)
        choices = np.array(list(itertools.product(*map(np.flatnonzero, usable_routes(problem)))), np.int64)
        if len(choices) > 1:
            found = np.array([powmu(*problem[:3], choice, math.inf) for choice in choices])
            yield random, network, problem, choices, found[:, 0], found[:, 1]


@pytest.mark.parametrize("demands", ["equal", "whole", "fractional"])
def test_every_open_node_bounds_the_assignments_that_it_holds(demands):
    """And every assignment that is better than the incumbent is still in some node."""
    checked = 0
    for _, _, problem, choices, lengths, harvests in problems(demands, 150):
        frontier, best = Frontier(*problem.first_hop.shape), choices[lengths.argmax()].copy()
        is_equal = open_root(*problem[:3], best, 1e-9, frontier.state)
        state, sources = frontier.search[0], np.arange(len(best))
        for _ in range(25):
            # The incumbent is spoilt again, so that nothing is pruned for a better schedule's sake.
            state["length"], state["closed_bound"] = lengths.max(), math.inf
            (equal.advance if is_equal else unequal.advance)(*problem[:3], best, 1.0, frontier.state)
            frontier.make_room()
            covered = lengths >= state["length"] * (1 - 1e-8)
            for node, allowed in zip(frontier.nodes[: state["open"]], frontier.state[3], strict=False):
                held = (
                    allowed[sources, choices].all(axis=1)
                    & (harvests >= node["low"] * (1 - 1e-6))
                    & (harvests <= node["high"] * (1 + 1e-6))
                )
                covered |= held & (lengths >= node["bound"] * (1 - 1e-9))
            lengths = np.where(lengths >= state["length"] * (1 - 1e-8), lengths.max(), lengths)
            assert covered.all()
            checked += 1
            if not state["open"]:
                break
    assert checked > 300


@pytest.mark.parametrize("demands", ["equal", "whole", "fractional"])
def test_a_search_from_the_worst_assignment_never_passes_the_optimum(demands):
    for _, _, problem, choices, lengths, _ in problems(demands, 300):
        frontier, best = Frontier(*problem.first_hop.shape), choices[lengths.argmax()].copy()
        is_equal, state = open_root(*problem[:3], best, 1e-7, frontier.state), frontier.search[0]
        for _ in range(300):
            assert lowest_bound(frontier.search, frontier.nodes) <= lengths.min()
            if not state["open"]:
                assert state["length"] <= lengths.min() * (1 + 1e-7)
                break
            (equal.advance if is_equal else unequal.advance)(*problem[:3], best, 1.0, frontier.state)
            frontier.make_room()


@pytest.mark.parametrize("demands", ["equal", "whole", "fractional"])
def test_the_bound_of_one_interval(demands):
    for random, _, problem, choices, lengths, harvests in problems(demands, 300):
        for width in (1e-3, 0.05, 0.5):
            middle = random.choice(harvests) if width < 0.01 else harvests[lengths.argmin()]
            low, high = middle * (1 - width * random.random()), middle * (1 + width * random.random())
            frontier, best = Frontier(*problem.first_hop.shape), choices[lengths.argmax()].copy()
            is_equal, state = open_root(*problem[:3], best, -1.0, frontier.state), frontier.search[0]
            # With a negative gap no bound closes the node, so its children show what it was.
            frontier.nodes[0]["low"], frontier.nodes[0]["high"], frontier.nodes[0]["bound"] = low, high, 0.0
            (equal.advance if is_equal else unequal.advance)(*problem[:3], best, 1.0, frontier.state)
            least = lengths[(harvests >= low) & (harvests <= high)].min()
            bounds = [*frontier.nodes["bound"][: state["open"]], state["closed_bound"]]
            assert min(bounds) <= least * (1 + 1e-9) or (min(bounds) == math.inf and state["length"] <= least)


def convex_curve(random, room):
    edges = np.append(0, np.sort(random.uniform(0, room, 4)))
    slopes, curves = np.sort(random.uniform(0.2, 2, 4)), transport.empty_curves(1, 4)
    curves.edge[0, :5], curves.slope[0, :4], curves.pieces[0] = edges, slopes, 4
    curves.value[0, :5] = np.append(0, np.cumsum(slopes * np.diff(edges)))
    return curves, lambda load: np.where(
        load <= edges[-1], np.interp(load, edges, curves.value[0, :5]), np.inf
    )


def knapsack_of(weights, gains, curves):
    order, items = np.argsort(-gains / weights), knapsack.empty_items(len(weights))
    items.weight[:], items.gain[:], items.ratio[:] = weights[order], gains[order], (gains / weights)[order]
    return knapsack.knapsack(items, len(weights), curves, 0)[:2], items


def all_sums(values):
    sums = np.zeros(1)
    for value in values:
        sums = np.append(sums, sums + value)
    return sums


def test_a_knapsack_equals_brute_force():
    for seed in range(400):
        random = np.random.default_rng(seed)
        weights = random.uniform(1, 10, random.integers(1, 11))
        gains, (curves, cost) = (
            weights * random.uniform(0.1, 2.5, len(weights)),
            convex_curve(random, weights.sum()),
        )
        (value, relaxed), items = knapsack_of(weights, gains, curves)
        best = (cost(all_sums(weights)) - all_sums(gains)).min()
        assert relaxed - 1e-9 <= value == pytest.approx(best, abs=1e-9)
        assert cost(items.weight @ items.taken) - items.gain @ items.taken == pytest.approx(best, abs=1e-9)


def test_a_knapsack_that_outgrows_its_room_still_bounds():
    """With equal ratios no subset beats another, and there are more than the room holds."""
    unsolved = 0
    for seed in range(12):
        random = np.random.default_rng(seed)
        weights = random.uniform(1, 10, 19)
        gains, (curves, cost) = (
            weights * (2.5 + 1e-9 * random.random(19)),
            convex_curve(random, 0.7 * weights.sum()),
        )
        (value, _), items = knapsack_of(weights, gains, curves)
        best = (cost(all_sums(weights)) - all_sums(gains)).min()
        assert value <= best + 1e-10
        unsolved += cost(items.weight @ items.taken) - items.gain @ items.taken > best + 1e-8
    assert unsolved


def test_relay_curves_rewards_and_penalties_bound_every_assignment():
    for random, _, problem, choices, lengths, harvests in problems("whole", 200):
        high = harvests[lengths.argmin()] * random.uniform(1, 1.5)
        low, allowed, state = high * random.uniform(0.5, 1), usable_routes(problem), np.zeros(1, SEARCH)[0]
        sub = subproblem.subproblem(*problem[:3], allowed, high, 0.0)
        held = (harvests >= low) & (harvests <= high)
        assert allowed[np.arange(choices.shape[1]), choices[held]].all()
        assert sub.needed <= harvests[held].min(initial=math.inf) * (1 + 1e-12)
        if len(sub.free) and held.any():
            state["length"], prices = lengths.max(), np.zeros(allowed.shape[1])
            subproblem.draw_curves(sub, problem.second_hop, prices, high, high)
            subproblem.rounded_flow(sub, prices, state)
            net_rate = subproblem.draw_curves(sub, problem.second_hop, prices, low, high)
            rewards = lagrangian.rewards_from_prices(sub, prices) * random.choice(
                [1, 0.9, 1.1], len(sub.free)
            )
            space = lagrangian.workspace(sub)
            bound = (
                sub.fixed_time
                + high
                - net_rate * (high - low)
                + lagrangian.evaluate(sub, rewards, space, state)
            )
            rise = lagrangian.penalties(sub, rewards, space)[
                np.arange(len(sub.free)), choices[held][:, sub.free]
            ]
            assert (
                bound + rise.max(axis=1) + net_rate * (harvests[held] - low) <= lengths[held] * (1 + 1e-9)
            ).all()


@pytest.mark.parametrize("most_states", [2, 250])
def test_the_search_over_loads_alone(most_states, monkeypatch):
    monkeypatch.setattr(loads, "_FEWEST_STATES", most_states)
    for _, _, problem, _, lengths, _ in problems("whole", 45):
        best = [lengths.max()]

        def offer(choice, best=best, problem=problem):
            best[0] = min(best[0], powmu(*problem[:3], choice, math.inf)[0])

        steps = loads.search(problem, lambda best=best: best[0] * (1 - 1e-6), offer, lengths.max())
        bounds = [bound for _, bound in steps]
        assert lengths.min() * (1 - 1.1e-6) <= max(bounds) <= lengths.min() * (1 + 1e-12)


def test_the_tangents_that_the_bounds_rest_on_lie_below_the_times():
    for random, _, problem, *_ in problems("whole", 30):
        for link in problem.first_hop[usable_routes(problem)]:
            shorter, longer = 50 * link["min_harvest"] * np.sort(1 + 3 * random.random(2) ** 3)
            time, saving = time_and_saving(link, 50.0, longer)
            assert time + saving * (longer - shorter) <= time_and_saving(link, 50.0, shorter)[0] * (1 + 1e-9)


def test_a_flow_with_many_sources_on_one_receiver_is_optimal():
    random = np.random.default_rng(0)
    cost, curves = random.random((3000, 3)) + np.array([0, 0.5, 0.6]), transport.empty_curves(3, 1)
    curves.edge[:, :2], curves.slope[:, 0], curves.pieces[:] = [0, 1000], 0.0, 1
    prices = np.zeros(3)
    choice = transport.transport(cost, np.ones(3000), curves, 100.0, prices, np.zeros(1, SEARCH)[0])
    assert np.bincount(choice).tolist() == [1000] * 3
    assert cost[np.arange(3000), choice].sum() == pytest.approx(
        (cost + prices).min(axis=1).sum() - 1000 * prices.sum()
    )


def test_whole_solves_from_a_poor_start():
    for _, network, _, choices, lengths, _ in problems("whole", 60):
        run = Run(network)
        run.strongest = choices[lengths.argmax()].copy()
        assert_same_optimum(run.execute("exact", search.exact), wpccn.solve(network, "enumerate"))
    run = Run(network := calm_network(9, 3, 1))
    run.strongest[:] = 0
    assert_same_optimum(run.execute("exact", search.exact), wpccn.solve(network, "enumerate"))


@pytest.mark.parametrize(
    "row",
    csv.DictReader((FIXTURES / "alike" / "expected.csv").read_text().splitlines()),
    ids=lambda row: row["case"],
)
def test_the_alike_cases(row):
    result = wpccn.solve(wpccn.load(FIXTURES / "alike" / f"{row['case']}.json"))
    assert (result.status, result.length_s) == (
        "optimal",
        pytest.approx(float(row["best_length_s"]), rel=1e-6),
    )
    assert result.lower_bound_s <= float(row["best_length_s"]) * (1 + 1e-9)


@pytest.mark.parametrize("spread", [0, 1e-4])
def test_larger_symmetric_networks_are_proven(spread):
    packets = np.random.default_rng(1).choice([64, 128, 256], 45)
    assert wpccn.solve(alike(packets, 3, -125, spread)).status == "optimal"
    network = alike(50 + np.arange(7) / 1000, 4, -90, spread)
    assert_same_optimum(wpccn.solve(network), wpccn.solve(network, "enumerate"))
