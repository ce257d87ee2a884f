"""The outer approximation of Problem (5): a MILP whose optimum is a lower bound, exact after `add_cuts`.

For any multiplier mu >= 0, a link's time is at least cost(mu) * bits - mu * tau_0; see `cost_per_bit`.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from wpccn.models.constraints import add_rows, horizon, one_receiver
from wpccn.models.layout import layout_in
from wpccn.models.request import request_to
from wpccn.models.scaling import layout_of
from wpccn.models.values import require_matching
from wpccn.models.variables import Model, add_length, new_model
from wpccn.network.link import Link, cost_per_bit, rate_at, route_table, tangent
from wpccn.network.network import Network
from wpccn.network.schedule import Schedule
from wpccn.problem.definition import Problem
from wpccn.support.errors import InputError

# At the best harvest time the links' multipliers sum to at most 1.
_MULTIPLIERS = [4.0**-power for power in range(8)]
# MILP solvers lose their footing on wider ranges. Lowering a coefficient keeps each constraint valid.
_LARGEST_COEFFICIENT = 1e7


class _Option(NamedTuple):
    """A route as one of its two senders sees it."""

    link: Link
    load: float  # in scaled time at a rate of 1
    b: Any


def build_milp(network: Network | Problem, *, horizon_s: float | None = None) -> Model:
    """A MILP whose optimum is a lower bound on the length, for constraints on b and any MILP solver.

    Its variables are b, the harvest time and `slot[node]`, the scaled time of each source and relay.

    Parameters
    ----------
    network : Problem or Network
        A problem must be Problem (5), with or without a horizon.
    horizon_s : float, optional
        The schedule is no longer than this many seconds.

    Returns
    -------
    pyomo.environ.ConcreteModel
        `add_cuts` makes it exact for one assignment after another.

    Raises
    ------
    InputError
        If the horizon is not positive, or the network has more than 25,000 links.
    """
    model = new_model(layout_of("milp", request_to("build_milp", network, horizon_s)), pyo.Binary)
    options = _options(model)
    # A slot's unit is its fair share of the length, so that many small errors cannot add up.
    model.slot_unit = 1 / max(len(options), 1)
    model.slot = pyo.Var(list(options), domain=pyo.NonNegativeReals)
    add_length(model, model.harvest_time + model.slot_unit * sum(model.slot.values()))
    horizon(model)
    one_receiver(model)
    least_harvest(model, options)
    model.cuts = pyo.ConstraintList()
    for node, routes in options.items():
        _add_cut(model, node, routes, 0.0)
        for multiplier in _MULTIPLIERS:
            if any(cost_per_bit(route.link, multiplier)[1] < route.link["max_rate"] for route in routes):
                _add_cut(model, node, routes, multiplier)
    return model


def add_cuts(model: Model, schedule: Schedule) -> None:
    """Make the MILP exact for one assignment.

    Parameters
    ----------
    model : Pyomo model or block
        From `build_milp`.
    schedule : Schedule
        The assignment's best, as `wpccn.schedule` gives it.

    Raises
    ------
    InputError
        If the model is another, or the schedule is for another network.
    """
    layout = layout_in(model)
    if layout.kind != "milp":
        raise InputError("add_cuts needs the model of build_milp")
    require_matching(layout, schedule)
    harvest, assignment = schedule.harvest_time_s / layout.scale_s, schedule.assignment
    for node, routes in _options(model).items():
        used = [route for route in routes if assignment[route.b.index()[0]] == route.b.index()[1]]
        if used and (link := used[0].link)["min_rate"] < link["max_rate"]:
            rate = rate_at(link, sum(route.load for route in used), harvest)
            _add_cut(model, node, routes, tangent(link, rate)[1])


def least_harvest(model: Model, options: dict[str, list[_Option]]) -> None:
    """Lemma 4: the harvest time is at least that which each used link would choose alone."""
    rows = {
        node: sum(_capped(route.load * route.link["min_harvest"]) * route.b for route in routes)
        <= model.harvest_time
        for node, routes in options.items()
    }
    add_rows(model, "least_harvest", rows)


def _add_cut(model: Model, node: str, routes: list[_Option], multiplier: float) -> None:
    cost = sum(
        _capped(route.load * cost_per_bit(route.link, multiplier)[0] / model.slot_unit) * route.b
        for route in routes
    )
    model.cuts.add(cost - multiplier / model.slot_unit * model.harvest_time <= model.slot[node])


def _capped(coefficient: float) -> float:
    return min(float(coefficient), _LARGEST_COEFFICIENT)


def _options(model: Model) -> dict[str, list[_Option]]:
    layout = model.layout
    sources, receivers = layout.network.sources.names, layout.network.receivers
    demand, first_hop, second_hop, unit_s = route_table(layout.network)
    options = defaultdict(list)
    for i, j in np.argwhere(layout.routes & (demand > 0)[:, None]):
        load, b = demand[i] * unit_s / layout.scale_s, model.b[sources[i], receivers[j]]
        options[sources[i]].append(_Option(first_hop[i, j], load, b))
        if j:
            options[receivers[j]].append(_Option(second_hop[j], load, b))
    return options
