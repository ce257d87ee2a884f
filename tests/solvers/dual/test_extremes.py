"""`exact` on extreme problems of every objective and option, against `oa` and `enumerate`."""

import os

import pytest
from extreme_problems import extreme_problem
from helpers import how_many

import wpccn
from wpccn.problem.definition import gap_scale, goal_of

CASES = int(os.environ.get("WPCCN_TEST_EXTREMES", how_many(60, 240)))
GAP = 1e-4
ROUNDING = 1e-9
# The checker lets a schedule break a constraint by 1e-9. Near the least length, the value gains far more.
SENSITIVITY = 1e5
# It keeps `oa` from searching on where it has lost its digits. No assertion depends on how far it gets.
PATIENCE_S = 3


def contradicts(claim, other):
    """Whether the other result's schedule refutes the bound, or the claim that there is no schedule."""
    if other.value is None:
        return False
    if claim.status == "infeasible":
        return True
    if claim.bound is None:
        return False
    excess = goal_of(claim.problem).sense * (claim.bound - other.value)
    violation = max(wpccn.check(other.problem, other.schedule).values())
    return excess > (ROUNDING + SENSITIVITY * violation) * gap_scale(claim.problem, other.value)


def outcome(seed):
    problem = extreme_problem(seed)
    ours = wpccn.solve(problem, gap=GAP)
    others = [wpccn.solve(problem, method, GAP, PATIENCE_S) for method in ("oa", "enumerate")]
    if any(contradicts(ours, other) or contradicts(other, ours) for other in others):
        return "contradicted"
    return "proven" if ours.status in ("optimal", "infeasible") else "open"


@pytest.mark.parametrize("first", range(0, CASES, 30))
def test_no_claim_is_false_and_each_problem_is_proven(first):
    outcomes = {seed: outcome(seed) for seed in range(first, min(first + 30, CASES))}
    assert {seed: found for seed, found in outcomes.items() if found != "proven"} == {}
