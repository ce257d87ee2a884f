"""Changed models in which two features meet, each beside its optimum in closed form."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunction
from scipy.optimize import minimize_scalar

import wpccn
from wpccn.models import build_convex_minlp, build_minlp, export, link_bits, read_schedule

NETWORK = wpccn.generate(2, 1, seed=2)
SHORTEST_S = wpccn.solve(NETWORK).length_s


def solved(model, solver="wpccn"):
    return pyo.SolverFactory(solver).solve(model, timelimit=30)


def beyond_the_length(model, extra, solver="wpccn"):
    """The least of the length plus `extra`, less the shortest length."""
    model.objective.set_value(model.length_s + extra)
    results = solved(model, solver)
    assert results.solver.termination_condition == "optimal", results.solver.message
    return pyo.value(model.objective) - SHORTEST_S


# Each makes a local computation take 0.01 s or more, and is undefined or unmet where hz and seconds are 0.
LOCAL = {
    "product": lambda hz, seconds: hz * seconds >= 1e6,
    "square over a line": lambda hz, seconds: (hz / 1e8 - 1) ** 2 / seconds + 1 / (100 * seconds) <= 1,
    "reciprocal": lambda hz, seconds: 1e6 / hz <= seconds,
    "logarithm": lambda hz, seconds: pyo.log(hz) + pyo.log(seconds) >= math.log(1e6),
    "energy": lambda hz, seconds: seconds * (2 ** (0.01 / seconds) - 1) <= 1e-10 * hz,
}


@pytest.mark.parametrize("solver", ["wpccn", "wpccn.scip"])
@pytest.mark.parametrize("name", LOCAL)
def test_a_term_binds_only_in_its_own_disjunct(name, solver):
    m = build_minlp(NETWORK)
    m.hz, m.local_s, m.remote_s = pyo.Var(bounds=(0, 1e8)), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    offload = [m.hz == 0, m.local_s == 0, m.remote_s >= 0.002]
    m.mode = Disjunction(expr=[[LOCAL[name](m.hz, m.local_s)], offload])
    m.objective.set_value(m.length_s + m.local_s + m.remote_s)
    results = solved(m, solver)
    right_s = SHORTEST_S + 0.002
    assert results.problem.lower_bound <= right_s * (1 + 1e-5)
    if (solver, name) not in {("wpccn.scip", "reciprocal"), ("wpccn.scip", "energy")}:  # those get no claim
        pyo.assert_optimal_termination(results)
        assert pyo.value(m.objective) == pytest.approx(right_s, rel=1e-5)


# A constraint on x in [-2, 2] whose least solution is negative, though x >= 0 follows once that is assumed.
CIRCULAR = {
    "cube": lambda x, y: [x**3 + 0.1 <= x],
    "reciprocal": lambda x, y: [1 / x + 0.1 <= x],
    "square over a line": lambda x, y: [(y**2 + 1) / x + 0.1 <= x],
    "each other's": lambda x, y: [x**3 + 0.1 <= y, y**3 + 0.1 <= x],
    "through a maximum": lambda x, y: [MaxExpression([x**3, y - 9]) + 0.1 <= x],
    "times a binary": lambda x, y: [x.model().b["S1", "R1"] * x**3 + 0.1 <= x],
    "nested": lambda x, y: [(x**3) ** 3 + 0.1 <= x],
    "link": lambda x, y: [x * (pyo.exp(0.1 / x) - 1) + 0.1 <= x],
}


@pytest.mark.parametrize("name", CIRCULAR)
def test_no_sign_is_proven_by_assuming_it(name):
    m = build_minlp(NETWORK)
    m.x, m.y, m.rows = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2)), pyo.ConstraintList()
    for row in CIRCULAR[name](m.x, m.y):
        m.rows.add(row)
    with pytest.raises(wpccn.InputError, match=r"rows\[\d\].*cannot be negative"):
        beyond_the_length(m, m.x)


def test_a_sign_may_rest_on_a_term_whose_own_sign_is_proven():
    m = build_minlp(NETWORK)
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=(1, 9))
    m.cube = pyo.Constraint(expr=m.x**3 <= 8)
    m.above = pyo.Constraint(expr=1 / m.y <= m.x)
    m.positive = pyo.Constraint(expr=m.y >= m.z)
    assert beyond_the_length(m, m.y - m.x) == pytest.approx(-1, rel=1e-6)


def test_a_sign_is_not_lost_beside_a_large_constant():
    m = build_minlp(NETWORK)
    m.hz = pyo.Var(bounds=(2.4e9 - 2, 2.4e9 + 2))
    m.cube = pyo.Constraint(expr=(m.hz - 2.4e9) ** 3 <= 1)
    with pytest.raises(wpccn.InputError, match=r"cube.*cannot be negative"):
        beyond_the_length(m, m.hz - 2.4e9)


def test_the_reciprocal_of_a_negative():
    m = build_minlp(NETWORK)
    m.x = pyo.Var(bounds=(-5, -1))
    m.limit = pyo.Constraint(expr=1 / m.x <= -0.5)
    assert beyond_the_length(m, m.x) == pytest.approx(-2, rel=1e-6)


ENERGIES = {
    "by a power of 2": lambda t, y: t * (2 ** (y / t) - 1),
    "by exp": lambda t, y: t * pyo.exp(math.log(2) * y / t) - t,
    "in SI units": lambda t, y: 1e13 * (1e-13 * (2 ** (1e6 * y / (1e6 * t)) - 1) * t),
}


@pytest.mark.parametrize("price", [1e-6, 2, 1e6])
@pytest.mark.parametrize("name", ENERGIES)
def test_a_links_energy_at_any_rate(name, price):
    """The price of time sets the rate, from 0.002 to 16 bit/s/Hz."""
    m = build_convex_minlp(NETWORK)
    m.t, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(1, 5))

    def cost(log_t):
        return math.exp(log_t) * (math.expm1(math.log(2) / math.exp(log_t)) + price)

    right = minimize_scalar(cost, bounds=(-4, 9), options={"xatol": 1e-9}).fun
    assert beyond_the_length(m, ENERGIES[name](m.t, m.y) + price * m.t) == pytest.approx(right, rel=2e-6)


def test_a_links_energy_in_the_place_of_the_builders_demand():
    network = wpccn.generate(2, 0, seed=1)
    m = build_convex_minlp(network)
    m.source_demand.deactivate()
    m.needs = pyo.ConstraintList()
    for link, gain in zip(m.source_links, network.sources.uplink_gain, strict=True):
        t = m.source_time_s[link]
        joules = network.noise_w / gain * t * (2 ** (50 / (network.bandwidth_hz * t)) - 1)
        m.needs.add(joules <= m.source_energy_j[link])
    pyo.assert_optimal_termination(solved(m))
    assert read_schedule(m).length_s == pytest.approx(wpccn.solve(network).length_s, rel=2e-6)


@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_links_load_upside_down(is_fixed):
    m = build_minlp(NETWORK)
    m.t, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 6))
    if is_fixed:
        m.t.fix(2)
    assert beyond_the_length(m, m.t * pyo.log(m.t / (m.t + m.y))) == pytest.approx(-2 * math.log(4), rel=2e-6)


def test_a_ratio_whose_first_step_has_no_bound_is_still_proven():
    m = build_minlp(NETWORK)
    m.x = pyo.Var(bounds=(0, None))
    m.objective.set_value(pyo.sqrt(m.x) / pyo.exp(m.x))
    m.objective.sense = pyo.maximize
    pyo.assert_optimal_termination(solved(m))
    assert pyo.value(m.objective) == pytest.approx(math.sqrt(0.5 / math.e), rel=1e-6)


def test_a_ratio_with_no_bound_is_refused_with_no_more_than_is_known():
    m = build_minlp(NETWORK)
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(1, 2))
    m.objective.set_value(-m.x / m.y)
    with pytest.raises(wpccn.InputError, match="found no bound on the objective objective, nor a proof"):
        solved(m)
    m.x.setub(1e9)
    pyo.assert_optimal_termination(solved(m))


def test_scip_keeps_the_optimum_of_nested_absolute_values(no_programs):
    """With its strong dual reductions, SCIP 10.0 stops at y = -2.73."""
    m = build_minlp(wpccn.generate(1, 0, seed=1), horizon_s=1)
    m.x, m.y = pyo.Var(bounds=(-2, 4)), pyo.Var(bounds=(None, -0.75))
    m.u, m.v, m.on = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for row in (m.u == m.x, m.v == m.y, m.y >= -4, -m.on * m.y >= 2.73):
        m.rows.add(row)
    m.rows.add(MaxExpression([m.u, 2 * m.v, m.u**2]) <= 1e-4)
    m.objective.set_value(m.length_s - 0.85 * m.x + 0.07 * m.y - 1.25 * m.on)
    report = wpccn.verify(m)
    assert (report.verdict, report.findings) == ("agree", ())


def with_sets(kind):
    """The most of x[0] + 2 x[1] + 4 x[2] + 8 x[3] under SOS sets."""
    m = build_minlp(wpccn.generate(1, 0, seed=1), horizon_s=1)
    m.x = pyo.Var(range(4), bounds=(0, 1))
    m.objective.set_value(-sum(2**k * m.x[k] for k in m.x))
    sets, level, right = [{0: 1, 1: 2, 2: 3, 3: 4}], 1, 8
    if kind == "a member fixed at 0":
        m.x[3].fix(0)
        right = 4
    elif kind == "a member fixed at 1":
        m.x[1].fix(1)
        level, right = 2, 6
    elif kind == "a gap that is fixed at 0":
        m.x[2].fix(0)
        level = 2
    elif kind == "a weight of 0":
        sets = [{3: 0, 0: 1, 1: 2, 2: 3}]
    elif kind == "a variable in two sets":
        sets, right = [{2: 1, 3: 2}, {3: 1, 1: 2}], 9
    for number, weights in enumerate(sets):
        members = [m.x[k] for k in weights], list(weights.values())
        m.add_component(f"sos{number}", pyo.SOSConstraint(rule=lambda _, own=members: own, sos=level))
    return m, -right


SETS = (
    "a member fixed at 0",
    "a member fixed at 1",
    "a gap that is fixed at 0",
    "a weight of 0",
    "a variable in two sets",
)


@pytest.mark.parametrize("kind", SETS)
def test_sos_sets_in_both_solvers_and_verify(kind, no_programs):
    model, right = with_sets(kind)
    pyo.assert_optimal_termination(solved(model, "wpccn.scip"))
    assert pyo.value(model.objective) == pytest.approx(right)
    report = wpccn.verify(with_sets(kind)[0])
    assert (report.verdict, [run.objective for run in report.runs]) == ("agree", pytest.approx([right] * 2))


def unset(m):
    m.p = pyo.Param(mutable=True)
    return m.p


def nan(m):
    m.p = pyo.Param(mutable=True, initialize=math.nan)
    return m.p


def zero(m):
    m.p = pyo.Param(mutable=True, initialize=0)
    return m.p


def fixed(value):
    def variable(m):
        m.p = pyo.Var()
        m.p.fix(value)
        return m.p

    return variable


def bounded_by(m, limit):
    m.x = pyo.Var(bounds=(0, limit))
    return m.length_s <= m.x


NO_NUMBERS = {
    "an unset limit": (lambda m: m.length_s <= unset(m), "the parameter p has no value"),
    "an unset coefficient": (lambda m: unset(m) * m.length_s <= 1, "the parameter p has no value"),
    "an unset bound": (lambda m: bounded_by(m, unset(m)), "a bound of x has no value"),
    "a NaN limit": (lambda m: m.length_s <= math.nan, "its limit is NaN"),
    "a NaN parameter": (lambda m: m.length_s >= nan(m), "the parameter p has no value"),
    "a NaN coefficient": (lambda m: math.nan * m.b["S1", "AP"] <= 1, "it has a coefficient that is not"),
    "a parameter of 0 below": (lambda m: m.length_s / zero(m) <= 1, "it divides by 'p', which is fixed at 0"),
    "a fixed 0 below": (lambda m: m.length_s / fixed(0)(m) <= 1, "it divides by 'p', which is fixed at 0"),
    "a fixed 0 below a limit": (lambda m: m.length_s <= 1 / fixed(0)(m), "'1/p' is undefined"),
    "a logarithm of 0": (lambda m: m.length_s >= pyo.log(zero(m)), r"'log\(p\)' is undefined"),
    "fixed at nothing": (lambda m: m.length_s <= fixed(None)(m), "p is fixed without a value"),
}
CALLS = {
    **{name: pyo.SolverFactory(name).solve for name in ("wpccn", "wpccn.bba", "wpccn.scip", "wpccn.bonmin")},
    "verify": wpccn.verify,
    "export": lambda model: export(model, "never.nl"),
}


@pytest.mark.parametrize("name", NO_NUMBERS)
def test_what_is_no_number_is_named_by_every_solver(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    row, cause = NO_NUMBERS[name]
    model = build_minlp(NETWORK)
    model.mine = pyo.Constraint(expr=row(model))
    for call in CALLS.values():
        with pytest.raises(wpccn.InputError, match=f"^the constraint mine: {cause}") as raised:
            call(model)
        assert "Try" not in str(raised.value)


def test_a_disjunct_that_is_fixed_off_needs_no_numbers():
    m = build_minlp(NETWORK)
    m.mode = Disjunction(expr=[[m.length_s / zero(m) <= 1], [m.length_s <= 1]])
    m.mode.disjuncts[0].indicator_var.fix(False)
    for solver in ("wpccn", "wpccn.scip"):
        assert beyond_the_length(m, 0, solver) == pytest.approx(0, abs=1e-4 * SHORTEST_S)


def noma(how):
    """Both sources share one slot of the user's."""
    network = wpccn.generate(2, 0, seed=1)
    m = build_minlp(network, horizon_s=1, free_demand=how == "beside the builder's")
    m.t, m.e = pyo.Var(bounds=(0, 1)), pyo.Var(m.sources, bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for source, harvest_w in zip(m.sources, network.source_harvest_w, strict=True):
        m.rows.add(m.e[source] <= harvest_w * m.harvest_time_s)
    received = sum(gain * e for gain, e in zip(network.sources.uplink_gain, m.e.values(), strict=True))
    m.rows.add(link_bits(network, 1, m.t, received) >= 100)
    if how != "beside the builder's":
        m.source_demand.deactivate()
    if how == "with no receivers":
        m.one_receiver.deactivate()
        m.b.fix(0)
    m.objective.set_value(m.length_s + m.t)
    return m


@pytest.mark.parametrize("how", ["in their place", "with no receivers", "beside the builder's"])
def test_the_schedule_of_a_replaced_protocol_comes_with_a_note(how):
    model = noma(how)
    pyo.assert_optimal_termination(solved(model))
    with pytest.warns(wpccn.InputNote, match="empty.*read your own variables"):
        assert not np.any(read_schedule(model).source_time_s)


@pytest.mark.filterwarnings("error::wpccn.InputNote")
def test_a_source_that_is_merely_dropped_needs_no_note():
    m = build_minlp(NETWORK)
    m.one_receiver["S1"].deactivate()
    pyo.assert_optimal_termination(solved(m))
    assert list(read_schedule(m).assignment) == ["S2"]


def test_a_study_gives_no_length_for_a_replaced_protocol():
    found = wpccn.study({"trials": 1}, jobs=1, models={"noma": lambda problem: noma("in their place")})
    [row] = found.trials.query("method == 'noma'").itertuples()
    assert (row.status, row.value > 0, math.isnan(row.length_s)) == ("optimal", True, True)
