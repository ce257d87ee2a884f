"""The slots that may follow a state, and the bound of the state that each leads to.

Three dominance rules leave slots out. Each keeps at least one of the state's best continuations.

1. No slot starts before the earliest release time among the next slots, so the state may wait for that.
2. A source that is at full power on each of its open routes goes next. Moving its slot forward does not
   lengthen it, and delays the end of each slot that it passes by no more than its own length. A route does
   not count here if it is so slow that the state's bound would reach the threshold.
3. Sources that are equal in everything send in the order in which they are listed.
"""

import math
from typing import NamedTuple

import numpy as np

from wpccn.solvers.duplex.relaxation import RemainingBound
from wpccn.solvers.duplex.slots import finish, release_time
from wpccn.solvers.duplex.states import HashedLayer, StateLayer, add_next_row
from wpccn.solvers.duplex.table import DuplexTable, RouteTimes
from wpccn.support.arrays import Floats, Ints, Mask
from wpccn.support.jit import inner_kernel, kernel

_NO_SOURCE = -1
# The loads' part of a hash has this many values: too few for rounding errors to tell equal loads apart.
_LOAD_KEYS = 2.0**36


class TransitionRules(NamedTuple):
    table: DuplexTable  # it allows only the routes that can end in time
    times: RouteTimes
    remaining: RemainingBound
    least_time: Floats  # by source, over its routes
    twin: Ints  # by source: the last one before it that is equal in everything, or _NO_SOURCE
    node_keys: Ints
    load_keys: Floats  # by receiver, for a bit


def rules_for(table: DuplexTable, times: RouteTimes, remaining: RemainingBound) -> TransitionRules:
    table = table._replace(allowed=times.alone < math.inf)
    random = np.random.default_rng(0)
    return TransitionRules(
        table,
        times,
        remaining,
        least_time=times.least.min(axis=1),
        twin=_twins(table),
        node_keys=random.integers(2**60, size=table.node_count),
        load_keys=random.random(len(table.second_hop)) * _LOAD_KEYS / table.demand.sum(),
    )


def _twins(table: DuplexTable) -> Ints:
    twin = np.empty(len(table.demand), np.int64)
    last: dict[tuple[float, bytes, bytes], int] = {}
    for i, demand in enumerate(table.demand.tolist()):
        kind = (demand, table.first_hop[i].tobytes(), table.allowed[i].tobytes())
        twin[i] = last.get(kind, _NO_SOURCE)
        last[kind] = i
    return twin


@kernel
def expand(rules: TransitionRules, parents: StateLayer, first: int, last: int, children: HashedLayer) -> int:
    """Add the children of these parents, while the layer has room. Returns the first parent that is left."""
    sources, receivers = rules.table.allowed.shape
    tally = children.tally[0]
    for parent in range(first, last):
        if tally["count"] + (sources + 1) * receivers > len(children.layer.states):
            return parent
        has_sent = parents.has_sent[parent]
        loads = parents.loads[parent]
        time = _next_start(rules, has_sent, loads, parents.states[parent]["time"])
        slack = tally["threshold"] - time - _least_time_left(rules, parents, parent)
        at_full_power = _source_at_full_power(rules, has_sent, time, slack)
        for node in range(len(has_sent)):
            if has_sent[node] or (at_full_power != _NO_SOURCE and node != at_full_power):
                continue
            if node >= sources:
                j = node - sources + 1
                if loads[j] > 0:
                    _add_child(rules, parents, parent, node, j, time, children)
            elif rules.twin[node] == _NO_SOURCE or has_sent[rules.twin[node]]:
                for j in range(receivers):
                    if _is_open(rules, has_sent, node, j):
                        _add_child(rules, parents, parent, node, j, time, children)
    return last


@inner_kernel
def _is_open(rules: TransitionRules, has_sent: Mask, i: int, j: int) -> bool:
    """Whether source i may still send to receiver j."""
    return rules.table.allowed[i, j] and (j == 0 or not has_sent[len(rules.table.demand) + j - 1])


@inner_kernel
def _next_start(rules: TransitionRules, has_sent: Mask, loads: Floats, time: float) -> float:
    """Rule 1."""
    earliest = math.inf
    for j in range(1, len(loads)):
        if loads[j] > 0:
            earliest = min(earliest, release_time(rules.table.second_hop[j], loads[j]))
    for i in range(len(rules.table.demand)):
        if earliest <= time:
            break
        for j in range(len(loads)):
            if not has_sent[i] and _is_open(rules, has_sent, i, j):
                earliest = min(earliest, rules.times.release[i, j])
    return max(time, earliest)


@inner_kernel
def _source_at_full_power(rules: TransitionRules, has_sent: Mask, time: float, slack: float) -> int:
    """Rule 2, where only routes count that lose less than the slack. The first such source obeys rule 3."""
    sources, receivers = rules.table.allowed.shape
    for i in range(sources):
        if has_sent[i]:
            continue
        lacks_energy = False
        for j in range(receivers):
            if _is_open(rules, has_sent, i, j) and rules.times.least[i, j] - rules.least_time[i] < slack:
                lacks_energy |= rules.times.full_power[i, j] > time
        if not lacks_energy:
            return i
    return _NO_SOURCE


@inner_kernel
def _add_child(
    rules: TransitionRules,
    parents: StateLayer,
    parent: int,
    node: int,
    j: int,
    time: float,
    children: HashedLayer,
) -> None:
    """The state after one more slot: of a source to receiver j, or of the relay that is receiver j."""
    table = rules.table
    remaining = rules.remaining
    before = parents.states[parent]
    layer = children.layer
    tally = children.tally[0]
    row = tally["count"]
    state = layer.states[row]
    loads = layer.loads[row]
    for receiver in range(len(loads)):
        loads[receiver] = parents.loads[parent, receiver]

    if node < len(table.demand):
        state["time"] = finish(table.first_hop[node, j], table.demand[node], time)
        state["least_time"] = before["least_time"] - rules.least_time[node]
        state["tracked"] = before["tracked"]
        taken = table.demand[node] if j > 0 else 0.0
    else:
        state["time"] = finish(table.second_hop[j], loads[j], time)
        state["least_time"] = before["least_time"]
        state["tracked"] = before["tracked"] | remaining.tracking_bit[j]
        taken = -loads[j]
    loads[j] += taken
    state["owed"] = before["owed"] - remaining.node_multiplier[node] + remaining.bit_multiplier[j] * taken

    state["bound"] = _bound(rules, layer, row, tally["threshold"])
    if state["bound"] >= tally["threshold"]:
        tally["dropped"] = min(tally["dropped"], state["bound"])
        return

    for other in range(layer.has_sent.shape[1]):
        layer.has_sent[row, other] = parents.has_sent[parent, other]
    layer.has_sent[row, node] = True
    load_key = 0.0
    for receiver in range(len(loads)):
        load_key += rules.load_keys[receiver] * loads[receiver]
    state["node_key"] = before["node_key"] ^ rules.node_keys[node]
    state["key"] = state["node_key"] + int(load_key)
    state["parent"] = parent
    state["node"] = node
    state["receiver"] = j
    add_next_row(children)


@inner_kernel
def _least_time_left(rules: TransitionRules, layer: StateLayer, row: int) -> float:
    """The time that a state's remaining slots would take if no node lacked energy."""
    time = layer.states[row]["least_time"]
    for j in range(1, layer.loads.shape[1]):
        time += layer.loads[row, j] * rules.times.forwarding[j]
    return time


@inner_kernel
def _bound(rules: TransitionRules, layer: StateLayer, row: int, threshold: float) -> float:
    """The best of three bounds on the length, from the cheapest on, until one reaches the threshold."""
    state = layer.states[row]
    loads = layer.loads[row]
    remaining = rules.remaining

    bound = state["time"] + _least_time_left(rules, layer, row)
    if bound >= threshold:
        return bound

    # No continuation does better than the best path, on which the untracked relays have forwarded already.
    on_path = state["time"]
    for j in range(1, len(loads)):
        if not remaining.tracking_bit[j]:
            on_path += loads[j] * rules.times.forwarding[j]
    last_cell = max(len(remaining.earliest_end) - 2, 0)
    cell = min(max(int((on_path - remaining.start) / remaining.step), 0), last_cell)
    bound = max(bound, remaining.earliest_end[cell, state["tracked"]] + state["owed"] - remaining.margin)

    # Each relay has yet to forward what it holds.
    for j in range(1, len(loads)):
        if loads[j] > 0 and bound < threshold:
            bound = max(bound, finish(rules.table.second_hop[j], loads[j], state["time"]))
    return bound
