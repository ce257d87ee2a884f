"""The most bits for each joule that the AP radiates or a node spends. Demands are the least bits."""

from typing import Any

from wpccn.problem.checker.ledger import Ledger
from wpccn.problem.definition import Problem
from wpccn.problem.formulation import Core
from wpccn.problem.model_terms import Quantities
from wpccn.problem.objectives import MAXIMISE, Objective
from wpccn.support.errors import InputError


def _formulate(problem: Problem, core: Core) -> None:
    radiated_j = (problem.network.ap_power_w, core.charging_time_s)
    core.draft.denominator = core.column_for(radiated_j, (1.0, core.spent_j))
    core.minimise(*((-1.0, bits) for bits in core.bits))


def _express(problem: Problem, model: Quantities) -> Any:
    radiated_j = problem.network.ap_power_w * model.charging_time_s
    return sum(model.bits) / (radiated_j + model.spent_j)


def _evaluate(problem: Problem, ledger: Ledger) -> float:
    joules = problem.network.ap_power_w * ledger.charging_time_s + ledger.total_spent_j
    return float(ledger.bits.sum() / joules) if joules else 0.0


def _validate(problem: Problem) -> None:
    if not problem.network.demand_bits.any():
        raise InputError(
            "energy_efficiency needs a source with demand_bits above 0: "
            "with nothing to deliver, the best ratio may be that of ever fewer bits"
        )


OBJECTIVE = Objective(
    "energy efficiency",
    "bit/J",
    MAXIMISE,
    _formulate,
    _express,
    _evaluate,
    bits="at least demand",
    validate=_validate,
)
