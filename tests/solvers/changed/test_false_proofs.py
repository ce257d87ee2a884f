"""Models that tempt a solver into a false claim: each is proven, and `verify` is not fooled on any."""

import math
import os

import disguises
import pyomo.environ as pyo
import pytest
from benchmarks.changes import energy_j, replace_objective
from helpers import how_many
from networks import changed
from pyomo.gdp import Disjunction

import wpccn
from wpccn.models import build_convex_minlp, build_minlp
from wpccn.solvers.changed import proof
from wpccn.solvers.outcome import Outcome
from wpccn.solvers.outer import search

NETWORK = wpccn.generate(3, 2, seed=4)
DISGUISED = int(os.environ.get("WPCCN_TEST_DISGUISES", how_many(100, 200)))


def shortest_s(network=NETWORK):
    return wpccn.solve(network).length_s


def optimum(model):
    results = pyo.SolverFactory("wpccn").solve(model)
    assert results.solver.termination_condition == "optimal", results.solver.message
    return pyo.value(model.goal)


def aimed(model, goal):
    replace_objective(model, goal)
    return model


def reported(sign):
    m = build_minlp(NETWORK)
    m.charge_j = pyo.Var()
    m.gauge = pyo.Constraint(expr=m.charge_j == 9000 + sign * energy_j(m))
    return aimed(m, m.length_s), shortest_s()


def reciprocals():
    """With one source, all of the frame's bits are its own."""
    network = wpccn.generate(1, 2, seed=4)
    m = build_minlp(network, horizon_s=3 * shortest_s(network), free_demand=True)
    return aimed(m, sum(1 / bits for bits in m.bits.values())), 1 / 150


def penalised():
    m, plain = (build_minlp(NETWORK, horizon_s=3 * shortest_s()) for _ in range(2))
    for i, row in m.one_receiver.items():
        row.set_value(sum(m.b[i, :]) <= 1)
    dropped = sum(1 - sum(m.b[i, :]) for i in m.sources)
    return aimed(m, energy_j(m) + 1e7 * dropped), optimum(aimed(plain, energy_j(plain)))


def wide_integers():
    """7 x - 11 y = 3 has its least solution at 2 and 1."""
    m = build_convex_minlp(NETWORK)
    m.x, m.y = (pyo.Var(domain=pyo.Integers, bounds=(0, 1e10)) for _ in range(2))
    m.line = pyo.Constraint(expr=7 * m.x - 11 * m.y == 3)
    return aimed(m, m.length_s / shortest_s() + m.x + m.y), 4.0


def unselected_relay_sends():
    """Relays that no source reaches well still send 50 bits each, as sources would."""
    network = changed(NETWORK, relay_gains=NETWORK.relay_gains * 1e-6)
    m = build_convex_minlp(network)
    for j, gain in zip(network.relays.names, network.relays.uplink_gain, strict=True):
        bits = wpccn.models.link_bits(network, gain, m.relay_time_s[j], m.relay_energy_j[j])
        m.relay_demand[j].set_value(50 + 50 * sum(m.b[:, j]) <= bits)
    arrays = network.to_arrays()
    as_sources = {key: arrays[key] for key in ("bandwidth_hz", "noise_psd_dbm_per_hz", "ap_power_w")} | {
        f"source_{key}": [*arrays[f"source_{key}"], *arrays[f"relay_{key}"]]
        for key in ("downlink_gain", "uplink_gain")
    }
    return aimed(m, m.length_s), shortest_s(
        wpccn.Network.from_arrays(**as_sources, efficiency=0.5, max_power_w=1e-3, demand_bits=50)
    )


def long_slot(transformation):
    """The better of two slots that are far longer than any derived bound."""
    m, slot_s = build_minlp(NETWORK), 100 * shortest_s()
    m.mode = Disjunction(expr=[[m.harvest_time_s >= slot_s], [m.relay_time_s["R1"] >= 2 * slot_s]])
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(m)
    plain = build_minlp(NETWORK)
    plain.slot = pyo.Constraint(expr=plain.harvest_time_s >= slot_s)
    return aimed(m, m.length_s), optimum(aimed(plain, plain.length_s))


def capped_or_paid():
    """The M that `gdp.bigm` takes from the derived bound would cap the harvest time in both branches."""
    m, long_s = build_minlp(NETWORK), 100 * shortest_s()
    m.long = pyo.Constraint(expr=m.harvest_time_s >= long_s)
    m.mode = Disjunction(expr=[[m.harvest_time_s <= shortest_s()], [sum(m.b[:, "R1"]) <= 3]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    return aimed(m, m.length_s), long_slot(None)[1]


def reopened():
    """S1 has no direct link, but a wire to the AP that takes no time."""
    network = changed(NETWORK, source_uplink_gain=NETWORK.sources.uplink_gain * [0, 1, 1])
    m = build_minlp(network)
    m.b["S1", "AP"].setub(1)
    return aimed(m, m.length_s), shortest_s(changed(NETWORK, demand_bits=[0, 50, 50]))


CASES = {
    "charge left": lambda: reported(-1),
    "charge added": lambda: reported(1),
    "reciprocals": reciprocals,
    "penalty": penalised,
    "wide integers": wide_integers,
    "unselected relay": unselected_relay_sends,
    "disjunction": lambda: long_slot(None),
    "big M from bounds": capped_or_paid,
    "reopened link": reopened,
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_proven_at_the_right_value(name):
    model, right = CASES[name]()
    assert optimum(model) == pytest.approx(right, rel=2e-6, abs=0)


@pytest.mark.parametrize("solver", ["wpccn", "wpccn.scip"])
def test_a_hull_of_derived_bounds_is_refused_with_advice_that_works(solver):
    model, right = long_slot("gdp.hull")
    with pytest.raises(wpccn.InputError, match=r"gdp\.hull has copied.*untransformed, or after gdp\.bigm"):
        pyo.SolverFactory(solver).solve(model)
    assert optimum(long_slot("gdp.bigm")[0]) == pytest.approx(right, rel=2e-6)


def test_a_hull_within_a_horizon_is_proven_but_has_no_independent_run(no_programs):
    m = build_minlp(NETWORK, horizon_s=4 * shortest_s())
    m.mode = Disjunction(expr=[[m.harvest_time_s >= 2 * shortest_s()], [m.harvest_time_s <= 0]])
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    report = wpccn.verify(aimed(m, m.harvest_time_s))
    assert (report.verdict, [run.status for run in report.runs]) == ("inconclusive", ["optimal", "refused"])
    assert report.runs[0].objective == pytest.approx(2 * shortest_s())


@pytest.mark.parametrize("part", range(4))
def test_disguises_change_no_optimum(part, monkeypatch):
    if part > 1:  # HiGHS then searches the integers, as it does for larger models
        monkeypatch.setattr(search, "_CHECKED_INTEGERS", 0)
    found = {seed: disguises.outcome(seed) for seed in range(part, DISGUISED, 4)}
    assert not {seed: fault for seed, (_, fault, _) in found.items() if fault}
    assert sum(condition == "optimal" for condition, _, _ in found.values()) >= 0.95 * len(found)


def test_a_big_m_of_1e11_is_kept_from_highs(monkeypatch):
    monkeypatch.setattr(search, "_CHECKED_INTEGERS", 0)
    assert disguises.outcome(7552)[:2] == ("optimal", None)


def planted(kind, model, right):
    """A wrong answer of the solver `wpccn`."""
    honest = proof.solve

    def solve(changes, objective, settings):
        if kind == "infeasible":
            return Outcome("infeasible", "planted")
        if kind == "too good":
            value = right - objective.sense * 0.01 * abs(right)
            return honest(changes, objective, settings)._replace(objective=value, bound=value, values=None)
        model.worse = pyo.Constraint(expr=objective.sense * (objective.expr - right) >= 0.01 * abs(right))
        try:
            return honest(changes._replace(rows=[*changes.rows, model.worse]), objective, settings)
        finally:
            model.del_component("worse")

    return solve


@pytest.mark.parametrize("name", CASES)
def test_verify_finds_a_planted_answer_wrong(name, no_programs, monkeypatch):
    model, right = CASES[name]()
    kind = "infeasible" if name == "reciprocals" else "worse"
    monkeypatch.setattr(proof, "solve", planted(kind, model, right))
    report = wpccn.verify(model, time_limit=60)
    ours, scip = report.runs
    assert ours.status == ("infeasible" if kind == "infeasible" else "optimal")
    assert not math.isclose(ours.objective or math.inf, right, rel_tol=1e-3)
    assert report.verdict == "contradiction"
    assert any(line.startswith("wpccn") and "but scip has a solution" in line for line in report.findings)
    assert scip.objective >= right - 1e-5 * abs(right)


def test_verify_does_not_take_our_word_for_a_solution(no_programs, monkeypatch):
    model, right = reciprocals()
    monkeypatch.setattr(proof, "solve", planted("too good", model, right))
    assert wpccn.verify(model, time_limit=3).verdict == "contradiction"
