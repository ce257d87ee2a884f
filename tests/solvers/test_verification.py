"""`verify` agrees where all is well, and notices a wrong model, a wrong result and a time-out."""

import json
from dataclasses import replace

import pytest
from helpers import needs_program
from networks import SMALL_CASES, case

import wpccn
from wpccn.models import constraints

NETWORK = case("paper-3x2")


@pytest.mark.parametrize("name", [name for name in SMALL_CASES if name.startswith("paper")])
def test_real_scip_and_bonmin_agree(name):
    found = wpccn.verify(case(name), ["bonmin", "scip"], time_limit=None)
    assert (found.verdict, found.findings) == ("agree", ())
    assert [run.method for run in found.runs] == ["exact", "bba", "enumerate", "scip", "bonmin"]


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
