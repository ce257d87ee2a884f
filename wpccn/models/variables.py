"""The sets, variables and objective that the models share, and their values in SI units."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyomo.environ as pyo

from wpccn.models.layout import Hop, Layout

Model = Any


def new_model(layout: Layout, selection: Any) -> Model:
    """A model with b in the domain `selection`, and the harvest time."""
    network = layout.network
    model = pyo.ConcreteModel(f"wpccn_{layout.kind}")
    model.layout, model.scale_s = layout, layout.scale_s
    model.sources = pyo.Set(initialize=network.sources.names)
    model.relays = pyo.Set(initialize=network.relays.names)
    model.receivers = pyo.Set(initialize=network.receivers)
    model.source_links = pyo.Set(initialize=list(layout.source_hops), dimen=2)
    model.relay_links = pyo.Set(initialize=list(layout.relay_hops))
    model.b = pyo.Var(model.sources, model.receivers, domain=selection)
    for source, routes in zip(network.sources.names, layout.routes.tolist(), strict=True):
        for receiver, exists in zip(network.receivers, routes, strict=True):
            model.b[source, receiver].setub(int(exists))
    model.harvest_time = pyo.Var(bounds=(0, layout.max_harvest))
    model.harvest_time_s = pyo.Expression(expr=layout.scale_s * model.harvest_time)
    return model


def sides(model: Model) -> Iterator[tuple[str, Any, Mapping[Any, Hop]]]:
    """For the sources, then the relays: the prefix of their components' names, their links and units."""
    yield "source", model.source_links, model.layout.source_hops
    yield "relay", model.relay_links, model.layout.relay_hops


def _add_quantity(
    model: Model, name: str, si_suffix: str, unit: Callable[[Hop], float], most: Callable[[Hop], float]
) -> None:
    for side, links, hops in sides(model):
        variable, in_si = pyo.Var(links), pyo.Expression(links)
        model.add_component(f"{side}_{name}", variable)
        model.add_component(f"{side}_{name}_{si_suffix}", in_si)
        for link, hop in hops.items():
            variable[link].bounds = (0, most(hop))
            in_si[link] = unit(hop) * variable[link]


def add_times(model: Model) -> None:
    _add_quantity(model, "time", "s", lambda hop: hop.time_s, lambda hop: hop.max_time)
    slots = [
        (hop.time_s, model.component(f"{side}_time")[link])
        for side, _, hops in sides(model)
        for link, hop in hops.items()
    ]
    add_length(model, model.harvest_time + sum(unit_s / model.scale_s * time for unit_s, time in slots))


def add_length(model: Model, length: Any) -> None:
    """(5a): minimise the harvest time plus every slot, in units of `scale_s`."""
    model.objective = pyo.Objective(expr=length)
    model.length_s = pyo.Expression(expr=model.scale_s * length)
    if model.layout.horizon_s is not None:
        model.horizon = pyo.Constraint(expr=length <= model.layout.horizon_s / model.scale_s)


def add_powers(model: Model) -> None:
    """The powers P of Problem (5), with the energies P tau as expressions."""
    _add_quantity(model, "power", "w", lambda hop: hop.power_w, lambda hop: hop.max_power)
    for side, links, hops in sides(model):
        time, power = model.component(f"{side}_time"), model.component(f"{side}_power")
        energy_j = pyo.Expression(links)
        model.add_component(f"{side}_energy_j", energy_j)
        for link, hop in hops.items():
            energy_j[link] = hop.time_s * hop.power_w * time[link] * power[link]


def add_energies(model: Model) -> None:
    """The energies A = P tau of Section V-A."""

    def most(hop: Hop) -> float:
        return min(model.layout.max_harvest / hop.harvest, hop.max_power * hop.max_time)

    _add_quantity(model, "energy", "j", lambda hop: hop.time_s * hop.power_w, most)
