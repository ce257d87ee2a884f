"""Each bound of `exact` against brute force on its own subproblem, and whole searches from a poor start.

A good first incumbent hides a bound that is too high, so these tests never let the search have one.
"""

import csv
import itertools
import math
import os

import numpy as np
import pytest
from helpers import how_many
from networks import FIXTURES, assert_same_optimum, calm_network, changed, random_network
from runs import result_by, run_for

import wpccn
from wpccn.network.link import route_table, time_and_saving, usable_routes
from wpccn.solvers.length import (
    completion_bound,
    dynamic_programming,
    equal,
    intervals,
    knapsack,
    lagrangian,
    load_costs,
    loads,
    search,
    subproblem,
    transport,
    unequal,
)
from wpccn.solvers.length.frontier import SEARCH, Frontier, open_root, summary_of
from wpccn.solvers.paper.powmu import powmu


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
        table = route_table(network)
        choices = np.array(list(itertools.product(*map(np.flatnonzero, usable_routes(table)))), np.int64)
        if len(choices) > 1:
            found = np.array([powmu(*table.links, choice, math.inf) for choice in choices])
            yield random, network, table, choices, found[:, 0], found[:, 1]


# The demands, and the rows of the sweep that is then forced at every node; 0 for no sweep.
KINDS = [("equal", 0), ("whole", 0), ("whole", 2), ("whole", 256), ("fractional", 0)]


def step(table, best, frontier, is_equal, dp_states):
    state = frontier.search[0]
    state["dp_credit"], state["dp_states"] = (math.inf if dp_states else -math.inf), dp_states
    (equal.advance if is_equal else unequal.advance)(*table.links, best, 1.0, frontier.state)


@pytest.mark.parametrize(("demands", "dp_states"), KINDS)
def test_every_open_node_bounds_the_assignments_that_it_holds(demands, dp_states):
    """And every assignment that is better than the incumbent is still in some node."""
    count = how_many(75, 150)
    checked = 0
    for _, _, table, choices, lengths, harvests in problems(demands, count):
        frontier, best = Frontier(*table.first_hop.shape), choices[lengths.argmax()].copy()
        is_equal = open_root(*table.links, best, 1e-9, frontier.state)
        state, sources = frontier.search[0], np.arange(len(best))
        for _ in range(25):
            # The incumbent is spoilt again, so that nothing is pruned for a better schedule's sake.
            state["length"], state["closed_bound"] = lengths.max(), math.inf
            step(table, best, frontier, is_equal, dp_states)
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
    assert checked > 2 * count


@pytest.mark.parametrize(("demands", "dp_states"), KINDS)
def test_a_search_from_the_worst_assignment_never_passes_the_optimum(demands, dp_states):
    count = how_many(150, 300)
    ratios = []
    for _, _, table, choices, lengths, _ in problems(demands, count):
        frontier, best = Frontier(*table.first_hop.shape), choices[lengths.argmax()].copy()
        is_equal, state = open_root(*table.links, best, 1e-7, frontier.state), frontier.search[0]
        for _ in range(300):
            assert summary_of(frontier.search, frontier.nodes)[1] <= lengths.min()
            if not state["open"]:
                break
            step(table, best, frontier, is_equal, dp_states)
            frontier.make_room()
        # On identical relays this search alone is slow: there its rivals take over.
        ratios.append(math.nan if state["open"] else state["length"] / lengths.min())
    assert np.isfinite(ratios).sum() > count / 2
    assert np.nanmax(ratios) <= 1 + 1e-7


@pytest.mark.parametrize(("demands", "dp_states"), KINDS)
def test_the_bound_of_one_interval(demands, dp_states):
    for random, _, table, choices, lengths, harvests in problems(demands, how_many(150, 300)):
        for width in (1e-3, 0.05, 0.5):
            middle = random.choice(harvests) if width < 0.01 else harvests[lengths.argmin()]
            low, high = middle * (1 - width * random.random()), middle * (1 + width * random.random())
            frontier, best = Frontier(*table.first_hop.shape), choices[lengths.argmax()].copy()
            is_equal, state = open_root(*table.links, best, -1.0, frontier.state), frontier.search[0]
            # With a negative gap no bound closes the node, so its children show what it was.
            frontier.nodes[0]["low"], frontier.nodes[0]["high"], frontier.nodes[0]["bound"] = low, high, 0.0
            step(table, best, frontier, is_equal, dp_states)
            least = lengths[(harvests >= low) & (harvests <= high)].min()
            bounds = [*frontier.nodes["bound"][: state["open"]], state["closed_bound"]]
            assert min(bounds) <= least * (1 + 1e-9) or (min(bounds) == math.inf and state["length"] <= least)


def test_the_bound_of_an_interval_that_spans_many_capacities():
    """With one relay, an assignment is as good as any with that many of the sources that gain most."""
    for seed in range(40):
        random = np.random.default_rng(seed)
        network = wpccn.generate(150, 1, seed, fading=False, max_power_w=10 ** random.uniform(-3.3, -2.3))
        table, best = route_table(network), wpccn.solve(network).schedule
        order = np.argsort(table.first_hop["max_rate"] ** -1.0 @ [-1, 1])
        choices = [np.isin(np.arange(150), order[:count]).astype(np.int64) for count in range(151)]
        lengths, harvests, _ = np.transpose([powmu(*table.links, choice, math.inf) for choice in choices])
        assert best.length_s / table.unit_s <= lengths.min() * (1 + 1e-6)
        for _ in range(10):
            low, high = np.sort(best.harvest_time_s / table.unit_s * random.uniform(0.6, 1.6, 2))
            frontier, choice = Frontier(150, 2), choices[-1].copy()
            open_root(*table.links, choice, -1.0, frontier.state)
            frontier.nodes[0]["low"], frontier.nodes[0]["high"], frontier.nodes[0]["bound"] = low, high, 0.0
            step(table, choice, frontier, True, 0)
            for node in frontier.nodes[: frontier.search[0]["open"]]:
                held = (harvests >= max(node["low"], low)) & (harvests <= min(node["high"], high))
                assert node["bound"] <= lengths[held].min(initial=math.inf) * (1 + 1e-9)


def test_the_nodes_do_not_grow_with_the_sources():
    """Without a price on capacity they grow as the root of their number, to over 300 here."""
    assert wpccn.solve(wpccn.generate(3000, 2, 1, fading=False, shadowing_variance_db2=0)).nodes < 60


def convex_curve(random, room):
    edges = np.append(0, np.sort(random.uniform(0, room, 4)))
    slopes, curves = np.sort(random.uniform(0.2, 2, 4)), load_costs.empty_curves(1, 4)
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


def test_relay_curves_multipliers_and_reduced_costs_bound_every_assignment():
    for random, _, table, choices, lengths, harvests in problems("whole", 200):
        high = harvests[lengths.argmin()] * random.uniform(1, 1.5)
        low, allowed, state = high * random.uniform(0.5, 1), usable_routes(table), np.zeros(1, SEARCH)[0]
        sub = subproblem.subproblem(*table.links, allowed, high, 0.0)
        held = (harvests >= low) & (harvests <= high)
        assert allowed[np.arange(choices.shape[1]), choices[held]].all()
        assert sub.needed <= harvests[held].min(initial=math.inf) * (1 + 1e-12)
        if len(sub.free) and held.any():
            state["length"], multipliers = lengths.max(), np.zeros(allowed.shape[1])
            subproblem.draw_curves(sub, table.second_hop, multipliers, high, high)
            subproblem.rounded_flow(sub, multipliers, state)
            net_rate = subproblem.draw_curves(sub, table.second_hop, multipliers, low, high)
            source_multipliers = lagrangian.source_multipliers_from(sub, multipliers) * random.choice(
                [1, 0.9, 1.1], len(sub.free)
            )
            space = lagrangian.workspace(sub)
            bound = (
                sub.fixed_time
                + high
                - net_rate * (high - low)
                + lagrangian.evaluate(sub, source_multipliers, space, state)
            )
            reduced_cost = lagrangian.reduced_costs(sub, source_multipliers, space)[
                np.arange(len(sub.free)), choices[held][:, sub.free]
            ]
            assert (
                bound + reduced_cost.max(axis=1) + net_rate * (harvests[held] - low)
                <= lengths[held] * (1 + 1e-9)
            ).all()


def random_subproblem(random, quantum):
    """With its rewards, every assignment, and their times. The relays' rooms are tight."""
    n, k = random.integers(1, 8), random.integers(2, 5)
    weight = quantum * random.integers(1, 6, n).astype(float)
    cost = np.where(random.random((n, k)) < 0.7, weight[:, None] * random.uniform(1, 2, (n, k)), np.inf)
    room, curves = (
        np.append(weight.sum(), quantum * random.integers(0, 12, k - 1)),
        load_costs.empty_curves(k, 2),
    )
    slopes = np.sort(random.random((k, 2))) * (np.arange(k) > 0)[:, None]
    curves.edge[:, :3], curves.slope[:, :2], curves.pieces[:] = (
        room[:, None] * [0, 0.4, 1],
        slopes,
        2 * (room > 0),
    )
    curves.value[:, :3] = np.cumsum(
        np.column_stack((slopes[:, 0], slopes * np.diff(curves.edge[:, :3]))), axis=1
    )
    choices = np.array(list(itertools.product(range(k), repeat=n)))
    times = cost[np.arange(n), choices].sum(axis=1)
    for j in range(k):
        load = (choices == j) @ weight
        times += np.where(load <= room[j], np.interp(load, curves.edge[j, :3], curves.value[j, :3]), np.inf)
    sub = subproblem.Subproblem(
        np.full(n, -1), np.arange(n), cost, weight, 0 * room, room, curves, 0.0, 0.0, 0.0
    )
    return sub, weight * random.uniform(1, 2.5, n), choices, times


@pytest.mark.parametrize("most_rows", [1, 3, 10_000])
def test_the_dynamic_program_equals_brute_force_or_says_what_it_dropped(most_rows):
    cut_short = 0
    for seed in range(400):
        random, quantum = np.random.default_rng(seed), [1.0, 8.0][seed % 2]
        sub, source_multipliers, choices, times = random_subproblem(random, quantum)
        reduced_cost = np.where(np.isfinite(sub.cost), random.random(sub.cost.shape), np.inf)
        order, target = (
            completion_bound.stage_order(reduced_cost),
            min(times.min(), 1e3) * random.uniform(0.97, 1.3),
        )
        assert sorted(order) == list(sub.free)
        ahead = completion_bound.completion_bound_of(sub, source_multipliers, reduced_cost, order, quantum)
        last = dynamic_programming.dynamic_program(ahead, target, most_rows, np.zeros(1, SEARCH)[0])
        assert max(ahead.bound, last.bound) <= times.min() + 1e-9
        assert last.is_complete or most_rows < 10_000
        cut_short += not last.is_complete
        if last.is_complete and times.min() < target:
            [found] = times[(choices[:, order] == last.receivers).all(axis=1)]
            assert [last.bound, found] == pytest.approx([times.min()] * 2, abs=1e-9)
        elif last.is_complete:
            assert last.bound >= target
    assert cut_short > 20 or most_rows == 10_000


def searched_with_sweeps(table, dp_states):
    """From all direct. Returns the last length, the highest bound on the way, and the number of nodes."""
    frontier, best = Frontier(*table.first_hop.shape), np.zeros(len(table.demand), np.int64)
    open_root(*table.links, best, 1e-6, frontier.state)
    state, bound = frontier.search[0], 0.0
    while state["open"] and state["visited"] < 300:
        step(table, best, frontier, False, dp_states)
        frontier.make_room()
        bound = max(bound, summary_of(frontier.search, frontier.nodes)[1])
    return state["length"], bound, state["visited"]


def test_searches_with_and_without_sweeps_agree():
    """Networks that are small enough for brute force are mostly settled before a sweep is due."""
    saved = 0
    for seed in range(int(os.environ.get("WPCCN_TEST_NETWORKS", 45))):
        table = route_table(calm_network(36, 5, seed, max_power_w=[1e-3, 2e-3, 5e-4][seed % 3]))
        lengths, bounds, nodes = zip(
            *(searched_with_sweeps(table, rows) for rows in (0, 2, 256)), strict=True
        )
        assert max(bounds) <= min(lengths)
        saved += nodes[2] < nodes[0]
    assert saved > 10


def test_sweeps_prove_the_hard_family_in_few_nodes():
    """Branching alone leaves this one open after 2,000 nodes."""
    hard = {"fading": False, "shadowing_variance_db2": 0, "demand_bits": 20, "max_demand_bits": 200}
    result = wpccn.solve(wpccn.generate(100, 10, 5, **hard), gap=1e-4)
    assert result.status == "optimal" and result.nodes < 300


@pytest.mark.parametrize("most_states", [2, 250])
def test_the_search_over_loads_alone(most_states, monkeypatch):
    monkeypatch.setattr(loads, "_FEWEST_STATES", most_states)
    for _, _, table, _, lengths, _ in problems("whole", 45):
        best = [lengths.max()]

        def offer(choice, best=best, table=table):
            best[0] = min(best[0], powmu(*table.links, choice, math.inf)[0])

        steps = loads.search(table, lambda best=best: best[0] * (1 - 1e-6), offer, lengths.max())
        bounds = [bound for _, bound in steps]
        assert lengths.min() * (1 - 1.1e-6) <= max(bounds) <= lengths.min() * (1 + 1e-12)


@pytest.mark.parametrize("most_states", [1, 3, 1000])
def test_one_pass_over_the_loads_against_brute_force(most_states):
    """The relays are identical towards the AP, and on odd seeds only there."""
    for seed in range(60):
        random = np.random.default_rng(seed)
        network = alike(random.choice([40, 80, 120], 6), 3, -125)
        gains = 1e-3 * 10 ** (seed % 2 * random.uniform(-1, 0, (6, 3)))
        table, high = route_table(changed(network, relay_gains=gains)), 3 * wpccn.solve(network).length_s
        high /= table.unit_s
        cost = intervals.route_costs(*table.links, usable_routes(table), high)[0]
        choices = np.array(list(itertools.product(range(1, 4), repeat=6)))
        carried = np.stack([(choices == j) @ table.demand for j in range(4)], axis=1)
        forwarding = intervals.forwarding_times(table.second_hop, carried, high, 0.0).sum(axis=1)
        least = high + (cost[np.arange(6), choices].sum(axis=1) + forwarding).min()
        grid, classes = loads._grid(table.demand), loads._identical_relays(table)
        found = loads._cheapest(table, grid, classes, loads._Costs(cost, high, 0.0), 2 * least, most_states)
        assert min(found.least, found.dropped) <= least * (1 + 1e-12)
        assert most_states < 1000 or found.least == pytest.approx(least, rel=1e-12)


def test_the_tangents_that_the_bounds_rest_on_lie_below_the_times():
    for random, _, table, *_ in problems("whole", 30):
        for link in table.first_hop[usable_routes(table)]:
            shorter, longer = 50 * link["min_harvest"] * np.sort(1 + 3 * random.random(2) ** 3)
            time, saving = time_and_saving(link, 50.0, longer)
            assert time + saving * (longer - shorter) <= time_and_saving(link, 50.0, shorter)[0] * (1 + 1e-9)


def test_a_flow_with_many_sources_on_one_receiver_is_optimal():
    random = np.random.default_rng(0)
    cost, curves = random.random((3000, 3)) + np.array([0, 0.5, 0.6]), load_costs.empty_curves(3, 1)
    curves.edge[:, :2], curves.slope[:, 0], curves.pieces[:] = [0, 1000], 0.0, 1
    multipliers = np.zeros(3)
    choice = transport.transport(cost, np.ones(3000), curves, 100.0, multipliers, np.zeros(1, SEARCH)[0])
    assert np.bincount(choice).tolist() == [1000] * 3
    assert cost[np.arange(3000), choice].sum() == pytest.approx(
        (cost + multipliers).min(axis=1).sum() - 1000 * multipliers.sum()
    )


def test_whole_solves_from_a_poor_start():
    for _, network, _, choices, lengths, _ in problems("whole", 60):
        run = run_for(network)
        run.strongest = choices[lengths.argmax()].copy()
        assert_same_optimum(result_by(search.least_length, run), wpccn.solve(network, "enumerate"))
    run = run_for(network := calm_network(9, 3, 1))
    run.strongest[:] = 0
    assert_same_optimum(result_by(search.least_length, run), wpccn.solve(network, "enumerate"))


@pytest.mark.parametrize(
    "row",
    list(csv.DictReader((FIXTURES / "alike" / "expected.csv").read_text().splitlines())),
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
