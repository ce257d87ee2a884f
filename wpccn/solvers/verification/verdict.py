"""The one verifier: no solver's solution may beat another's bound, and two engines must prove the best."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from wpccn.solvers.verification.report import Verification
from wpccn.support.units import stated

# Two proofs agree if each has a bound within this share of the best solution.
AGREEMENT = 1e-4
# Where an objective's terms cancel, no solver resolves less than this share of them.
_SHARE_OF_THE_TERMS = 1e-3
_LEAST_SCALE = 1e-9  # for an objective that is 0 and has no terms


class Claim(NamedTuple):
    wording: str
    bound: float  # no solution has a lower cost
    tolerance: float = 0.0


class Evidence(NamedTuple):
    """What one run says. A cost is the objective times its sense, so that less is better."""

    name: str
    cost: float | None  # of a solution that passed its check; minus infinity if it is unbounded
    claims: Sequence[Claim]
    faults: Sequence[str] = ()
    engine: str | None = None  # what its proof comes from, if it has one
    proof: float = -math.inf


class Goal(NamedTuple):
    sense: int
    unit: str
    size: float = 0.0  # of the objective's terms, which may cancel
    gap_floor: float = 0.0  # as in `Objective`


class Best(NamedTuple):
    cost: float
    holder: str  # the name of the run that found it


def best_of(evidence: Sequence[Evidence]) -> Best:
    solutions = [Best(entry.cost, entry.name) for entry in evidence if entry.cost is not None]
    return min(solutions, key=lambda solution: solution.cost, default=Best(math.inf, ""))


def verdict_on(
    runs: Sequence[Any],
    evidence: Sequence[Evidence],
    goal: Goal,
    doubts: Sequence[str],
    left_out: Sequence[str],
) -> Verification:
    best = best_of(evidence)
    scale = _scale(goal, best.cost)
    against = [fault for entry in evidence for fault in entry.faults]
    against += _refuted_claims(evidence, best, goal, scale)
    if against:
        return Verification("contradiction", tuple(runs), (*against, *doubts), None, tuple(left_out))

    gap = _second_best_gap(evidence, best.cost, scale)
    if gap is None or gap > AGREEMENT:
        closest = "" if gap is None else f"; the second best leaves a gap of {gap:.2g}"
        doubts = [*doubts, f"there are no two independent proofs to a gap of {AGREEMENT:g}{closest}"]
    return Verification(
        "inconclusive" if doubts else "agree", tuple(runs), tuple(doubts), gap, tuple(left_out)
    )


def _scale(goal: Goal, cost: float) -> float:
    """What gaps and tolerances are relative to."""
    if not math.isfinite(cost):
        return goal.size or _LEAST_SCALE
    return max(abs(cost), goal.gap_floor, _SHARE_OF_THE_TERMS * goal.size) or _LEAST_SCALE


def _refuted_claims(evidence: Sequence[Evidence], best: Best, goal: Goal, scale: float) -> list[str]:
    refutation = "finds no bound"
    if best.cost > -math.inf:
        refutation = f"has a solution with {stated(goal.sense * best.cost, goal.unit)}"
    return [
        f"{entry.name} {claim.wording}, but {best.holder} {refutation}"
        for entry in evidence
        for claim in entry.claims
        if best.cost < claim.bound - claim.tolerance * scale
    ]


def _second_best_gap(evidence: Sequence[Evidence], cost: float, scale: float) -> float | None:
    """The gap to which two different engines prove the cost. None if fewer than two have a bound."""
    gaps: dict[str, float] = {}
    for entry in evidence:
        gap = 0.0 if entry.proof == cost else (cost - entry.proof) / scale
        if entry.engine and math.isfinite(gap):
            gaps[entry.engine] = min(gap, gaps.get(entry.engine, math.inf))
    if len(gaps) < 2:
        return None
    _, second, *_ = sorted(gaps.values())
    return max(second, 0.0)
