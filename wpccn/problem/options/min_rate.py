"""The least rate that each source must get, which trades throughput against fairness."""

from typing import TYPE_CHECKING, Any

from wpccn.problem.options import Option
from wpccn.problem.options.horizon import frame_s
from wpccn.problem.options.nodes import source_values, validated_by_source

if TYPE_CHECKING:
    from wpccn.problem.checker.ledger import Ledger
    from wpccn.problem.definition import Problem
    from wpccn.problem.formulation import Core
    from wpccn.problem.model_terms import ModelTerms, Quantities

_KEY = "min_rate_bps"


def _formulate(problem: "Problem", core: "Core") -> None:
    for rate, bits in zip(source_values(problem, _KEY).tolist(), core.bits, strict=True):
        if rate:
            core.at_least(rate * frame_s(problem), (1.0, bits))


def _express(problem: "Problem", terms: "ModelTerms") -> None:
    def constraints(model: "Quantities") -> dict[str, Any]:
        rates = source_values(problem, _KEY).tolist()
        sources = zip(problem.network.sources.names, rates, model.bits, strict=True)
        return {name: bits / (rate * frame_s(problem)) >= 1 for name, rate, bits in sources if rate}

    if problem.min_rate_bps:
        terms.constraints["min_rate"] = constraints


def _check(problem: "Problem", ledger: "Ledger") -> None:
    if problem.min_rate_bps:
        ledger.require_at_most("min_rate", source_values(problem, _KEY), ledger.bits / frame_s(problem))


MIN_RATE = Option(
    key=_KEY,
    default=0.0,
    help="Bit/s that each source must get under a rate objective, or NAME=RATE between commas.",
    validated=validated_by_source(_KEY),
    formulate=_formulate,
    express=_express,
    check=_check,
    constraints={"min_rate": "each source gets its least rate"},
    is_for=lambda objective: objective.is_rate,
    is_restriction=True,
)
