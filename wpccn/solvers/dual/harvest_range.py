"""A range of the harvest time tightens the relaxation, for one antenna and sources with demands.

The relaxation may send a part of a demand on a route that could never carry all of it. If the harvest time
is at most T, a source's one route must carry its demand on the store that T gives, and so has a top rate.
If it is at least T, that much of the harvest is as good as a battery, and the rest of the horizon is left.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from wpccn.network.link import Link, Links
from wpccn.solvers.dual.lagrangian import ROUNDING
from wpccn.solvers.dual.state import FASTEST_RATE, WEIGHTED_BITS
from wpccn.solvers.dual.terms import ScaledProblem
from wpccn.support.arrays import Mask, Records
from wpccn.support.jit import inner_kernel, kernel

# A store counts as larger by this share, which is more than the checker lets pass.
_STORE_MARGIN = 4e-9
_NEWTON_STEPS = 8


class HarvestRange(NamedTuple):
    """In horizons."""

    low: float
    high: float


ANY_HARVEST_TIME = HarvestRange(0.0, 1.0)


class Remainder(NamedTuple):
    """What is left to decide once the least harvest time has passed, scaled to a horizon of 1 again.

    A value v of that problem is the value `horizon * v - paid` of the whole.
    """

    scaled: ScaledProblem
    allowed: Mask
    horizon: float = 1.0
    paid: float = 0.0
    has_schedules: bool = True  # False if some source has lost its last route


def has_harvest_ranges(scaled: ScaledProblem) -> bool:
    return scaled.array is None and scaled.kind == WEIGHTED_BITS and bool(scaled.demand_bits.any())


def remainder_of(scaled: ScaledProblem, allowed: Mask, harvest: HarvestRange) -> Remainder:
    if harvest == ANY_HARVEST_TIME:
        return Remainder(scaled, allowed)
    first_hop, usable = with_top_rates(scaled.table.first_hop, scaled.terms, allowed, harvest.high)
    has_schedules = bool((usable.any(axis=1) == allowed.any(axis=1)).all())

    horizon = 1 - harvest.low
    terms = scaled.terms.copy()
    terms["battery"] = (terms["battery"] + harvest.low * terms["harvests"]) / horizon
    terms["demand"] /= horizon
    paid = float(scaled.settings["harvest_cost"][0]) * harvest.low * (1 - ROUNDING)
    rest = replace(scaled, terms=terms, table=scaled.table._replace(first_hop=first_hop))
    return Remainder(rest, usable, horizon, paid, has_schedules)


@kernel
def with_top_rates(first_hop: Links, terms: Records, allowed: Mask, longest: float) -> tuple[Links, Mask]:
    """The first hops under a harvest time of at most `longest`, and the routes that still have a rate."""
    links = first_hop.copy()
    usable = allowed.copy()
    for i in range(len(allowed)):
        if not terms[i]["demand"]:
            continue
        store = (terms[i]["harvests"] * longest + terms[i]["battery"]) * (1 + _STORE_MARGIN)
        for j in range(allowed.shape[1]):
            if allowed[i, j]:
                link = links[i, j]
                link["max_rate"] = _top_rate(link, store * link["gamma"] / terms[i]["demand"])
                usable[i, j] = link["max_rate"] > 0
    return links, usable


@inner_kernel
def _top_rate(link: Link, budget: float) -> float:
    """At least the greatest x with expm1(x) + circuit <= budget * x, or 0 if there is none.

    That function is convex, so Newton's method from above never passes the root.
    """
    rate = min(link["max_rate"], 2 * math.log1p(budget), FASTEST_RATE)
    for _ in range(_NEWTON_STEPS):
        snr = math.expm1(rate)
        excess = snr + link["circuit"] - budget * rate
        if excess <= 0:
            break
        slope = snr + 1 - budget
        if slope <= 0 or excess >= slope * rate or budget <= 1:
            return 0.0
        rate -= excess / slope
    return rate
