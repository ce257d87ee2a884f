"""The nonlinear models.

Without `horizon_s`, their bounds admit the shortest schedule of every assignment. With it they admit
every schedule up to that length. Our solvers know these bounds for derived ones, and let none decide.
"""

import math

import numpy as np
import pyomo.environ as pyo

from wpccn.models import constraints
from wpccn.models.beams import add_beams
from wpccn.models.duplex import add_order
from wpccn.models.layout import Layout
from wpccn.models.objective import with_problem
from wpccn.models.request import request_to
from wpccn.models.scaling import Routes, layout_of
from wpccn.models.variables import Model, add_bits, add_energies, add_powers, add_times, new_model
from wpccn.network.hardware import ByNode
from wpccn.network.network import Network
from wpccn.network.schedule import Assignment, choice_of
from wpccn.problem.definition import Problem
from wpccn.support.errors import InputError, some, unknown


def build_minlp(
    network: Network | Problem,
    *,
    horizon_s: float | None = None,
    free_demand: bool = False,
    battery_j: ByNode = 0.0,
    circuit_power_w: ByNode = 0.0,
) -> Model:
    """Problem (5) as printed, in binary b, times and powers. It is not convex.

    Parameters
    ----------
    network : Problem or Network
        A problem brings its objective and options, and takes none of the keywords.
    horizon_s : float, optional
        The schedule is no longer than this many seconds. It removes no link.
    free_demand : bool, default False
        Make each source's bits a variable from 0 up, and ignore `demand_bits`. It needs `horizon_s`.
    battery_j : float or mapping, default 0
        Joules that a node holds before harvesting: one number for every source and relay, or a
        mapping by name in which a node that is left out has 0.
    circuit_power_w : float or mapping, default 0
        Watts that a node draws during its slot, beside its transmit power and from the same store.

    Returns
    -------
    pyomo.environ.ConcreteModel
        With the components that the manual's page on Pyomo lists. `b` has the upper bound 0 where a link is
        missing. As a block of a larger model, it needs its `objective` deactivated. Under self-interference,
        `model.layout.network` has uplinks that are weaker by as much as the noise rises.

    Raises
    ------
    InputError
        If an option is out of range or names no node, or the network has more than 25,000 links; or
        more than 50 nodes, if their order is free.

    Examples
    --------
    >>> import pyomo.environ as pyo, wpccn
    >>> model = build_minlp(wpccn.generate(sources=3, relays=1, seed=1), battery_j=1e-7)
    >>> model.cap = pyo.Constraint(expr=sum(model.b[:, "R1"]) <= 1)
    >>> pyo.check_optimal_termination(pyo.SolverFactory("wpccn").solve(model))
    True
    """
    request = request_to("build_minlp", network, horizon_s, free_demand, battery_j, circuit_power_w)
    return with_problem(_as_printed(layout_of("minlp", request)), request)


def minlp_to_beat(network: Network, length_s: float) -> Model:
    """Problem (5) with the narrower bounds that a known length allows. Global solvers thrive on those."""
    request = request_to("build_minlp", network, horizon_s=length_s or None)
    return _as_printed(layout_of("minlp", request, only_shortest=True))


def _as_printed(layout: Layout) -> Model:
    model = new_model(layout, pyo.Binary)
    add_times(model)
    add_powers(model)
    add_beams(model)
    add_order(model)
    add_bits(model)
    constraints.horizon(model)
    constraints.one_receiver(model)
    constraints.source_power_limit(model)
    constraints.relay_power_limit(model)
    constraints.source_battery(model)
    constraints.relay_battery(model)
    constraints.source_demand(model)
    constraints.source_selected(model)
    constraints.relay_demand(model)
    return model


def build_relaxation(
    network: Network | Problem,
    kind: str = "mccormick",
    *,
    horizon_s: float | None = None,
    free_demand: bool = False,
    battery_j: ByNode = 0.0,
    circuit_power_w: ByNode = 0.0,
) -> Model:
    """A convex relaxation of Problem (5), in energies and with 0 <= b <= 1.

    Parameters
    ----------
    network : Problem or Network
        A problem brings its objective and options, and takes none of the keywords.
    kind : {"mccormick", "tight"}, default "mccormick"
        The envelopes of Section V-A, or one battery for all of a source's links, which bounds better.
    horizon_s, free_demand, battery_j, circuit_power_w
        As in `build_minlp`.

    Returns
    -------
    pyomo.environ.ConcreteModel
        A model for `wpccn.ipopt`. Its optimum is a lower bound.

    Raises
    ------
    InputError
        As `build_minlp` does, or if `kind` is unknown.
    """
    builders = {"mccormick": _mccormick, "tight": _tight}
    if not isinstance(kind, str) or kind not in builders:
        raise InputError(unknown("relaxation", kind, builders))
    request = request_to("build_relaxation", network, horizon_s, free_demand, battery_j, circuit_power_w)
    return with_problem(builders[kind](layout_of(kind, request), pyo.UnitInterval), request)


def relaxation_within(network: Network, kind: str, routes: Routes | None) -> Model:
    """The relaxation of the assignments that use only these routes."""
    build = _mccormick if kind == "mccormick" else _tight
    return build(layout_of(kind, request_to("build_relaxation", network), routes), pyo.UnitInterval)


def build_convex_minlp(
    network: Network | Problem,
    *,
    horizon_s: float | None = None,
    free_demand: bool = False,
    battery_j: ByNode = 0.0,
    circuit_power_w: ByNode = 0.0,
) -> Model:
    """Problem (5) in binary b, times and energies. It has the same optimum, and is convex but for b.

    Parameters
    ----------
    network : Problem or Network
        A problem brings its objective and options, and takes none of the keywords.
    horizon_s, free_demand, battery_j, circuit_power_w
        As in `build_minlp`.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The tight relaxation with binary b.

    Raises
    ------
    InputError
        As `build_minlp` does.
    """
    request = request_to("build_convex_minlp", network, horizon_s, free_demand, battery_j, circuit_power_w)
    return with_problem(_tight(layout_of("convex", request), pyo.Binary), request)


def build_scheduling(
    network: Network | Problem,
    assignment: Assignment,
    *,
    horizon_s: float | None = None,
    free_demand: bool = False,
    battery_j: ByNode = 0.0,
    circuit_power_w: ByNode = 0.0,
) -> Model:
    """Problem (6): times and energies for given relays. It is convex, and b is fixed.

    Parameters
    ----------
    network : Problem or Network
        A problem brings its objective and options, and takes none of the keywords.
    assignment : mapping or sequence of int
        Each source's receiver, as for `wpccn.schedule`.
    horizon_s, free_demand, battery_j, circuit_power_w
        As in `build_minlp`.

    Returns
    -------
    pyomo.environ.ConcreteModel
        With variables for the links of the assignment only.

    Raises
    ------
    InputError
        As `build_minlp` does, or if the assignment is incomplete or uses a link that is missing.
    """
    request = request_to("build_scheduling", network, horizon_s, free_demand, battery_j, circuit_power_w)
    receivers = request.network.receivers
    choice = choice_of(request.network, assignment)
    layout = layout_of("scheduling", request, np.arange(len(receivers)) == choice[:, None])
    via = {source: receivers[j] for source, j in zip(request.network.sources.names, choice, strict=True)}
    has_route = np.asarray(layout.routes.any(axis=1))
    broken = [f"{i!r} via {j!r}" for (i, j), exists in zip(via.items(), has_route, strict=True) if not exists]
    if broken:
        raise InputError(f"a link is missing or unpowered on the route of {some(broken)}")
    model = _tight(layout, pyo.Binary)
    for (source, receiver), b in model.b.items():
        b.fix(int(via[source] == receiver))
    return with_problem(model, request)


def from_layout(layout: Layout) -> Model:
    """A fresh model with the constraints of the one that has this layout."""
    if layout.kind == "minlp":
        return _as_printed(layout)
    return (_mccormick if layout.kind == "mccormick" else _tight)(layout, pyo.Binary)


def _with_energies(layout: Layout, selection: object) -> Model:
    model = new_model(layout, selection)
    add_times(model)
    add_energies(model)
    add_beams(model)
    add_order(model)
    add_bits(model)
    constraints.horizon(model)
    constraints.one_receiver(model)
    constraints.relay_energy_limit(model)
    constraints.relay_battery(model)
    constraints.source_demand(model)
    constraints.source_selected(model)
    constraints.relay_demand(model)
    return model


def _mccormick(layout: Layout, selection: object) -> Model:
    if any(hop.max_time == math.inf for hop in layout.relay_hops.values()):
        raise InputError("McCormick's envelopes need horizon_s where a relay has only its battery")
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
