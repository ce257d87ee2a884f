"""Full duplex in a Pyomo model: the start of each node's slot, and binaries for a free order.

A start is a sum of products of a binary and a time. That needs no big M, which a user's change
could make false.
"""

import itertools
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wpccn.models.constraints import add_rows, slot_times
from wpccn.models.layout import Layout
from wpccn.models.variables import Model
from wpccn.network.order import in_order, names_in_order, waiting_times_s
from wpccn.network.schedule import Schedule, node_names, slot_times_s
from wpccn.support import limits
from wpccn.support.arrays import Floats
from wpccn.support.errors import InputError

ORDER_FAMILIES = ("slot_start", "one_first", "transitive", "relay_after_source")


def add_order(model: Model) -> None:
    """`start_time` takes the place of the harvest time in each node's energy causality constraint."""
    layout = model.layout
    if not layout.full_duplex:
        return
    model.senders = pyo.Set(initialize=layout.senders)
    model.start_time = pyo.Var(model.senders, bounds=(0, layout.max_harvest))
    model.start_time_s = pyo.Expression(model.senders)
    for node in model.senders:
        model.start_time_s[node] = layout.scale_s * model.start_time[node]
    if layout.free_order:
        _add_precedence(model)
    starts = _starts_in_free_order(model) if layout.free_order else _starts_in_given_order(model)
    add_rows(model, "slot_start", {node: model.start_time[node] == start for node, start in starts.items()})


def _add_precedence(model: Model) -> None:
    """before_mn + before_nm = 1, before_lm + before_mn + before_nl <= 2, and b_ij <= before_ij."""
    layout = model.layout
    nodes = layout.senders
    what = 'nodes for a Pyomo model with a free order (order="given" and the method exact have no such limit)'
    limits.require(len(nodes), limits.ORDERED_MODEL_NODES, what)
    model.before = before = pyo.Var(list(itertools.permutations(nodes, 2)), domain=pyo.Binary)
    add_rows(
        model,
        "one_first",
        {(m, n): before[m, n] + before[n, m] == 1 for m, n in itertools.combinations(nodes, 2)},
    )
    cycles = [cycle for k, m, n in itertools.combinations(nodes, 3) for cycle in ((k, m, n), (k, n, m))]
    add_rows(
        model,
        "transitive",
        {(k, m, n): before[k, m] + before[m, n] + before[n, k] <= 2 for k, m, n in cycles},
    )
    relayed = [(i, j) for i, j in layout.source_hops if j in layout.relay_hops]
    add_rows(model, "relay_after_source", {route: model.b[route] <= before[route] for route in relayed})


def _starts_in_given_order(model: Model) -> dict[str, Any]:
    """s_n = s_m + tau_m, where m is listed just before n. The first slot starts at tau_0."""
    starts = {}
    start = model.harvest_time
    for node, time in slot_times(model).items():
        starts[node] = start
        start = model.start_time[node] + time
    return starts


def _starts_in_free_order(model: Model) -> dict[str, Any]:
    """s_n = tau_0 + sum_m before_mn tau_m."""
    times = slot_times(model)
    return {
        n: model.harvest_time + sum(model.before[m, n] * times[m] for m in times if m != n) for n in times
    }


def update_starts(model: Model) -> None:
    """Give each start that is not fixed the value that the times now imply."""
    for node, constraint in model.slot_start.items():
        if not model.start_time[node].fixed:
            _, start = constraint.expr.args
            model.start_time[node].set_value(pyo.value(start), skip_validation=True)


def order_values(model: Model, schedule: Schedule) -> list[tuple[Any, float]]:
    """The starts and the binaries. In a free order, silent sources come first and silent relays last."""
    layout = model.layout
    nodes = layout.senders
    if layout.free_order:
        sent = [node for node in names_in_order(schedule) if node in model.senders]
        silent = [node for node in nodes if node not in sent]
        silent_relays = [node for node in silent if node in layout.relay_hops]
        nodes = [node for node in silent if node not in silent_relays] + sent + silent_relays

    time_s = dict(zip(node_names(schedule), slot_times_s(schedule).tolist(), strict=True))
    values = []
    start_s = schedule.harvest_time_s
    for node in nodes:
        values.append((model.start_time[node], start_s / layout.scale_s))
        start_s += time_s[node]
    if layout.free_order:
        for first, second in itertools.combinations(nodes, 2):
            values += [(model.before[first, second], 1.0), (model.before[second, first], 0.0)]
    return values


def in_models_order(model: Model, schedule: Schedule) -> Schedule:
    """The schedule in the model's order. Idle time on unused links moves to the front."""
    predecessors: dict[str, int] = defaultdict(int)
    if model.layout.free_order:
        for (_, node), before in model.before.items():
            if before.value is None:
                raise InputError(f"{before.name} has no value: solve the model first")
            predecessors[node] += round(before.value)
    order = np.argsort([predecessors[node] for node in node_names(schedule)], kind="stable")
    idle_s = max(schedule.length_s - schedule.harvest_time_s - float(slot_times_s(schedule).sum()), 0.0)
    return replace(in_order(schedule, order), harvest_time_s=schedule.harvest_time_s + idle_s)


def harvest_during_slots_s(layout: Layout, schedule: Schedule) -> Floats:
    """By node, the time after the harvest time for which it harvests what it may spend."""
    time_s = slot_times_s(schedule)
    if not layout.full_duplex:
        return np.zeros(len(time_s))
    return waiting_times_s(schedule) + (time_s if layout.harvest_while_sending else 0.0)
