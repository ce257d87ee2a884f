"""The method `oa`: Problem (5) by outer approximation. It needs no Pyomo, and takes no bound from `exact`."""

import math
from collections.abc import Mapping

import numpy as np

from wpccn.conic.cones.link import Links
from wpccn.conic.linear import Box, Rows
from wpccn.conic.program import Choices, Program
from wpccn.network.network import Network
from wpccn.network.schedule import choice_of
from wpccn.solvers import outer
from wpccn.solvers.outer.state import Standing, Watch
from wpccn.solvers.paper.powmu import schedule_of
from wpccn.solvers.run import Run
from wpccn.support import limits
from wpccn.support.arrays import Floats, Ints, Mask


def oa(run: Run, start: Mapping[str, str] | None = None) -> None:
    network, unit_s = run.network, run.problem.unit_s
    limits.require(
        len(network.sources) * len(network.receivers), limits.OUTER_LINKS, "links for the method oa"
    )
    run.offer(run.strongest)
    if start is not None:
        run.offer(choice_of(network, start))
    if not network.demand_bits.any():
        run.bound = 0.0
        return
    routes = _routes(network)
    program, first = _program(run, routes)
    offered = None

    def changed(now: Standing) -> None:
        nonlocal offered
        if now.x is not offered and now.x is not None:
            offered, chosen = now.x, np.zeros(routes.shape)
            chosen[routes] = now.x[program.choices.selection]
            run.offer(chosen.argmax(axis=1))
        run.bound, run.nodes = max(now.bound, 0.0) / unit_s, now.rounds
        run.record()

    changed(outer.solve(program, run.search_gap, Watch(run.stopped, run.remaining_s, changed), first))


def _routes(network: Network) -> Mask:
    forwards = np.append(True, (network.relays.uplink_gain > 0) & (network.relay_harvest_w > 0))
    reaches = np.column_stack((network.sources.uplink_gain, network.relay_gains)) > 0
    return reaches & forwards & (network.demand_bits > 0)[:, None]


def _program(run: Run, routes: Mask) -> tuple[Program, Floats]:
    """The program, and the point of the best assignment so far.

    Its columns are the harvest time, each sender's time and energy, each relay's load, and b.
    """
    network, n = run.network, len(routes)
    source, receiver = routes.nonzero()
    active = np.flatnonzero(np.concatenate((routes.any(axis=1), routes[:, 1:].any(axis=0))))
    count, relays = len(active), active[active >= n]
    time, energy = 1 + np.arange(count), 1 + count + np.arange(count)
    load = 1 + 2 * count + np.arange(len(relays))
    b = 1 + 2 * count + len(relays) + np.arange(len(source))

    def by_sender(sources: Floats, of_relays: Floats) -> Floats:
        return np.concatenate((sources, of_relays))[active]

    gains = np.column_stack((network.sources.uplink_gain, network.relay_gains))[routes]
    weight = network.demand_bits[source] * math.log(2) / network.bandwidth_hz
    sender = np.searchsorted(active, source)
    links = Links(
        time,
        energy,
        by_sender(network.sources.max_power_w, network.relays.max_power_w),
        np.concatenate((sender, np.flatnonzero(active >= n))),
        np.concatenate((gains, network.relays.uplink_gain[relays - n])) / network.noise_w,
        np.concatenate((b, load)),
        np.concatenate((weight, np.ones(len(relays)))),
    )
    choices = Choices(sender, b, b, np.ones(len(b)))
    harvest_w = by_sender(network.source_harvest_w, network.relay_harvest_w)
    relay = np.where(receiver > 0, np.searchsorted(relays, n + receiver - 1), -1)
    rows = _rows(links, choices, harvest_w, relay)

    schedule = schedule_of(network, run.problem, run.strongest if run.best[1] is None else run.best[1])
    start = np.zeros(b[-1] + 1)
    start[0], start[b] = schedule.harvest_time_s, schedule.choice[source] == receiver
    start[time] = by_sender(schedule.source_time_s, schedule.relay_time_s)
    start[energy] = start[time] * by_sender(schedule.source_power_w, schedule.relay_power_w)
    start[load] = np.bincount(relay[relay >= 0], (weight * start[b])[relay >= 0], len(relays))
    unit, cost, integer = start.copy(), np.zeros(len(start)), np.arange(len(start)) >= b[0]
    for columns, usual in (
        (time, schedule.length_s / count),
        (energy, harvest_w * start[0]),
        (load, weight.mean()),
    ):
        unit[columns] = np.where(start[columns] > 0, start[columns], usual)
    unit[b] = cost[0] = cost[time] = 1.0
    box = Box(np.zeros(len(start)), np.where(integer, 1.0, np.inf))
    return Program(box, integer, unit, np.zeros(len(start), bool), cost, 0.0, rows, links, choices), start


def _rows(links: Links, choices: Choices, harvest_w: Floats, relay: Ints) -> Rows:
    """One receiver (5b), the power limits (5c, 5d), the batteries (5e, 5f), and the relays' loads."""
    each, b = np.arange(len(links.time)), choices.selection
    ones, sources = np.ones(len(each)), choices.source[-1] + 1
    limited = np.isfinite(links.max_power)
    limits_w = np.where(limited, links.max_power, 0.0)
    loads, relayed = links.load[len(b) :], relay >= 0
    forwarding = [
        (relay[relayed], b[relayed], links.weight[: len(b)][relayed]),
        (np.arange(len(loads)), loads, -np.ones(len(loads))),
    ]
    return Rows.stacked(
        [
            *(Rows(choices.source, b, np.full(len(b), sign), np.full(sources, sign)) for sign in (1.0, -1.0)),
            Rows.unsorted([(each, links.energy, ones), (each, links.time, -limits_w)], 0 * ones).only(
                limited
            ),
            Rows.unsorted([(each, links.energy, ones), (each, 0 * each, -harvest_w)], 0 * ones),
            Rows.unsorted(forwarding, np.zeros(len(loads))),
        ]
    )
