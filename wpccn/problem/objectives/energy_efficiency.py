"""The most bits for each joule that the AP radiates or a node spends. Demands are the least bits."""

from typing import Any

from wpccn.problem.definition import Problem
from wpccn.problem.formulation import Core
from wpccn.problem.objectives import Objective, Quantities
from wpccn.support.errors import InputError


def _formulate(problem: Problem, core: Core) -> None:
    joules = (problem.network.ap_power_w, {core.harvest_time: 1.0}), (1.0, core.spent_j)
    core.draft.denominator = core.column_for(*joules)
    core.minimise(*((-1.0, bits) for bits in core.bits))


def _express(problem: Problem, model: Quantities) -> Any:
    return sum(model.bits) / (problem.network.ap_power_w * model.harvest_time_s + model.spent_j)


def _validate(problem: Problem) -> None:
    if not problem.network.demand_bits.any():
        raise InputError(
            "energy_efficiency needs a source with demand_bits above 0: "
            "with nothing to deliver, the best ratio may be that of ever fewer bits"
        )


OBJECTIVE = Objective(
    "energy efficiency", "bit/J", -1, _formulate, _express, "at least demand", "needed", validate=_validate
)
