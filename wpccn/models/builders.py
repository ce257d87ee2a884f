"""The nonlinear models.

By default their bounds admit the shortest schedule of every assignment, so constraints on b can be
added freely. With `horizon_s` they admit every schedule up to that length, as other objectives need.
"""

from collections.abc import Mapping

import pyomo.environ as pyo

from wpccn.models import constraints
from wpccn.models.layout import Layout, layout_of
from wpccn.models.variables import Model, add_energies, add_powers, add_times, new_model
from wpccn.network.network import Network, require_network
from wpccn.network.schedule import choice_of
from wpccn.support.errors import InputError, some, unknown


def build_minlp(network: Network, *, horizon_s: float | None = None) -> Model:
    """Problem (5) as printed: binary b, times and powers. It is not convex."""
    return _as_printed(layout_of("minlp", network, horizon_s))


def minlp_to_beat(network: Network, length_s: float) -> Model:
    """Problem (5) with the narrower bounds that a known length allows. Global solvers thrive on those."""
    return _as_printed(layout_of("minlp", network, length_s or None, only_shortest=True))


def _as_printed(layout: Layout) -> Model:
    model = new_model(layout, pyo.Binary)
    add_times(model)
    add_powers(model)
    constraints.one_receiver(model)
    constraints.source_power_limit(model)
    constraints.relay_power_limit(model)
    constraints.source_battery(model)
    constraints.relay_battery(model)
    constraints.source_demand(model)
    constraints.relay_demand(model)
    return model


def build_relaxation(network: Network, kind: str = "mccormick", *, horizon_s: float | None = None) -> Model:
    """A convex relaxation with 0 <= b <= 1: "mccormick" as in Section V-A, or "tight"."""
    builders = {"mccormick": _mccormick, "tight": _tight}
    if not isinstance(kind, str) or kind not in builders:
        raise InputError(unknown("relaxation", kind, builders))
    return builders[kind](layout_of(kind, network, horizon_s), pyo.UnitInterval)


def build_convex_minlp(network: Network, *, horizon_s: float | None = None) -> Model:
    """The tight relaxation with binary b. It has the optimum of Problem (5)."""
    return _tight(layout_of("convex", network, horizon_s), pyo.Binary)


def build_scheduling(
    network: Network, assignment: Mapping[str, str], *, horizon_s: float | None = None
) -> Model:
    """Problem (6): times and energies for given relays. It is convex, and b is fixed."""
    require_network(network)
    layout = layout_of("scheduling", network, horizon_s, choice_of(network, assignment))
    names = network.sources.names
    if broken := [
        f"{i!r} via {assignment[i]!r}" for i, ok in zip(names, layout.routes, strict=True) if not ok.any()
    ]:
        cause = "a link is missing or unpowered" + (", or too slow for horizon_s," if horizon_s else "")
        raise InputError(f"{cause} on the route of {some(broken)}")
    model = _tight(layout, pyo.Binary)
    for (source, receiver), b in model.b.items():
        b.fix(int(assignment[source] == receiver))
    return model


def _with_energies(layout: Layout, selection: object) -> Model:
    model = new_model(layout, selection)
    add_times(model)
    add_energies(model)
    constraints.one_receiver(model)
    constraints.relay_energy_limit(model)
    constraints.relay_battery(model)
    constraints.source_demand(model)
    constraints.relay_demand(model)
    return model


def _mccormick(layout: Layout, selection: object) -> Model:
    model = _with_energies(layout, selection)
    own_times = dict(model.source_time.items())
    relay_times = {(i, j): model.relay_time[j] for i, j in layout.source_hops if j in layout.relay_hops}
    constraints.source_energy_limit(model, constraints.envelope(model, "source_busy", own_times))
    constraints.relay_energy_if_selected(model, constraints.envelope(model, "relay_busy", relay_times))
    constraints.source_battery(model)
    return model


def _tight(layout: Layout, selection: object) -> Model:
    """An unused link needs no constraint to keep it silent, so no product with b remains."""
    model = _with_energies(layout, selection)
    constraints.source_energy_limit(model, model.source_time)
    constraints.shared_source_battery(model)
    return model
