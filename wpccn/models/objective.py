"""What a `Problem` adds to a builder's model: its objective, and the constraints of its options."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import pyomo.environ as pyo

from wpccn.models.layout import sender_of
from wpccn.models.request import BuildRequest
from wpccn.models.variables import Model, sides
from wpccn.problem.definition import Problem, goal_of
from wpccn.problem.model_terms import Quantities


def with_problem(model: Model, request: BuildRequest) -> Model:
    """`objective_value` is in SI units. So is `objective`, unless its values would vanish in a tolerance."""
    problem = request.problem
    if problem is None:
        return model
    goal = goal_of(problem)
    _add_spent_energy(model, request)
    if goal.bits == "at least demand":
        _add_least_bits(model)
    quantities = Quantities(
        bits=list(model.bits.values()),
        spent_j=model.spent_j,
        harvest_time_s=model.harvest_time_s,
        charging_time_s=model.length_s if model.layout.full_duplex else model.harvest_time_s,
        length_s=model.length_s,
        log=pyo.log,
        least=partial(_least, model),
    )
    for name, write in request.terms.constraints.items():
        constraints = write(quantities)
        family = pyo.Constraint(list(constraints))
        model.add_component(name, family)
        for index, constraint in constraints.items():
            family[index] = constraint
    model.objective_value = pyo.Expression(expr=goal.express(problem, quantities))
    model.problem = problem
    model.objective_unit = model.scale_s
    if problem.objective != "length":
        model.objective_unit = _usual_joules(model) if goal.unit == "J" else 1.0
        model.objective.set_value(model.objective_value / model.objective_unit)
        model.objective.sense = pyo.minimize if goal.sense > 0 else pyo.maximize
        model.built_objective = model.objective.expr, model.objective.sense
    return model


def _add_spent_energy(model: Model, request: BuildRequest) -> None:
    names = request.network.sources.names + request.network.relays.names
    drawn_w = dict(zip(names, request.terms.hardware.circuit_power_w.tolist(), strict=True))
    spent_j = []
    for side, _, hops in sides(model):
        energy_j = model.component(f"{side}_energy_j")
        time_s = model.component(f"{side}_time_s")
        spent_j += [energy_j[link] + drawn_w[sender_of(link)] * time_s[link] for link in hops]
    model.spent_j = pyo.Expression(expr=sum(spent_j))


def _add_least_bits(model: Model) -> None:
    model.least_bits = pyo.Constraint(model.sources)
    for source, demand in zip(model.sources, model.layout.network.demand_bits.tolist(), strict=True):
        if demand:
            model.least_bits[source] = model.bits[source] / demand >= 1


def _least(model: Model, terms: Sequence[Any]) -> Any:
    """A new variable that is at most each of these numbers of bits."""
    unit = min((hop.load_bits for hop in model.layout.source_hops.values()), default=1.0)
    model.common = pyo.Var(domain=pyo.NonNegativeReals, initialize=0)
    model.under_each = pyo.ConstraintList()
    for term in terms:
        model.under_each.add(model.common <= term / unit)
    return unit * model.common


def _usual_joules(model: Model) -> float:
    least: dict[str, float] = {}
    for (source, _), hop in model.layout.source_hops.items():
        least[source] = min(least.get(source, math.inf), hop.time_s * hop.power_w)
    return sum(least.values()) or 1.0


def stated_problem(model: Model, objective: Any) -> Problem | None:
    """The problem whose objective the model still has, if any."""
    expression, sense = getattr(model, "built_objective", (None, 0))
    if objective.expr is not expression or objective.sense != sense:
        return None
    return getattr(model, "problem", None) or Problem(model.layout.network)
