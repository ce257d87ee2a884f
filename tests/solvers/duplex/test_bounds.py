"""Each bound and dominance rule of the search for the order, against enumeration.

`exact` often starts from the optimum, and would then be right under a false rule too. So here the dynamic
program must find the optimum itself, below a cutoff that leaves it no room.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from duplex_problems import duplex_problem
from helpers import how_many

import wpccn
from wpccn.problem.equivalents import as_solved
from wpccn.solvers.clock import Clock
from wpccn.solvers.duplex import relaxation, subproblem
from wpccn.solvers.duplex.dynamic_programming import search_states
from wpccn.solvers.duplex.multipliers import first_multipliers
from wpccn.solvers.duplex.relaxation import TimeGrid, no_bound
from wpccn.solvers.duplex.slots import finish
from wpccn.solvers.duplex.subproblem import Effort, SourceSubset, release_bound
from wpccn.solvers.duplex.table import route_times, table_of, with_useful_routes
from wpccn.solvers.duplex.transitions import rules_for

ROUNDING = 1e-10
WIDE = 20_000


@cache
def solved_tables():
    """Tables with their optima and optimal relays."""
    found = []
    for seed in range(how_many(150, 1500)):
        problem = as_solved(replace(duplex_problem(seed, 7, 2, "length"), horizon_s=None))
        if schedule := wpccn.solve(problem, "enumerate").schedule:
            table = with_useful_routes(table_of(problem))
            optimum = schedule.length_s * problem.network.bandwidth_hz / math.log(2)
            found.append((seed, table, optimum, schedule.choice[table.sources]))
    return found


def assert_finds(found, optimum, seed):
    assert found.best is not None, seed
    assert found.best.length == pytest.approx(optimum, rel=ROUNDING, abs=0), seed
    assert found.bound == pytest.approx(optimum, rel=ROUNDING, abs=0), seed


@pytest.mark.parametrize("room", [1e-9, math.inf])
def test_the_dominance_rules_keep_an_optimum(room):
    for seed, table, optimum, _ in solved_tables():
        cutoff = optimum * (1 + room)
        times = route_times(table, cutoff)
        assert release_bound(times) <= optimum * (1 + ROUNDING), seed
        assert_finds(
            search_states(rules_for(table, times, no_bound(table)), cutoff, WIDE, Clock(None)), optimum, seed
        )


@pytest.mark.parametrize(("cells", "tracked"), [(64, 2), (1024, 0), (1024, 1), (2048, 2)])
def test_the_relaxation_cuts_off_no_optimum(cells, tracked, monkeypatch):
    monkeypatch.setattr(subproblem, "_MOST_TRACKED_RELAYS", tracked)
    gaps = []
    for seed, table, optimum, choice in solved_tables():
        subset = SourceSubset(table, np.arange(len(choice)))
        assert_finds(
            subset.search(optimum * (1 + 1e-9), Effort(cells, WIDE), choice, Clock(None)), optimum, seed
        )
        gaps.append(1 - subset._remaining.at_the_start / optimum)
    assert np.median(gaps) < 0.1  # or it would be no test of the bound


def test_a_range_of_loads_stands_for_each_load_within_it(monkeypatch):
    monkeypatch.setattr(relaxation, "_MOST_LOADS", 2)
    for seed, table, optimum, choice in solved_tables():
        subset = SourceSubset(table, np.arange(len(choice)))
        assert_finds(
            subset.search(optimum * (1 + 1e-9), Effort(512, WIDE), choice, Clock(None)), optimum, seed
        )


def test_no_route_takes_less_than_its_least_time():
    """Its two slots are shortest if both start at the deadline."""
    for seed, table, optimum, _ in solved_tables():
        deadline = 1.1 * optimum
        times = route_times(table, deadline)
        for i, j in np.argwhere(times.alone < deadline):
            hops = [table.first_hop[i, j], *([table.second_hop[j]] if j else [])]
            shortest = sum(finish(link, table.demand[i], deadline) - deadline for link in hops)
            assert times.least[i, j] <= shortest + ROUNDING * deadline, seed


def test_any_multipliers_give_a_valid_bound():
    random = np.random.default_rng(1)
    for seed, table, optimum, _ in solved_tables():
        cutoff = optimum * random.choice([1 + 1e-9, 1.2])
        times = route_times(table, cutoff)
        relays = random.permutation(len(table.second_hop) - 1) + 1
        grid = TimeGrid(table, times, relays[: random.integers(3)], random.choice([4, 40, 400]), cutoff)
        grid.fill(Clock(None))
        usual = first_multipliers(times)
        for spread in (0.1, 1, 4):
            bound, _ = grid.bound_at(usual * 10 ** random.normal(0, spread, len(usual)))
            assert bound.at_the_start <= optimum * (1 + ROUNDING), seed
            assert_finds(
                search_states(rules_for(table, times, bound), cutoff, WIDE, Clock(None)), optimum, seed
            )


@pytest.mark.parametrize("width", [1, 3])
def test_a_narrow_beam_claims_no_more_than_it_has_shown(width):
    missed = 0
    for seed, table, optimum, choice in solved_tables():
        found = SourceSubset(table, np.arange(len(choice))).search(
            2 * optimum, Effort(0, width), choice, Clock(None)
        )
        assert found.bound <= optimum * (1 + ROUNDING), seed
        missed += found.best is None or found.best.length > optimum * (1 + 1e-6)
    assert missed > 10


def test_a_search_that_is_stopped_has_a_valid_bound(monkeypatch):
    for seed, table, optimum, _ in solved_tables():
        clock = Clock(None)
        looks = iter(range(seed % 6))
        monkeypatch.setattr(clock, "stopped", lambda looks=looks: next(looks, None) is None)
        rules = rules_for(table, route_times(table, math.inf), no_bound(table))
        assert search_states(rules, math.inf, WIDE, clock).bound <= optimum * (1 + ROUNDING), seed
