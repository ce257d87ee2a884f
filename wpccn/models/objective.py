"""A problem's objective in a Pyomo model."""

import math
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from wpccn.models.layout import sender_of
from wpccn.models.scaling import Options
from wpccn.models.variables import Model, sides
from wpccn.network.network import Network, require_network
from wpccn.problem.definition import Problem, as_solved, goal_of, hardware_of
from wpccn.problem.objectives import Quantities
from wpccn.support.errors import InputError


def options_for(given: Network | Problem, options: Options) -> tuple[Network, Options]:
    """A builder's first argument and its keywords, as a network and options."""
    if not isinstance(given, Problem):
        require_network(given)
        return given, options
    for key, value in options._asdict().items():
        if value:
            raise InputError(f"a Problem has its own options: give {key} to a builder only with a network")
    is_free = goal_of(given).bits != "demand"
    return as_solved(given).network, Options(given.horizon_s, is_free, given.battery_j, given.circuit_power_w)


def with_objective(model: Model, given: Network | Problem) -> Model:
    """`objective_value` is in SI units. So is `objective`, unless its values would vanish in a tolerance."""
    if not isinstance(given, Problem):
        return model
    goal, network = goal_of(given), given.network
    drawn_w = dict(
        zip(
            network.sources.names + network.relays.names,
            hardware_of(given).circuit_power_w.tolist(),
            strict=True,
        )
    )
    model.spent_j = pyo.Expression(
        expr=sum(
            model.component(f"{side}_energy_j")[link]
            + drawn_w[sender_of(link)] * model.component(f"{side}_time_s")[link]
            for side, _, hops in sides(model)
            for link in hops
        )
    )
    if goal.bits == "at least demand":
        model.least_bits = pyo.Constraint(model.sources)
        for source, demand in zip(model.sources, network.demand_bits.tolist(), strict=True):
            if demand:
                model.least_bits[source] = model.bits[source] / demand >= 1

    def least(terms: Sequence[Any]) -> Any:
        unit = min((hop.load_bits for hop in model.layout.source_hops.values()), default=1.0)
        model.common, model.under_each = (
            pyo.Var(domain=pyo.NonNegativeReals, initialize=0),
            pyo.ConstraintList(),
        )
        for term in terms:
            model.under_each.add(model.common <= term / unit)
        return unit * model.common

    quantities = Quantities(
        list(model.bits.values()), model.spent_j, model.harvest_time_s, model.length_s, pyo.log, least
    )
    model.objective_value = pyo.Expression(expr=goal.express(given, quantities))
    model.problem, model.objective_unit = given, model.scale_s
    if given.objective != "length":
        model.objective_unit = _usual_joules(model) if goal.unit == "J" else 1.0
        model.objective.set_value(model.objective_value / model.objective_unit)
        model.objective.sense = pyo.minimize if goal.sense > 0 else pyo.maximize
        model.built_objective = model.objective.expr, model.objective.sense
    return model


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
