"""A range of the harvest time tightens the relaxation, for one antenna and sources with demands.

The relaxation may send a part of a demand on a route that could never carry all of it. If the harvest time
is at most T, a source's one route must carry its demand on the store that T gives, and so has a top rate.
"""

import math

import numpy as np

from wpccn.network.link import Link, Links, best_rate
from wpccn.support.arrays import Mask, Records
from wpccn.support.jit import inner_kernel, kernel

_ROUNDING = 1e-9
_NEWTON_STEPS = 8


@kernel
def capped(first_hop: Links, terms: Records, allowed: Mask, longest: float) -> tuple[Links, Mask]:
    links = first_hop.copy()
    usable = allowed.copy()
    for i in range(len(allowed)):
        if not terms[i]["demand"]:
            continue
        store = (terms[i]["harvests"] * longest + terms[i]["battery"]) * (1 + _ROUNDING)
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
    rate = min(link["max_rate"], 2 * math.log1p(budget))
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
