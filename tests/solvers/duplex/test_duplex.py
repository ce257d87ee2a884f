"""The best order and relays: against reference values, enumeration, half duplex and a given order."""

import csv
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from duplex_problems import duplex_problem
from helpers import how_many
from networks import CASE_FOLDER, calm_network, case, changed

import wpccn
from wpccn import Problem
from wpccn.problem.checker import passes
from wpccn.problem.definition import gap_scale, goal_of
from wpccn.problem.objectives import NAMES
from wpccn.solvers.duplex import search
from wpccn.solvers.duplex.subproblem import Effort

REFERENCES = list(csv.DictReader((CASE_FOLDER / "duplex.csv").read_text().splitlines()))
QUIET = {"noise_psd_dbm_per_hz": -130}


def cost(result):
    return math.inf if result.value is None else goal_of(result.problem).sense * result.value


def is_no_worse(result, other, tolerance=1e-6):
    return cost(result) <= cost(other) + tolerance * gap_scale(result.problem, result.value or 0.0)


@pytest.mark.parametrize("row", REFERENCES, ids=lambda row: "-".join(row.values()))
def test_the_reference_values(row):
    problem = Problem(
        case(row["file"].removesuffix(".json")),
        duplex="full",
        order=row["order"],
        harvest_while_sending=row["harvest_while_sending"] == "True",
        battery_j=float(row["battery_j"]),
        self_interference_db=float(row["self_interference_db"] or "-inf"),
    )
    for method in ("exact", "enumerate"):
        result = wpccn.solve(problem, method)
        assert (result.status, result.value) == (
            "optimal",
            pytest.approx(float(row["length_s"]), rel=1e-6, abs=0),
        )


@pytest.mark.parametrize("first", range(0, how_many(1000, 20_000), 250))
def test_exact_agrees_with_enumeration(first):
    for seed in range(first, first + 250):
        problem = duplex_problem(seed, 6)
        result = wpccn.solve(problem)
        reference = wpccn.solve(problem, "enumerate")
        assert result.status == reference.status in ("optimal", "infeasible"), (seed, result, reference)
        if result.schedule is not None:
            assert is_no_worse(result, reference) and is_no_worse(reference, result, 1e-10), seed
            assert goal_of(problem).sense * result.bound <= cost(reference) + 1e-10 * abs(reference.value), (
                seed
            )


def test_enumeration_and_the_best_order_for_given_relays_agree_with_every_permutation():
    for seed in range(how_many(25, 300)):
        problem = duplex_problem(seed, 3, 1)
        network = problem.network
        orders = list(itertools.permutations(network.sources.names + network.relays.names))
        best = math.inf
        for choice in itertools.product(range(len(network.receivers)), repeat=len(network.sources)):
            least = min(cost(wpccn.schedule(problem, choice, order=order)) for order in orders)
            assert cost(wpccn.schedule(problem, choice)) == pytest.approx(least, rel=2e-9, abs=0), seed
            best = min(best, least)
        assert cost(wpccn.solve(problem, "enumerate")) == pytest.approx(best, rel=1e-12, abs=0), seed


@pytest.mark.parametrize("objective", NAMES)
def test_a_given_order_is_proven_under_every_objective(objective):
    for seed in range(1, how_many(24, 300)):
        if seed % 3:
            problem = duplex_problem(seed, 3, 2, objective, "given")
            result = wpccn.solve(problem)
            assert result.status in ("optimal", "infeasible"), (seed, result)
            reference = wpccn.solve(problem, "enumerate" if objective == "length" else "rstma")
            assert is_no_worse(result, reference, 2e-6), seed


def test_full_duplex_is_no_longer_than_half_and_the_best_order_no_longer_than_the_given():
    for seed in range(how_many(90, 900)):
        best = replace(duplex_problem(seed, 5, 2, "length"), self_interference_db=None)
        given = replace(best, order="given")
        half = replace(best, duplex="half", harvest_while_sending=False)
        results = [wpccn.solve(problem) for problem in (best, given, half)]
        assert is_no_worse(results[0], results[1]) and is_no_worse(results[1], results[2]), seed


def test_at_a_wide_gap_too_full_duplex_is_no_longer_than_half():
    for seed in range(20):
        network = wpccn.generate(30, 4, seed, **QUIET)
        full = wpccn.solve(Problem(network, duplex="full"), gap=0.5)
        assert full.length_s <= wpccn.solve(network, gap=0.5).length_s


def test_the_baselines_use_the_greedy_order():
    excess = []
    for seed in range(30):
        problem = Problem(
            wpccn.generate(8, 2, seed, **QUIET), duplex="full", harvest_while_sending=seed % 2 == 0
        )
        results = {method: wpccn.solve(problem, method) for method in ("direct", "or-powmu", "rstma")}
        for result in results.values():
            greedy = wpccn.schedule(problem, result.assignment, order="greedy")
            assert (result.status, result.order, result.value) == ("feasible", greedy.order, greedy.value)
        assert set(results["direct"].assignment.values()) == {"AP"}
        assert results["or-powmu"].assignment == wpccn.best_relays(problem.network)
        assert results["rstma"].value <= results["or-powmu"].value
        excess.append(results["direct"].value / wpccn.schedule(problem, [0] * 8).value - 1)
    assert min(excess) > -1e-9 and 1e-4 < max(excess) < 0.1


def test_the_greedy_order_sends_the_node_that_loses_least():
    network = wpccn.generate(6, 0, seed=3, max_demand_bits=200, **QUIET)
    problem = Problem(network, duplex="full")
    names = network.sources.names
    snr = network.sources.max_power_w * network.sources.uplink_gain / network.noise_w
    least_s = dict(zip(names, network.demand_bits / (network.bandwidth_hz * np.log2(1 + snr)), strict=True))

    def end_s(order):
        only = changed(network, demand_bits=network.demand_bits * np.isin(names, order))
        return wpccn.schedule(replace(problem, network=only), [0] * 6, order=order).length_s

    order = []
    while left := [name for name in names if name not in order]:
        order.append(min(left, key=lambda name: round(end_s([*order, name]) - least_s[name], 15)))
    assert wpccn.solve(problem, "direct").order == tuple(order) != names


@pytest.mark.parametrize("size", [(70, 0), (66, 2)])
def test_more_nodes_than_a_word_has_bits(size):
    """The last sources are the strongest, and so go first."""
    network = calm_network(*size, 1, noise_psd_dbm_per_hz=-110)
    network = changed(network, source_downlink_gain=np.sort(network.sources.downlink_gain), demand_bits=50)
    problem = Problem(network, duplex="full", harvest_while_sending=True)
    result = wpccn.solve(problem, gap=1e-3)
    assert (result.status, int(result.order[0][1:]) > 55) == ("optimal", True)
    assert result.value < wpccn.schedule(replace(problem, order="given"), result.assignment).value


def test_identical_sources_are_not_put_in_every_order():
    gains = {
        "source_downlink_gain": np.full(40, 5e-5),
        "source_uplink_gain": 5e-5,
        "source_max_power_w": np.inf,
    }
    result = wpccn.solve(Problem(changed(wpccn.generate(40, 0, **QUIET), **gains), duplex="full"))
    assert (result.status, result.nodes < 1000) == ("optimal", True)


@pytest.mark.parametrize("objective", ["length", "common_rate"])
@pytest.mark.parametrize("limit_s", [0, 0.3])
def test_a_time_limit_leaves_a_schedule_and_a_valid_bound(objective, limit_s):
    problem = Problem(
        wpccn.generate(200, 6, 1, **QUIET), objective, duplex="full", harvest_while_sending=True
    )
    result = wpccn.solve(problem, time_limit=limit_s)
    assert (result.status, passes(problem, result.schedule), 0 < result.gap < 0.5) == (
        "time_limit",
        True,
        True,
    )
    assert goal_of(problem).sense * result.bound < cost(wpccn.solve(problem, "rstma"))


def test_a_search_that_runs_out_of_room_says_so(monkeypatch):
    problem = Problem(wpccn.generate(14, 3, 3, **QUIET), duplex="full")
    optimum = wpccn.solve(problem).value
    monkeypatch.setattr(search, "_ROUNDS", [Effort(0, 2)])
    result = wpccn.solve(problem)
    assert (result.status, "not proven" in result.message) == ("feasible", True)
    assert result.bound < optimum <= result.value * (1 + 1e-6)
    assert "not proven" in wpccn.schedule(problem, result.assignment).message


def test_problems_with_nothing_to_send_or_no_way_to():
    network = wpccn.generate(3, 1, seed=1)
    nothing = wpccn.solve(Problem(changed(network, demand_bits=0), duplex="full"))
    assert (nothing.status, nothing.value, nothing.order) == ("optimal", 0, ())
    cut_off = changed(network, source_downlink_gain=network.sources.downlink_gain * [1, 0, 1])
    for method in ("exact", "enumerate"):
        assert wpccn.solve(Problem(cut_off, duplex="full", battery_j=1e-15), method).status == "infeasible"
        no_rate = wpccn.solve(Problem(cut_off, "common_rate", duplex="full"), method)
        assert (no_rate.status, no_rate.value) == ("optimal", 0)


@pytest.mark.parametrize(("method", "sources"), [("exact", 5001), ("direct", 5001), ("enumerate", 21)])
def test_too_many_nodes_are_refused(method, sources):
    with pytest.raises(wpccn.InputError, match="too many"):
        wpccn.solve(Problem(wpccn.generate(sources, 0), duplex="full"), method)
