"""BBA is right with either relaxation, by every route to Ipopt, and whatever Ipopt does."""

import itertools
import math

import casadi
import numpy as np
import pytest
from helpers import needs_cyipopt, needs_program
from networks import EXPECTED, SMALL_CASES, assert_same_optimum, case, random_network
from runs import result_by, run_for

import wpccn
from wpccn.models import build_relaxation
from wpccn.models.writers import to_nl
from wpccn.solvers.backends.ipopt import routes
from wpccn.solvers.paper import bba
from wpccn.solvers.paper.powmu import powmu
from wpccn.solvers.paper.relaxation import NlpRelaxation
from wpccn.solvers.paper.tree import best_first
from wpccn.support.errors import SolverError

both_relaxations = pytest.mark.parametrize("relaxation", ["mccormick", "tight"])


@both_relaxations
@pytest.mark.parametrize("name", [name for name in SMALL_CASES if len(case(name).sources) <= 8])
def test_the_reference_cases(name, relaxation):
    result = wpccn.solve(case(name), "bba", relaxation=relaxation)
    assert result.status == "optimal"
    assert result.length_s == pytest.approx(EXPECTED[name][0], rel=1e-6)
    assert result.nodes >= 1
    assert result.history[-1].lower_bound_s <= EXPECTED[name][0] * (1 + 1e-9)


@both_relaxations
@pytest.mark.parametrize("hardware", [False, True])
@pytest.mark.parametrize("search", ["quick", "paper"])
def test_it_equals_enumeration(relaxation, hardware, search):
    for seed in range(25):
        network = random_network(seed, 4, 2, hardware=hardware)
        assert_same_optimum(
            wpccn.solve(network, "bba", relaxation=relaxation, search=search),
            wpccn.solve(network, "enumerate"),
        )


@both_relaxations
def test_no_bound_exceeds_the_optimum(relaxation):
    shares = []
    for seed in range(100, 140):
        network = random_network(seed, demands="fractional")
        if optimum_s := wpccn.solve(network, "enumerate").length_s:
            run = run_for(network)
            allowed, optimum = bba.routes_that_matter(run.table), optimum_s / run.table.unit_s
            shares.append(NlpRelaxation(run, relaxation).solve(allowed, 10 * optimum).bound / optimum)
            assert bba.closed_form_bound(run.table, allowed) <= optimum
    assert max(shares) <= 1
    assert np.median(shares) > 0.6


def test_each_route_bound_holds_for_the_assignments_that_use_the_route():
    for seed in range(200):
        table, random = run_for(random_network(seed, 4, 2)).table, np.random.default_rng(seed)
        allowed = bba.routes_that_matter(table) & (random.random(table.first_hop.shape) < 0.8)
        bounds, sources = bba.route_bounds(table, allowed), np.arange(len(allowed))
        for choice in map(np.array, itertools.product(*map(np.flatnonzero, allowed))):
            length = powmu(*table.links, choice, math.inf)[0]
            assert bounds[sources, choice].max() <= length
            assert bba.without_slow_routes(table, allowed, length)[sources, choice].all()


@both_relaxations
def test_a_nodes_bound_holds_for_its_own_assignments(relaxation):
    for seed in range(12):
        run, random = (
            run_for(wpccn.generate(3, 2, seed, noise_psd_dbm_per_hz=-90 - 3 * seed, max_demand_bits=200)),
            np.random.default_rng(seed),
        )
        relaxed = NlpRelaxation(run, relaxation)
        for _ in range(4):
            allowed = (random.random((3, 3)) < 0.3) | (np.arange(3) == random.integers(3, size=(3, 1)))
            choices = itertools.product(*map(np.flatnonzero, allowed))
            least = min(powmu(*run.table.links, np.array(choice), math.inf)[0] for choice in choices)
            assert relaxed.solve(allowed, least * 1.01).bound <= least


def test_the_quick_search_from_a_poor_start_and_with_no_help_from_exact(monkeypatch):
    monkeypatch.setattr("wpccn.solvers.length.search._Search", None)
    monkeypatch.setattr(bba, "improved", lambda run, start: start)
    for seed in range(40):
        run = run_for(network := wpccn.generate(5, 2, seed, max_demand_bits=200, fading=seed % 2 == 0))
        run.strongest[:] = 0
        assert_same_optimum(result_by(bba.bba, run), wpccn.solve(network, "enumerate"))


def test_the_printed_search_visits_more_nodes():
    quick, printed = (wpccn.solve(case("paper-5x2-a"), "bba", search=search) for search in ("quick", "paper"))
    assert (quick.length_s, quick.nodes < printed.nodes / 5) == (pytest.approx(printed.length_s), True)


FAULTS = {
    "gives up": lambda good, random: good._replace(status="error", values=random.random(len(good.values))),
    "says infeasible": lambda good, random: good._replace(status="error", duals=1e9 * good.duals),
    "wrong point": lambda good, random: good._replace(values=5 * good.values),
    "wrong multipliers": lambda good, random: good._replace(duals=random.normal(size=len(good.duals))),
    "NaN": lambda good, random: good._replace(values=good.values * math.nan),
    "crash": None,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_it_stays_right_when_ipopt_fails(fault, monkeypatch):
    real, random, calls = routes.embedded, np.random.default_rng(0), []

    def faulty(*setup):
        solve = real(*setup)

        def attempt(*bounds):
            calls.append(good := solve(*bounds))
            if len(calls) % 2 == 0:
                return good
            if FAULTS[fault] is None:
                raise SolverError("crashed")
            return FAULTS[fault](good, random)

        return attempt

    monkeypatch.setattr(routes, "embedded", faulty)
    for seed in range(4):
        network = wpccn.generate(4, 2, seed, noise_psd_dbm_per_hz=-110, max_demand_bits=200)
        assert_same_optimum(wpccn.solve(network, "bba"), wpccn.solve(network, "enumerate"))
    assert len(calls) > 10


@pytest.mark.parametrize(
    "route",
    [pytest.param("cyipopt", marks=needs_cyipopt), pytest.param("executable", marks=needs_program("ipopt"))],
)
def test_the_other_routes_to_ipopt(route):
    result = wpccn.solve(case("paper-5x2-a"), "bba", relaxation="tight", search="paper", ipopt=route)
    assert (result.status, result.nodes, result.message) == ("optimal", 1, None)  # so the bound is Ipopt's
    for method in ("bba", "obh", "rph"):
        ours, embedded = (wpccn.solve(case("paper-3x2"), method, ipopt=way) for way in (route, "embedded"))
        assert (ours.length_s, ours.message) == (embedded.length_s, None)


@pytest.mark.parametrize(
    ("code", "status", "message"),
    [
        ("sys.exit('out of licences')", "error", "out of licences"),
        ("os.abort()", "error", "signal"),
        ("answer(0, [])", "error", "no values"),
        ("answer(0, [9.0] * count)", "optimal", ""),
        ("answer(200, [0.0] * count)", "optimal", "Ipopt failed on"),
    ],
)
def test_a_faulty_ipopt_executable(stand_in, scratch, code, status, message):
    network = wpccn.generate(3, 2, 0, noise_psd_dbm_per_hz=-110)
    result, best = (
        wpccn.solve(network, "bba", executable=stand_in("ipopt", code)),
        wpccn.solve(network, "enumerate"),
    )
    assert result.status == status
    assert message in (result.message or "")
    assert result.lower_bound_s <= best.length_s <= result.length_s
    assert not list(scratch.iterdir())


def test_a_hanging_ipopt_executable(stand_in):
    result = wpccn.solve(
        case("quiet-5x2"), "bba", time_limit=1, executable=stand_in("ipopt", "time.sleep(600)")
    )
    assert result.status == "time_limit"
    assert result.lower_bound_s <= EXPECTED["quiet-5x2"][0]


def test_the_tree_search_on_another_problem():
    """The subset of these numbers whose sum is nearest above 100."""
    numbers, best = (61, 43, 29, 17, 13), [math.inf]

    def visit(node):
        total, used = node
        if total >= 100:
            best[0] = min(best[0], total)
            return total, ()
        children = [(total + numbers[at], at + 1) for at in range(used, len(numbers))]
        return (100 if children else math.inf), children

    bounds = list(best_first((0, 0), 0, visit, lambda: best[0]))
    assert bounds == sorted(bounds)
    assert bounds[-1] == best[0] == 102


def test_a_jacobian_with_long_rows_equals_the_plain_one():
    nlp = routes.translate(to_nl(build_relaxation(wpccn.generate(80, 2, 1))).text)
    assert np.bincount(nlp.jacobian.sparsity().row()).max() > 80
    both = casadi.Function("both", [nlp.x], [nlp.jacobian, casadi.jacobian(nlp.g, nlp.x)])
    ours, plain = (matrix.full() for matrix in both(np.random.default_rng(1).uniform(0.1, 1, nlp.x.numel())))
    np.testing.assert_allclose(ours, plain, rtol=1e-9, atol=1e-12)
