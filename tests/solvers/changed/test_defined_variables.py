"""An objective has the same optimum when any part of it is given by a variable and an equation."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.visitor import replace_expressions

import wpccn
from wpccn.models import build_convex_minlp, build_minlp, link_bits
from wpccn.models.nodes import nodes_of
from wpccn.problem.objectives import NAMES

NETWORK = wpccn.generate(2, 1, seed=1)
SHORTEST_S = wpccn.solve(NETWORK).length_s
PARTS = int(os.environ.get("WPCCN_TEST_PARTS", 4))  # of each objective, the largest first and then at random


def bits(m):
    return sum(m.bits.values())


def joules(m):
    return sum(m.source_energy_j.values()) + sum(m.relay_energy_j.values())


# To be maximised, under free demand and a horizon of 0.9 s.
OWN = {
    "ratio with constants": lambda m: (bits(m) + 5000) / (m.length_s + 0.1),
    "ratio with an offset": lambda m: 3 * ((bits(m) - 100) / (m.length_s + 0.1)) - 70,
    "ratio to minimise": lambda m: -(joules(m) + 1e-5) / (bits(m) + 10),
    "ratio over the time left": lambda m: -(5000 - 0.1 * bits(m)) / (1 - m.length_s),
    "concave over convex": lambda m: pyo.sqrt(bits(m) + 1) / (m.length_s**2 + 0.1),
    "logarithms": lambda m: sum(pyo.log(1 + own) for own in m.bits.values()) - 9 * m.length_s,
    "least": lambda m: MinExpression(list(m.bits.values())) - 100 * MaxExpression([m.length_s, 0.5]),
    "norm": lambda m: 1e-3 * bits(m) - pyo.sqrt((9 * m.length_s) ** 2 + 1),
    "own link": lambda m: link_bits(NETWORK, 1e-4, 1 - m.length_s, 1e-4) + bits(m),
    "link's energy": lambda m: 1e-3 * bits(m) - (1 - m.length_s) * (2 ** (1 / (1 - m.length_s)) - 1),
}


def model_of(kind, build):
    if kind in NAMES:
        return build(wpccn.Problem(NETWORK, kind, horizon_s=3 * SHORTEST_S))
    model = build(NETWORK, horizon_s=0.9, free_demand=True)
    model.objective.set_value(OWN[kind](model))
    model.objective.sense = pyo.maximize
    return model


def optimum(model):
    results = pyo.SolverFactory("wpccn").solve(model)
    assert results.solver.termination_condition == "optimal", results.solver.message
    return pyo.value(model.objective)


def parts_of(expression):
    """Its subexpressions that vary, the whole first."""
    return [node for node in nodes_of(expression) if not node.is_fixed()][::-1]


def define(model, part, size, random):
    """Put a variable in the part's place. It may stand for a multiple of the part, plus a constant."""
    factor, shift = [(1, 0), (1e3, 0), (-2, 5000 * size)][random.integers(3)]
    model.defined = pyo.Var()
    model.definition = pyo.Constraint(expr=model.defined == factor * part + shift)
    stand_in = {id(part): (model.defined - shift) / factor}
    model.objective.set_value(replace_expressions(model.objective.expr, stand_in))


@pytest.mark.parametrize("build", [build_minlp, build_convex_minlp])
@pytest.mark.parametrize("kind", [*NAMES, *OWN])
def test_any_part_of_an_objective_may_be_a_defined_variable(kind, build):
    random = np.random.default_rng(len(kind))
    plain = model_of(kind, build)
    right = optimum(plain)
    sizes = [abs(pyo.value(part)) or 1.0 for part in parts_of(plain.objective.expr)]
    count = len(sizes)
    places = [*range(PARTS // 2), *random.permutation(range(PARTS // 2, count))]
    for place in places[: min(PARTS, count)]:
        model = model_of(kind, build)
        define(model, parts_of(model.objective.expr)[place], sizes[place], random)
        assert optimum(model) == pytest.approx(right, rel=3e-6), str(model.definition.expr)
        assert pyo.value(model.definition.body) == pytest.approx(
            model.definition.ub, abs=1e-5 * abs(model.defined.value)
        )


def test_a_numerators_constant_stays_above_the_bar():
    """It is best to send nothing, for 5000 / 0.1."""
    model = model_of("ratio with constants", build_minlp)
    model.total = pyo.Var()
    model.counted = pyo.Constraint(expr=model.total == bits(model) + 5000)
    model.objective.set_value(model.total / (model.length_s + 0.1))
    assert optimum(model) == pytest.approx(50_000, rel=1e-6)


def chained():
    """Each variable of a link has an equation, as in a paper, and they are written in no useful order."""
    m = build_minlp(NETWORK)
    m.t, m.e = pyo.Var(bounds=(0.01, 1)), pyo.Var(bounds=(0, 2))
    m.snr, m.rate, m.sent = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(3))
    m.third = pyo.Constraint(expr=m.sent - m.t * m.rate == 0)
    m.first = pyo.Constraint(expr=m.snr == 5 * m.e / m.t)
    m.second = pyo.Constraint(expr=pyo.log(1 + m.snr) == m.rate)
    m.objective.set_value(m.length_s - m.sent)
    return m


def test_definitions_may_form_a_chain():
    model = chained()
    assert optimum(model) == pytest.approx(SHORTEST_S - np.log(11), rel=1e-6)
    assert (model.snr.value, model.rate.value) == pytest.approx((10, np.log(11)), rel=1e-6)


def test_a_defined_variables_bound_is_kept_or_named():
    model = chained()
    model.snr.setub(4)
    assert optimum(model) == pytest.approx(SHORTEST_S - np.log(5), rel=1e-6)
    model.sent.setub(1)
    with pytest.raises(wpccn.InputError, match=r"third defines sent, whose bounds.*Try wpccn\.scip"):
        optimum(model)


def test_a_variable_that_only_reports_may_be_any_function():
    model = build_minlp(NETWORK)
    model.wave = pyo.Var()
    model.reported = pyo.Constraint(expr=model.wave == pyo.sin(100 * model.length_s))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert optimum(model) * model.scale_s == pytest.approx(SHORTEST_S, rel=1e-6)
    assert model.wave.value == pytest.approx(np.sin(100 * SHORTEST_S), rel=1e-5)
    assert (model.reported in model.dual, model.relay_battery["R1"] in model.dual) == (False, True)


def test_the_domain_of_a_variable_that_only_reports_is_not_ignored():
    model = build_minlp(NETWORK)
    model.x, model.root = pyo.Var(bounds=(-1, 1)), pyo.Var()
    model.rooted = pyo.Constraint(expr=model.root == pyo.sqrt(model.x))
    model.objective.set_value(model.length_s + model.x)
    with pytest.raises(wpccn.InputError, match="rooted defines root, whose bounds or domain"):
        optimum(model)


def test_a_bound_that_was_left_out_makes_no_model_unbounded():
    model = build_minlp(NETWORK)
    model.x, model.root = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 3))
    model.rooted = pyo.Constraint(expr=model.root == pyo.sqrt(model.x))
    model.objective.set_value(model.length_s - model.x)
    with pytest.raises(wpccn.InputError, match="cannot prove"):
        optimum(model)
