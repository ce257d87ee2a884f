"""Each form that this field writes is proven, and equals the optimum by a separate method."""

import math
import os

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks.changes import replace_objective
from helpers import how_many
from networks import changed
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunction
from random_changes import Change

import wpccn
from wpccn.models import build_convex_minlp, build_minlp, link_bits

SEEDS = range(int(os.environ.get("WPCCN_TEST_FORMS", how_many(2, 4))))


def optimum(model, solver="wpccn"):
    results = pyo.SolverFactory(solver).solve(model, timelimit=60)
    if results.solver.termination_condition == "infeasible":
        return math.inf
    assert results.solver.termination_condition == "optimal", results.solver.message
    return pyo.value(model.goal)


class Plain(Change):
    """A network with no change yet. `s` and `j` are the seconds and joules of its shortest schedule."""

    def __init__(self, seed, **options):
        super().__init__(seed)
        self.s, self.j = self.best.length_s, sum(self.spent_j.values())
        self.rows, self.goal, self.halved, self.on_mains = [], "length", None, None
        self.options = {"free_demand": False, "horizon_s": 3 * self.s} | options
        self.m = self.model()

    def by_ipopt(self, objective, *rows):
        """The best of all assignments. Each argument is a function of a view; a row gives (left, right)."""
        self.rows, self.objective = list(rows), lambda view, _: objective(view)
        return np.nanmin([math.inf, *self.reference().values()])

    def by_us(self, objective, *constraints, solver="wpccn"):
        for constraint in constraints:
            self.m.rows.add(constraint)
        self.m.goal.set_value(objective)
        return optimum(self.m, solver)


def joules(view):
    return sum(view.energy.values())


def squares(view):
    return sum(view.energy[i] ** 2 for i in ("S1", "S2"))


def norm_as_objective(c):
    return (
        c.by_us(pyo.sqrt(squares(c.view) + (c.j / c.s * c.view.length) ** 2)),
        c.by_ipopt(lambda v: casadi.sqrt(squares(v) + (c.j / c.s * v.length) ** 2)),
    )


def cone(spelling):
    def form(c):
        watts = 0.6 * math.hypot(c.spent_j["S1"], c.spent_j["S2"]) / c.s
        reference = c.by_ipopt(lambda v: v.length, lambda v: (casadi.sqrt(squares(v)), watts * v.length))
        return c.by_us(c.view.length, spelling(squares(c.view), watts * c.view.length)), reference

    return form


def rotated_cone(c):
    v, area = c.view, 0.5 * c.s * c.j
    return (
        c.by_us(
            v.length / c.s + 9 * joules(v) / c.j, v.length * (joules(v) - 0.1 * v.energy["S1"]) >= 2 * area
        ),
        c.by_ipopt(
            lambda v: v.length / c.s + 9 * joules(v) / c.j,
            lambda v: (2 * area, v.length * (joules(v) - 0.1 * v.energy["S1"])),
        ),
    )


def bits_per_joule(c):
    def ratio(v):
        return -sum(v.bits.values()) / (joules(v) + c.j / c.s * v.harvest + c.j / 10)

    return c.by_us(ratio(c.view)), c.by_ipopt(ratio)


def bits_per_second(c):
    def ratio(v):
        return -sum(v.bits.values()) / (v.length + c.s)

    return c.by_us(ratio(c.view)), c.by_ipopt(ratio)


def joules_per_second(c):
    return c.by_us(joules(c.view) / c.view.length), c.by_ipopt(lambda v: joules(v) / v.length)


def bounded_ratio(c):
    v, watts = c.view, 0.7 * c.j / c.s
    return c.by_us(v.length, joules(v) / v.length <= watts), c.by_ipopt(
        lambda v: v.length, lambda v: (joules(v), watts * v.length)
    )


def greatest(c):
    v, most_j = c.view, 0.9 * max(c.spent_j.values())
    rows = [lambda v, node=node: (v.energy[node], most_j) for node in c.nodes]
    return c.by_us(v.length, MaxExpression(list(v.energy.values())) <= most_j), c.by_ipopt(
        lambda v: v.length, *rows
    )


def least(c):
    ours, c.goal = c.by_us(-MinExpression(list(c.m.bits.values()))), "common"
    return ours, c.by_ipopt(lambda v: -v.least)


def disjunction(transformation=None, solver="wpccn"):
    def form(c):
        branches = [
            [lambda v: (v.energy["S1"], 0.8 * c.spent_j["S1"]), lambda v: (1.2 * c.s, v.harvest)],
            [lambda v: (v.time["S2"], 0.9 * c.best.source_time_s[1])],
            [lambda v: (v.b["S1", c.best.assignment["S1"]], 0)],
        ]
        c.m.mode = Disjunction(
            expr=[[left <= right for left, right in (row(c.view) for row in rows)] for rows in branches]
        )
        if transformation:
            pyo.TransformationFactory(transformation).apply_to(c.m)
        return c.by_us(c.view.length, solver=solver), min(
            c.by_ipopt(lambda v: v.length, *rows) for rows in branches
        )

    return form


def piecewise(c):
    """A tariff on the length that is neither convex nor concave."""
    m, seconds, tariff = (
        c.m,
        (c.s * np.array([0.5, 1.2, 1.5, 2.2, 3.0])).tolist(),
        c.random.uniform(0, 1, 5).tolist(),
    )
    m.x, m.y = pyo.Var(bounds=(seconds[0], seconds[-1])), pyo.Var()
    m.tariff = pyo.Piecewise(m.y, m.x, pw_pts=seconds, f_rule=tariff, pw_constr_type="EQ", warning_tol=-1.0)
    pieces = [
        c.by_ipopt(
            lambda v, a=a, b=b, p=p, q=q: joules(v) / c.j + p + (q - p) * (v.length - a) / (b - a),
            lambda v, a=a: (a, v.length),
            lambda v, b=b: (v.length, b),
        )
        for a, b, p, q in zip(seconds, seconds[1:], tariff, tariff[1:], strict=False)
    ]
    return c.by_us(joules(c.view) / c.j + m.y, m.x == m.length_s), min(pieces)


FORMS = {
    "norm": norm_as_objective,
    "cone by a root": cone(lambda squares, side: pyo.sqrt(squares) <= side),
    "cone by a power": cone(lambda squares, side: squares**0.5 <= side),
    "squared cone": cone(lambda squares, side: squares <= side**2),
    "squared cone, multiplied out": cone(lambda squares, side: squares <= 9 * (side / 3) ** 2),
    "squares over a line": cone(lambda squares, side: squares / side <= side),
    "rotated cone": rotated_cone,
    "bits per joule": bits_per_joule,
    "bits per second": bits_per_second,
    "joules per second": joules_per_second,
    "bounded ratio": bounded_ratio,
    "max": greatest,
    "min of bits": least,
    "disjunction": disjunction(),
    "disjunction by big M": disjunction("gdp.bigm"),
    "piecewise": piecewise,
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", FORMS)
def test_a_form_equals_enumeration_over_ipopt(name, seed):
    ours, reference = FORMS[name](Plain(seed, free_demand="bits" in name))
    assert ours == pytest.approx(reference, rel=1e-5, abs=0)


def test_verify_takes_a_maximum(no_programs):
    case = Plain(0)
    greatest(case)
    assert wpccn.verify(case.m).verdict == "agree"


def test_scip_takes_a_disjunction():
    ours, reference = disjunction(solver="wpccn.scip")(Plain(2))
    assert ours == pytest.approx(reference, rel=1e-4, abs=0)


SPELLINGS = {
    "plain": lambda n, g, t, e: n.bandwidth_hz * t * pyo.log(1 + g / n.noise_w * e / t) / math.log(2),
    "noise below": lambda n, g, t, e: pyo.log(1 + e * g / (n.noise_w * t)) / pyo.log(2) * t * n.bandwidth_hz,
    "one fraction": lambda n, g, t, e: (
        n.bandwidth_hz * t * pyo.log10((t + g * e / n.noise_w) / t) / math.log10(2)
    ),
    "padded": lambda n, g, t, e: (
        n.bandwidth_hz * t * pyo.log(1 + g / n.noise_w * e / (t + 1e-14)) / math.log(2)
    ),
    "helper": link_bits,
}


def with_own_source(seed, spelling):
    """The last source of a network has no relay, and is written by hand. Also the optimum of the whole."""
    whole = wpccn.generate(4, 2, seed, noise_psd_dbm_per_hz=[-90, -120][seed // 2 % 2])
    whole = changed(whole, relay_gains=whole.relay_gains * [[1], [1], [1], [0]])
    first = {
        key: value[:3]
        for key, value in whole.to_arrays().items()
        if key.startswith(("source", "demand", "relay_gains"))
    }
    m = (build_minlp, build_convex_minlp)[seed % 2](changed(whole, **first))
    m.t, m.e = pyo.Var([0, 1], domain=pyo.NonNegativeReals), pyo.Var([0, 1], domain=pyo.NonNegativeReals)
    gain = float(whole.sources.uplink_gain[3])  # its second link is weaker, and so stays idle
    m.sent = pyo.Constraint(expr=sum(spelling(whole, gain / (1 + k), m.t[k], m.e[k]) for k in m.t) >= 50)
    m.stored = pyo.Constraint(expr=sum(m.e.values()) <= whole.source_harvest_w[3] * m.harvest_time_s)
    m.limit = pyo.Constraint([0, 1], rule=lambda m, k: m.e[k] <= 1e-3 * m.t[k])
    replace_objective(m, m.length_s + sum(m.t.values()))
    return m, wpccn.solve(whole).length_s


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", SPELLINGS)
def test_a_users_own_link_equals_one_more_source(name, seed):
    model, expected_s = with_own_source(seed, SPELLINGS[name])
    assert optimum(model) == pytest.approx(expected_s, rel=2e-6)
    assert pyo.value(model.sent.body) >= 50 * (1 - 1e-6)


def test_a_large_constant_under_the_quotient_leaves_a_solution_and_the_reason():
    def padded(network, gain, t, e):
        return network.bandwidth_hz * t * pyo.log(1 + gain / network.noise_w * e / (t + 1e-6)) / math.log(2)

    model, relaxed_s = with_own_source(0, padded)
    results = pyo.SolverFactory("wpccn").solve(model)
    assert (results.solver.termination_condition, "link_bits" in results.solver.message) == ("feasible", True)
    assert results.problem.lower_bound <= relaxed_s < pyo.value(model.goal) < 1.01 * relaxed_s


def test_scip_takes_a_users_own_link():
    model, expected_s = with_own_source(0, link_bits)
    results = pyo.SolverFactory("wpccn.scip").solve(model, options={"limits/nodes": 20})
    assert results.problem.lower_bound <= expected_s * (1 + 1e-4)
    assert results.problem.upper_bound >= expected_s * (1 - 1e-6)


def test_the_helper_refuses_a_gain_in_db():
    with pytest.raises(wpccn.InputError, match="not in dB"):
        link_bits(wpccn.generate(), -40, 1.0, 1.0)
