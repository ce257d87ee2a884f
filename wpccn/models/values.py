"""Between a schedule in SI units and the values of a model's variables."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from wpccn.models.layout import Hop, Layout, layout_in
from wpccn.models.variables import Model, sides
from wpccn.network.checker import CONSTRAINTS, TOLERANCE, check
from wpccn.network.network import Network
from wpccn.network.schedule import UNASSIGNED, Schedule, choice_of, require_schedule_for
from wpccn.support.errors import InputError

# The most by which a solver's values may miss a constraint and still count as a schedule.
_SOLVER_TOLERANCE = 1e-2


def require_matching(layout: Layout, schedule: Schedule) -> None:
    require_schedule_for(layout.network, schedule)
    if UNASSIGNED in schedule.choice:
        raise InputError("the schedule leaves a source without a receiver")


def load_schedule(model: Model, schedule: Schedule) -> None:
    """Give every variable that is not fixed its value in `schedule`, as a start for a solver."""
    layout = layout_in(model)
    require_matching(layout, schedule)
    via = schedule.assignment
    nodes = schedule.source_names + schedule.receivers[1:]
    time_s = dict(zip(nodes, [*schedule.source_time_s, *schedule.relay_time_s], strict=True))
    power_w = dict(zip(nodes, [*schedule.source_power_w, *schedule.relay_power_w], strict=True))

    def put(name: str, index: Any, value: float) -> None:
        variable = model.component(name)
        if variable is not None and index in variable and not variable[index].fixed:
            variable[index].set_value(float(value), skip_validation=True)

    put("harvest_time", None, schedule.harvest_time_s / layout.scale_s)
    for source, receiver in model.b:
        put("b", (source, receiver), via[source] == receiver)
    if layout.kind == "milp":
        for node in nodes:
            put("slot", node, time_s[node] / (layout.scale_s * model.slot_unit))
        return
    for side, _, hops in sides(model):
        for link, hop in hops.items():
            node, used = (link[0], via[link[0]] == link[1]) if side == "source" else (link, True)
            time, power = used * time_s[node] / hop.time_s, used * power_w[node] / hop.power_w
            for name, value in (("time", time), ("power", power), ("energy", time * power)):
                put(f"{side}_{name}", link, value)
            if side == "source":
                put("source_busy", link, time)
                if relay := layout.relay_hops.get(link[1]):
                    put("relay_busy", link, used * time_s[link[1]] / relay.time_s)


def read_assignment(model: Model) -> dict[str, str]:
    """For each source, the receiver with the largest b."""
    network = layout_in(model).network
    return {i: max(network.receivers, key=lambda j: _value(model.b[i, j])) for i in network.sources.names}


def read_schedule(model: Model) -> Schedule:
    """The model's values as a schedule in SI units that passes the checker.

    Solvers meet constraints only to a tolerance. Powers are cut to their limits and times stretched
    to make up for that; values that miss by more than 1% are refused.
    """
    layout = layout_in(model)
    if layout.kind == "milp":
        raise InputError("the MILP has no powers: use wpccn.schedule(network, read_assignment(model))")
    network, via = layout.network, read_assignment(model)
    for link in via.items():
        if model.b[link].value < 1 - _SOLVER_TOLERANCE:
            raise InputError(f"{model.b[link].name} is fractional: round with read_assignment")
    in_use = {link[1] for link in via.items() if link in layout.source_hops}
    sources = np.array([_slot(model, "source", link, layout.source_hops.get(link)) for link in via.items()])
    hops = {j: layout.relay_hops.get(j) if j in in_use else None for j in network.relays.names}
    relays = np.array([_slot(model, "relay", j, hop) for j, hop in hops.items()]).reshape(-1, 2)
    harvest_s = max(_value(model.harvest_time), 0.0) * layout.scale_s
    length_s = harvest_s + float(sources[:, 0].sum() + relays[:, 0].sum())
    slots = (*sources.T.copy(), *relays.T.copy())
    schedule = Schedule(
        network.sources.names, network.receivers, choice_of(network, via), length_s, harvest_s, *slots
    )
    if _require_within(network, schedule, _SOLVER_TOLERANCE) > TOLERANCE:
        schedule = _mended(network, schedule)
        _require_within(network, schedule, TOLERANCE)
    return schedule


def _value(variable: Any) -> float:
    if variable.value is None or not math.isfinite(variable.value):
        raise InputError(f"{variable.name} has no value: solve the model first")
    return variable.value


def _slot(model: Model, side: str, link: Any, hop: Hop | None) -> tuple[float, float]:
    if hop is None:
        return 0.0, 0.0
    time = _value(model.component(f"{side}_time")[link])
    if (energy := model.component(f"{side}_energy")) is not None:
        power = _value(energy[link]) / time if time > 0 else 0.0
    else:
        power = _value(model.component(f"{side}_power")[link])
    return time * hop.time_s, power * hop.power_w


def _require_within(network: Network, schedule: Schedule, tolerance: float) -> float:
    violations = check(network, schedule)
    worst = max(violations, key=violations.__getitem__)
    if violations[worst] > tolerance:
        raise InputError(
            f"the model's values are no schedule: ({worst}) {CONSTRAINTS[worst]} "
            f"is violated by {violations[worst]:.3g}"
        )
    return violations[worst]


def _mended(network: Network, schedule: Schedule) -> Schedule:
    n, sources, relays = len(network.sources), network.sources, network.relays
    first_gain = np.column_stack((sources.uplink_gain, network.relay_gains))[np.arange(n), schedule.choice]
    gain = np.concatenate((first_gain, relays.uplink_gain))
    forwarded = np.bincount(schedule.choice, network.demand_bits, len(relays) + 1)[1:]
    bits = np.concatenate((network.demand_bits, forwarded))
    time = np.concatenate((schedule.source_time_s, schedule.relay_time_s))
    power = np.minimum(
        np.concatenate((schedule.source_power_w, schedule.relay_power_w)),
        np.concatenate((sources.max_power_w, relays.max_power_w)),
    )
    busy = bits > 0
    bits_per_s = network.bandwidth_hz * np.log1p(power * gain / network.noise_w) / math.log(2)
    time[busy] = np.maximum(time[busy], bits[busy] / bits_per_s[busy])
    harvest_w = np.concatenate((network.source_harvest_w, network.relay_harvest_w))
    harvest_s = float(((time * power)[busy] / harvest_w[busy]).max(initial=schedule.harvest_time_s))
    return replace(
        schedule,
        length_s=harvest_s + float(time.sum()),
        harvest_time_s=harvest_s,
        source_time_s=time[:n],
        source_power_w=power[:n],
        relay_time_s=time[n:],
        relay_power_w=power[n:],
    )
