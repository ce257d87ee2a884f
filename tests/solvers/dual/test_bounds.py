"""Each bound of the dual against brute force, since a good incumbent would hide one that is too high.

The schedules that they are held against have passed the checker, so no bound may be above their cost.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import mpmath
import numpy as np
import pytest
from helpers import how_many
from runs import run_for

import wpccn
from wpccn.network import link
from wpccn.problem.objectives import NAMES, objective_named
from wpccn.solvers.dual import fixing, lagrangian, open_nodes, search
from wpccn.solvers.dual.bounding import Bounding
from wpccn.solvers.dual.harvest_range import HarvestRange
from wpccn.solvers.dual.hermitian import above_top_eigenvalue
from wpccn.solvers.dual.relaxation import relax
from wpccn.solvers.dual.response import respond
from wpccn.solvers.dual.routes import own_routes, useful_routes
from wpccn.solvers.dual.state import HOP, WEIGHTED_BITS, describe_hop
from wpccn.solvers.dual.terms import scaled_problem
from wpccn.solvers.run import Run

SEEDS = range(how_many(12, 48))
CHECKER_TOLERANCE = 2e-9
each_objective = pytest.mark.parametrize("objective", NAMES)
each_array = pytest.mark.parametrize("antennas", [1, 3])


class Enumerated(NamedTuple):
    problem: wpccn.Problem
    choices: np.ndarray
    costs: np.ndarray  # of each assignment's best schedule
    harvest_s: np.ndarray

    def scaled(self):
        run = run_for(self.problem)
        return run, scaled_problem(run.problem, run.table, run.strongest)


def small_problem(seed, objective, antennas):
    """Twelve seeds give each mix of batteries, circuits, and demands that are easy or only just fit."""
    random = np.random.default_rng([seed, antennas])
    network = wpccn.generate(
        3,
        2,
        seed,
        antennas=antennas,
        max_demand_bits=200,
        fading=seed % 3 == 0,
        max_power_w=random.choice([1e-3, 1.0]),
        noise_psd_dbm_per_hz=random.choice([-90, -100, -120]),
    )
    length_s = wpccn.solve(network, "or-powmu").length_s
    harvest_w = float(np.median(network.source_harvest_w))
    options = {
        "battery_j": harvest_w * length_s * random.uniform(0.02, 0.5) * bool(seed & 1),
        "circuit_power_w": harvest_w * random.uniform(0.1, 3) * bool(seed & 2),
    }
    if objective_named(objective).is_rate:
        options["horizon_s"] = length_s
        common_bps = wpccn.solve(wpccn.Problem(network, "common_rate", **options)).value
        options["min_rate_bps"] = common_bps * [0, 0.3, 0.98][seed // 4 % 3]
        options["weights"] = random.uniform(0.3, 3, 3)
    elif objective != "length":
        least_s = wpccn.solve(wpccn.Problem(network, **options)).length_s
        options["horizon_s"] = least_s * [3, 50, 1.02][seed // 4 % 3]
    return wpccn.Problem(network, objective, **options)


@cache
def enumerated(objective, antennas):
    cases = []
    for seed in SEEDS:
        run = run_for(small_problem(seed, objective, antennas))
        choices = np.array(list(itertools.product(range(3), repeat=3)))
        found = [run.scheduler(choice, False) for choice in choices]
        costs = np.array([one.cost for one in found])
        harvest_s = np.array([one.schedule.harvest_time_s if one.schedule else 0.0 for one in found])
        if costs.min() < math.inf:
            cases.append(Enumerated(run.problem, choices, costs, harvest_s))
    assert len(cases) >= 0.75 * len(SEEDS)
    return cases


def is_valid(bound, cost):
    return bound <= cost + CHECKER_TOLERANCE * abs(cost)


def moved(cost, share):
    return cost + share * abs(cost)


@each_objective
@each_array
def test_any_multipliers_bound_the_optimum(objective, antennas):
    """With its relays given, the best assignment has no duality gap that could hide an error."""
    random = np.random.default_rng(0)
    for case in enumerated(objective, antennas):
        run, scaled = case.scaled()
        optimum = case.costs.min()
        best_routes = own_routes(scaled.data, case.choices[case.costs.argmin()])
        for allowed, share in itertools.product((best_routes, useful_routes(scaled.data)), (0, -0.2, 0.2)):
            scaled.aim_at(moved(optimum, share))
            relaxed = relax(scaled, allowed, 1e-8, -math.inf, run.clock)
            bound = scaled.least_cost(relaxed.solved.bound)
            assert is_valid(bound, optimum)
            if allowed is best_routes and not share:
                assert bound >= moved(optimum, -1e-4)
            for noise in (1e-4, 1e-2, 0.1, 1.0, 3.0):
                factors = np.exp(noise * random.normal(size=len(relaxed.multipliers)))
                multipliers = relaxed.multipliers * factors
                if scaled.kind == WEIGHTED_BITS:  # the value of a bit is then its weight
                    multipliers[3::2] = relaxed.multipliers[3::2]
                dual = fixing.dual_at(scaled.data, allowed, multipliers)
                assert is_valid(scaled.least_cost(lagrangian.bound_of(dual)), optimum)


@pytest.mark.parametrize("wrong", [-1.0, math.nan, math.inf])
@each_array
def test_invalid_multipliers_bound_nothing(wrong, antennas):
    run, scaled = enumerated("energy", antennas)[0].scaled()
    allowed = np.ones((3, 3), bool)
    multipliers = relax(scaled, allowed, 1e-8, -math.inf, run.clock).multipliers
    for at in (0, 1, 2, 4, 6, 8):  # p, each pi, and each demand's
        spoiled = multipliers.copy()
        spoiled[at] = wrong
        assert lagrangian.bound_of(fixing.dual_at(scaled.data, allowed, spoiled)) == math.inf


@each_objective
@each_array
def test_a_routes_bound_holds_for_each_assignment_that_takes_it(objective, antennas):
    """The search tests the routes of a node, and RSTMA the moves away from one assignment."""
    every_route = np.ones((3, 3), bool)
    raised = 0
    for case in enumerated(objective, antennas):
        run, scaled = case.scaled()
        best = case.choices[case.costs.argmin()]
        nodes = (every_route, own_routes(scaled.data, best))
        for allowed, (share, p_factor) in itertools.product(nodes, ((-1e-3, 1), (0.2, 1), (-1e-3, 0.5))):
            threshold = scaled.aim_at(moved(case.costs.min(), share))
            relaxed = relax(scaled, allowed, 1e-8, -math.inf, run.clock)
            relaxed.multipliers[0] *= p_factor  # with a lower p, the harvest's term decides
            bounds = fixing.route_bounds(scaled.data, allowed, every_route, relaxed.multipliers, threshold)
            for source, receiver in np.ndindex(3, 3):
                routes = allowed.copy()
                routes[source] = np.arange(3) == receiver
                is_covered = routes[np.arange(3), case.choices].all(axis=1)
                assert is_valid(scaled.least_cost(bounds[source, receiver]), case.costs[is_covered].min())
            raised += (bounds < moved(relaxed.solved.bound, -1e-3)).any()
    assert raised >= len(SEEDS)


@pytest.mark.parametrize("objective", ["energy", "energy_efficiency", "sum_rate"])
def test_a_range_of_the_harvest_time_keeps_the_schedules_in_it(objective):
    tightened = 0
    for case in enumerated(objective, 1):
        run, scaled = case.scaled()
        for at in np.argsort(case.costs)[:4]:
            run.cost = case.costs[at]
            harvest = case.harvest_s[at] / case.problem.horizon_s
            if run.cost == math.inf:
                continue
            bounding = Bounding(run, scaled)
            threshold = scaled.aim_at(moved(run.cost, 1e-6))
            for allowed in (own_routes(scaled.data, case.choices[at]), np.ones((3, 3), bool)):
                whole = bounding._relax_at(open_nodes.SearchNode(allowed), moved(run.cost, 1e-6)).node
                for low, high in ((harvest, harvest), (0.0, harvest), (harvest / 2, 1.0)):
                    node = open_nodes.SearchNode(allowed, HarvestRange(low, high))
                    part = bounding._relax_at(node, moved(run.cost, 1e-6)).node
                    assert part.value > threshold
                    assert is_valid(part.bound, run.cost)
                    tightened += part.value < moved(whole.value, -1e-2)
    assert tightened


@each_objective
@each_array
@pytest.mark.parametrize("variant", ["usual", "careful", "short of memory"])
def test_a_search_from_a_poor_incumbent_never_passes_the_optimum(objective, antennas, variant, monkeypatch):
    cases = enumerated(objective, antennas)
    monkeypatch.setattr(Run, "keep", lambda run, found: found)
    if variant != "usual":
        monkeypatch.setattr(search, "_NODES_BEFORE_RESTART", 0)
        monkeypatch.setattr(search, "_NODES_BEFORE_EARLY_RESTART", 0)
    if variant == "short of memory":
        monkeypatch.setattr(open_nodes, "_BEST_FIRST_BYTES", -1)
    nodes = 0
    for case in cases:
        optimum = case.costs.min()
        run = run_for(case.problem)
        run.cost = moved(optimum, 0.05)
        search.search(run)
        assert is_valid(run.bound, optimum)  # it never falls, so all the earlier ones were valid too
        assert run.bound >= moved(optimum, -1e-5)
        nodes += run.nodes
    assert nodes > len(cases)


def test_a_hop_responds_with_the_best_rate_of_a_grid():
    random = np.random.default_rng(0)
    rates = np.geomspace(1e-5, 60, 200_000)
    for _ in range(200):
        gamma, circuit, bit_value, p = 10 ** random.uniform([-4, -4, -3, -3], [8, 4, 1, 0])
        circuit *= random.random() < 0.5
        limit = random.choice([1e25, 10 ** random.uniform(-2, 4)])
        record = np.zeros(1, link.LINK)[0]
        link.describe(record, 1.0, gamma, limit, 0.0, circuit)
        hop = np.zeros(1, HOP)[0]
        describe_hop(hop, record, 0, 0.0)
        respond(hop, bit_value, p)
        grid = np.append(rates[rates < math.log1p(limit)], math.log1p(limit))
        best = (gamma * (bit_value * grid - p) / (np.expm1(grid) + circuit)).max()
        assert moved(best, -1e-12) <= hop["profit"] <= moved(best, 1e-5)


@pytest.mark.parametrize("size", [2, 5])
def test_the_top_eigenvalue_is_bounded_whatever_the_guess(size):
    random = np.random.default_rng(size)
    for terms in (1, 2, 3, 8) * 3:
        channels = random.normal(size=(size, terms)) + 1j * random.normal(size=(size, terms))
        channels *= 10 ** random.uniform(-random.choice([0, 8]), 0, terms)
        matrix = channels @ channels.conj().T
        with mpmath.workdps(40):
            precise = mpmath.matrix(channels.tolist())
            top = max(mpmath.eigh(precise * precise.H, eigvals_only=True))
            for error in (-1, -0.3, -1e-6, -1e-13, -1e-15, -2e-16, 0, 2e-16, 1e-15, 1e-9, 5):
                ceiling = above_top_eigenvalue(matrix, terms, float(top) * (1 + error))
                assert top <= ceiling <= top * (1 + abs(error) + 1e-11)
