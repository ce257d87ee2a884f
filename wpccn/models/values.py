"""Between a schedule in SI units and the values of a model's variables."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wpccn.models.beams import FAMILIES, read_covariance, values_for
from wpccn.models.changes import Part, part_of
from wpccn.models.duplex import in_models_order, order_values, update_starts
from wpccn.models.layout import Hop, Layout, layout_in, sender_of
from wpccn.models.protocol import replaced_protocol
from wpccn.models.repair import repaired
from wpccn.models.variables import Model, sides
from wpccn.network.schedule import UNASSIGNED, Schedule, node_names, require_schedule_for, stretched
from wpccn.problem.checker import MEANINGS, ledger_with
from wpccn.problem.checker.bits import deliverable_bits
from wpccn.problem.checker.constraints import TOLERANCE, violations_in, waiver
from wpccn.problem.checker.order import enter_full_duplex, enter_harvest_while_sending
from wpccn.support.arrays import Floats, Ints
from wpccn.support.errors import InputError, note

# The most by which a solver's values may miss a constraint and still count as a schedule.
_SOLVER_TOLERANCE = 1e-2
# An interior-point solver leaves this much, in a link's own units, on a link that it does not use.
_NO_LOAD = 1e-6
_NOT_REPAIRED = ("b", "source_load", "before", "start_time")
_EQUATIONS = {
    "one_receiver": "5b",
    "source_power_limit": "5c",
    "relay_power_limit": "5d",
    "source_battery": "5e",
    "relay_battery": "5f",
    "source_demand": "5g",
    "relay_demand": "5h",
}


def require_matching(layout: Layout, schedule: Schedule) -> None:
    require_schedule_for(layout.network, schedule)
    if UNASSIGNED in schedule.choice:
        raise InputError("the schedule leaves a source without a receiver")


def load_schedule(model: Model, schedule: Schedule) -> None:
    """Give every variable that is not fixed its value in a schedule, as a start for a solver.

    Parameters
    ----------
    model : Pyomo model or block
        From any builder. Under `free_demand`, a source gets its `bits`, or what its route can carry.
    schedule : Schedule
        For the model's network.

    Raises
    ------
    InputError
        If the schedule is for another network, or leaves a source without a receiver.
    """
    for variable, value in values_of(model, schedule):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    if hasattr(model, "under_each") and not model.common.fixed:
        model.common.set_value(min(pyo.value(row.expr.args[1]) for row in model.under_each.values()))


def values_of(model: Model, schedule: Schedule) -> list[tuple[Any, float]]:
    layout = layout_in(model)
    require_matching(layout, schedule)
    via = schedule.assignment
    nodes = node_names(schedule)
    time_s = dict(
        zip(nodes, [*schedule.source_time_s.tolist(), *schedule.relay_time_s.tolist()], strict=True)
    )
    power_w = dict(
        zip(nodes, [*schedule.source_power_w.tolist(), *schedule.relay_power_w.tolist()], strict=True)
    )
    values = [(model.harvest_time, schedule.harvest_time_s / layout.scale_s)]
    values += [(b, float(via[source] == receiver)) for (source, receiver), b in model.b.items()]
    if layout.beamformed:
        values += values_for(model, schedule.beam_covariance_w, schedule.harvest_time_s)
    if layout.full_duplex:
        values += order_values(model, schedule)
    if layout.kind == "milp":
        unit_s = layout.scale_s * model.slot_unit
        return values + [(slot, time_s[node] / unit_s) for node, slot in model.slot.items()]
    hops = layout.source_hops | layout.relay_hops
    in_use = {link: hop for link, hop in hops.items() if isinstance(link, str) or via[link[0]] == link[1]}
    time = {link: time_s[sender_of(link)] / hop.time_s for link, hop in in_use.items()}
    power = {link: power_w[sender_of(link)] / hop.power_w for link, hop in in_use.items()}
    energy = {link: time[link] * power[link] for link in in_use}
    by_name = {"time": time, "power": power, "energy": energy}
    by_name = {f"{side}_{name}": found for side in ("source", "relay") for name, found in by_name.items()}
    by_name |= {"source_busy": time, "relay_busy": {link: time.get(link[1], 0.0) for link in via.items()}}
    if layout.free_demand:
        free = (
            deliverable_bits(layout.network, schedule, np.zeros(len(via)))
            if schedule.bits is None
            else schedule.bits
        )
        bits = zip(via.items(), free.tolist(), strict=True)
        by_name["source_load"] = {link: sent / hops[link].load_bits for link, sent in bits if link in hops}
    for name, found in by_name.items():
        values += [(variable, found.get(link, 0.0)) for link, variable in getattr(model, name, {}).items()]
    return values


def read_assignment(model: Model) -> dict[str, str]:
    """Round b.

    Parameters
    ----------
    model : Pyomo model or block
        From any builder, after a solve.

    Returns
    -------
    dict
        For each source, the receiver with the largest b. A source is left out if all of its b are 0,
        as they can be once its constraint `one_receiver` is deactivated or replaced.

    Raises
    ------
    InputError
        If b has no values.
    """
    network = layout_in(model).network
    shares = _shares(model)
    chosen = zip(
        network.sources.names, shares.argmax(axis=1).tolist(), shares.sum(axis=1).tolist(), strict=True
    )
    return {source: network.receivers[j] for source, j, total in chosen if total > _SOLVER_TOLERANCE}


def _shares(model: Model) -> Floats:
    return np.reshape([_value(b) for b in model.b.values()], model.layout.routes.shape)


def read_schedule(model: Model) -> Schedule:
    """The model's values as a schedule in SI units that passes the checker.

    The checker is told the builder's options, and waives the constraints that you deactivated or replaced.
    Solvers meet constraints only to a tolerance, so powers are cut to their limits and times stretched.

    Parameters
    ----------
    model : Pyomo model or block
        From any builder but `build_milp`, after a solve.

    Returns
    -------
    Schedule
        Its length includes any idle time that the model puts on unused links. In full duplex, that time
        is part of its harvest time.

    Raises
    ------
    InputError
        If the model has no values, b is fractional, or the values miss a constraint by more than 1%.

    Warns
    -----
    InputNote
        If slots are empty because your own variables stand in their place, as under NOMA.
    """
    schedule, cause = schedule_and_omission(model)
    if cause:
        note(f"{cause}. A Schedule holds only the builder's slots, so read your own variables for the rest")
    return schedule


def schedule_and_omission(model: Model) -> tuple[Schedule, str | None]:
    """The schedule of `read_schedule`, and why it is not the whole of the solution, if that shows."""
    if layout_in(model).kind == "milp":
        raise InputError("the MILP has no powers: use wpccn.schedule(network, read_assignment(model))")
    part = part_of(model)
    schedule = _checked_schedule(part)
    return schedule, replaced_protocol(part, schedule)


def _checked_schedule(part: Part) -> Schedule:
    model, layout = part.block, part.layout
    schedule = _read(part)[1]
    if not layout.free_demand:
        return schedule
    share = (
        (layout.horizon_s or 0.0) / schedule.length_s if part.intact["horizon"] and schedule.length_s else 1.0
    )
    return stretched(
        replace(schedule, bits=_free_bits(model, schedule)), share if 1 - 1e-5 < share < 1 else 1.0
    )


def repair_values(part: Part) -> bool:
    """Move the unfixed variables to the repaired schedule. False if no Schedule can hold their values."""
    if (_shares(part.block).sum(axis=1) > 1.5).any():
        return False
    raw, schedule = _read(part)
    if schedule is not raw:
        in_use = {*schedule.assignment.items(), *schedule.assignment.values(), None}
        served = replace(schedule, choice=np.maximum(schedule.choice, 0))
        if part.layout.full_duplex:  # the model keeps the idle time where it is, and not at the front
            longer_s = schedule.harvest_time_s - raw.harvest_time_s
            served = replace(served, harvest_time_s=pyo.value(part.block.harvest_time_s) + longer_s)
        for variable, value in values_of(part.block, served):
            name = variable.parent_component().local_name
            is_repaired = name not in _NOT_REPAIRED and not name.startswith("beam_")
            if is_repaired and variable.index() in in_use and value and not variable.fixed:
                variable.set_value(value, skip_validation=True)
    if part.layout.full_duplex and part.has_intact_order:
        update_starts(part.block)
    return True


def _read(part: Part) -> tuple[Schedule, Schedule]:
    """The schedule as it stands, and repaired."""
    model = part.block
    network = part.layout.network
    raw = schedule = _as_it_stands(model)
    used = [
        (source, network.receivers[j])
        for source, j in zip(schedule.source_names, schedule.choice, strict=True)
    ]
    bits = _free_bits(model, schedule) if part.layout.free_demand else network.demand_bits
    # Where the user has reopened a missing link, the bits go by some means of theirs.
    reopened = [link not in part.layout.source_hops and model.b[link].ub != 0 for link in used]
    bits = np.where((schedule.choice == UNASSIGNED) | reopened, 0.0, bits)
    waived = _waived(part, dict(used))

    def violations(schedule: Schedule) -> dict[str, float]:
        ledger = ledger_with(part.layout.hardware, network, schedule, bits)
        if part.layout.full_duplex and part.has_intact_order:
            enter_full_duplex(ledger)
        if part.layout.harvest_while_sending:
            enter_harvest_while_sending(ledger)
        return violations_in(ledger, waived)

    if _require_within(violations(raw), _SOLVER_TOLERANCE) > TOLERANCE:
        schedule = repaired(part.layout, raw, bits, waived)
        _require_within(violations(schedule), TOLERANCE)
    return raw, schedule


def _free_bits(model: Model, schedule: Schedule) -> Floats:
    via = schedule.assignment
    return np.array([_load_bits(model, (source, via.get(source, ""))) for source in schedule.source_names])


def _load_bits(model: Model, link: tuple[str, str]) -> float:
    hop = model.layout.source_hops.get(link)
    load = _value(model.source_load[link]) if hop else 0.0
    return load * hop.load_bits if load > _NO_LOAD else 0.0


def _as_it_stands(model: Model) -> Schedule:
    layout, shares = model.layout, _shares(model)
    network = layout.network
    for at in np.flatnonzero(np.abs(shares - shares.round()) > _SOLVER_TOLERANCE)[:1]:
        raise InputError(f"{list(model.b.values())[at].name} is fractional: round with read_assignment")
    for i in np.flatnonzero(shares.round().sum(axis=1) > 1)[:1]:
        raise InputError(
            f"source {network.sources.names[i]!r} has several receivers, which no Schedule can hold"
        )
    choice = np.where(shares.max(axis=1) > 0.5, shares.argmax(axis=1), UNASSIGNED)
    links = [
        (i, network.receivers[j] if j >= 0 else "")
        for i, j in zip(network.sources.names, choice, strict=True)
    ]
    in_use = {link[1] for link in links if link in layout.source_hops}
    sources = np.array([_slot(model, "source", link, layout.source_hops.get(link)) for link in links])
    hops = {j: layout.relay_hops.get(j) if j in in_use else None for j in network.relays.names}
    relays = np.array([_slot(model, "relay", j, hop) for j, hop in hops.items()]).reshape(-1, 2)
    harvest_s = max(_value(model.harvest_time), 0.0) * layout.scale_s
    slots_s = sum(
        hop.time_s * max(time.value or 0.0, 0.0)
        for side, _, side_hops in sides(model)
        for hop, time in zip(side_hops.values(), model.component(f"{side}_time").values(), strict=True)
    )
    slots = sources[:, 0].copy(), sources[:, 1].copy(), relays[:, 0].copy(), relays[:, 1].copy()
    schedule = Schedule(
        network.sources.names,
        network.receivers,
        choice,
        harvest_s + slots_s,
        harvest_s,
        *slots,
        beam_covariance_w=read_covariance(model),
    )
    return in_models_order(model, schedule) if layout.full_duplex else schedule


def _waived(part: Part, via: Mapping[str, str]) -> Ints:
    """Free each node of the constraints that the user has altered for the link that it uses."""
    network = part.layout.network
    place = {name: at for at, name in enumerate(network.sources.names + network.relays.names)}
    waived = np.zeros(len(place), np.int64)
    if not part.has_intact_order:
        waived |= waiver("5e", "5f")
    for family, index, _ in part.altered:
        if family in FAMILIES:  # what a node receives is then the user's own affair
            waived[slice(None) if index is None else place[index]] |= waiver("5e", "5f")
        if family in _EQUATIONS and (isinstance(index, str) or via[index[0]] == index[1]):
            waived[place[sender_of(index)]] |= waiver(_EQUATIONS[family])
    return waived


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
    if model.layout.free_demand and max(abs(time), abs(time * power)) < _NO_LOAD:
        return 0.0, 0.0
    return _cleared(time) * hop.time_s, _cleared(power) * hop.power_w


def _cleared(value: float) -> float:
    """Solvers may end a hair below a bound of 0."""
    return 0.0 if -_NO_LOAD < value < 0 else value


def _require_within(violations: Mapping[str, float], tolerance: float) -> float:
    worst = max(violations, key=violations.__getitem__)
    if violations[worst] > tolerance:
        raise InputError(
            f"the model's values are no schedule: ({worst}) {MEANINGS[worst]} "
            f"is violated by {violations[worst]:.3g}"
        )
    return violations[worst]
