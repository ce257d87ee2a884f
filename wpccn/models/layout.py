"""The units and bounds that make a model dimensionless.

In SI units a solver's absolute tolerance swallows nanojoules whole. So each link has its own unit of
time and power: those that it uses at the harvest time of a quick reference schedule.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wpccn.network.criteria import relay_scores
from wpccn.network.link import Link, Problem, affordable_rate, problem_of, rate_at, usable_routes
from wpccn.network.network import Network, require_network
from wpccn.network.quantities import Floats, Ints
from wpccn.support import limits
from wpccn.support.errors import InputError, brief

# Lemmas 4 and 5 are often met with equality, which would leave an interior-point solver no interior.
_MARGIN = 2.0


class Hop(NamedTuple):
    """One link's units. One unit of time at one unit of power carries `load_bits`."""

    load_bits: float
    time_s: float
    power_w: float
    snr: float  # at one unit of power
    harvest: float  # the scaled harvest time that stores one unit of energy
    power_limit: float  # P^max; where there is none, `max_power`
    max_power: float
    max_time: float
    faint: bool  # 1 + SNR would round away its digits


@dataclass(frozen=True, eq=False)
class Layout:
    """What a model was built from. Every model keeps its own as `model.layout`."""

    kind: str
    network: Network
    horizon_s: float | None
    routes: NDArray[np.bool_]  # by source and receiver: where b may be 1
    scale_s: float  # the unit of the objective and of the harvest time
    max_harvest: float
    source_hops: dict[tuple[str, str], Hop]
    relay_hops: dict[str, Hop]

    def __deepcopy__(self, memo: object) -> "Layout":
        return self


def layout_of(
    kind: str,
    network: Network,
    horizon_s: float | None = None,
    choice: Ints | None = None,
    only_shortest: bool = False,
) -> Layout:
    """The layout for all routes, or only for those of `choice`.

    With `only_shortest`, slots keep the bounds of Theorem 2 within a horizon too.
    """
    require_network(network)
    if horizon_s is not None and not (isinstance(horizon_s, float | Real) and 0 < horizon_s < math.inf):
        raise InputError(f"horizon_s must be a positive number of seconds, not {brief(horizon_s)}")
    require_model_size(network)
    problem = demand, first, second, unit_s = problem_of(network)
    horizon = None if horizon_s is None else horizon_s / unit_s
    routes = usable_routes(problem)
    if choice is not None:
        routes &= np.arange(len(second)) == choice[:, None]
    if horizon is not None:
        routes &= _shortest_alone(problem) <= horizon * (1 + 1e-9)
    sending = routes & (demand > 0)[:, None]
    harvest, length, loads = _reference(problem, sending, relay_scores(network))
    length = length or 1.0
    max_harvest = horizon or _MARGIN * _longest_harvest(problem, sending)

    def hop(link: Link, load: float, least_load: float, most_load: float) -> Hop:
        rate = rate_at(link, load, harvest)
        snr = math.expm1(rate)
        # No feasible point is faster than the longest harvest can pay for.
        top_rate = affordable_rate(max(_MARGIN * max_harvest * link["gamma"] / least_load - 1, 0.0))
        top_rate = min(max(top_rate, rate), link["max_rate"])
        limit_rate = link["max_rate"] if link["max_rate"] < math.inf else top_rate
        slowest = _MARGIN * most_load / link["min_rate"]
        if horizon:
            slowest = min(slowest, horizon) if only_shortest else horizon
        return Hop(
            load_bits=float(load),
            time_s=float(load / rate * unit_s),
            power_w=float(snr * link["unit_power_w"]),
            snr=snr,
            harvest=float(load * snr / (rate * link["gamma"] * length)),
            power_limit=math.expm1(limit_rate) / snr,
            max_power=math.expm1(top_rate) / snr,
            max_time=float(slowest * rate / load),
            faint=bool(top_rate < 1e-3 or link["gamma"] < 1e-10),
        )

    sources, receivers = network.sources.names, network.receivers
    source_hops = {
        (sources[i], receivers[j]): hop(first[i, j], demand[i], demand[i], demand[i])
        for i, j in np.argwhere(sending)
    }
    offered = {j: demand[sending[:, j]] for j in range(1, len(second)) if sending[:, j].any()}
    relay_hops = {
        receivers[j]: hop(second[j], max(loads[j], bits.min()), bits.min(), bits.sum())
        for j, bits in offered.items()
    }
    return Layout(
        kind, network, horizon_s, routes, length * unit_s, max_harvest / length, source_hops, relay_hops
    )


def require_model_size(network: Network) -> None:
    links = len(network.sources) * len(network.receivers)
    limits.require(links, limits.MODEL_LINKS, "links for a Pyomo model (the method exact needs no model)")


def layout_in(model: Any) -> Layout:
    layout = getattr(model, "layout", None)
    if not isinstance(layout, Layout):
        raise InputError(f"expected a model or block built by wpccn.models, not {brief(model)}")
    return layout


def _shortest_alone(problem: Problem) -> Floats:
    """Theorem 2 for the worse hop of each route: no schedule that uses the route is shorter."""
    with np.errstate(divide="ignore"):
        first, second = (hop["min_harvest"] + 1 / hop["min_rate"] for hop in problem[1:3])
    demand = problem.demand[:, None]
    return demand * np.where(demand > 0, np.maximum(first, second), 0.0)


def _reference(problem: Problem, sending: NDArray[np.bool_], scores: Floats) -> tuple[float, float, Floats]:
    """MAX-EH on the routes of criterion (20): its harvest time, its length and the receivers' loads."""
    demand, first, second, _ = problem
    active = np.flatnonzero(sending.any(axis=1))
    choice = np.where(sending, scores, -1.0).argmax(axis=1)[active]
    loads = np.bincount(choice, demand[active], len(second)).astype(float)
    used = [*zip(first[active, choice], demand[active], strict=True)]
    used += [(second[j], loads[j]) for j in range(1, len(second)) if loads[j]]
    harvest = max((float(load * link["min_harvest"]) for link, load in used), default=0.0)
    return harvest, harvest + float(sum(load / rate_at(link, load, harvest) for link, load in used)), loads


def _longest_harvest(problem: Problem, sending: NDArray[np.bool_]) -> float:
    """A harvest time that the best schedule of no assignment exceeds.

    Lemma 5 gives one. So does MAX-EH's length with every link at its slowest, which stays finite
    where there is no power limit.
    """
    demand, first, second, _ = problem
    most = demand @ sending[:, 1:]
    links = np.concatenate((first[sending], second[1:][most > 0]))
    loads = np.concatenate((demand[sending.nonzero()[0]], most[most > 0]))
    by_lemma_5 = (loads * links["full_harvest"]).max(initial=0.0)
    slowest = (loads * links["min_harvest"]).max(initial=0.0) + (loads / links["min_rate"]).sum()
    return float(min(by_lemma_5, slowest))
