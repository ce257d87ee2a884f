"""The units and bounds that make a model dimensionless.

In SI units a solver's absolute tolerance swallows nanojoules whole. So each link has its own unit of
time and power: those that it uses in a quick reference schedule. Times here are in the unit of `RouteTable`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpccn.models.layout import Hop, Layout, require_model_size
from wpccn.models.request import BuildRequest
from wpccn.network.hardware import Hardware
from wpccn.network.link import Link, RouteTable, affordable_rate, rate_at, route_table, usable_routes
from wpccn.network.network import Network
from wpccn.problem.options.beamforming import require_few_nodes, require_linear_harvesters
from wpccn.support.arrays import Floats
from wpccn.support.checkpoints import checkpoint

Routes = NDArray[np.bool_]  # by source and receiver

# Lemmas 4 and 5 are often met with equality, which would leave an interior-point solver no interior.
_MARGIN = 2.0
# Under free demand, an unlimited node's power has no valid bound. It gets this multiple of its unit.
_UNLIMITED_POWER = 1e4
# The unit of rate of a link that no battery could pay for.
_HOPELESS_RATE = 1e-3


class _Use(NamedTuple):
    """A link with a load, and the node that sends on it."""

    link: Link
    load: float
    node: int
    hardware: Hardware
    unit_s: float

    @property
    def harvests(self) -> bool:
        return bool(self.hardware.harvest_w[self.node] > 0)

    @property
    def battery(self) -> float:
        """As a harvest time."""
        return float(self.hardware.battery_j[self.node]) / self._charging_w / self.unit_s

    @property
    def circuit(self) -> float:
        """Over the harvested power."""
        return float(self.hardware.circuit_power_w[self.node]) / self._charging_w

    @property
    def _charging_w(self) -> float:
        """A node that harvests nothing counts as if its battery were the harvest of one unit of time."""
        return float(self.hardware.harvest_w[self.node] or self.hardware.battery_j[self.node] / self.unit_s)


class _Frame(NamedTuple):
    """What the links of one model share."""

    unit_s: float
    harvest: float  # of the reference schedule
    length: float
    max_harvest: float
    horizon: float | None
    only_shortest: bool
    longest_slot: float = 0.0  # in full duplex, where a slot may be slower than in Theorem 2


def layout_of(
    kind: str, request: BuildRequest, within: Routes | None = None, only_shortest: bool = False
) -> Layout:
    """The layout for all routes, or only for those `within`.

    With `only_shortest`, it serves only to find the shortest schedule of Problem (5): slots keep the
    bounds of Theorem 2 within the horizon, and routes that are too slow for it are left out.
    """
    network, terms, _ = request
    require_model_size(network)
    names = network.sources.names + network.relays.names
    hardware = terms.hardware
    table = _powered(network, hardware)
    if terms.free_demand:
        table = table._replace(demand=np.ones(len(table.demand)))
        table.demand[~usable_routes(table).any(axis=1)] = 0.0
    horizon = None if terms.horizon_s is None else terms.horizon_s / table.unit_s
    routes = usable_routes(table)
    if within is not None:
        routes &= within
    if only_shortest and horizon is not None:
        routes &= _shortest_alone(table) <= horizon * (1 + 1e-9)
    sending = routes & (table.demand > 0)[:, None]
    uses = _uses(table, hardware, sending)
    if terms.free_demand and horizon:
        frame = _Frame(table.unit_s, horizon / 2, horizon, horizon, horizon, False)
        senders = (len(table.demand), len(network.relays) + 1)
        hops = {(i, j): _free_hop(use, frame, senders[j is None]) for (i, j), use in uses.items()}
    else:
        harvest, length, loads = _reference(table, hardware, sending)
        most = horizon or _MARGIN * _longest_harvest(list(uses.values()), network.antennas)
        frame = _Frame(table.unit_s, harvest, length or 1.0, most, horizon, only_shortest)
        if terms.full_duplex and not horizon:
            longest = most + _MARGIN * _longest_slots(list(uses.values()))
            frame = frame._replace(max_harvest=longest, longest_slot=longest)
        hops = {}
        for (i, j), use in uses.items():
            least = table.demand[sending[:, i - len(sending) + 1]].min() if j is None else use.load
            usual = max(loads[i - len(sending) + 1], least) if j is None else use.load
            hops[i, j] = _hop(use._replace(load=usual), least, use.load, frame)
    receivers, beamformed = network.receivers, dict[str, float]()
    if network.antennas > 1:
        require_linear_harvesters(network)
        require_few_nodes(network)
        for (i, _), hop in hops.items():
            if hop.harvests:
                beamformed[names[i]] = min(beamformed.get(names[i], 1.0), max(hop.harvest, 1e-6))
    return Layout(
        kind,
        network,
        terms.horizon_s,
        routes,
        frame.length * frame.unit_s,
        frame.max_harvest / frame.length,
        {(names[i], receivers[j]): hop for (i, j), hop in hops.items() if j is not None},
        {names[i]: hop for (i, j), hop in hops.items() if j is None},
        terms.free_demand,
        hardware.battery_j if hardware.battery_j.any() else None,
        hardware.circuit_power_w if hardware.circuit_power_w.any() else None,
        beamformed or None,
        terms.full_duplex,
        terms.free_order,
        terms.harvest_while_sending,
    )


def _powered(network: Network, hardware: Hardware) -> RouteTable:
    """The links with no battery or circuit, in which a node that has only a battery harvests that instead."""
    unit_s = math.log(2) / network.bandwidth_hz
    charging_w = np.where(hardware.harvest_w > 0, hardware.harvest_w, hardware.battery_j / unit_s)
    return route_table(network, Hardware.of(network)._replace(harvest_w=charging_w))


def _uses(table: RouteTable, hardware: Hardware, sending: Routes) -> dict[tuple[int, int | None], _Use]:
    """Each link with the most that it could be asked to carry, by node and receiver. A relay's has None."""
    demand = table.demand.tolist()
    uses: dict[tuple[int, int | None], _Use] = {
        (i, j): _Use(table.first_hop[i, j], demand[i], i, hardware, table.unit_s)
        for i, j in np.argwhere(sending).tolist()
    }
    for j, load in enumerate((table.demand @ sending).tolist()):
        if j and load:
            relay = len(sending) + j - 1
            uses[relay, None] = _Use(table.second_hop[j], load, relay, hardware, table.unit_s)
    return uses


def _usual_rate(use: _Use, harvest: float) -> float:
    link, load = use.link, use.load
    if use.harvests:
        return rate_at(link, load, harvest + use.battery)
    surplus = use.battery * link["gamma"] / load - 1
    return min(affordable_rate(surplus) if surplus > 0 else _HOPELESS_RATE, link["max_rate"])


def _harvest_at(use: _Use, rate: float) -> float:
    """The harvest time that pays for a link at this rate, if there is no battery."""
    return float(use.load / rate * (math.expm1(rate) / use.link["gamma"] + use.circuit))


def _slowest(use: _Use) -> float:
    """A time that the link exceeds in the shortest schedule of no assignment.

    A node that harvests never goes below the rate of Theorem 2, since more harvest would pay. One that
    lives on its battery goes as fast as that allows, which is at least the rate at which it could
    afford its greatest load with its circuit on all that time.
    """
    link, load = use.link, use.load
    if use.harvests:
        return float(load / link["min_rate"])
    surplus = use.battery * link["gamma"] / load - 1
    if use.circuit:
        return use.battery / use.circuit
    return float(load / min(affordable_rate(surplus), link["max_rate"])) if surplus > 0 else math.inf


def _hop(use: _Use, least_load: float, most_load: float, frame: _Frame) -> Hop:
    link, load = use.link, use.load
    rate = _usual_rate(use, frame.harvest)
    # No feasible solution is faster than the longest harvest and the battery can pay for.
    stored = use.harvests * frame.max_harvest + use.battery
    top_rate = affordable_rate(max(_MARGIN * stored * link["gamma"] / least_load - 1, 0.0))
    top_rate = min(max(top_rate, rate), link["max_rate"])
    slowest = _MARGIN * _slowest(use._replace(load=most_load))
    if slowest == math.inf and least_load == most_load:  # the battery cannot pay for this link at all
        slowest = load / rate
    if frame.horizon:
        slowest = min(slowest, frame.horizon) if frame.only_shortest else frame.horizon
    return _in_units(use, rate, top_rate, max(slowest, frame.longest_slot), frame)


def _free_hop(use: _Use, frame: _Frame, senders: int) -> Hop:
    """Half of the horizon harvests, and the senders share the rest."""
    link = use.link
    time = frame.length / (2 * senders)
    rate = min(
        math.log1p(link["gamma"] * (use.harvests * frame.harvest + use.battery) / time), link["max_rate"]
    )
    top_rate = (
        link["max_rate"] if link["max_rate"] < math.inf else math.log1p(_UNLIMITED_POWER * math.expm1(rate))
    )
    # The bits grow with both time and energy, and neither can exceed what the horizon allows.
    mean_snr = link["gamma"] * (use.harvests + use.battery / frame.length)
    most = frame.length * min(math.log1p(mean_snr), link["max_rate"])
    hop = _in_units(use._replace(load=time * rate), rate, top_rate, frame.length, frame)
    return hop._replace(max_load=float(most / (time * rate)))


def _in_units(use: _Use, rate: float, top_rate: float, slowest: float, frame: _Frame) -> Hop:
    checkpoint()
    link, load = use.link, use.load
    snr, gamma, max_rate = math.expm1(rate), float(link["gamma"]), float(link["max_rate"])
    power_w = float(snr * link["unit_power_w"])
    row_unit = frame.length if use.harvests else use.battery
    return Hop(
        load_bits=float(load),
        time_s=float(load / rate * frame.unit_s),
        power_w=power_w,
        snr=snr,
        harvest=float(load * snr / (rate * gamma * row_unit)),
        power_limit=math.expm1(max_rate if max_rate < math.inf else top_rate) / snr,
        max_power=math.expm1(top_rate) / snr,
        max_time=float(slowest * rate / load),
        low_snr=bool(top_rate < 1e-3 or (gamma < 1e-10 and snr < 1e-3)),
        circuit=float(use.hardware.circuit_power_w[use.node]) / power_w,
        battery=use.battery / row_unit,
        harvests=use.harvests,
    )


def _shortest_alone(table: RouteTable) -> Floats:
    """Theorem 2 for the worse hop of each route: no schedule that uses the route is shorter."""
    with np.errstate(divide="ignore"):
        hops = (table.first_hop, table.second_hop)
        to_receiver, onward = (hop["min_harvest"] + 1 / hop["min_rate"] for hop in hops)
    demand = table.demand[:, None]
    return demand * np.where(demand > 0, np.maximum(to_receiver, onward), 0.0)


def _reference(table: RouteTable, hardware: Hardware, sending: Routes) -> tuple[float, float, Floats]:
    """MAX-EH on the routes of criterion (20): its harvest time, its length and the receivers' loads."""
    scores = np.where(sending, np.minimum(table.first_hop["gamma"], table.second_hop["gamma"]), -1.0)
    chosen = sending & (np.arange(sending.shape[1]) == scores.argmax(axis=1)[:, None])
    used = _uses(table, hardware, chosen).values()
    wanted = [_harvest_at(use, use.link["min_rate"]) - use.battery for use in used if use.harvests]
    harvest = max([0.0, *wanted])
    length = harvest + float(sum(use.load / _usual_rate(use, harvest) for use in used))
    return harvest, length, table.demand @ chosen


def _longest_slots(uses: list[_Use]) -> float:
    """With `_longest_harvest`, the length of any assignment in half duplex. Full duplex is no longer."""
    return float(sum(time for time in map(_slowest, uses) if time < math.inf))


def _longest_harvest(uses: list[_Use], antennas: int) -> float:
    """A harvest time that the best schedule of no assignment exceeds.

    Lemma 5 gives one. So does MAX-EH's length with every link at its slowest, which stays finite
    where there is no power limit. Batteries only lower the need. Whatever a beam for each node alone would
    give it, isotropic charging gives in as many times as long as there are antennas.
    """
    uses = [use for use in uses if use.harvests]
    limits = [(use, use.link["max_rate"]) for use in uses]
    by_lemma_5 = max(
        (_harvest_at(use, rate) if rate < math.inf else rate for use, rate in limits), default=0.0
    )
    wanted = max((_harvest_at(use, use.link["min_rate"]) for use in uses), default=0.0)
    return float(min(antennas * by_lemma_5, antennas * wanted + sum(map(_slowest, uses))))
