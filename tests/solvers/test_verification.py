"""`verify` agrees where all is well, and notices a wrong model, a wrong result and a time-out."""

import io
import json
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from benchmarks.changes import CHANGES, changed_model
from helpers import needs_program
from networks import CHANGED, SMALL_CASES, case

import wpccn
from wpccn.models import build_convex_minlp, build_minlp, constraints, load_schedule
from wpccn.models.builders import minlp_to_beat
from wpccn.models.reader.reading import Reading
from wpccn.models.writers import to_nl
from wpccn.solvers.changed import proof
from wpccn.solvers.changed.dispatch import outcome_of
from wpccn.solvers.changed.settings import Settings
from wpccn.solvers.clock import Clock
from wpccn.solvers.verification.problems import verdict_for

NETWORK = case("paper-3x2")


@pytest.mark.parametrize("name", [name for name in SMALL_CASES if name.startswith("paper")])
def test_real_scip_and_bonmin_agree(name):
    found = wpccn.verify(case(name), ["bonmin", "scip"], time_limit=None)
    assert (found.verdict, found.findings) == ("agree", ())
    assert [run.method for run in found.runs] == ["exact", "oa", "bba", "enumerate", "scip", "bonmin"]


@needs_program("couenne")
def test_real_couenne_goes_first_and_agrees():
    found = wpccn.verify(NETWORK)
    assert (found.verdict, [run.method for run in found.runs[-2:]]) == ("agree", ["couenne", "scip"])


@pytest.mark.parametrize("solver", ["scip", "bonmin"])
@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_a_corrupt_constraint_is_a_contradiction(monkeypatch, solver, factor):
    right = constraints._carried
    monkeypatch.setattr(constraints, "_carried", lambda *link: factor * right(*link))
    found = wpccn.verify(NETWORK, [solver])
    assert found.verdict == "contradiction"
    assert found.runs[-1].length_s == found.runs[0].length_s  # the recomputed length alone would hide it
    assert any(f"{solver} reports the optimum" in finding for finding in found.findings)


def test_a_users_result_is_one_more_run(tmp_path):
    best, heuristic = wpccn.solve(NETWORK), wpccn.solve(NETWORK, "htc")
    cheating = best.to_dict()
    cheating["harvest_time_s"] *= 0.999
    (tmp_path / "r.json").write_text(json.dumps(cheating))
    for given, verdict in (
        (heuristic, "agree"),
        (replace(heuristic, status="optimal"), "contradiction"),
        (replace(heuristic, lower_bound_s=best.length_s * 1.0001), "contradiction"),
        (wpccn.Result("mine", "infeasible"), "contradiction"),
        (tmp_path / "r.json", "contradiction"),
    ):
        assert wpccn.verify(NETWORK, [], results=[given]).verdict == verdict


def test_a_time_out_is_inconclusive():
    assert wpccn.verify(case("high-power-5x2"), ["scip"], time_limit=0.3).verdict == "inconclusive"


def test_a_missing_solver_is_inconclusive(no_programs):
    found = wpccn.verify(NETWORK, ["couenne"])
    assert (found.verdict, "not found" in found.findings[0]) == ("inconclusive", True)


@pytest.mark.parametrize(("sources", "most_bits"), [(100, None), (100, 200), (1000, 200)])
def test_large_networks_get_two_proofs(sources, most_bits):
    network = wpccn.generate(sources, 10, 1, max_demand_bits=most_bits)
    best = wpccn.solve(network, gap=1e-5)
    longer = replace(best.schedule, length_s=1.001 * best.length_s)
    found = wpccn.verify(network, time_limit=None)
    assert (found.verdict, [run.method for run in found.runs]) == ("agree", ["exact", "oa"])
    assert found.gap <= 1e-4
    assert [reason.split(":")[0] for reason in found.left_out] == ["bba", "enumerate", "couenne", "scip"]
    for bound_s in (None, longer.length_s):
        wrong = replace(best, schedule=longer, lower_bound_s=bound_s)
        assert verdict_for(wpccn.Problem(network), found.runs, [wrong], [], []).verdict == "contradiction"
    assert verdict_for(wpccn.Problem(network), found.runs[:1], [], [], []).verdict == "inconclusive"


def changed(change, build=build_minlp):
    [row] = [row for row in CHANGED if (row["case"], row["change"]) == ("paper-3x2", change)]
    return changed_model(build, NETWORK, change, float(row["setting"] or row["horizon_s"]))[0]


def described(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


@pytest.mark.parametrize("build", [build_minlp, build_convex_minlp])
@pytest.mark.parametrize("change", CHANGES)
def test_changed_models_agree_and_are_left_as_they_were(change, build, no_programs):
    model = changed(change, build)
    before = described(model)
    found = wpccn.verify(model, time_limit=None)
    assert (found.verdict, [run.method for run in found.runs]) == ("agree", ["wpccn", "scip"])
    assert json.loads(json.dumps(found.to_dict()))["gap"] <= 1e-4
    assert described(model) == before


@pytest.mark.parametrize("change", ["cap", "energy", "common"])
@pytest.mark.parametrize("wrong", ["wpccn", "scip"])
def test_a_wrong_answer_for_a_changed_model_is_a_contradiction(change, wrong, no_programs, monkeypatch):
    def spoilt(solver, model, settings):
        outcome, worse = outcome_of(solver, model, settings), 0.999 if change == "common" else 1.001
        is_spoilt = (solver == "wpccn") == (wrong == "wpccn")
        return (
            outcome._replace(objective=worse * outcome.objective, bound=worse * outcome.bound)
            if is_spoilt
            else outcome
        )

    monkeypatch.setattr("wpccn.solvers.verification.models.outcome_of", spoilt)
    assert wpccn.verify(changed(change)).verdict == "contradiction"


def test_the_global_run_needs_neither_our_reading_nor_our_bounds(no_programs, monkeypatch):
    model = build_minlp(NETWORK)
    model.deadline = pyo.Constraint(expr=model.length_s <= 50 * model.scale_s)
    model.objective.set_value(sum(model.source_energy_j.values()))
    ours = outcome_of("wpccn", model, Settings(1e-6, Clock(None)))
    assert any(value > 1.5 * variable.ub for variable, value in ours.values)
    monkeypatch.setattr(proof, "solve", lambda *_: ours)
    monkeypatch.setattr(Reading, "__init__", None)
    report = wpccn.verify(model)
    assert report.verdict == "agree"
    assert f"{ours.objective:.9g}" in str(report).splitlines()[1]
    assert f"<td>{ours.objective:.9g}</td>" in report._repr_html_()


@pytest.mark.parametrize("code", ["answer(0, [0.3] * count)", "answer(200, [])"])
def test_a_lying_couenne_contradicts_a_changed_model(code, stand_in, monkeypatch):
    monkeypatch.setenv("WPCCN_COUENNE", str(stand_in("couenne", code)))
    assert wpccn.verify(changed("cap"), ["couenne"]).verdict == "contradiction"


def test_a_model_that_only_scip_takes_is_inconclusive(no_programs):
    model = build_minlp(NETWORK)
    model.wave = pyo.Constraint(expr=pyo.sin(model.b["S1", "R1"]) <= 0.1)
    found = wpccn.verify(model)
    assert (found.verdict, [run.status for run in found.runs]) == ("inconclusive", ["refused", "optimal"])


@needs_program("couenne")
@pytest.mark.parametrize("seed", [218, 165, 169])
def test_real_couenne_where_it_says_infeasible(seed):
    network = wpccn.generate({218: 4, 165: 2, 169: 3}[seed], 2, seed)
    found = wpccn.verify(network, ["couenne"])
    assert (found.verdict, found.runs[-1].solver.claim) == ("agree", "optimal")


@pytest.mark.parametrize(
    ("log", "claim"), [("Lower bound: {0}\nUpper bound: {0}  (gap: 0.00%)", "optimal"), ("", "none")]
)
def test_infeasible_beside_the_optimum_is_no_contradiction(log, claim, stand_in, monkeypatch):
    model = minlp_to_beat(NETWORK, 1.5 * wpccn.solve(NETWORK, "or-powmu").length_s)
    load_schedule(model, wpccn.solve(NETWORK).schedule)
    values, log = (
        [variable.value for variable in to_nl(model).variables],
        log.format(pyo.value(model.objective)),
    )
    monkeypatch.setenv("WPCCN_COUENNE", str(stand_in("couenne", f"print({log!r}); answer(220, {values})")))
    found = wpccn.verify(NETWORK, ["couenne"])
    assert (found.verdict, found.runs[-1].solver.claim) == ("agree", claim)
    meaning = "no better solution exists" if claim == "optimal" else "this claim does not count"
    assert meaning in found.runs[-1].solver.status
