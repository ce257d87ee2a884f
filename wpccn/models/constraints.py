"""The constraints of Problem (5) and of Section V-A, one function for each family.

Constraints are assigned one by one, not by rules, so that a model can be pickled.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from wpccn.models.layout import Hop, sender_of
from wpccn.models.variables import Model, loads_in, sides
from wpccn.support.checkpoints import checkpoint

# Keeps A / tau defined at tau = 0. It credits a link with this much time, so bounds stay valid.
_TIME_FLOOR = 1e-9
# A rate is written as its series if the link's SNR stays below this.
SERIES_SNR = 1e-3


def add_rows(model: Model, name: str, rows: Mapping[Any, Any]) -> None:
    checkpoint()
    family = pyo.Constraint() if None in rows else pyo.Constraint(list(rows))
    model.add_component(name, family)
    for index, row in rows.items():
        family[index] = row
    model.built_rows[name] = {index: family[index].expr for index in rows}


def horizon(model: Model) -> None:
    """length <= horizon_s, if one was given."""
    if model.layout.horizon_s is not None:
        add_rows(model, "horizon", {None: model.objective.expr <= model.layout.horizon_s / model.scale_s})


def senders_by_relay(model: Model) -> dict[str, list[str]]:
    senders: dict[str, list[str]] = {relay: [] for relay in model.layout.relay_hops}
    for source, receiver in model.layout.source_hops:
        if receiver in senders:
            senders[receiver].append(source)
    return senders


def one_receiver(model: Model) -> None:
    """(5b): sum_j b_ij = 1."""
    rows = {i: sum(model.b[i, j] for j in model.receivers) == 1 for i in model.sources}
    add_rows(model, "one_receiver", rows)


def source_power_limit(model: Model) -> None:
    """(5c): P_ij <= P^max b_ij."""
    hops = model.layout.source_hops
    rows = {link: model.source_power[link] / hop.power_limit <= model.b[link] for link, hop in hops.items()}
    add_rows(model, "source_power_limit", rows)


def relay_power_limit(model: Model) -> None:
    """(5d): P_j <= P^max and P_j <= P^max sum_i b_ij."""
    share = {j: model.relay_power[j] / hop.power_limit for j, hop in model.layout.relay_hops.items()}
    selected = {j: sum(model.b[i, j] for i in senders) for j, senders in senders_by_relay(model).items()}
    add_rows(model, "relay_power_limit", {j: share[j] <= 1 for j in share})
    add_rows(model, "relay_selected", {j: share[j] <= selected[j] for j in share})


def source_battery(model: Model) -> None:
    """(5e): P_ij tau_ij + P^circuit sum_j tau_ij <= zeta P_A h tau_0 + E^battery."""
    drawn = _drawn_by_circuits(model)
    stored = _stored(model, model.layout.source_hops)
    rows = {
        link: _harvest_needed(model, "source", link, hop) + drawn.get(link[0], 0) <= stored[link]
        for link, hop in model.layout.source_hops.items()
    }
    add_rows(model, "source_battery", rows)


def shared_source_battery(model: Model) -> None:
    """(5e) with one battery for all of a source's links: sum_j A_ij takes the place of P_ij tau_ij."""
    needed = defaultdict(list)
    drawn = _drawn_by_circuits(model)
    stored = {source: own for (source, _), own in _stored(model, model.layout.source_hops).items()}
    for link, hop in model.layout.source_hops.items():
        needed[link[0]].append(_harvest_needed(model, "source", link, hop))
    add_rows(model, "source_battery", {i: sum(needed[i]) + drawn.get(i, 0) <= stored[i] for i in needed})


def relay_battery(model: Model) -> None:
    """(5f): (P_j + P^circuit) tau_j <= zeta P_A h tau_0 + E^battery."""
    rows = {}
    stored = _stored(model, model.layout.relay_hops)
    for j, hop in model.layout.relay_hops.items():
        drawn = hop.harvest * hop.circuit * model.relay_time[j] if hop.circuit else 0
        rows[j] = _harvest_needed(model, "relay", j, hop) + drawn <= stored[j]
    add_rows(model, "relay_battery", rows)


def source_demand(model: Model) -> None:
    """(5g): tau_ij W log2(1 + P_ij g / (W N0)) >= D_i b_ij, or the link's load under free demand."""
    hops, loads = model.layout.source_hops, loads_in(model)
    rows = {link: loads[link] <= _carried(model, "source", link, hop) for link, hop in hops.items()}
    add_rows(model, "source_demand", rows)


def source_selected(model: Model) -> None:
    """Under free demand, only the selected link has a load: load_ij <= M_ij b_ij."""
    if model.layout.free_demand:
        hops = model.layout.source_hops
        rows = {link: model.source_load[link] <= hop.max_load * model.b[link] for link, hop in hops.items()}
        add_rows(model, "source_selected", rows)


def relay_demand(model: Model) -> None:
    """(5h): tau_j W log2(1 + P_j g / (W N0)) >= the sum of its sources' bits."""
    rows, loads = {}, loads_in(model)
    for j, senders in senders_by_relay(model).items():
        hop = model.layout.relay_hops[j]
        load = sum(model.layout.source_hops[i, j].load_bits / hop.load_bits * loads[i, j] for i in senders)
        rows[j] = load <= _carried(model, "relay", j, hop)
    add_rows(model, "relay_demand", rows)


def source_energy_limit(model: Model, busy: Any) -> None:
    """(5c) times tau_ij: A_ij <= P^max busy_ij, where `busy` is tau_ij or stands for b_ij tau_ij."""
    hops = _with_limits(model, model.layout.source_hops)
    rows = {link: model.source_energy[link] / hop.power_limit <= busy[link] for link, hop in hops.items()}
    add_rows(model, "source_power_limit", rows)


def relay_energy_limit(model: Model) -> None:
    """The first half of (5d) times tau_j: A_j <= P^max tau_j."""
    hops = _with_limits(model, model.layout.relay_hops)
    rows = {j: model.relay_energy[j] / hop.power_limit <= model.relay_time[j] for j, hop in hops.items()}
    add_rows(model, "relay_power_limit", rows)


def relay_energy_if_selected(model: Model, busy: Any) -> None:
    """The second half of (5d) times tau_j: A_j <= P^max sum_i busy_ij, where `busy` stands for b_ij tau_j."""
    hops = _with_limits(model, model.layout.relay_hops)
    rows = {
        j: model.relay_energy[j] / hops[j].power_limit <= sum(busy[i, j] for i in senders)
        for j, senders in senders_by_relay(model).items()
        if j in hops
    }
    add_rows(model, "relay_selected", rows)


def envelope(model: Model, name: str, times: Mapping[tuple[str, str], Any]) -> Any:
    """New variables w for the products b tau, within McCormick's envelopes for 0 <= tau <= U.

    These are w >= 0, w <= tau, w <= U b and w >= tau - U (1 - b).
    """
    w = pyo.Var(list(times))
    model.add_component(name, w)
    for link, time in times.items():
        w[link].bounds = (0, time.ub)
    add_rows(model, f"{name}_under_time", {link: w[link] <= time for link, time in times.items()})
    add_rows(model, f"{name}_under_b", {link: w[link] / t.ub <= model.b[link] for link, t in times.items()})
    add_rows(model, f"{name}_over", {k: (t - w[k]) / t.ub <= 1 - model.b[k] for k, t in times.items()})
    return w


def _with_limits(model: Model, hops: Mapping[Any, Hop]) -> Mapping[Any, Hop]:
    """Under free demand no bound on an unlimited node's power is valid, so that node gets no constraint."""
    unlimited = model.layout.unlimited_nodes() if model.layout.free_demand else ()
    return {link: hop for link, hop in hops.items() if sender_of(link) not in unlimited}


def slot_times(model: Model) -> dict[str, Any]:
    """By node, the time of all of its links, in the unit of the harvest time."""
    terms = defaultdict(list)
    for side, _, hops in sides(model):
        time = model.component(f"{side}_time")
        for link, hop in hops.items():
            terms[sender_of(link)].append(hop.time_s / model.scale_s * time[link])
    return {node: sum(own) for node, own in terms.items()}


def _stored(model: Model, hops: Mapping[Any, Hop]) -> dict[Any, Any]:
    """By link, the right side of its sender's energy causality constraint."""
    layout = model.layout
    own_slot = slot_times(model) if layout.harvest_while_sending else {}

    def harvest_time(node: str) -> Any:
        if layout.full_duplex:
            return model.start_time[node] + own_slot.get(node, 0)
        if layout.beamformed:
            return layout.beamformed[node] * model.beam_time[node]
        return model.harvest_time

    return {
        link: harvest_time(sender_of(link)) + hop.battery if hop.harvests else hop.battery
        for link, hop in hops.items()
    }


def _drawn_by_circuits(model: Model) -> dict[str, Any]:
    terms = defaultdict(list)
    for link, hop in model.layout.source_hops.items():
        if hop.circuit:
            terms[link[0]].append(hop.harvest * hop.circuit * model.source_time[link])
    return {source: sum(own) for source, own in terms.items()}


def _harvest_needed(model: Model, side: str, link: Any, hop: Hop) -> Any:
    if (energy := model.component(f"{side}_energy")) is not None:
        return hop.harvest * energy[link]
    return hop.harvest * model.component(f"{side}_power")[link] * model.component(f"{side}_time")[link]


def _carried(model: Model, side: str, link: Any, hop: Hop) -> Any:
    """The bits that a link carries, in units of its `load_bits`.

    Solvers have no log1p, so where the SNR s is so small that 1 + s loses its digits, log(1 + s) is replaced.
    """
    checkpoint()
    time, unit_rate = model.component(f"{side}_time")[link], math.log1p(hop.snr)
    if (energy := model.component(f"{side}_energy")) is not None:
        time = time + _TIME_FLOOR
        power = energy[link] / time
    else:
        power = model.component(f"{side}_power")[link]
        # Its series, to one part in 10^6. Couenne derives false bounds from any term that is smaller.
        if (top_snr := hop.snr * hop.max_power) < SERIES_SNR:
            series = power - hop.snr / 2 * power**2 if top_snr > 2e-6 else power
            return hop.snr / unit_rate * time * series
    snr = hop.snr * power
    if hop.low_snr:  # s (6 + s) / (6 + 4 s): concave too, never less, and within s^4 / 36
        return hop.snr / unit_rate * time * power * (0.25 + 4.5 / (6 + 4 * snr))
    return time * pyo.log(1 + snr) / unit_rate
