"""The sets, variables and objective that the models share, and their values in SI units."""

from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter
from typing import Any

import pyomo.environ as pyo

from wpccn.models.layout import Hop, Layout
from wpccn.support.checkpoints import checkpoint

Model = Any


def new_model(layout: Layout, selection: Any) -> Model:
    """A model with b in the domain `selection`, and the harvest time."""
    network = layout.network
    model = pyo.ConcreteModel(f"wpccn_{layout.kind}")
    model.layout, model.scale_s = layout, layout.scale_s
    model.built_rows = {}  # each constraint as it was built, by which a later change shows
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


def derived_bounds(layout: Layout, quantity: str) -> Callable[[Hop], float]:
    """The upper bound that a builder gives a link's time, power, energy or load. It may be infinite."""

    def energy(hop: Hop) -> float:
        return min(
            (hop.harvests * layout.max_harvest + hop.battery) / hop.harvest, hop.max_power * hop.max_time
        )

    return energy if quantity == "energy" else attrgetter(f"max_{quantity}")


def _add_quantity(model: Model, name: str, si_suffix: str, unit: Callable[[Hop], float]) -> None:
    most = derived_bounds(model.layout, name)
    for side, links, hops in sides(model):
        checkpoint()
        variable, in_si = pyo.Var(links), pyo.Expression(links)
        model.add_component(f"{side}_{name}", variable)
        model.add_component(f"{side}_{name}_{si_suffix}", in_si)
        for link, hop in hops.items():
            variable[link].bounds = (0, most(hop))
            in_si[link] = unit(hop) * variable[link]


def add_bits(model: Model) -> None:
    """The bits that each source delivers. Under free demand, each link's load is a variable."""
    layout = model.layout
    if layout.free_demand:
        model.source_load = pyo.Var(model.source_links)
        for link, hop in layout.source_hops.items():
            model.source_load[link].bounds = (0, hop.max_load)
    parts: dict[str, list[Any]] = {source: [] for source in model.sources}
    for link, hop in layout.source_hops.items():
        parts[link[0]].append(hop.load_bits * loads_in(model)[link])
    model.bits = pyo.Expression(model.sources)
    for source, terms in parts.items():
        model.bits[source] = sum(terms)


def loads_in(model: Model) -> Any:
    """What each source link carries, in units of its `load_bits`."""
    return model.source_load if model.layout.free_demand else model.b


def add_times(model: Model) -> None:
    _add_quantity(model, "time", "s", lambda hop: hop.time_s)
    slots = [
        (hop.time_s, times[link])
        for side, _, hops in sides(model)
        for times in [model.component(f"{side}_time")]
        for link, hop in hops.items()
    ]
    add_length(model, model.harvest_time + sum(unit_s / model.scale_s * time for unit_s, time in slots))


def add_length(model: Model, length: Any) -> None:
    """(5a): minimise the harvest time plus every slot, in units of `scale_s`."""
    model.objective = pyo.Objective(expr=length)
    model.built_objective = model.objective.expr, model.objective.sense
    model.length_s = pyo.Expression(expr=model.scale_s * length)


def add_powers(model: Model) -> None:
    """The powers P of Problem (5), with the energies P tau as expressions."""
    _add_quantity(model, "power", "w", lambda hop: hop.power_w)
    for side, links, hops in sides(model):
        time, power = model.component(f"{side}_time"), model.component(f"{side}_power")
        energy_j = pyo.Expression(links)
        model.add_component(f"{side}_energy_j", energy_j)
        for link, hop in hops.items():
            energy_j[link] = hop.time_s * hop.power_w * time[link] * power[link]


def add_energies(model: Model) -> None:
    """The energies A = P tau of Section V-A."""
    _add_quantity(model, "energy", "j", lambda hop: hop.time_s * hop.power_w)
