"""The one verifier: no solver's solution may beat another's bound, and two engines must prove the best."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from wpccn.solvers.verification.report import Verification
from wpccn.support.units import stated

# Two proofs agree if each has a bound within this share of the best solution.
AGREEMENT = 1e-4


class Claim(NamedTuple):
    wording: str
    bound: float  # no solution has a lower cost
    tolerance: float = 0.0


class Testimony(NamedTuple):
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


def best_of(testimonies: Sequence[Testimony]) -> tuple[float, str]:
    return min(
        ((t.cost, t.name) for t in testimonies if t.cost is not None),
        key=lambda entry: entry[0],
        default=(math.inf, ""),
    )


def verdict_on(
    runs: Sequence[Any],
    testimonies: Sequence[Testimony],
    goal: Goal,
    doubts: Sequence[str],
    left_out: Sequence[str],
) -> Verification:
    best, holder = best_of(testimonies)
    scale = (max(abs(best), 1e-3 * goal.size) if math.isfinite(best) else goal.size) or 1e-9
    has = (
        "finds no bound"
        if best == -math.inf
        else f"has a solution with {stated(goal.sense * best, goal.unit)}"
    )
    against = [fault for testimony in testimonies for fault in testimony.faults]
    gaps: dict[str, float] = {}
    for name, _, claims, _, engine, proof in testimonies:
        against += [
            f"{name} {claim.wording}, but {holder} {has}"
            for claim in claims
            if best < claim.bound - claim.tolerance * scale
        ]
        if engine and math.isfinite(gap := 0.0 if proof == best else (best - proof) / scale):
            gaps[engine] = min(gap, gaps.get(engine, math.inf))
    second = max(sorted(gaps.values())[1], 0.0) if len(gaps) > 1 and not against else None
    if not against and (second is None or second > AGREEMENT):
        closest = "" if second is None else f"; the second best leaves a gap of {second:.2g}"
        doubts = [*doubts, f"there are no two independent proofs to a gap of {AGREEMENT:g}{closest}"]
    findings = (*against, *doubts)
    return Verification(
        "contradiction" if against else "inconclusive" if doubts else "agree",
        tuple(runs),
        findings,
        second,
        tuple(left_out),
    )
